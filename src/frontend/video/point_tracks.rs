//! Corners, followed from the last key frame's picture so that they do not creep from one frame to the next.

use std::collections::BTreeSet;

use nalgebra::{Matrix2, Vector2, Vector3};

use super::extract::{VideoFeatures, VideoFrontEnd};
use super::klt;
use super::landmark::{View, Viewpoint};
use super::scene::Scene;
use crate::frontend::features::corners;
use crate::geometry::Ray;
use crate::geometry::parallel;

/// The most tracks, the side in pixels of a cell that holds one, and their standard deviation in pixels.
const MOST: usize = 250;
const CELL: f32 = 14.0;
const SIGMA: f64 = 0.35;

#[derive(Debug, Clone, Copy)]
pub struct PointTrack {
    pub landmark: usize,
    pub at_key: Vector2<f32>,
    pub now: Vector2<f32>,
}

pub fn view(front_end: &VideoFrontEnd, point: &Vector2<f32>) -> View {
    let ray = front_end.ray(point);
    View::Point(Ray { sigma: SIGMA * ray.sigma, ..ray })
}

/// The tracks that survive into a new picture, which is expected to be taken `from` there, after one from `before`.
pub fn follow(
    tracks: &[PointTrack],
    front_end: &VideoFrontEnd,
    scene: &Scene,
    [key, seen]: [&VideoFeatures; 2],
    [before, from]: [&Viewpoint; 2],
) -> Vec<PointTrack> {
    let at_key = scene.viewpoint(scene.end() - 1);
    let follow = |track: &PointTrack| {
        let landmark = scene.landmarks.get(&track.landmark)?;
        // A ray from one camera as a ray from the other, if it meets a surface that faces it at the landmark's range.
        let carried = |ray: Vector3<f64>, old: &Viewpoint| {
            let nearness = landmark.inverse_range / landmark.seen_from(&old.camera_centre()).norm();
            front_end.pixel(
                &(from.pose.rotation.inverse()
                    * (old.pose.rotation * ray + (old.camera_centre() - from.camera_centre()) * nearness)),
            )
        };
        let [middle, right, down] = [Vector2::zeros(), Vector2::x(), Vector2::y()]
            .map(|step| carried(front_end.direction(&(track.at_key + step)), &at_key));
        let warp = Matrix2::from_columns(&[right? - middle?, down? - middle?])
            .try_inverse()
            .filter(|warp| (0.3..3.0).contains(&warp.determinant()))?;
        let now = klt::track(
            &key.planes,
            &track.at_key,
            &warp,
            &seen.planes,
            carried(front_end.direction(&track.now), before)?,
        )?;
        front_end.fits_patch(&now).then_some(PointTrack { now, ..*track })
    };
    parallel::filter_map(tracks, follow)
}

/// Corners of a picture, away from the tracks that there are and from the mask.
pub fn fresh_corners(tracks: &[PointTrack], front_end: &VideoFrontEnd, seen: &VideoFeatures) -> Vec<Vector2<f32>> {
    let cell = |point: &Vector2<f32>| [point.x, point.y].map(|along| (along / CELL) as u32);
    let mut taken: BTreeSet<_> = tracks.iter().map(|track| cell(&track.now)).collect();
    let found =
        corners::find(&front_end.shrunk(&seen.picture), 8).into_iter().map(|(x, y)| Vector2::new(x as f32, y as f32));
    let open = found.filter(|point| front_end.fits_patch(point)).take(6 * MOST);
    open.filter(|point| {
        !taken.contains(&cell(point)) && klt::is_corner(&seen.planes[0], point) && taken.insert(cell(point))
    })
    .take(MOST.saturating_sub(tracks.len()))
    .collect()
}
