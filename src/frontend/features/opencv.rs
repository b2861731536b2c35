//! OpenCV's SIFT, as a second opinion on our own.

use opencv::core::{KeyPoint, Mat, Vector, no_array};
use opencv::features2d::SIFT;
use opencv::prelude::*;

use super::sift::root_bytes;
use super::{Features, Keypoint};
use crate::sensor::Picture;

/// The strongest features that `place` accepts, where it puts them. They do not cross a panorama's seam.
pub fn sift(
    grey: &Picture,
    max_features: usize,
    upright: bool,
    place: &dyn Fn(Keypoint) -> Option<Keypoint>,
) -> opencv::Result<Features> {
    let picture = Mat::new_rows_cols_with_data(grey.height() as i32, grey.width() as i32, grey.bytes())?;
    let (mut sift, mut found, mut rows) = (SIFT::create_def()?, Vector::<KeyPoint>::new(), Mat::default());
    sift.detect(&picture, &mut found, &no_array())?;
    // Its doubling of the picture shifts every point by a quarter of a pixel, and its size is a diameter.
    let placed =
        |point: &KeyPoint| place(Keypoint { x: point.pt().x - 0.25, y: point.pt().y - 0.25, size: point.size() / 2.0 });
    let mut points: Vec<KeyPoint> = found.into_iter().filter(|point| placed(point).is_some()).collect();
    points.sort_by(|a, b| b.response().total_cmp(&a.response()));
    if upright {
        points.iter_mut().for_each(|point| point.set_angle(0.0));
        points.dedup_by_key(|point| point.pt());
    }
    points.truncate(if max_features == 0 { usize::MAX } else { max_features });
    let (mut points, mut features) = (Vector::from_iter(points), Features::default());
    if !points.is_empty() {
        sift.compute(&picture, &mut points, &mut rows)?;
        for (point, histograms) in points.iter().zip(rows.data_typed::<f32>()?.as_chunks::<128>().0) {
            features.keypoints.extend(placed(&point));
            features.descriptors.push(root_bytes(*histograms));
        }
    }
    Ok(features)
}
