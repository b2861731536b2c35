//! What real sensors and loggers do to a recording.

use std::fs;
use std::io::Write;
use std::path::Path;

use image::{DynamicImage, ImageBuffer, Luma};
use vantage::{AtlasSlam, Frame, LaserScan, ModuleKind, Occupancy, Picture, Pose2, Recording};

use crate::atlas::LASER_MAP;
use crate::support::*;

/// Rewrites each row of a table from its number and cells.
fn rewrite(file: &Path, row: impl Fn(usize, &mut Vec<String>)) {
    let changed = |(nth, line): (usize, &str)| {
        let mut cells = line.split(',').map(String::from).collect();
        nth.checked_sub(1).into_iter().for_each(|nth| row(nth, &mut cells));
        cells.join(",") + "\n"
    };
    fs::write(file, read(file).lines().enumerate().map(changed).collect::<String>()).unwrap();
}

/// The odometry at each picture is the office's own.
fn assert_as_driven(folder: &Path, metres: f64, warning: &str) {
    let recording = Recording::open(folder).unwrap();
    let off = |(read, truth): (Frame, &Frame)| read.odometry().unwrap().distance_to(&truth.odometry().unwrap());
    let worst = recording.frames().zip(&OFFICE.frames).map(off).fold(0.0, f64::max);
    let said = recording.warnings().join("\n");
    assert!(worst < metres && said.contains(warning) && said.is_empty() == warning.is_empty(), "{worst}: {said}");
}

#[test]
fn times_may_be_in_milliseconds_nanoseconds_or_iso_8601() {
    let forms: [fn(f64) -> String; 3] = [
        |time| format!("{:.3}", (1.7e9 + time) * 1e3),
        |time| format!("{:.0}", (1.7e9 + time) * 1e9),
        |time| format!("2023-11-14T23:{:02}:{:09.6}+01:00", 13 + ((time + 20.0) / 60.0) as u32, (time + 20.0) % 60.0),
    ];
    for nth in 0..3 {
        let folder = OFFICE.copy("time-forms", 8);
        rewrite(&folder.join("images.csv"), |_, cells| cells[0] = forms[nth](cells[0].parse().unwrap()));
        rewrite(&folder.join("odometry.csv"), |_, cells| cells[0] = forms[(nth + 1) % 3](cells[0].parse().unwrap()));
        assert_as_driven(&folder, 1e-4, "");
        assert!((Recording::open(&folder).unwrap().frames().next().unwrap().time() - 1.7e9).abs() < 1e-5);
    }
}

#[test]
fn a_late_row_is_sorted_a_clock_that_jumps_back_is_bridged_and_a_reset_is_undone() {
    let folder = OFFICE.copy("logging-faults", 40);
    let (file, whole) = (folder.join("odometry.csv"), read(OFFICE.folder.join("odometry.csv")));
    let mut rows: Vec<&str> = whole.lines().collect();
    rows[10..25].rotate_left(1);
    fs::write(&file, rows.join("\n")).unwrap();
    assert_as_driven(&folder, 1e-9, "");

    fs::write(&file, &whole).unwrap();
    rewrite(&file, |nth, cells| {
        cells[0] = (cells[0].parse::<f64>().unwrap() - if nth < 20 { 0.0 } else { 9.3 }).to_string()
    });
    assert_as_driven(&folder, 0.3, "jumps back");

    fs::write(&file, &whole).unwrap();
    let origin = OFFICE.frames[24].odometry().unwrap();
    rewrite(&file, |nth, cells| {
        let [x, y, yaw] = [1, 2, 3].map(|cell| cells[cell].parse().unwrap());
        let pose = if nth < 25 { Pose2::new(x, y, yaw) } else { origin.between(&Pose2::new(x, y, yaw)) };
        cells.splice(1.., [pose.x, pose.y, pose.yaw].map(|value| value.to_string()));
    });
    assert_as_driven(&folder, 1e-3, "resets to zero");
}

#[test]
fn a_table_or_a_log_that_is_cut_off_is_read_up_to_the_cut() {
    let folder = OFFICE.copy("cut-off", 8);
    let whole = read(folder.join("odometry.csv"));
    fs::write(folder.join("odometry.csv"), &whole[..whole.match_indices(',').nth(61).unwrap().0]).unwrap();
    assert_as_driven(&folder, 1e-9, "odometry.csv, line 21");

    let end = whole.match_indices(',').nth(62).unwrap().0;
    for (tail, warning) in [(",-", "line 21"), (",1\0\0\0\0", "cut off")] {
        fs::write(folder.join("odometry.csv"), format!("{}{tail}", &whole[..end])).unwrap();
        assert_as_driven(&folder, 1e-9, warning);
    }

    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    let zipped = zipped
        .write_all(read(LASER_MAP.recording.join("laser.clf")).as_bytes())
        .and_then(|()| zipped.finish())
        .unwrap();
    fs::write(folder.join("cut.clf.gz"), &zipped[..zipped.len() / 10]).unwrap();
    let answer = json(&["map", text(&folder.join("cut.clf.gz")), "-o", text(&folder.join("map"))]);
    let path = read_tum(folder.join("map/trajectory.tum"));
    assert!(
        path.len() > 20
            && error(&path, &LASER_MAP.truth[..path.len()]) < 0.05
            && answer["warnings"].to_string().contains("cut off")
    );
}

