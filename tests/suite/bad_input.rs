//! Mistakes get a message that names the file and the mend, and lose nothing.

use std::fs;

use crate::support::*;

#[test]
fn an_unreadable_picture_is_named_and_its_frame_still_gets_a_pose() {
    let (recording, out) = (OFFICE.copy("broken", 12), scratch("broken-map"));
    fs::write(recording.join("images/000000.jpg"), "").unwrap();
    fs::remove_file(recording.join("images/000005.jpg")).unwrap();
    let done = vantage(&["map", text(&recording), "-o", text(&out)]).assert().success();
    let said = String::from_utf8_lossy(&done.get_output().stderr);
    assert!(said.contains("000000.jpg") && said.contains("000005.jpg"), "{said}");
    assert_near(&read_tum(out.join("trajectory.tum")), &OFFICE.truth[..12], 0.15, 1.0);
    vantage(&["map", text(&recording), "-o", text(&out), "--quiet"]).assert().success().stderr("");
}

#[test]
fn a_recording_that_cannot_be_mapped_says_why_and_leaves_the_earlier_map() {
    let out = scratch("kept");
    fs::write(out.join("trajectory.tum"), "earlier").unwrap();
    let refuses = |spoil: &dyn Fn(&std::path::Path), words: &[&str]| {
        let recording = OFFICE.copy("spoilt", 4);
        spoil(&recording);
        refused(&["map", text(&recording), "-o", text(&out)], words);
    };

    refuses(
        &|folder| fs::write(folder.join("odometry.csv"), "time,x,y,yaw\n900,0,0,0\n901,1,0,0").unwrap(),
        &["do not overlap", "one clock"],
    );
    refuses(
        &|folder| edit(folder.join("odometry.csv"), "\n0.000000,", "\nsoon,"),
        &["odometry.csv, line 2", "\"soon\""],
    );
    refuses(
        &|folder| edit(folder.join("camera.toml"), "width = 512", "width = 1024"),
        &["000000.jpg", "512x512", "1024x512", "scale"],
    );
    refuses(&|folder| edit(folder.join("camera.toml"), "fx", "focal"), &["camera.toml, line 4", "`focal`"]);
    refuses(&|folder| fs::write(folder.join("images.csv"), "time,file\n").unwrap(), &["images.csv", "no pictures"]);
    refuses(
        &|folder| vantage::Picture::from_grey(2, 2, vec![255; 4]).unwrap().save(folder.join("mask.png")).unwrap(),
        &["mask.png", "2x2"],
    );
    refused(&["map", text(&scratch("hollow")), "-o", text(&out)], &["hollow", "no pictures"]);
    fs::remove_file(out.join(".map.lock")).unwrap();
    assert_eq!((read(out.join("trajectory.tum")).as_str(), fs::read_dir(&out).unwrap().count()), ("earlier", 1));
}

#[test]
fn bad_settings_are_errors_and_bad_usage_has_its_own_status() {
    let settings = scratch("settings").join("settings.toml");
    for (content, words) in [
        ("[mini_slam]\nloops = 3", "line 2: unknown field `loops`"),
        ("[features]\nmatch_ratio = 7", "match_ratio is 7"),
    ] {
        fs::write(&settings, content).unwrap();
        refused(&["info", ".", "--config", text(&settings)], &["settings.toml", words]);
    }
    for words in [
        &["map", "somewhere"][..],
        &["demo", "--threads", "0"],
        &["unwrap", "a.png", "-o", "b.png", "--fov-deg", "nan"],
    ] {
        vantage(words).assert().code(2);
    }
}
