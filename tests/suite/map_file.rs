//! `.vmap` files: whole, damaged and from the future.

use std::fs;

use rusqlite::Connection;
use vantage::{Map, MiniSlamOptions};

use crate::support::*;

#[test]
fn a_map_comes_back_as_it_was_saved() {
    let (mapping, file) = (
        map(&OFFICE.rig, OFFICE.frames[..12].to_vec(), MiniSlamOptions::default()),
        scratch("saved").join("a?b#c.vmap"),
    );
    mapping.map().save(&file).unwrap();
    assert!(Map::open(&file).unwrap() == *mapping.map());
}

#[test]
fn damage_and_newer_versions_are_told_apart() {
    let (whole, file) = (fs::read(OFFICE_MAP.join("map.vmap")).unwrap(), scratch("damaged").join("map.vmap"));
    let assert_says = |words: &str| {
        let message = Map::open(&file).unwrap_err().to_string();
        assert!(message.contains(words) && message.contains("map.vmap"), "{message}");
    };
    let mut flipped = whole.clone();
    flipped[whole.len() / 2] ^= 1;
    for (bytes, words) in [
        (&whole[..whole.len() / 2], "damaged"),
        (&whole[..50], "damaged"),
        (&flipped, "damaged"),
        (b"", "not a Vantage map"),
    ] {
        fs::write(&file, bytes).unwrap();
        assert_says(words);
    }
    for (change, words) in [
        ("PRAGMA user_version = 3", "upgrade"),
        ("INSERT INTO layers VALUES (0, 'tides', 1, x'00')", "upgrade"),
        ("UPDATE meta SET value = 'atlas' WHERE key = 'method'", "checksum"),
        ("UPDATE edges SET a_table = 'submaps'", "table edges"),
        ("UPDATE frames SET recording = 1", "table frames"),
        ("PRAGMA application_id = 7", "not a Vantage map"),
        ("DELETE FROM key_frames WHERE id = 3", "row 3 of table key_frames"),
        ("UPDATE key_frames SET x = 9e999 WHERE id = 5", "row 5 of table key_frames"),
        ("UPDATE key_frames SET x = x + 1 WHERE id = 5", "checksum"),
        ("UPDATE edges SET b = 99999", "table edges"),
        ("UPDATE place_index SET first_child = 2 WHERE id = 0", "place index"),
        ("DROP TABLE recordings", "damaged"),
    ] {
        fs::write(&file, &whole).unwrap();
        Connection::open(&file).unwrap().execute_batch(change).unwrap();
        assert_says(words);
    }
}

#[test]
fn a_later_releases_layer_survives_an_extension() {
    let layers = |file: &std::path::Path| {
        let row = |row: &rusqlite::Row| Ok((row.get::<_, String>(0)?, row.get::<_, Vec<u8>>(1)?));
        Connection::open(file).unwrap().query_row("SELECT name, data FROM layers", [], row).unwrap()
    };
    let folder = scratch("later-layer");
    fs::copy(crate::release::fixture("v2/mini-slam.vmap"), folder.join("map.vmap")).unwrap();
    json(&["map", "--extend", text(&folder), text(&crate::mapper::ROOM.folder)]);
    assert_eq!(layers(&folder.join("map.vmap")), ("example".into(), b"from a later release".to_vec()));
}
