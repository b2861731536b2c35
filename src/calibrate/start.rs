//! A closed-form first guess for any lens, from a pinhole to a mirror.
//!
//! Whatever the lens, a point lies in the same direction from the picture's centre as from the axis. That gives two
//! rows of each view's homography. With rays `(u, v, 1 + λ r²)` the third row and λ are linear too, and the focal
//! length is the one that makes the board's axes square and equal.

use nalgebra::{DMatrix, DVector, Isometry3, Matrix3, Matrix4, Vector3, Vector4};

use super::bundle::Sightings;
use crate::camera::Camera;
use crate::geometry::statistics::median;
use crate::geometry::two_view::nearest_rotation;

/// The unit vector that the rows are most nearly square to.
fn null_vector(rows: &DMatrix<f64>) -> Option<DVector<f64>> {
    let eigen = rows.tr_mul(rows).try_symmetric_eigen(1e-15, 1000)?;
    Some(eigen.eigenvectors.column(eigen.eigenvalues.imin()).into_owned())
}

/// A view's homography to rays, and λ, with pixels measured from the centre in units of `scale`.
fn bent_homography(view: &Sightings, like: &Camera, scale: f64) -> Option<(Matrix3<f64>, f64)> {
    let pairs: Vec<_> = view
        .iter()
        .map(|(point, pixel)| (Vector3::new(point.x, point.y, 1.0), (pixel - like.centre) / scale))
        .collect();
    let rows = DMatrix::from_fn(pairs.len(), 6, |row, column| {
        pairs[row].0[column % 3] * if column < 3 { pairs[row].1.y } else { -pairs[row].1.x }
    });
    let radial = null_vector(&rows)?;
    let [first, second] = [0, 3].map(|start| radial.fixed_rows::<3>(start).into_owned());
    let (mut normal, mut right) = (Matrix4::zeros(), Vector4::zeros());
    for (point, pixel) in &pairs {
        let (outward, radius) = (first.dot(point) * pixel.x + second.dot(point) * pixel.y, pixel.norm().max(1e-6));
        let row = (point * radius).push(-outward * radius);
        normal += row * row.transpose();
        right += row * (outward / radius);
    }
    let third = normal.cholesky()?.solve(&right);
    Some((Matrix3::from_rows(&[first.transpose(), second.transpose(), third.xyz().transpose()]), third.w))
}

/// The numbers of a Scaramuzza lens with its centre where `like` has it.
pub fn lens(views: &[&Sightings], like: &Camera) -> Vec<f64> {
    let scale = like.width.max(like.height) as f64 / 2.0;
    let fits: Vec<(Matrix3<f64>, f64)> = views.iter().filter_map(|view| bent_homography(view, like, scale)).collect();
    let focal_squared = |(h, _): &(Matrix3<f64>, f64)| {
        let (a, b) = (h.column(0), h.column(1));
        let (flat, deep) = (
            [2.0 * a.xy().dot(&b.xy()), a.xy().norm_squared() - b.xy().norm_squared()],
            [2.0 * a.z * b.z, a.z * a.z - b.z * b.z],
        );
        Some(-(flat[0] * deep[0] + flat[1] * deep[1]) / (deep[0].powi(2) + deep[1].powi(2)))
            .filter(|squared| (0.002..400.0).contains(squared))
    };
    // Boards that are all square on say nothing of the focal length.
    let focal = median(fits.iter().filter_map(focal_squared)).unwrap_or(1.5).sqrt();
    let bending = median(fits.iter().map(|fit| fit.1)).unwrap_or(0.0) * focal * focal;
    vec![focal * scale, focal * scale, like.centre.x, like.centre.y, bending.clamp(-0.6, 0.0), 0.0, 0.0, 0.0]
}

/// `camera_from_board`, from the homography between the board and its rays.
pub fn pose(camera: &Camera, view: &Sightings) -> Option<Isometry3<f64>> {
    let pairs: Vec<_> = view
        .iter()
        .filter_map(|(point, pixel)| Some((Vector3::new(point.x, point.y, 1.0), camera.unproject(pixel)?)))
        .collect();
    let rows = DMatrix::from_fn(3 * pairs.len(), 9, |row, column| {
        pairs[row / 3].1.cross_matrix()[(row % 3, column % 3)] * pairs[row / 3].0[column / 3]
    });
    let homography = Matrix3::from_column_slice(null_vector(&rows).filter(|_| pairs.len() >= 4)?.as_slice());
    let facing: f64 = pairs.iter().map(|(point, ray)| ray.dot(&(homography * point))).sum();
    let h = homography * (2.0 * facing.signum() / (homography.column(0).norm() + homography.column(1).norm()));
    let rotation = nearest_rotation(&Matrix3::from_columns(&[
        h.column(0).into(),
        h.column(1).into(),
        h.column(0).cross(&h.column(1)),
    ]))?;
    Some(Isometry3::from_parts(h.column(2).into_owned().into(), rotation.into()))
}
