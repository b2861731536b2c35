//! Points in space, as a 3D scanner or a depth camera gives them.

use nalgebra::{Isometry3, Point3};

use super::MAX_COORDINATE;
use crate::error::{Result, ensure};

/// The most points in a cloud.
const MAX_POINTS: usize = 100_000_000;
/// Metres. Drivers put a beam with no return at the scanner itself.
const LEAST_RANGE: f64 = 0.02;

/// Points in metres, with or without colour and reflectance.
///
/// A point that is not finite, or that lies at the viewpoint, is a beam with no return. It keeps its place in the
/// order, and is otherwise ignored.
///
/// ```
/// use vantage::{Cloud, nalgebra::Point3};
/// let cloud = Cloud::new(vec![Point3::new(2.0, 0.0, 0.5)])?.with_colours(vec![[255, 0, 0]])?;
/// assert_eq!(cloud.colours(), Some(&[[255, 0, 0]][..]));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Clone, Default, PartialEq)]
#[doc(alias("point cloud", "lidar"))]
pub struct Cloud {
    pub(crate) points: Vec<Point3<f64>>,
    pub(crate) colours: Option<Vec<[u8; 3]>>,
    pub(crate) reflectance: Option<Vec<f32>>,
    pub(crate) viewpoint: Option<Point3<f64>>,
    /// The points in a row, if they form a picture.
    pub(crate) row_length: Option<usize>,
}

impl std::fmt::Debug for Cloud {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Cloud({} points)", self.points.len())
    }
}

impl Cloud {
    /// Fails if there are more than 100 million points.
    pub fn new(points: Vec<Point3<f64>>) -> Result<Self> {
        Self::check_size(points.len() as u64)?;
        Ok(Self { points, ..Self::default() })
    }

    pub(crate) fn check_size(points: u64) -> Result<()> {
        ensure!(
            points <= MAX_POINTS as u64,
            "a cloud of {points} points is past the limit of {} million; thin or split it",
            MAX_POINTS / 1_000_000
        );
        Ok(())
    }

    /// Adds red, green and blue. Fails unless there is one colour for each point.
    pub fn with_colours(self, colours: Vec<[u8; 3]>) -> Result<Self> {
        self.check_one_each(colours.len(), "colours")?;
        Ok(Self { colours: Some(colours), ..self })
    }

    /// Adds the strength of each return, in any unit. Fails unless there is one for each point.
    pub fn with_reflectance(self, reflectance: Vec<f32>) -> Result<Self> {
        self.check_one_each(reflectance.len(), "reflectances")?;
        Ok(Self { reflectance: Some(reflectance), ..self })
    }

    /// Says where the scanner was, in the points' frame, if not at the origin. Fails if that is not finite.
    pub fn with_viewpoint(self, viewpoint: Point3<f64>) -> Result<Self> {
        ensure!(is_finite(&viewpoint), "the viewpoint {viewpoint} is not a place; give finite metres");
        Ok(Self { viewpoint: Some(viewpoint), ..self })
    }

    fn check_one_each(&self, given: usize, what: &str) -> Result<()> {
        let needed = self.points.len();
        ensure!(given == needed, "a cloud of {needed} points has {given} {what}; give one for each point");
        Ok(())
    }

    /// Every point, those with no return among them.
    pub fn points(&self) -> &[Point3<f64>] {
        &self.points
    }

    /// Each point's red, green and blue.
    pub fn colours(&self) -> Option<&[[u8; 3]]> {
        self.colours.as_deref()
    }

    /// The strength of each return.
    pub fn reflectance(&self) -> Option<&[f32]> {
        self.reflectance.as_deref()
    }

    /// Where the scanner was, if that was given.
    pub fn viewpoint(&self) -> Option<Point3<f64>> {
        self.viewpoint
    }

    /// The points that are true returns, each with its number.
    pub fn returns(&self) -> impl Iterator<Item = (usize, Point3<f64>)> + Clone + '_ {
        let scanner = self.viewpoint.unwrap_or_default();
        let is_return = move |point: &Point3<f64>| {
            is_finite(point) && (point - scanner).norm_squared() > LEAST_RANGE.powi(2) && *point != Point3::origin()
        };
        self.points.iter().copied().enumerate().filter(move |(_, point)| is_return(point))
    }

    /// The same returns in another frame.
    pub(crate) fn moved(mut self, target_from_source: &Isometry3<f64>) -> Self {
        let mut points = vec![Point3::from([f64::NAN; 3]); self.points.len()];
        self.returns().for_each(|(number, point)| points[number] = target_from_source * point);
        self.viewpoint = self.viewpoint.map(|viewpoint| target_from_source * viewpoint);
        Self { points, ..self }
    }
}

fn is_finite(point: &Point3<f64>) -> bool {
    point.iter().all(|metres| metres.abs() < MAX_COORDINATE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn beams_with_no_return_keep_their_place_and_stay_so_when_moved() {
        let points = [[0.0, 0.0, 0.0], [f64::NAN, 0.0, 0.0], [1.0, 2.0, 3.0], [1e30, 0.0, 0.0], [0.0, 0.0, 1.0]];
        let cloud = Cloud::new(points.map(Point3::from).to_vec()).unwrap().with_viewpoint(points[4].into()).unwrap();
        let moved = cloud.moved(&Isometry3::translation(5.0, 0.0, 0.0));
        assert_eq!(moved.returns().collect::<Vec<_>>(), [(2, Point3::new(6.0, 2.0, 3.0))]);
        assert!(moved.with_colours(vec![]).unwrap_err().to_string().contains("5 points has 0 colours"));
    }
}
