//! `vantage diff`.

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use vantage::nalgebra::{Point3, Rotation3, Vector2, Vector3};
use vantage::sim::Scene;
use vantage::{ChangeDetector, ChangeKind, ChangeOptions, ChangeScores, Cloud};

use crate::support::*;

pub static WORKSHOP_CHANGES: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = scratch("workshop-changes");
    json(&["diff", text(&WORKSHOP_MAP), text(&WORKSHOP_LATER.folder), "-o", text(&folder)]);
    folder
});

/// What became of each thing in the workshop, and its middle. The last is the wall that the door covered.
const CHANGES: [(&str, [f64; 3]); 8] = [
    ("removed", [4.0, 3.0, 0.5]),
    ("added", [7.1, 2.9, 0.5]),
    ("added", [3.9, 0.6, 0.08]),
    ("added", [0.42, 2.78, 1.0]),
    ("recoloured", [6.0, 0.5, 0.25]),
    ("recoloured", [7.2, 0.8, 0.25]),
    ("recoloured", [1.2, 5.0, 0.0]),
    ("", [0.0, 3.0, 1.0]),
];

#[test]
fn finds_the_thesis_cases_under_changed_light_and_nothing_else() {
    let row = |line: &str| {
        let cells: Vec<&str> = line.split(',').collect();
        (
            cells[0].to_owned(),
            WORKSHOP.truth[0].1 * Point3::from([1, 2, 3].map(|cell| cells[cell].parse::<f64>().unwrap())),
        )
    };
    let found: Vec<(String, Point3<f64>)> =
        read(WORKSHOP_CHANGES.join("changes.csv")).lines().skip(1).map(row).collect();
    for (kind, middle) in &CHANGES[..7] {
        assert!(
            found.iter().any(|change| change.0 == *kind && (change.1 - Point3::from(*middle)).norm() < 0.15),
            "{kind} at {middle:?}: {found:?}"
        );
    }
    assert!(
        found
            .iter()
            .all(|change| CHANGES.iter().any(|(_, middle)| (change.1 - Point3::from(*middle)).xy().norm() < 0.45)),
        "{found:?}"
    );
}

#[test]
fn a_point_above_one_half_has_mostly_changed_and_one_below_has_not() {
    let bytes = fs::read(WORKSHOP_CHANGES.join("change.npy")).unwrap();
    let data = &bytes[10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]))..];
    // The same beams with the furniture as it was.
    let swapped = read(dataset("workshop"))
        .replace("[\"first\"]", "?")
        .replace("[\"later\"]", "[\"first\"]")
        .replace('?', "[\"later\"]");
    // Only the scans are used, so the pictures may be tiny.
    let swapped = swapped.replace("width = 400\nheight = 300", "width = 40\nheight = 30");
    let swapped = swapped.replace("cx = 199.5\ncy = 149.5", "cx = 19.5\ncy = 14.5");
    let unchanged = simulate(&Scene::from_toml(&swapped).unwrap(), Some("later"), "workshop-later");
    let is_repainted = |point: Point3<f64>| {
        let on_strip = Rotation3::new(Vector3::z() * -30_f64.to_radians()) * (point - Point3::new(1.2, 5.0, 0.0));
        let is_on_box = |middle: [f64; 2]| {
            (point.xy().coords - Vector2::from(middle)).amax() < 0.23 && (0.02..0.53).contains(&point.z)
        };
        (on_strip.x.abs() < 0.35 && on_strip.y.abs() < 0.05 && point.z < 0.03)
            || is_on_box([6.0, 0.5])
            || is_on_box([7.2, 0.8])
    };
    let (mut values, mut bins) =
        (data.chunks(4).map(|value| f32::from_le_bytes(value.try_into().unwrap())), [(0.0, 0.0); 4]);
    for ((frame, old), (_, pose)) in WORKSHOP_LATER.frames.iter().zip(unchanged.frames()).zip(&WORKSHOP_LATER.truth) {
        let scan = frame.scan().unwrap();
        for ((now, then), value) in scan.points().iter().zip(old.scan().unwrap().points()).zip(&mut values) {
            let nearer = (then - scan.viewpoint().unwrap()).norm() - (now - scan.viewpoint().unwrap()).norm();
            // What was uncovered is neither a change nor the lack of one.
            if nearer > -0.02 {
                let bin = &mut bins[[0.1, 0.5, 0.9].iter().filter(|&&edge| value > edge).count()];
                *bin = (bin.0 + f64::from(nearer > 0.02 || is_repainted(pose * now)), bin.1 + 1.0);
            }
        }
    }
    assert_eq!(values.count(), 0);
    let [none, unlikely, likely, sure] = bins.map(|(changed, all)| changed / all);
    println!("{bins:?}");
    let below_half = (bins[0].0 + bins[1].0) / (bins[0].1 + bins[1].1);
    assert!(
        below_half < 0.01 && none < unlikely && unlikely < likely && likely > 0.5 && sure > 0.9,
        "{:?}",
        [none, unlikely, likely, sure]
    );
}

