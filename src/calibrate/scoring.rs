//! How well a fitted lens explains its views, and views that it has not seen.

use super::bundle::{Bundle, Fit, Free, Sightings, residuals};

/// Views are held out in this many groups, in turn.
const FOLDS: usize = 3;

pub fn rms(bundle: &Bundle, fit: &Fit) -> Option<f64> {
    let camera = bundle.model.camera(&fit.numbers, bundle.like)?;
    let all: Vec<_> =
        bundle.views.iter().zip(&fit.poses).flat_map(|(view, pose)| residuals(&camera, view, pose)).collect();
    Some((all.iter().map(|residual| residual.norm_squared()).sum::<f64>() / all.len() as f64).sqrt())
}

/// The error of each group of views under the lens of the others, with only their poses fitted.
pub fn held_out_rms(bundle: &Bundle, fit: &Fit) -> Option<f64> {
    let mut total = 0.0;
    for fold in 0..FOLDS {
        let split = |is_held: bool| -> (Vec<&Sightings>, Vec<_>) {
            (0..)
                .zip(bundle.views.iter().copied().zip(fit.poses.iter().copied()))
                .filter(|(view, _)| (view % FOLDS == fold) == is_held)
                .map(|entry| entry.1)
                .unzip()
        };
        let ((taught, taught_poses), (held, poses)) = (split(false), split(true));
        let numbers = Bundle { views: &taught, ..*bundle }
            .solve(Fit { numbers: fit.numbers.clone(), poses: taught_poses })
            .0
            .numbers;
        let test = Bundle { views: &held, free: Free::Poses, ..*bundle };
        total += rms(&test, &test.solve(Fit { numbers, poses }).0)?.powi(2) * held.len() as f64;
    }
    Some((total / bundle.views.len() as f64).sqrt())
}
