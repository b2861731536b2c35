//! SIFT (Lowe 2004; Andreasson 3.2.1), with RootSIFT descriptors of one byte an entry.
//!
//! Points are found and ranked first, and only those that are kept get a descriptor.

mod describe;
mod extrema;
mod patch;
mod scale_space;

use std::cell::RefCell;

#[cfg(feature = "opencv")]
pub use self::describe::root_bytes;
use self::patch::Placement;
use self::scale_space::ScaleSpace;
use super::{Features, Keypoint};
use crate::geometry::sort::SortByNumber;
use crate::sensor::Picture;
use crate::simd::vectorised;

/// The least response, as a share of the picture's standard deviation, so that dimming changes nothing.
const RELATIVE_CONTRAST: f32 = 0.04;
/// Below this response, in grey levels, only rounding is left.
const LEAST_CONTRAST: f32 = 0.15;
/// With no limit on their number, the threshold still falls until there are this many points.
const ENOUGH_POINTS: usize = 300;

/// How one picture is searched.
#[derive(Debug, Clone, Copy)]
pub struct Sift {
    /// The most features to keep; 0 for all.
    pub max_features: usize,
    /// Take up in the picture as every feature's orientation, which tells more apart where the camera stays level.
    pub upright: bool,
    /// Start from the picture at twice its size.
    pub doubled: bool,
    /// The right edge joins the left. Octaves stop where the width no longer halves evenly.
    pub wraps: bool,
}

thread_local! {
    /// Mapping fresh pages for each picture would cost as much as the blurring.
    static SPACE: RefCell<ScaleSpace> = RefCell::default();
}

impl Sift {
    /// The strongest features of a grey picture among those that `place` keeps, at the position that it gives them.
    pub fn extract(&self, picture: &Picture, place: &dyn Fn(Keypoint) -> Option<Keypoint>) -> Features {
        SPACE.with_borrow_mut(|space| {
            vectorised(
                #[inline(always)]
                || self.extract_in(space, picture, place),
            )
        })
    }

    #[inline(always)]
    fn extract_in(
        &self,
        space: &mut ScaleSpace,
        picture: &Picture,
        place: &dyn Fn(Keypoint) -> Option<Keypoint>,
    ) -> Features {
        space.build(picture, self.doubled, self.wraps);
        let limit = if self.max_features == 0 { usize::MAX } else { self.max_features };
        let enough = if self.max_features == 0 { ENOUGH_POINTS } else { limit };
        let least = LEAST_CONTRAST * space.gain;
        let mut threshold = (RELATIVE_CONTRAST * standard_deviation(picture) * space.gain).max(least);
        let (mut found, mut ceiling) = (Vec::new(), f32::INFINITY);
        for _ in 0..2 {
            let mut points = extrema::find(space, threshold);
            points.retain(|point| point.response < ceiling);
            points.sort_descending(|point| point.response);
            let mut placed =
                points.into_iter().filter_map(|point| Some((point, place(space.keypoint(&point))?))).peekable();
            while found.len() < limit && placed.peek().is_some() {
                // A point may give several features, so a little less than is missing is taken at a time.
                let missing = limit - found.len();
                let mut batch: Vec<_> =
                    placed.by_ref().take(if self.upright { missing } else { missing - missing / 4 }).collect();
                // In the order of memory, neighbours share what they read.
                batch.sort_by_key(|(point, _)| (point.octave, point.level, point.y as usize));
                for (point, keypoint) in batch {
                    let plane = space.level(point.octave, point.level);
                    for angle in
                        if self.upright { vec![0.0] } else { describe::orientations(plane, self.wraps, &point) }
                    {
                        found.push((point.response, keypoint, describe::descriptor(plane, self.wraps, &point, angle)));
                    }
                }
            }
            if found.len() >= enough {
                break;
            }
            (ceiling, threshold) = (threshold, (threshold / 3.0).max(least));
        }
        found.sort_by_cached_key(|(response, ..)| std::cmp::Reverse(response.to_bits()));
        let (keypoints, descriptors) =
            found.into_iter().take(limit).map(|(_, keypoint, descriptor)| (keypoint, descriptor)).unzip();
        Features { keypoints, descriptors }
    }
}

/// SIFT's histograms, in grey levels, for windows of one size, each given as its x, y and angle.
pub fn raw_histograms(picture: &Picture, windows: &[[f32; 3]], side: f32) -> Vec<[f32; 128]> {
    SPACE.with_borrow_mut(|space| {
        space.build(picture, false, false);
        let describe = |&[x, y, angle]: &[f32; 3]| {
            let placement = Placement { x, y, spacing: side / 16.0, angle };
            describe::histograms(space.level(0, 0), false, placement).map(|sum| sum / space.gain)
        };
        windows.iter().map(describe).collect()
    })
}

#[inline(always)]
fn standard_deviation(picture: &Picture) -> f32 {
    let (mut sum, mut squares) = (0_u64, 0_u64);
    for row in picture.bytes().chunks(picture.width()) {
        sum += u64::from(row.iter().fold(0_u32, |sum, &byte| sum.wrapping_add(byte.into())));
        squares += u64::from(row.iter().fold(0_u32, |sum, &byte| sum.wrapping_add(u32::from(byte).pow(2))));
    }
    let count = picture.bytes().len() as f64;
    (squares as f64 / count - (sum as f64 / count).powi(2)).max(0.0).sqrt() as f32
}

#[cfg(test)]
mod tests;
