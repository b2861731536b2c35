//! How two video maps lie on each other (6.6): turned by their vanishing points, and shifted by their closest features.
//!
//! Appearance gives the first guess where the graph has none that is good enough, and places single pictures.

use nalgebra::{Isometry3, Matrix3, Matrix6, Point3, UnitQuaternion, Vector3};

use super::{VideoMap, VideoModule};
use crate::frontend::features::RayFeatures;
use crate::frontend::matching::Matcher;
use crate::frontend::video::landmark::{Landmark, View};
use crate::frontend::video::locate::{Pair, locate, resect};
use crate::frontend::video::scene::{Key, Scene};
use crate::geometry::random::Random;
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain3;
use crate::slam::atlas::edges::CHI_SQUARED_GATE;
use crate::slam::atlas::module::MapMatch;

/// The fewest placed features that fix a picture, and so many that no look-alike could have them.
const LEAST_INLIERS: usize = 12;
const DECISIVE_INLIERS: usize = 40;
/// Key frames that a picture is matched against, and pictures of one map that are tried in another.
const KEY_FRAMES_TRIED: usize = 3;
const PICTURES_TRIED: usize = 6;
/// Radians within which two maps' axes are the same, beyond what the guess allows.
const SAME_AXIS: f64 = 0.03;
/// The fewest closest features that make a match, and their share of those that the other map should have too.
const LEAST_CLOSE: usize = 20;
const CLOSE_SHARE: f64 = 0.5;

/// A picture's pose in a scene, and how many features it rests on.
pub fn locate_picture(
    scene: &Scene,
    features: &RayFeatures,
    guess: Option<&Uncertain3>,
    range: f64,
    module: &VideoModule,
) -> Option<(Uncertain3, usize)> {
    let remoteness =
        |key: &Key| guess.map_or(0.0, |guess| (key.pose.translation.vector - guess.mean.translation.vector).norm());
    let reach = guess.map_or(1.0, |guess| range + 3.0 * guess.position_sigma());
    let mut near: Vec<&Key> = scene.keys.iter().filter(|key| remoteness(key) < reach).collect();
    near.sort_ascending(|item| remoteness(item));
    near.truncate(if guess.is_some_and(|guess| guess.position_sigma() < 0.2 * range) {
        2 * KEY_FRAMES_TRIED
    } else {
        usize::MAX
    });
    let matcher = (!near.is_empty()).then(|| Matcher::new(&features.descriptors))?;
    let matched = |key: &&Key| {
        let matches = matcher.matches(&key.snapshot.features.descriptors, module.front_end.features.match_ratio);
        let placed = |name: &usize| scene.landmarks.get(name).is_some_and(Landmark::is_placed);
        matches
            .into_iter()
            .filter_map(|found| Some((key.owners[found.a as usize].filter(placed)?, found.b)))
            .collect::<Vec<_>>()
    };
    let mut by_key: Vec<_> = near.iter().map(matched).collect();
    by_key.sort_descending(|matches| matches.len() as f64);
    let owners: std::collections::BTreeMap<u32, usize> =
        by_key.iter().take(KEY_FRAMES_TRIED).rev().flatten().map(|&(name, feature)| (feature, name)).collect();
    let pairs: Vec<Pair> =
        owners.iter().map(|(feature, name)| (&scene.landmarks[name], View::Point(features.ray(*feature)))).collect();
    if pairs.len() < LEAST_INLIERS {
        return None;
    }
    let start = resect(scene, &pairs, &mut Random::new(module.seed, &[pairs.len()]))?;
    let found = locate(scene, &pairs, &Uncertain3::exactly(start).widened(range, 1.0), start);
    // The landmarks' errors are not independent.
    let pose = Uncertain3 { covariance: found.pose.covariance * 9.0, ..found.pose };
    let is_allowed = guess.is_none_or(|guess| guess.widened(0.03 * range, 0.02).disagreement(&pose) < CHI_SQUARED_GATE);
    (is_allowed
        && found.inliers() >= LEAST_INLIERS
        && 4 * found.inliers() > pairs.len()
        && pose.position_sigma() < 0.1 * range)
        .then(|| (pose, found.inliers()))
}

