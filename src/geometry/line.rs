//! The straight line that lies closest to some points in the plane.

use nalgebra::Vector2;

#[derive(Debug, Clone, Copy)]
pub struct LineFit {
    pub middle: Vector2<f64>,
    /// Of unit length.
    pub direction: Vector2<f64>,
    /// The root-mean-square distance of the points from it.
    pub scatter: f64,
    /// That of an even row of points which spreads as much.
    pub length: f64,
}

impl LineFit {
    /// There must be at least one point.
    pub fn of(points: &[Vector2<f64>]) -> Self {
        let (count, mut xx, mut xy, mut yy) = (points.len() as f64, 0.0, 0.0, 0.0);
        let middle = points.iter().sum::<Vector2<f64>>() / count;
        for offset in points.iter().map(|point| point - middle) {
            (xx, xy, yy) = (xx + offset.x * offset.x, xy + offset.x * offset.y, yy + offset.y * offset.y);
        }
        let (mean, half) = ((xx + yy) / 2.0, (((xx - yy) / 2.0).powi(2) + xy * xy).sqrt());
        let along = if xx >= yy { Vector2::new(mean + half - yy, xy) } else { Vector2::new(xy, mean + half - xx) };
        Self {
            middle,
            direction: along.try_normalize(1e-12).unwrap_or(Vector2::x()),
            scatter: ((mean - half).max(0.0) / count).sqrt(),
            length: (12.0 * (mean + half) / count).sqrt(),
        }
    }

    pub fn normal_towards(&self, point: &Vector2<f64>) -> Vector2<f64> {
        let normal = Vector2::new(-self.direction.y, self.direction.x);
        normal * normal.dot(&(point - self.middle)).signum()
    }
}
