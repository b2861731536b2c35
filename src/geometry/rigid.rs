//! Rigid motions in closed form: between paired points (Arun et al.), and from three points to their rays (Grunert).

use nalgebra::{Isometry3, Matrix3, Point3, Vector3};

use super::five_point::real_roots;
use super::two_view::nearest_rotation;

/// `a_from_b` with the least squared distance between each `(in a, in b)` pair; none if there are no pairs.
pub fn between_points(pairs: impl Iterator<Item = (Point3<f64>, Point3<f64>)> + Clone) -> Option<Isometry3<f64>> {
    let count = Some(pairs.clone().count() as f64).filter(|&count| count > 0.0)?;
    let (mean_a, mean_b) = pairs
        .clone()
        .fold((Vector3::zeros(), Vector3::zeros()), |(p, q), (a, b)| (p + a.coords / count, q + b.coords / count));
    let correlation: Matrix3<f64> = pairs.map(|(a, b)| (a.coords - mean_a) * (b.coords - mean_b).transpose()).sum();
    let rotation = nearest_rotation(&correlation)?;
    Some(Isometry3::from_parts((mean_a - rotation * mean_b).into(), rotation.into()))
}

/// Each set of ranges along three unit rays at which their ends are as far apart as the points are.
pub fn ranges_to(points: [Point3<f64>; 3], rays: [Vector3<f64>; 3]) -> Vec<[f64; 3]> {
    let opposite = [(1, 2), (0, 2), (0, 1)];
    let [a, b, c] = opposite.map(|(i, j)| (points[i] - points[j]).norm_squared());
    let [cos_a, cos_b, cos_c] = opposite.map(|(i, j)| rays[i].dot(&rays[j]));
    // With ranges s, u s and v s, the three laws of cosines give u = top(v) / bottom(v), and then a quartic in v.
    let base = [1.0, -2.0 * cos_b, 1.0];
    let top = [0, 1, 2].map(|power| (a - c) / b * base[power] + [1.0, 0.0, -1.0][power]);
    let bottom = [2.0 * cos_c, -2.0 * cos_a, 0.0];
    let rest = [0, 1, 2].map(|power| f64::from(power == 0) - c / b * base[power]);
    let mut quartic = [0.0; 5];
    for (i, j) in (0..9).map(|term| (term / 3, term % 3)) {
        quartic[i + j] += top[i] * top[j] - 2.0 * cos_c * top[i] * bottom[j];
        if i < 2 && j < 2 {
            (0..3).for_each(|k| quartic[i + j + k] += bottom[i] * bottom[j] * rest[k]);
        }
    }
    let ranges = |v: f64| {
        let at = |terms: [f64; 3]| terms[0] + v * (terms[1] + v * terms[2]);
        let first = (b / at(base)).sqrt();
        Some([first, first * at(top) / at(bottom), first * v]).filter(|all| all.iter().all(|r| (1e-9..1e9).contains(r)))
    };
    real_roots(&quartic).into_iter().filter_map(ranges).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn recovers_any_motion_from_points_and_the_ranges_from_rays() {
        let mut random = Random::new(3, &[]);
        let mut vector = || Vector3::from_fn(|_, _| random.uniform(-3.0, 3.0));
        let mut found = 0;
        for _ in 0..200 {
            let (a_from_b, in_b) = (Isometry3::new(vector(), vector()), [(); 3].map(|()| Point3::from(vector())));
            let fitted = between_points(in_b.iter().map(|point| (a_from_b * point, *point))).unwrap();
            assert!((fitted.to_matrix() - a_from_b.to_matrix()).norm() < 1e-5);
            let solutions = ranges_to(in_b.map(|point| a_from_b * point), in_b.map(|point| point.coords.normalize()));
            let is_true = |ranges: &[f64; 3]| (0..3).all(|i| (ranges[i] - in_b[i].coords.norm()).abs() < 1e-3);
            found += usize::from(solutions.iter().any(is_true));
        }
        assert!(found >= 198, "{found}");
    }
}