pub fn match_maps(
    a: &VideoMap,
    b: &VideoMap,
    guess: Option<&Uncertain3>,
    module: &VideoModule,
) -> Option<MapMatch<Isometry3<f64>, 6>> {
    let vote = |key: &Key| {
        let in_b = b.map_from_scene * key.pose;
        let into_scene = Uncertain3::exactly(a.map_from_scene.inverse());
        let expected = guess.map(|guess| into_scene.then(guess).then(&b.drifted(in_b, false)));
        let (found, inliers) = locate_picture(&a.scene, &key.snapshot.features, expected.as_ref(), a.range, module)?;
        let in_a = a.drifted(a.map_from_scene * found.mean, false);
        Some((
            Uncertain3 { covariance: in_a.covariance + found.covariance, ..in_a }
                .then(&b.drifted(in_b, false).inverse()),
            inliers,
        ))
    };
    let votes: Vec<(Uncertain3, usize)> =
        b.own_keys().step_by(b.own_keys().count().div_ceil(PICTURES_TRIED)).filter_map(vote).collect();
    let best = votes.iter().max_by_key(|vote| vote.1);
    let agreeing: Vec<_> = votes
        .iter()
        .filter(|vote| best.is_some_and(|best| best.0.disagreement(&vote.0) < CHI_SQUARED_GATE))
        .map(|vote| vote.0)
        .collect();
    // A row of like doors gives votes that disagree.
    let is_agreed = agreeing.len() >= 2 && 3 * agreeing.len() > 2 * votes.len();
    match Uncertain3::averaged(&agreeing).zip(best) {
        Some((seen, best)) if is_agreed => Some(MapMatch::new(
            by_structure(a, b, &seen).unwrap_or(seen),
            best.1 >= DECISIVE_INLIERS && agreeing.len() > 2,
        )),
        _ => by_structure(a, b, guess.filter(|guess| guess.position_sigma() < 0.3 * a.range)?)
            .map(|found| MapMatch::new(found, false)),
    }
}

/// A point, or a line's middle and its direction, in a submap.
struct Feature {
    place: Vector3<f64>,
    along: Option<Vector3<f64>>,
    half_length: f64,
    sigma: f64,
}

fn features(map: &VideoMap, moved: &Isometry3<f64>) -> Vec<Feature> {
    let pose = moved * map.map_from_scene;
    let feature = |landmark: &Landmark| {
        let sigma = Some(landmark.covariance.m33.sqrt() / landmark.inverse_range.powi(2))
            .filter(|&sigma| sigma < 0.02 * map.range && landmark.views.len() > 2)?;
        let [start, end] = landmark
            .axis
            .map_or(Some([landmark.position(); 2]), |_| map.scene.ends(landmark))?
            .map(|end| (pose * Point3::from(end)).coords);
        Some(Feature {
            place: (start + end) / 2.0,
            along: (end - start).try_normalize(1e-9),
            half_length: (end - start).norm() / 2.0,
            sigma,
        })
    };
    map.scene.landmarks.values().filter_map(feature).collect()
}

/// The turn that lays b's axes on a's; none unless two that are not parallel pair up.
fn by_axes(a: &VideoMap, b: &VideoMap, guess: &Uncertain3) -> Option<UnitQuaternion<f64>> {
    let axes =
        |map: &VideoMap| map.scene.axes.iter().map(|axis| map.map_from_scene * axis.direction).collect::<Vec<_>>();
    let paired = |own: Vector3<f64>| {
        let turned = guess.mean * own;
        let other = axes(a)
            .into_iter()
            .find(|other| other.cross(&turned).norm() < SAME_AXIS + 3.0 * guess.rotation_sigma().min(0.1))?;
        Some(other * other.dot(&turned).signum() * own.transpose())
    };
    let pairs: Vec<Matrix3<f64>> = axes(b).into_iter().filter_map(paired).collect();
    if pairs.len() < 2 {
        return None;
    }
    crate::geometry::two_view::nearest_rotation(&pairs.iter().sum()).map(Into::into)
}

