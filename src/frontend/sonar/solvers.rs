//! Points and lines from two ranges, or from a range and another feature (Leonard, appendix A; Bosse 4.2). The
//! published equations are misprinted, so these are derived afresh.

use nalgebra::Vector2;

/// The unit vector at an angle.
pub(crate) fn heading(angle: f64) -> Vector2<f64> {
    Vector2::new(angle.cos(), angle.sin())
}

/// Something that echoes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Feature {
    /// An edge, a corner or a pole.
    Point(Vector2<f64>),
    /// A wall.
    Line(Line),
}

/// A wall with no ends, heard from one side.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Line {
    /// Any point on it.
    pub through: Vector2<f64>,
    /// The direction of the normal that leads into it.
    pub angle: f64,
}

/// All the points at a range from a sensor.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Circle {
    pub(crate) centre: Vector2<f64>,
    pub(crate) radius: f64,
}

impl Feature {
    /// Its range from a sensor, which is negative behind a wall, and the unit vector towards it.
    pub(crate) fn seen_from(&self, sensor: &Vector2<f64>) -> (f64, Vector2<f64>) {
        match self {
            Self::Point(point) => {
                ((point - sensor).norm(), (point - sensor).try_normalize(0.0).unwrap_or_else(Vector2::x))
            }
            Self::Line(line) => (line.normal().dot(&(line.through - sensor)), line.normal()),
        }
    }
}

impl Line {
    pub(crate) fn normal(&self) -> Vector2<f64> {
        heading(self.angle)
    }

    /// How far to the left of `through` a point is, as seen from the open side.
    pub(crate) fn along(&self, point: &Vector2<f64>) -> f64 {
        self.normal().perp(&(point - self.through))
    }

    pub(crate) fn at(&self, along: f64) -> Vector2<f64> {
        self.through + Vector2::new(-self.angle.sin(), self.angle.cos()) * along
    }

    /// The corner with another line; none if they are parallel.
    pub fn corner(&self, other: &Self) -> Option<Vector2<f64>> {
        let sine = self.normal().perp(&other.normal());
        (sine.abs() > 1e-9).then(|| self.at(other.normal().dot(&(other.through - self.through)) / sine))
    }

    /// The points of it that are on a circle, the left one first.
    pub fn crossings(&self, circle: &Circle) -> Option<[Vector2<f64>; 2]> {
        let squared = circle.radius.powi(2) - self.normal().dot(&(self.through - circle.centre)).powi(2);
        (squared >= 0.0).then(|| [1.0, -1.0].map(|side| self.at(self.along(&circle.centre) + side * squared.sqrt())))
    }
}

impl Circle {
    /// With a radius of zero it is a point, and its tangents are the lines through that.
    pub fn new(centre: Vector2<f64>, radius: f64) -> Self {
        Self { centre, radius }
    }

    /// The points on both circles: to the left of the way from this centre to the other, and to the right.
    pub fn crossings(&self, other: &Self) -> Option<[Vector2<f64>; 2]> {
        let gap = other.centre - self.centre;
        let cosine =
            (self.radius.powi(2) + gap.norm_squared() - other.radius.powi(2)) / (2.0 * self.radius * gap.norm());
        Some(either_side(&gap, cosine)?.map(|angle| self.centre + heading(angle) * self.radius))
    }

    /// The lines that touch both circles from one side, in the same order.
    pub fn tangents(&self, other: &Self) -> Option<[Line; 2]> {
        let gap = other.centre - self.centre;
        let angles = either_side(&gap, (self.radius - other.radius) / gap.norm())?;
        Some(angles.map(|angle| Line { through: self.centre + heading(angle) * self.radius, angle }))
    }
}

/// The two directions whose angle with a vector has this cosine.
fn either_side(vector: &Vector2<f64>, cosine: f64) -> Option<[f64; 2]> {
    (cosine.abs() <= 1.0).then(|| [1.0, -1.0].map(|side| vector.y.atan2(vector.x) + side * cosine.acos()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::random::Random;

    #[test]
    fn every_solver_finds_the_feature_that_made_its_ranges_and_only_features_that_fit_them() {
        let mut random = Random::new(18, &[]);
        for _ in 0..500 {
            let [point, first, second] =
                [(); 3].map(|()| Vector2::new(random.uniform(-5.0, 5.0), random.uniform(-5.0, 5.0)));
            let circles =
                |feature: Feature| [first, second].map(|sensor| Circle::new(sensor, feature.seen_from(&sensor).0));
            let fits =
                |feature: Feature, circle: &Circle| (feature.seen_from(&circle.centre).0 - circle.radius).abs() < 1e-6;
            let has_point = |found: [Vector2<f64>; 2]| found.iter().any(|found| (found - point).norm() < 1e-5);
            let [a, b] = circles(Feature::Point(point));
            assert!(
                has_point(a.crossings(&b).unwrap())
                    && a.crossings(&b).unwrap().iter().all(|&found| fits(Feature::Point(found), &b))
            );
            let [line, other] = [(); 2].map(|()| Line { through: point, angle: random.uniform(-3.0, 3.0) });
            assert!(has_point(line.crossings(&a).unwrap()));
            assert!(has_point(
                [Line { through: line.at(2.0), ..line }.corner(&Line { through: other.at(-3.0), ..other }).unwrap(); 2]
            ));
            let [a, b] = circles(Feature::Line(line));
            for b in [b, Circle::new(point, 0.0)] {
                let found = a.tangents(&b).unwrap();
                assert!(found.iter().any(|found| found.normal().angle(&line.normal()) < 1e-5));
                assert!(found.iter().all(|&found| fits(Feature::Line(found), &a) && fits(Feature::Line(found), &b)));
            }
        }
        let [inner, outer] = [1.0, 3.0].map(|radius| Circle::new(Vector2::new(0.1 * radius, 0.0), radius));
        assert!(
            inner.crossings(&outer).is_none() && inner.tangents(&outer).is_none() && inner.tangents(&inner).is_none()
        );
    }
}