/// A wall 4 m ahead that is seen out to `reach`, with a square panel 2 m ahead at each of these places along y.
fn view(panels: &[f64], reach: f64) -> Cloud {
    let rays =
        (0..240 * 100).map(|n| Vector3::new(1.0, f64::from(n % 240 - 120) / 160.0, f64::from(n / 240 - 50) / 160.0));
    let is_blocked =
        |ray: &Vector3<f64>| panels.iter().any(|y| (2.0 * ray.y - y).abs() < 0.2 && (2.0 * ray.z).abs() < 0.2);
    Cloud::new(
        rays.map(|ray| {
            Point3::from(
                ray * if 4.0 * ray.y > reach {
                    f64::NAN
                } else if is_blocked(&ray) {
                    2.0
                } else {
                    4.0
                },
            )
        })
        .collect(),
    )
    .unwrap()
}

#[test]
fn added_is_told_from_removed_and_both_from_what_was_only_hidden_or_out_of_view() {
    let (before, after) = (view(&[-0.8], 2.0), view(&[0.2], 2.8));
    let compared = |scores| {
        let mut options = ChangeOptions::default();
        options.scores = scores;
        let mut detector = ChangeDetector::from_cloud(&before, options).unwrap();
        detector.push_cloud(&after).unwrap();
        detector.finish().unwrap()
    };
    let difference = compared(ChangeScores::Calibrated);
    assert_eq!(difference.changes.len(), 2, "{:?}", difference.changes);
    for (kind, y) in [(ChangeKind::Added, 0.2), (ChangeKind::Removed, -0.8)] {
        let change = difference.changes.iter().find(|change| change.kind == kind).unwrap();
        assert!(
            (change.position - Point3::new(2.0, y, 0.0)).norm() < 0.03
                && (change.size - Vector3::new(0.0, 0.4, 0.4)).norm() < 0.1
        );
    }
    for (point, probability) in after.points().iter().zip(&difference.probability) {
        assert!(
            if point.x.is_nan() { probability.is_nan() } else { (*probability > 0.5) == (point.x < 3.0) },
            "{point}: {probability}"
        );
    }
    // The thesis's scores cannot tell what is new from what was never seen.
    let raw = compared(ChangeScores::Thesis);
    assert!(
        after
            .points()
            .iter()
            .zip(&raw.probability)
            .all(|(point, &score)| !(point.x < 3.0 || point.y > 2.5) || score > 0.99)
    );
}

#[test]
fn clouds_are_described_converted_and_refused_when_empty() {
    let folder = scratch("clouds");
    let [whole, packed, empty] = ["whole.pcd", "packed.laz", "empty.ply"].map(|name| folder.join(name));
    view(&[], 2.0).save(&whole).unwrap();
    let valid = json(&["info", text(&whole)])["valid_points"].clone();
    json(&["convert", text(&whole), text(&packed)]);
    assert!(
        json(&["info", text(&whole)])["points"] == 24_000
            && valid != 24_000
            && json(&["info", text(&packed)])["points"] == valid
    );
    assert_eq!(json(&["diff", text(&whole), text(&packed), "-o", text(&folder)])["changed_points"], 0);
    Cloud::new(vec![]).unwrap().save(&empty).unwrap();
    for (before, after) in [(&whole, &empty), (&empty, &whole)] {
        refused(&["diff", text(before), text(after), "-o", text(&folder)], &["empty.ply", "empty cloud"]);
    }
    refused(&["diff", text(&OFFICE_MAP), text(&whole), "-o", text(&folder)], &["no 3D scans"]);
}

#[test]
fn sparse_rings_on_open_ground_have_a_viewpoint_and_grey_is_no_change_of_colour() {
    let ground = |n: i32| {
        Rotation3::new(Vector3::z() * f64::from(n / 8) * 0.0035)
            * Point3::new(1.5 / (0.02 + 0.035 * f64::from(n % 8)), 0.0, -1.5)
    };
    let painted = |colour: fn(usize) -> [u8; 3]| {
        Cloud::new((0..8 * 1795).map(ground).collect())
            .unwrap()
            .with_colours((0..8 * 1795).map(colour).collect())
            .unwrap()
    };
    let mut detector = ChangeDetector::from_cloud(
        &painted(|n| if n < 4000 { [200, 30, 30] } else { [30, 30, 200] }),
        ChangeOptions::default(),
    )
    .unwrap();
    detector.push_cloud(&painted(|_| [0; 3])).unwrap();
    let difference = detector.finish().unwrap();
    assert!(
        difference.warnings.is_empty() && difference.changes.is_empty(),
        "{:?} {:?}",
        difference.warnings,
        difference.changes
    );
}