#[test]
fn beams_may_vary_in_number_and_be_infinite_nan_or_zero_and_no_such_beam_clears_space() {
    let spoilt = |(nth, frame): (usize, Frame)| {
        let (scan, stride) = (&frame.lasers()[0], 1 + nth % 2);
        // Nothing is heard on the right, and there are dropouts elsewhere.
        let range = |beam: usize| {
            if beam < 88 || beam.is_multiple_of(17) {
                [f32::NAN, 0.0, -1.0][nth % 3]
            } else if beam.is_multiple_of(19) {
                f32::INFINITY
            } else {
                scan.ranges()[beam]
            }
        };
        let own = LaserScan::new(
            (0..181).step_by(stride).map(range).collect(),
            scan.angle(0),
            scan.angle(stride) - scan.angle(0),
            30.0,
        );
        let own = own.and_then(|own| own.with_robot_from_laser(scan.robot_from_laser())).unwrap();
        Frame::at(frame.time()).with_odometry(frame.odometry().unwrap()).with_laser(own)
    };
    let mut slam = AtlasSlam::new(&[ModuleKind::Scan], None, Default::default()).unwrap();
    slam.push_all(Recording::open(&LASER_MAP.recording).unwrap().frames().take(60).enumerate().map(spoilt)).unwrap();
    let mapping = slam.finish().unwrap();
    assert_near(mapping.trajectory(0).unwrap(), &LASER_MAP.truth[..60], 0.15, 0.5);
    let grid = mapping.map().grid(0).unwrap();
    assert_eq!([grid.at(4.0, 0.7), grid.at(4.0, -0.9)], [Occupancy::Free, Occupancy::Unknown]);
}

#[test]
fn grey_deep_and_alpha_pictures_read_alike_and_an_exif_rotation_is_ignored() {
    let (folder, stored) = (scratch("picture-kinds"), OFFICE.folder.join("images/000001.jpg"));
    let grey = image::open(&stored).unwrap().into_luma8();
    let deep = |white: u32| {
        ImageBuffer::from_fn(512, 512, |x, y| Luma([((u32::from(grey[(x, y)][0]) * white + 127) / 255) as u16]))
    };
    let with_alpha = DynamicImage::from(grey.clone()).into_luma_alpha8();
    for picture in
        [DynamicImage::from(grey.clone()), deep(65_535).into(), deep(4095).into(), deep(1023).into(), with_alpha.into()]
    {
        picture.save(folder.join("a.png")).unwrap();
        assert!(Picture::open(folder.join("a.png")).unwrap().bytes() == grey.as_raw(), "{:?}", picture.color());
    }
    let colour = image::open(&stored).unwrap();
    for picture in [DynamicImage::from(colour.to_rgba8()), colour.to_rgba16().into()] {
        picture.save(folder.join("a.png")).unwrap();
        assert!(Picture::open(folder.join("a.png")).unwrap() == Picture::open(&stored).unwrap());
    }
    // Orientation 6 asks for a quarter turn.
    let (exif, jpeg) = (
        b"\xff\xe1\0\x22Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0",
        fs::read(&stored).unwrap(),
    );
    fs::write(folder.join("turned.jpg"), [&jpeg[..2], exif, &jpeg[2..]].concat()).unwrap();
    let mut decoder = image::ImageReader::open(folder.join("turned.jpg")).unwrap().into_decoder().unwrap();
    assert_eq!(image::ImageDecoder::orientation(&mut decoder).unwrap(), image::metadata::Orientation::Rotate90);
    assert!(Picture::open(folder.join("turned.jpg")).unwrap() == Picture::open(&stored).unwrap());
}

#[test]
fn a_black_frame_and_a_repeated_one_do_not_bend_the_path() {
    let picture = |nth: usize| match nth {
        5 => Picture::from_grey(512, 512, vec![0; 512 * 512]).unwrap(),
        _ => OFFICE.frames[if (9..11).contains(&nth) { 8 } else { nth }].picture().unwrap().clone(),
    };
    let frame = |nth: usize| {
        Frame::at(OFFICE.truth[nth].0).with_odometry(OFFICE.frames[nth].odometry().unwrap()).with_picture(picture(nth))
    };
    let mapping = map(&OFFICE.rig, (0..16).map(frame).collect(), Default::default());
    assert_near(mapping.trajectory(0).unwrap(), &OFFICE.truth[..16], 0.15, 1.0);
}

#[test]
fn a_name_that_is_markup_or_a_formula_reaches_no_page_as_markup_and_no_table() {
    let (recording, out) = (OFFICE.copy("=1+1 <script>x", 4), scratch("formula-map"));
    json(&["map", text(&recording), "-o", text(&out)]);
    json(&["localize", text(&out), text(&recording), "-o", text(&out.join("found"))]);
    for page in ["report.html", "found/report.html"].map(|name| read(out.join(name))) {
        assert!(page.contains("=1+1 ") && !page.contains("<script>x"));
    }
    assert!(
        ["loops.csv", "found/status.csv", "found/candidates.csv"]
            .iter()
            .all(|name| !read(out.join(name)).contains('='))
    );
}
