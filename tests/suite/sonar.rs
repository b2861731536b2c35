//! Mapping and localisation with a ring of sonars.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};

use vantage::nalgebra::Point3;
use vantage::sim::Scene;
use vantage::{Frame, LocalizeOptions, Localizer, Map, Occupancy, Pose2, Recording, State};

use crate::support::*;

/// The recording's folder, and its truth.
fn hall(name: &str, changes: &[(&str, &str)]) -> (PathBuf, Poses) {
    let run = simulate(&changed_scene("sonar-hall", changes), None, name);
    let folder = scratch(name);
    run.save(&folder).unwrap();
    (folder, run.truth())
}

/// The hall's recording, with its map in `map`, and its truth.
static MAPPED_HALL: LazyLock<(PathBuf, Poses)> = LazyLock::new(|| {
    let (folder, truth) = hall("sonar-mapped", &[]);
    json(&["map", text(&folder), "-o", text(&folder.join("map"))]);
    (folder, truth)
});

/// Checks the map's details, since the long walls keep the path straight even if the rows are shuffled in time.
fn assert_shows_the_hall(map: &Path, truth: &Poses) {
    let path = read_tum(map.join("trajectory.tum"));
    let grid = Map::open(map).unwrap().grid(0).unwrap();
    // Each place is looked up from the nearest pose, so that drift does not count.
    let at = |x: f64, y: f64| {
        let place = Point3::new(x, y, 0.0);
        let distance = |nth: &usize| truth[*nth].1.inverse_transform_point(&place).coords.norm();
        let nearest = (0..truth.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap();
        let in_map = path[nearest].1 * truth[nearest].1.inverse() * place;
        grid.at(in_map.x, in_map.y)
    };
    assert_eq!(at(2.2, 0.6), Occupancy::Free);
    let has_recess = (-5..=5).any(|step| at(14.1, 12.4 + 0.02 * f64::from(step)) == Occupancy::Occupied);
    assert!(has_recess, "the widest recess has no back wall");
}

#[test]
fn sonars_reuse_their_maps_by_either_grouping_despite_a_dead_one_a_stuck_one_and_stale_rows() {
    let (folder, truth) = hall("sonar-hall", &[]);
    let (table, mut previous) = (read(folder.join("sonar.csv")), Vec::new());
    let spoilt = table.lines().enumerate().map(|(nth, row)| {
        let mut cells: Vec<&str> = row.split(',').collect();
        if nth > 0 {
            cells[7] = "0.8";
        }
        if nth % 40 > 35 {
            cells[1..].copy_from_slice(&previous[1..]);
        }
        previous.clone_from(&cells);
        cells.join(",") + "\n"
    });
    fs::write(folder.join("sonar.csv"), spoilt.collect::<String>()).unwrap();
    let reckoned: Poses = Recording::open(&folder)
        .unwrap()
        .frames()
        .map(|frame| (frame.time(), frame.odometry().unwrap().to_isometry()))
        .collect();
    assert!(error(&reckoned, &truth) > 2.0);
    for grouping in ["ransac", "hough"] {
        let map = folder.join(grouping);
        let answer = json(&["map", text(&folder), "--grouping", grouping, "-o", text(&map)]);
        assert_near(&read_tum(map.join("trajectory.tum")), &truth, 0.4, 2.5);
        assert_eq!(answer["modules"], serde_json::json!(["sonar"]));
        assert!((1.0..=3.0).contains(&number(&answer["atlas"]["map_frames"])), "{answer}");
        assert_shows_the_hall(&map, &truth);
    }
}

#[test]
fn walls_that_are_not_square_are_not_made_so() {
    let run = simulate(&Scene::open(dataset("sonar-crooked")).unwrap(), None, "crooked");
    let folder = scratch("crooked");
    run.save(&folder).unwrap();
    json(&["map", text(&folder), "-o", text(&folder.join("map"))]);
    assert_near(&read_tum(folder.join("map/trajectory.tum")), &run.truth(), 0.5, 4.0);
}

#[test]
fn sonars_combine_with_lines_and_with_a_camera() {
    let (folder, truth) =
        hall("sonar-and-others", &[("picture_every = 0", "picture_every = 10"), ("[odometry]", "[laser]\n[odometry]")]);
    for (modules, metres, degrees) in [("lines,sonar", 0.05, 0.2), ("appearance,sonar", 0.4, 2.5)] {
        json(&["map", text(&folder), "--module", modules, "-o", text(&folder.join("map"))]);
        assert_near(&read_tum(folder.join("map/trajectory.tum")), &truth, metres, degrees);
    }
}

#[test]
fn faults_in_the_sonars_files_are_named() {
    let (folder, truth) = hall("sonar-faults", &[("step = 0.1", "step = 1.0")]);
    assert_eq!(json(&["info", text(&folder)])["sonar_rows"], truth.len());
    fs::remove_file(folder.join("odometry.csv")).unwrap();
    refused(&["map", text(&folder), "-o", text(&folder.join("map"))], &["no odometry.csv"]);
    edit(folder.join("sonar.toml"), "[0.0000, ", "[");
    refused(&["info", text(&folder)], &["sonar.csv", "line 2", "23 bearings"]);
    fs::remove_file(folder.join("sonar.toml")).unwrap();
    refused(&["info", text(&folder)], &["sonar.toml"]);
}

#[test]
fn another_ring_is_found_driving_the_other_way_and_never_in_another_building() {
    let (map, out) = (MAPPED_HALL.0.join("map"), scratch("sonar-found"));
    let other_ring = changed_scene("sonar-hall", &[("[sonar]", "[sonar]\ntransducers = 16\nring_radius = 0.2")]);
    let later = simulate(&other_ring, Some("later"), "other-ring");
    later.save(out.join("later")).unwrap();
    let answer = json(&["localize", text(&map), text(&out.join("later")), "-o", text(&out)]);
    assert!(
        answer["method"] == "sonar" && answer["tracking"].as_u64() > Some(later.truth().len() as u64 / 2),
        "{answer}"
    );
    let (found, status) = (read_tum(out.join("trajectory.tum")), read(out.join("status.csv")));
    let rows = found.into_iter().zip(later.truth()).zip(status.lines().skip(1));
    let (found, truth): (Poses, Poses) = rows.filter(|row| row.1.contains("tracking")).map(|row| row.0).unzip();
    assert_near(&found, &truth, 0.2, 2.5);
    assert!(found.iter().zip(&truth).all(|(a, b)| apart(&(MAPPED_HALL.1[0].1 * a.1), &b.1).0 < 1.0));

    simulate(&Scene::open(dataset("sonar-crooked")).unwrap(), None, "sonar-elsewhere")
        .save(out.join("elsewhere"))
        .unwrap();
    let answer = json(&["localize", text(&map), text(&out.join("elsewhere")), "-o", text(&out)]);
    assert!(answer["tracking"] == 0 && answer["warnings"][0].as_str().unwrap().contains("never found"), "{answer}");
}

#[test]
fn a_robot_that_is_carried_off_or_goes_deaf_stops_tracking_and_is_found_again() {
    let scene = Scene::open(dataset("sonar-hall")).unwrap();
    let mut localizer =
        Localizer::by_sonar(Map::open(MAPPED_HALL.0.join("map")).unwrap(), LocalizeOptions::default()).unwrap();
    let (mut wheels, mut time) = (Pose2::default(), 0.0);
    for visit in ["later", "first"] {
        let (run, mut states, mut last) = (scene.simulate(Some(visit), 2).unwrap(), Vec::new(), None);
        for (nth, (frame, (_, truth))) in run.frames().zip(run.truth()).enumerate() {
            // The wheels know nothing of being carried.
            let odometry = frame.odometry().unwrap();
            wheels = wheels * last.replace(odometry).unwrap_or(odometry).between(&odometry);
            time += 0.2;
            let deaf = Frame::at(time).with_odometry(wheels);
            let is_deaf = (400..450).contains(&nth);
            let estimate =
                localizer.push(&if is_deaf { deaf } else { deaf.with_sonar(frame.sonar().unwrap().clone()) }).unwrap();
            let off = apart(&(MAPPED_HALL.1[0].1 * estimate.map_from_robot), &truth).0;
            // It is set down in a corridor of the same width, where only a few recesses differ.
            assert!(estimate.state != State::Tracking || off < 1.0 || nth < 100, "{off} m at frame {nth} of {visit}");
            states.push(estimate.state);
        }
        assert!(states[350..400].contains(&State::Tracking) && states[449] != State::Tracking, "{visit}");
        assert!(states[states.len() - 50..].contains(&State::Tracking), "{visit}");
    }
}

#[test]
fn wheels_that_are_wrong_end_the_tracking_and_a_true_halt_does_not() {
    let run = simulate(&Scene::open(dataset("sonar-hall")).unwrap(), Some("later"), "wrong-wheels");
    let (frames, map): (Vec<Frame>, _) =
        (run.frames().collect(), Arc::new(Map::open(MAPPED_HALL.0.join("map")).unwrap()));
    let (here, scan_of) = (frames[350].odometry().unwrap(), |nth: usize| frames[nth].sonar().unwrap().clone());
    // Each second's slip of the wheels, a leap that they make, and the frame whose scan is heard meanwhile.
    for (name, spin, leap, heard) in
        [("halt", 0.0, 0.0, 350), ("carried", 0.0, 0.0, 75), ("spin", 0.15, 0.0, 350), ("leap", 0.0, 9.0, 350)]
    {
        let mut localizer = Localizer::by_sonar(Arc::clone(&map), LocalizeOptions::default()).unwrap();
        assert_eq!(localizer.push_all(frames[..=350].to_vec()).unwrap()[350].state, State::Tracking);
        let later = (1..=50).map(|nth| 0.2 * f64::from(nth)).map(|seconds| {
            let wheels = here * Pose2::new(leap, 0.0, spin * seconds);
            Frame::at(frames[350].time() + seconds).with_odometry(wheels).with_sonar(scan_of(heard))
        });
        let estimates = localizer.push_all(later.collect::<Vec<_>>()).unwrap();
        assert!(
            estimates[40..].iter().all(|estimate| (estimate.state == State::Tracking) == (name == "halt")),
            "{name}"
        );
    }
}

#[test]
fn localising_by_sonar_says_what_it_lacks() {
    let (folder, map) = (hall("sonar-lacks", &[("step = 0.1", "step = 1.0")]).0, MAPPED_HALL.0.join("map"));
    let out = folder.join("out");
    let (run, map, out) = (text(&folder), text(&map), text(&out));
    refused(&["localize", text(&OFFICE_MAP), run, "-o", out], &["office-map", "module sonar"]);
    refused(&["localize", map, text(&OFFICE.folder), "--sensor", "sonar", "-o", out], &["sonar.csv"]);
    refused(&["map", run, "--extend", map, "-o", out], &["cannot be extended"]);
    vantage(&["localize", map, run, "--single", "-o", out]).assert().code(2);
    fs::remove_file(folder.join("odometry.csv")).unwrap();
    refused(&["localize", map, run, "-o", out], &["odometry.csv"]);
}
