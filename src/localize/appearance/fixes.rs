//! Metric poses from one picture: one from each key frame that it matches, fused where they agree.

use std::f64::consts::TAU;

use nalgebra::{Matrix3, Vector3};

use super::map_index::MapIndex;
use super::query::{Query, Resemblance};
use crate::frontend::appearance::extract::FrameFeatures;
use crate::frontend::appearance::spread::spread;
use crate::frontend::matching::Match;
use crate::geometry::Pose2;
use crate::geometry::covariance::{carried, from_sigmas, mahalanobis_squared, turned};
use crate::geometry::random::Random;
use crate::geometry::resection::{self, Sighted};
use crate::geometry::sort::SortByNumber;
use crate::geometry::uncertain::Uncertain2;

/// The share of a key frame's ranged features in view that the same place, unchanged and close by, gives back.
const FULL_HOUSE: f64 = 0.7;
/// However little is in view, this many matches are expected, so that one door is never a place.
const LEAST_EXPECTED: f64 = 40.0;
const SECTORS: usize = 24;

/// Where a picture was taken, by its matches with the map.
#[derive(Debug, Clone)]
pub struct Fix {
    /// The robot's, in the map.
    pub pose: Uncertain2,
    /// The one that matched best.
    pub key_frame: usize,
    pub inliers: Vec<Match>,
    /// The matches as a share of what the same place should give, times how evenly they cover the picture.
    pub strength: f64,
}

pub fn fix(map_index: &MapIndex, query: &Query, found: &Resemblance, random: &mut Random) -> Option<Fix> {
    let frame = &map_index.map.key_frames[found.key_frame];
    let ranges = map_index.inverse_ranges(found.key_frame);
    let sighted = |found: &Match| {
        let (nearness, sigma) = ranges[found.a as usize]?;
        Some((
            *found,
            Sighted {
                from_a: frame.features.ray(found.a),
                inverse_range: (nearness.into(), sigma.into()),
                from_b: query.features().ray(found.b),
            },
        ))
    };
    let (matches, points): (Vec<Match>, Vec<Sighted>) = found.matches.iter().filter_map(sighted).unzip();
    let lever_then = map_index.map.cameras[frame.recording].robot_from_camera().translation;
    let lever_now = query.lever;
    let rise =
        if (lever_then.z > 0.0) == (lever_now.z > 0.0) { (lever_now.z - lever_then.z, 0.15) } else { (0.0, 1.0) };
    let resection = resection::estimate(&points, rise, random)?;
    let camera = frame.map_from_robot * lever_then * resection.a_from_b;
    let mean = Pose2::from_isometry(&(camera * lever_now.inverse()));
    // The ranges share the errors of the baseline and the motion that they came from.
    let slack = 0.0005 + 0.0015 * resection.a_from_b.translation.vector.norm();
    let at_camera =
        turned(&resection.covariance, map_index.pose(found.key_frame).yaw) + from_sigmas(slack, slack, 1e-4);
    let covariance = carried(&at_camera, mean.x - camera.translation.x, mean.y - camera.translation.y);

    let in_view = sectors_in_view(query);
    let heading = Pose2::from_isometry(&resection.a_from_b).yaw;
    let visible =
        (0..).zip(ranges).filter(|(feature, _)| in_view[sector(frame.features.ray(*feature).azimuth() - heading)]);
    let (ranged, all) =
        visible.fold((0, 0), |(ranged, all), (_, range)| (ranged + usize::from(range.is_some()), all + 1));
    // A key frame with few ranges must not be the easier to satisfy.
    let expected = ranged.max(2 * all / 5);
    let inliers: Vec<Match> = resection.inliers.iter().map(|&point| matches[point]).collect();
    let strength =
        inliers.len() as f64 / (FULL_HOUSE * expected as f64).max(LEAST_EXPECTED) * spread(query.features(), &inliers);
    mean.is_finite().then_some(Fix {
        pose: Uncertain2::from_coordinates(mean, covariance),
        key_frame: found.key_frame,
        inliers,
        strength,
    })
}

fn sector(azimuth: f64) -> usize {
    (azimuth.rem_euclid(TAU) / TAU * SECTORS as f64) as usize % SECTORS
}

/// Where the picture has strong features. Elsewhere it is covered, or past the edge of the camera's view.
fn sectors_in_view(query: &Query) -> [bool; SECTORS] {
    let mut counts = [0; SECTORS];
    (0..query.features().len().min(300))
        .for_each(|feature| counts[sector(query.features().ray(feature as u32).azimuth())] += 1);
    counts.map(|count| count >= 2)
}

/// One fix for each distinct place, strongest first.
pub fn fused(map_index: &MapIndex, mut fixes: Vec<Fix>) -> Vec<Fix> {
    fixes.sort_descending(|fix| fix.strength);
    let mut places: Vec<Vec<Fix>> = Vec::new();
    let slack = from_sigmas(0.25 * map_index.spacing, 0.25 * map_index.spacing, 0.05);
    for fix in fixes {
        let is_same = |other: &Fix| {
            let apart = mahalanobis_squared(
                &fix.pose.mean.minus(&other.pose.mean),
                &(fix.pose.coordinate_covariance() + other.pose.coordinate_covariance() + slack),
            );
            map_index.part(other.key_frame) == map_index.part(fix.key_frame) && apart < 16.0
        };
        match places.iter_mut().find(|place| is_same(&place[0])) {
            Some(place) => place.push(fix),
            None => places.push(vec![fix]),
        }
    }
    places
        .into_iter()
        .map(|mut place| Fix { pose: fuse(&place).unwrap_or(place[0].pose), ..place.swap_remove(0) })
        .collect()
}

/// The robust weighted mean. Its covariance grows if the fixes scatter more than they claim, as in a map with errors.
fn fuse(fixes: &[Fix]) -> Option<Uncertain2> {
    let mut mean = fixes[0].pose.mean;
    let mut covariance = Matrix3::zeros();
    let squared_error =
        |fix: &Fix, mean: &Pose2| mahalanobis_squared(&fix.pose.mean.minus(mean), &fix.pose.coordinate_covariance());
    for knee in [1e3, 50.0, 20.0] {
        let mut information = Matrix3::zeros();
        let mut gradient = Vector3::zeros();
        for fix in fixes {
            let weighted = fix.pose.coordinate_covariance().try_inverse()? / (1.0 + squared_error(fix, &mean) / knee);
            information += weighted;
            gradient += weighted * fix.pose.mean.minus(&mean);
        }
        covariance = information.try_inverse()?;
        mean = mean.nudged((covariance * gradient).as_slice());
    }
    let count = fixes.len() as f64;
    let scatter =
        fixes.iter().map(|fix| squared_error(fix, &mean).min(300.0)).sum::<f64>() / (3.0 * (count - 1.0)).max(1.0);
    Some(Uncertain2::from_coordinates(mean, covariance * scatter.max(1.0)))
}

/// Where a picture from the map's own camera was taken, by the likest of some key frames: each distinct place,
/// strongest first.
pub fn fixes_among(map_index: &MapIndex, observed: &FrameFeatures, key_frames: &[usize], seed: u64) -> Vec<Fix> {
    const TRIED: usize = 3;
    let mut query = Query::new(map_index, observed, map_index.map.cameras[0].robot_from_camera().translation, false);
    query.compare(key_frames.iter().copied());
    let fix = |found: &Resemblance| fix(map_index, &query, found, &mut Random::new(seed, &[found.key_frame]));
    fused(map_index, query.ranked().into_iter().take(TRIED).filter_map(fix).collect())
}
