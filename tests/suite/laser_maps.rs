//! Grids, and localisation with a 2D laser.

use std::fs;

use vantage::nalgebra::Point3;
use vantage::sim::Scene;
use vantage::{Frame, LocalizeOptions, Localizer, Map, Occupancy, State};

use crate::atlas::{LASER_MAP, laser_office};
use crate::support::*;

#[test]
fn the_grid_has_walls_floor_and_unknown_where_map_server_would_read_them() {
    let (yaml, bytes) = (read(LASER_MAP.map.join("grid.yaml")), fs::read(LASER_MAP.map.join("grid.pgm")).unwrap());
    let numbers = |key: &str| -> Vec<f64> {
        let line = yaml.lines().find_map(|line| line.strip_prefix(key)).unwrap();
        line.split([' ', '[', ']', ',']).filter_map(|word| word.parse().ok()).collect()
    };
    let (cell, origin, image) =
        (numbers("resolution:")[0], numbers("origin:"), image::load_from_memory(&bytes).unwrap().into_luma8());
    let grid = Map::open(&LASER_MAP.map).unwrap().grid(0).unwrap();
    let at = |x: f64, y: f64| {
        let point = LASER_MAP.truth[0].1.inverse() * Point3::new(x, y, 0.0);
        let (column, row) = (((point.x - origin[0]) / cell) as u32, ((point.y - origin[1]) / cell) as u32);
        (image.get_pixel(column, image.height() - 1 - row)[0], grid.at(point.x, point.y))
    };
    assert_eq!([at(6.0, 1.0), at(6.0, 7.0)], [(254, Occupancy::Free), (205, Occupancy::Unknown)]);
    assert!((1..20).all(|x| (-3..=3).any(|y| at(f64::from(x), 0.025 * f64::from(y)) == (0, Occupancy::Occupied))));
}

#[test]
fn mini_slam_draws_a_grid_when_there_is_a_laser() {
    let building = read(dataset("office")).split("[[visits]]").next().unwrap().to_owned();
    let (scene, folder) = (building + "[laser]\n[[visits]]\npath = [[1.5, 1.5], [7, 1.5]]", scratch("mini-grid"));
    simulate(&Scene::from_toml(&scene).unwrap(), None, "mini-grid").save(&folder).unwrap();
    json(&["map", text(&folder), "--method", "mini-slam", "-o", text(&folder.join("map"))]);
    let grid = Map::open(folder.join("map")).unwrap().grid(0).unwrap();
    assert!(folder.join("map/grid.pgm").exists() && grid.at(3.0, -0.5) == Occupancy::Free);
    assert!((-3..=3).any(|y| grid.at(3.0, -1.5 + 0.04 * f64::from(y)) == Occupancy::Occupied));
}

#[test]
fn a_robot_is_found_driving_the_other_way_and_again_after_it_is_carried_off() {
    let visits = [
        "[[24.3, 13.2], [22.4, 10], [22.4, 1.8], [14, 1.3]]",
        "[[1.7, 6], [1.7, 12.3], [11, 12.5], [15, 13.4], [22, 13.2]]",
    ];
    let mut localizer = Localizer::by_laser(Map::open(&LASER_MAP.map).unwrap(), LocalizeOptions::default()).unwrap();
    for (start, path) in [0.0, 1e4].into_iter().zip(visits) {
        let (run, mut states) = (laser_office(&format!("step = 0.2\npeople = 2\npath = {path}")), Vec::new());
        for (frame, (_, truth)) in run.frames().zip(run.truth()) {
            let estimate =
                localizer.push(&Frame::at(start + frame.time()).with_laser(frame.lasers()[0].clone())).unwrap();
            let (off, _) = apart(&(LASER_MAP.truth[0].1 * estimate.map_from_robot), &truth);
            // One corridor is like another, so it takes a few steps to notice being carried.
            assert!(
                estimate.state != State::Tracking || off < 0.3 || (start > 0.0 && states.len() < 5),
                "{off} m at {}",
                estimate.time
            );
            states.push(estimate.state);
        }
        assert!(states[states.len() - 10..].iter().all(|&state| state == State::Tracking), "{states:?}");
    }
}

#[test]
fn localize_picks_the_laser_and_never_tracks_in_another_building() {
    let (out, elsewhere) = (scratch("laser-found"), scratch("laser-elsewhere"));
    json(&["localize", text(&LASER_MAP.map), text(&LASER_MAP.recording), "-o", text(&out)]);
    assert!(10 * read(out.join("status.csv")).matches("tracking").count() > 8 * LASER_MAP.truth.len());
    let wings = changed_scene("twin-wings", &[("picture_every = 4", "picture_every = 0")]);
    simulate(&wings, None, "laser-elsewhere").save(&elsewhere).unwrap();
    let answer = json(&["localize", text(&LASER_MAP.map), text(&elsewhere), "-o", text(&out.join("other"))]);
    assert_eq!(answer["tracking"], 0);
    assert!(!read(out.join("other/status.csv")).contains("tracking"));
}
