//! Kills, full disks, Ctrl-C and closed pipes.
#![cfg(unix)]

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use vantage::Map;

use crate::support::*;

const PROGRAM: &str = env!("CARGO_BIN_EXE_vantage");

fn visible_files(folder: &Path) -> Vec<Vec<u8>> {
    let mut names: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    names.retain(|name| name.is_file() && name.extension().unwrap() != "part");
    names.sort();
    names.iter().map(|name| fs::read(name).unwrap()).collect()
}

#[test]
fn a_full_disk_or_a_kill_during_a_write_leaves_the_earlier_output_whole() {
    let (recording, out) = (OFFICE.copy("short-of-room", 3), scratch("short-of-room-map"));
    json(&["map", text(&recording), "-o", text(&out)]);
    let earlier = visible_files(&out);
    // A write past the limit on a file's size fails, or else kills the program.
    for (trap, status) in [("trap '' XFSZ;", Some(1)), ("", None)] {
        let script = format!("{trap} ulimit -c 0; ulimit -f 100; exec \"$0\" map \"$1\" --max-features 99 -o \"$2\"");
        let done = Command::new("sh").args(["-c", &script, PROGRAM, text(&recording), text(&out)]).output().unwrap();
        assert!(done.status.code() == status && visible_files(&out) == earlier, "{done:?}");
        if status.is_some() {
            assert!(String::from_utf8_lossy(&done.stderr).contains("map.vmap: cannot be written"));
            assert_eq!(fs::read_dir(&out).unwrap().count(), earlier.len());
        }
    }
}

#[test]
fn ctrl_c_saves_the_map_so_far_as_partial_and_never_over_a_whole_one() {
    let out = scratch("interrupted");
    let interrupted = |folder: &Path, sign: &Path| {
        let mut command = Command::new(PROGRAM);
        let mut child = command
            .args(["map", text(&OFFICE.folder), "--threads", "1", "-o", text(folder)])
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        // The folder is made once Ctrl-C is being caught, and before any picture is mapped.
        while !sign.exists() && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
    };
    interrupted(&out.join("fresh"), &out.join("fresh"));
    let path = read_tum(out.join("fresh/trajectory.tum"));
    assert!((3..OFFICE.truth.len()).contains(&path.len()) && error(&path, &OFFICE.truth[..path.len()]) < 0.3);
    assert!(
        Map::open(out.join("fresh")).unwrap().is_partial() && read(out.join("fresh/report.html")).contains("partial")
    );
    assert!(!Map::open(&*OFFICE_MAP).unwrap().is_partial());

    let earlier = visible_files(&out.join("fresh"));
    interrupted(&out.join("sign/../fresh"), &out.join("sign"));
    assert!(
        visible_files(&out.join("fresh")) == earlier
            && json(&["info", text(&out.join("fresh/partial"))])["partial"] == true
    );
}

#[test]
fn a_closed_pipe_is_no_panic() {
    for (words, status) in
        [(&["config"][..], 0), (&["completions", "zsh"], 0), (&["--help"], 0), (&["info", "nowhere"], 1), (&["map"], 2)]
    {
        let closed = || std::io::pipe().unwrap().1;
        assert_eq!(
            Command::new(PROGRAM).args(words).stdout(closed()).stderr(closed()).status().unwrap().code(),
            Some(status),
            "{words:?}"
        );
    }
}
