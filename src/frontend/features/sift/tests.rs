use super::*;
use crate::frontend::matching::Matcher;
use crate::geometry::random::Random;

const PLAIN: Sift = Sift { max_features: 0, upright: false, doubled: true, wraps: false };

/// Light and dark blobs, drawn exactly at the place that `warp` gives each pixel.
fn blobs(width: usize, height: usize, gain: f64, warp: impl Fn(f64, f64) -> (f64, f64)) -> Picture {
    let mut random = Random::new(7, &[]);
    let blobs: Vec<[f64; 4]> = (0..500)
        .map(|_| {
            [
                random.uniform(0.0, 256.0),
                random.uniform(0.0, 160.0),
                random.uniform(1.5, 5.0),
                random.uniform(-70.0, 70.0),
            ]
        })
        .collect();
    let shade = |at: usize| {
        let (x, y) = warp((at % width) as f64, (at / width) as f64);
        let height = |&[bx, by, size, peak]: &[f64; 4]| {
            let squared = (((x - bx + 128.0).rem_euclid(256.0) - 128.0).powi(2) + (y - by).powi(2)) / (size * size);
            if squared < 20.0 { peak * (-0.5 * squared).exp() } else { 0.0 }
        };
        (gain * (128.0 + blobs.iter().map(height).sum::<f64>())).round() as u8
    };
    Picture::filled(width, height, (0..width * height).map(shade).collect())
}

/// How many matches `warp` confirms to within a pixel, and how many there are.
fn confirmed(a: &Features, b: &Features, warp: impl Fn(f64, f64) -> (f64, f64)) -> (usize, usize) {
    let matches = Matcher::new(&b.descriptors).matches(&a.descriptors, 0.75);
    let is_right = |found: &&crate::frontend::matching::Match| {
        let (in_a, in_b) = (a.keypoints[found.a as usize], b.keypoints[found.b as usize]);
        let (x, y) = warp(in_b.x.into(), in_b.y.into());
        (x - f64::from(in_a.x)).hypot(y - f64::from(in_a.y)) < 1.0
    };
    (matches.iter().filter(is_right).count(), matches.len())
}

#[test]
fn places_a_blob_to_a_twentieth_of_a_pixel() {
    let shade = |at: usize| {
        (200.0 * (-(((at % 64) as f32 - 30.3).powi(2) + ((at / 64) as f32 - 25.6).powi(2)) / 18.0).exp()) as u8
    };
    for doubled in [false, true] {
        let found = Sift { doubled, ..PLAIN }
            .extract(&Picture::filled(64, 50, (0..3200).map(shade).collect()), &Some)
            .keypoints[0];
        assert!((found.x - 30.3).hypot(found.y - 25.6) < 0.05 && (found.size - 2.7).abs() < 0.3, "{found:?}");
    }
}

#[test]
fn matches_across_rotation_zoom_and_darkness() {
    let warp =
        |x: f64, y: f64| (128.0 + 0.5 * (x - 80.0) - 0.45 * (y - 80.0), 80.0 + 0.45 * (x - 80.0) + 0.5 * (y - 80.0));
    let a = PLAIN.extract(&blobs(256, 160, 1.0, |x, y| (x, y)), &Some);
    for gain in [1.0, 0.1] {
        let (right, all) = confirmed(&a, &PLAIN.extract(&blobs(160, 160, gain, warp), &Some), warp);
        assert!(right >= 40 && right * 10 >= all * 9, "{right} of {all} at gain {gain}");
    }
}

#[test]
fn a_panorama_has_the_same_features_wherever_its_seam_is() {
    let sift = Sift { wraps: true, doubled: false, ..PLAIN };
    let roll = |x: f64, y: f64| ((x + 96.0).rem_euclid(256.0), y);
    let (a, b) =
        (sift.extract(&blobs(256, 160, 1.0, |x, y| (x, y)), &Some), sift.extract(&blobs(256, 160, 1.0, roll), &Some));
    assert_eq!(a.len(), b.len());
    assert!(a.keypoints.iter().any(|point| point.x < 3.0 || point.x > 252.0));
    assert!(confirmed(&a, &b, roll).0 + 2 >= a.len());
}

#[test]
fn vector_and_plain_code_agree_bit_for_bit_whatever_came_before() {
    let picture = blobs(150, 100, 1.0, |x, y| (x, y));
    PLAIN.extract(&blobs(170, 131, 0.5, |x, y| (y, x)), &Some);
    assert_eq!(PLAIN.extract(&picture, &Some), PLAIN.extract_in(&mut ScaleSpace::default(), &picture, &Some));
}

#[test]
fn keeps_to_the_limit_and_survives_any_size() {
    assert_eq!(Sift { max_features: 40, ..PLAIN }.extract(&blobs(150, 100, 1.0, |x, y| (x, y)), &Some).len(), 40);
    assert_eq!(PLAIN.extract(&Picture::filled(40, 40, vec![9; 1600]), &Some).len(), 0);
    for (width, height) in [(1, 1), (6, 6), (7, 200), (200, 7), (13, 33)] {
        for wraps in [false, true] {
            let found = Sift { wraps, ..PLAIN }.extract(&blobs(width, height, 1.0, |x, y| (3.0 * x, 3.0 * y)), &Some);
            assert!(found.keypoints.iter().all(|point| point.x < width as f32 && point.y < height as f32));
        }
    }
}
