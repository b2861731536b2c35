//! Files that are damaged at random are read or refused, and never bring a reader down. `fuzz/` searches far harder.

use std::fs;
use std::path::Path;

use rand::{RngExt, SeedableRng};
use vantage::nalgebra::Point3;
use vantage::{Cloud, Picture, Recording};

use crate::bag_writer::{Message, bag, mcap};
use crate::support::*;

/// Some of the damage must be noticed, or it never reached the reader.
fn assert_survives(file: &Path, is_read: fn(&Path) -> bool) {
    let whole = fs::read(file).unwrap();
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed(file.file_name().unwrap().to_str().unwrap()));
    let mut refused = 0;
    assert!(is_read(file), "{file:?}");
    for _ in 0..300 {
        let mut bytes = whole.clone();
        for _ in 0..random.random_range(1..4) {
            bytes[random.random_range(0..whole.len())] = [0, 0xff, b'9', random.random()][random.random_range(0..4)];
        }
        fs::write(file, bytes).unwrap();
        refused += usize::from(!is_read(file));
    }
    assert!(refused > 0, "{file:?}");
}

#[test]
fn clouds_and_bags_survive_random_damage() {
    let folder = scratch("damage");
    let cloud = Cloud::new((0..30).map(|nth| Point3::new(nth.into(), 2.0, f64::from(nth).sin())).collect()).unwrap();
    for file in ["a.pcd", "a.ply", "a.las", "a.laz"].map(|name| folder.join(name)) {
        cloud.clone().with_colours(vec![[9, 99, 200]; 30]).unwrap().save(&file).unwrap();
        assert_survives(&file, |file| Cloud::open(file).is_ok());
    }
    let messages = |is_ros2| {
        let start = |topic, kind| Message::new(is_ros2, topic, kind, 1.0, "base_link");
        [
            start("/image", "sensor_msgs/Image").counts([2, 2]).text("bayer_rggb8").byte(0).counts([2]).bytes(&[7; 4]),
            start("/scan", "sensor_msgs/LaserScan")
                .floats([0.0, 1.0, 0.5, 0.0, 0.0, 0.1, 9.0])
                .counts([3])
                .floats([1.0; 3]),
            start("/odom", "nav_msgs/Odometry").pose("base_link", &Default::default()),
        ]
    };
    for (name, bytes) in [("a.bag", bag(&messages(false), "none")), ("a.mcap", mcap(&messages(true), "zstd"))] {
        fs::write(folder.join(name), bytes).unwrap();
        assert_survives(&folder.join(name), |file| {
            Recording::open(file).is_ok_and(|recording| recording.frames().count() > 0)
        });
    }
}

#[test]
fn a_header_that_claims_more_than_its_file_holds_is_refused() {
    let folder = scratch("claims");
    Picture::from_grey(2, 2, vec![0; 4]).unwrap().save(folder.join("a.bmp")).unwrap();
    let mut picture = fs::read(folder.join("a.bmp")).unwrap();
    picture[18..26].copy_from_slice(&[30_000_u32.to_le_bytes(); 2].concat());
    for (name, bytes) in [
        ("a.bmp", &picture[..]),
        ("a.pcd", b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 90000000\nHEIGHT 1\nPOINTS 90000000\nDATA binary\n1234"),
        ("a.ply", b"ply\nformat ascii 1.0\nelement vertex 90000000\nproperty float x\nproperty float y\nproperty float z\nend_header\n1 2 3"),
        ("a.vfeat", b"VFEAT\r\n\x1a\x01\0\0\0\xff\xff\xff\xff"),
        ("a.clf", b"FLASER 4000000000 1 2 3\nFLASER 4000000000 1 2 3\n"),
    ] {
        fs::write(folder.join(name), bytes).unwrap();
        refused(&["info", text(&folder.join(name))], &[name]);
    }
}

/// Found by fuzzing: the decoder panicked.
#[test]
fn a_laz_file_that_is_compressed_as_no_items_is_refused() {
    let file = scratch("no-items").join("a.laz");
    Cloud::new(vec![Point3::new(1.0, 2.0, 3.0)]).unwrap().save(&file).unwrap();
    let mut bytes = fs::read(&file).unwrap();
    let name_at = bytes.windows(6).position(|name| name == b"laszip").unwrap();
    bytes[name_at + 84] = 0;
    fs::write(&file, bytes).unwrap();
    refused(&["info", text(&file)], &["a.laz", "compression"]);
}

/// Found by fuzzing: the points' size overflowed.
#[test]
fn a_las_file_that_claims_more_points_than_can_be_counted_is_refused() {
    let (file, mut bytes) = (scratch("countless").join("a.las"), [0; 375]);
    bytes[..4].copy_from_slice(b"LASF");
    (bytes[24], bytes[25], bytes[94], bytes[95], bytes[96], bytes[97], bytes[105], bytes[254]) =
        (1, 4, 119, 1, 119, 1, 20, 0xff);
    fs::write(&file, bytes).unwrap();
    refused(&["info", text(&file)], &["a.las", "past its end"]);
}