/// Iterative closest features: each of b's points is drawn to a's nearest, and each line across to the nearest parallel one.
fn by_structure(a: &VideoMap, b: &VideoMap, guess: &Uncertain3) -> Option<Uncertain3> {
    if !(a.is_metric && b.is_metric) {
        return None;
    }
    let rotation = by_axes(a, b, guess)?;
    let own = features(a, &Isometry3::identity());
    let mut a_from_b = Isometry3::from_parts(guess.mean.translation, rotation);
    let least = 0.02 * a.range;
    let others = features(b, &Isometry3::from_parts(Default::default(), rotation));
    let mut gate = (2.0 * guess.position_sigma()).max(2.0 * least);
    let mut outcome = None;
    let camera_centres: Vec<_> =
        a.scene.keys.iter().map(|key| (a.map_from_scene * key.pose).translation.vector).collect();
    for _ in 0..12 {
        let mut hessian = Matrix3::identity() * 1e-3;
        let mut gradient = Vector3::zeros();
        let mut close = 0;
        let mut expected = 0;
        for other in &others {
            let place = other.place + a_from_b.translation.vector;
            let across =
                other.along.map_or_else(Matrix3::identity, |along| Matrix3::identity() - along * along.transpose());
            let is_alike = |own: &&Feature| match (own.along, other.along) {
                (Some(p), Some(q)) => {
                    p.cross(&q).norm() < SAME_AXIS
                        && p.dot(&(own.place - place)).abs() < own.half_length + other.half_length + gate
                }
                (p, q) => p.is_none() && q.is_none(),
            };
            let nearest = own
                .iter()
                .filter(is_alike)
                .map(|own| (across * (own.place - place), own.sigma))
                .min_by(|p, q| p.0.norm_squared().total_cmp(&q.0.norm_squared()));
            expected +=
                usize::from(camera_centres.iter().any(|camera_centre| (camera_centre - place).norm() < 0.7 * a.range));
            if let Some((gap, sigma)) = nearest.filter(|nearest| nearest.0.norm() < 2.0 * gate) {
                let weight = 1.0 / (gate * gate + gap.norm_squared() + sigma * sigma + other.sigma * other.sigma);
                (hessian, gradient, close) = (hessian + across * weight, gradient + gap * weight, close + 1);
            }
        }
        let covariance = hessian.try_inverse()?;
        a_from_b.translation.vector += covariance * gradient;
        gate = (0.7 * gate).max(least);
        outcome = (close >= LEAST_CLOSE && close as f64 > CLOSE_SHARE * expected as f64).then_some(covariance);
    }
    let turn = rotation.to_rotation_matrix();
    let mut covariance = Matrix6::zeros();
    covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&(turn.transpose() * (outcome? * 9.0) * turn));
    let drift = a.drifted(a_from_b, true).covariance;
    Some(Uncertain3 { mean: a_from_b, covariance: covariance + drift })
        .filter(|found| found.disagreement(guess) < CHI_SQUARED_GATE)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::frontend::video::extract::VideoFrontEnd;
    use crate::frontend::video::tracker::Tracker;

    #[test]
    fn two_passes_are_laid_on_each_other_by_their_axes_and_closest_features_alone() {
        let camera = include_str!("../../../../../datasets/twin-wings.toml").split("[laser]").next().unwrap();
        let (rig, run) = crate::slam::atlas::modules::tests::drive(camera, "step = 0.2");
        let front_end = VideoFrontEnd::new(&rig, &Default::default()).unwrap();
        let mapped = |frames: &[(crate::Frame, Isometry3<f64>)]| {
            let seen =
                |nth: usize| Arc::new(front_end.extract(frames[nth].0.picture().unwrap(), nth as f64, 0).unwrap());
            let mut tracker = Tracker::new(&front_end, &seen(0), 0);
            (1..frames.len()).for_each(|nth| {
                _ = tracker.step(&front_end, &seen(nth), Some(frames[nth - 1].1.inv_mul(&frames[nth].1)))
            });
            VideoMap { map_from_scene: Isometry3::identity(), first_key: 0, ..VideoMap::starting_with(tracker) }
        };
        let second = run.len() - 30;
        let a = mapped(&run[5..38]);
        let b = mapped(&run[second..]);
        let truth = run[5].1.inv_mul(&run[second].1);
        let guess = Uncertain3::exactly(truth * Isometry3::new([0.15, -0.12, 0.03].into(), [0.0, 0.0, 0.03].into()))
            .widened(0.15, 0.03);
        let off = by_structure(&a, &b, &guess).unwrap().mean.inv_mul(&truth);
        assert!(off.translation.vector.norm() < 0.06 && off.rotation.angle() < 0.008, "{off}");
    }
}
