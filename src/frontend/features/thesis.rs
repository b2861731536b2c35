//! The features of the thesis's localisation chapter: MSIFT, and the baselines ASD, VNC and NCH (3.2.2, 5.3).
//!
//! Each is packed into the same 128 bytes as SIFT, so that one matcher and one map format serve them all.

use super::{Descriptor, FeatureKind, Features, Keypoint, MAX_ENTRY, corners, sift};
use crate::sensor::{Mask, Picture};

/// Pixels across MSIFT's window.
const WINDOW: f32 = 32.0;
/// Pixels across a patch. Without four at each corner, 128 are left.
const PATCH: i32 = 12;
/// What a corner's size counts as, for masking and for its precision.
const CORNER_SIZE: f32 = 3.0;
/// Squared distances between colour histograms at which their similarity is a half.
const HALF_ALIKE: f64 = 100.0;

/// The strongest corners of a grey picture that `place` keeps. It also gives the angle, from the picture's x axis
/// towards its y axis, of the direction that is to the right when up is up: on a mirror, square to the radius.
pub fn corner_features(
    kind: FeatureKind,
    picture: &Picture,
    limit: usize,
    place: &dyn Fn(Keypoint) -> Option<(Keypoint, f32)>,
) -> Features {
    let corners = corners::find(picture, PATCH as usize).into_iter().map(|(x, y)| (x as f32, y as f32));
    let placed = corners.filter_map(|(x, y)| {
        place(Keypoint { x, y, size: CORNER_SIZE }).map(|(keypoint, angle)| (keypoint, [x, y, angle]))
    });
    let (keypoints, windows): (Vec<Keypoint>, Vec<[f32; 3]>) =
        placed.take(if limit == 0 { usize::MAX } else { limit }).unzip();
    let descriptors = match kind {
        // Not normalised: with no scale to be blind to, the strength of the gradients helps to tell places apart.
        FeatureKind::Msift => sift::raw_histograms(picture, &windows, WINDOW)
            .iter()
            .map(|histograms| histograms.map(|sum| entry(sum / 4.0)))
            .collect(),
        FeatureKind::Vnc => windows.iter().map(|&window| standardised(patch(picture, window))).collect(),
        _ => windows.iter().map(|&window| patch(picture, window).map(|level| entry(level / 2.0))).collect(),
    };
    Features { keypoints, descriptors }
}

fn entry(value: f32) -> u8 {
    (value.round() as u8).min(MAX_ENTRY)
}

fn patch(picture: &Picture, [x, y, angle]: [f32; 3]) -> [f32; 128] {
    let (sin, cos) = angle.sin_cos();
    let from_edge = |along: i32| along.min(PATCH - 1 - along);
    let cells =
        (0..PATCH * PATCH).map(|at| (at % PATCH, at / PATCH)).filter(|&(u, v)| from_edge(u).max(from_edge(v)) >= 2);
    let mut levels = [0.0; 128];
    for (level, (u, v)) in levels.iter_mut().zip(cells) {
        let (u, v) = (u as f32 - (PATCH - 1) as f32 / 2.0, v as f32 - (PATCH - 1) as f32 / 2.0);
        let (x, y) = (x + cos * u - sin * v, y + sin * u + cos * v);
        let row = |y: usize| {
            let pair = &picture.bytes()[y * picture.width() + x as usize..];
            f32::from(pair[0]) + (f32::from(pair[1]) - f32::from(pair[0])) * x.fract()
        };
        *level = row(y as usize) + (row(y as usize + 1) - row(y as usize)) * y.fract();
    }
    levels
}

/// With mean and variance taken out, the squared distance between two patches falls as their correlation (5.6) rises.
fn standardised(levels: [f32; 128]) -> Descriptor {
    let mean = levels.iter().sum::<f32>() / 128.0;
    let spread = (levels.iter().map(|level| (level - mean).powi(2)).sum::<f32>() / 128.0).sqrt().max(0.5);
    levels.map(|level| entry(64.0 + 22.0 * (level - mean) / spread))
}

/// Histograms of each colour's share of the brightness, over the pixels that show the world.
pub fn colour_histograms(picture: &Picture, mask: Option<&Mask>) -> [Descriptor; 3] {
    let (mut counts, mut total) = ([[0.0_f32; 128]; 3], 0.0);
    for (at, pixel) in picture.bytes().as_chunks::<3>().0.iter().enumerate() {
        let brightness: usize = pixel.iter().map(|&level| usize::from(level)).sum();
        if brightness > 48
            && mask
                .is_none_or(|mask| mask.clearance((at % picture.width()) as f64, (at / picture.width()) as f64) > 0.0)
        {
            counts
                .iter_mut()
                .zip(pixel)
                .for_each(|(counts, &level)| counts[usize::from(level) * 127 / brightness] += 1.0);
            total += 1.0;
        }
    }
    counts.map(|counts| counts.map(|count| entry(f32::from(MAX_ENTRY) * count / f32::max(total, 1.0))))
}

/// From 0 to 1, falling with the squared distance between two pictures' histograms.
pub fn colour_similarity(a: &[Descriptor], b: &[Descriptor]) -> f64 {
    let squared: f64 =
        a.as_flattened().iter().zip(b.as_flattened()).map(|(&a, &b)| f64::from(a.abs_diff(b)).powi(2)).sum();
    if a.is_empty() || b.is_empty() { 0.0 } else { HALF_ALIKE / (HALF_ALIKE + squared) }
}
