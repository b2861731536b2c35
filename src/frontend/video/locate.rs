//! The pose of one picture among landmarks that are held still.

use nalgebra::{Isometry3, Matrix2, Matrix6, Point3, Vector6};

use super::landmark::{Landmark, Residual, View, Viewpoint};
use super::scene::Scene;
use crate::geometry::pose::GraphPose;
use crate::geometry::random::Random;
use crate::geometry::ransac::{Estimator, ransac};
use crate::geometry::uncertain::Uncertain3;
use crate::geometry::{Ray, rigid};
use crate::optim::Loss;

/// The loss's knee in each round. A wide one draws in a poor guess.
const KNEES: [f64; 7] = [30.0, 12.0, 5.0, 3.0, 2.0, 2.0, 2.0];
/// Squared deviations within which a view fits.
const INLIER: f64 = 12.0;

pub type Pair<'a> = (&'a Landmark, View);

#[derive(Debug, Clone)]
pub struct Located {
    pub pose: Uncertain3,
    /// For each pair.
    pub fits: Vec<bool>,
    pub cost: f64,
}

impl Located {
    pub fn inliers(&self) -> usize {
        self.fits.iter().filter(|&&fits| fits).count()
    }
}

/// A residual with the information that is left once the landmark's own doubt is allowed for.
pub fn doubted((landmark, view): &Pair, pose: &Isometry3<f64>, scene: &Scene) -> Option<(Residual, Matrix2<f64>, f64)> {
    let found = landmark.residual(view, &Viewpoint { pose: *pose, lever: scene.lever }, &scene.axes)?;
    let information = (Matrix2::identity() + found.by_landmark * landmark.covariance * found.by_landmark.transpose())
        .try_inverse()?;
    Some((found, information, found.error.dot(&(information * found.error))))
}

/// The pose that best fits the pairs and the prior, from a start.
pub fn locate(scene: &Scene, pairs: &[Pair], prior: &Uncertain3, start: Isometry3<f64>) -> Located {
    let (from_prior, mut pose) =
        (prior.covariance.try_inverse().unwrap_or_default(), Uncertain3 { mean: start, ..*prior });
    for knee in KNEES {
        let (mut hessian, mut gradient): (Matrix6<f64>, Vector6<f64>) =
            (from_prior, from_prior * pose.mean.inv_mul(&prior.mean).coordinates());
        for (found, information, squared) in pairs.iter().filter_map(|pair| doubted(pair, &pose.mean, scene)) {
            let weighted = found.by_pose.tr_mul(&information) * Loss::Cauchy(knee).weight(squared);
            (hessian, gradient) = (hessian + weighted * found.by_pose, gradient - weighted * found.error);
        }
        let Some(factor) = hessian.cholesky().filter(|_| gradient.sum().is_finite()) else { break };
        pose = Uncertain3 { mean: pose.mean.stepped(factor.solve(&gradient).as_slice()), covariance: factor.inverse() };
    }
    let squares: Vec<f64> =
        pairs.iter().map(|pair| doubted(pair, &pose.mean, scene).map_or(INLIER, |found| found.2.min(INLIER))).collect();
    Located { pose, fits: squares.iter().map(|&squared| squared < INLIER).collect(), cost: squares.iter().sum() }
}

struct ThreePoints {
    points: Vec<(Point3<f64>, Ray)>,
}

impl Estimator for ThreePoints {
    /// The world from the camera.
    type Model = Isometry3<f64>;
    const SAMPLE_SIZE: usize = 3;

    fn count(&self) -> usize {
        self.points.len()
    }

    fn fit(&self, sample: &[usize]) -> Vec<Self::Model> {
        let (points, rays) = (
            [0, 1, 2].map(|nth| self.points[sample[nth]].0),
            [0, 1, 2].map(|nth| self.points[sample[nth]].1.direction),
        );
        let pose = |ranges: [f64; 3]| {
            rigid::between_points((0..3).map(|nth| (points[nth], Point3::from(rays[nth] * ranges[nth]))))
        };
        rigid::ranges_to(points, rays).into_iter().filter_map(pose).collect()
    }

    fn misfit(&self, pose: &Self::Model, datum: usize) -> f64 {
        let (point, ray) = self.points[datum];
        (pose.inverse_transform_point(&point).coords.normalize() - ray.direction).norm_squared()
            / (4.0 * ray.sigma + 0.003).powi(2)
    }
}

/// A rough pose from the placed points alone, with no guess.
pub fn resect(scene: &Scene, pairs: &[Pair], random: &mut Random) -> Option<Isometry3<f64>> {
    let placed = |(landmark, view): &Pair| match view {
        View::Point(ray) if landmark.is_placed() => Some((landmark.position().into(), *ray)),
        _ => None,
    };
    let problem = ThreePoints { points: pairs.iter().filter_map(placed).collect() };
    Some(ransac(&problem, 300, random)? * Isometry3::from(-scene.lever))
        .filter(|pose| pose.coordinates().sum().is_finite())
}
