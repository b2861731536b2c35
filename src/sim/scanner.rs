//! A 3D laser scanner that spins or nods, and the pictures that go with each of its scans.

use nalgebra::{Point3, UnitQuaternion, Vector3};
use serde::Deserialize;

use crate::error::check_range;
use crate::error::{Result, ensure};
use crate::geometry::direction_at;
use crate::geometry::random::Random;
use crate::sensor::Cloud;

const MAX_BEAMS: f64 = 5e6;
const MAX_PICTURES: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Lasers at several elevations turn about the vertical, so each line is a ring.
    Spinning,
    /// One flat fan is tilted step by step, as on the thesis's robot.
    Nodding,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scanner {
    pub kind: Kind,
    pub translation: [f64; 3],
    pub lines: usize,
    pub top_deg: f64,
    pub bottom_deg: f64,
    /// Between beams along a line.
    pub step_deg: f64,
    /// A nodding scanner's fan, and the directions in which it nods.
    pub fan_deg: f64,
    pub pans_deg: Vec<f64>,
    pub noise: f64,
    pub max_range: f64,
    pub picture_pans_deg: Vec<f64>,
    pub picture_tilt_deg: f64,
}

impl Default for Scanner {
    fn default() -> Self {
        Self {
            kind: Kind::Spinning,
            translation: [0.0, 0.0, 1.0],
            lines: 32,
            top_deg: 20.0,
            bottom_deg: -25.0,
            step_deg: 0.4,
            fan_deg: 100.0,
            pans_deg: vec![0.0],
            noise: 0.01,
            max_range: 40.0,
            picture_pans_deg: vec![0.0],
            picture_tilt_deg: 0.0,
        }
    }
}

impl Scanner {
    pub fn check(&self, ceiling: f64) -> Result<()> {
        self.translation.iter().try_for_each(|&metres| check_range("translation", metres, -100.0, 100.0))?;
        ensure!(
            0.0 < self.translation[2] && self.translation[2] < ceiling,
            "the scanner must be above the floor and below the ceiling; set its height in scanner.translation"
        );
        check_range("top_deg", self.top_deg, -89.0, 89.0)?;
        check_range("bottom_deg", self.bottom_deg, -89.0, self.top_deg)?;
        check_range("step_deg", self.step_deg, 0.01, 10.0)?;
        check_range("fan_deg", self.fan_deg, self.step_deg, 360.0)?;
        check_range("noise", self.noise, 0.0, 1.0)?;
        check_range("max_range", self.max_range, 0.1, 1e3)?;
        check_range("picture_tilt_deg", self.picture_tilt_deg, -90.0, 90.0)?;
        self.pans_deg
            .iter()
            .chain(&self.picture_pans_deg)
            .try_for_each(|&pan| check_range("pans_deg", pan, -360.0, 360.0))?;
        ensure!(
            (1..=MAX_PICTURES).contains(&self.picture_pans_deg.len()),
            "`picture_pans_deg` needs 1 to {MAX_PICTURES} angles; give that many"
        );
        let beams = self.lines as f64 * self.pans_deg.len() as f64 * self.sweep_deg() / self.step_deg;
        ensure!(
            (1.0..=MAX_BEAMS).contains(&beams),
            "a scan would have {beams:.0} beams; change lines, step_deg or pans_deg to give 1 to {MAX_BEAMS}"
        );
        Ok(())
    }

    fn sweep_deg(&self) -> f64 {
        if self.kind == Kind::Spinning { 360.0 } else { self.fan_deg }
    }

    /// The camera's pan and tilt for each picture.
    pub fn turns(&self) -> Vec<[f64; 2]> {
        self.picture_pans_deg.iter().map(|pan| [pan, &self.picture_tilt_deg].map(|angle| angle.to_radians())).collect()
    }

    /// `cast` gives the range and the reflectance along a unit ray in the robot's axes.
    pub fn scan(&self, random: &mut Random, cast: impl Fn(&Vector3<f64>) -> (f64, f64)) -> Cloud {
        let (origin, steps) = (Point3::from(self.translation), (self.sweep_deg() / self.step_deg) as usize);
        let (mut points, mut reflectance) = (Vec::new(), Vec::new());
        for (pan, line) in
            self.pans_deg.iter().flat_map(|pan| (0..self.lines).map(move |line| (pan.to_radians(), line)))
        {
            let elevation = (self.top_deg
                - (self.top_deg - self.bottom_deg) * line as f64 / (self.lines - 1).max(1) as f64)
                .to_radians();
            for bearing in
                (0..steps).map(|step| ((step as f64 + 0.5) * self.step_deg - self.sweep_deg() / 2.0).to_radians())
            {
                let ray = match self.kind {
                    Kind::Spinning => direction_at(pan + bearing, elevation),
                    Kind::Nodding => {
                        UnitQuaternion::from_euler_angles(0.0, -elevation, pan) * direction_at(bearing, 0.0)
                    }
                };
                let (range, brightness) = cast(&ray);
                points.push(
                    origin + ray * if range < self.max_range { range + random.normal(self.noise) } else { f64::NAN },
                );
                reflectance.push((brightness + random.normal(0.01)).max(0.0) as f32);
            }
        }
        Cloud {
            points,
            colours: None,
            reflectance: Some(reflectance),
            viewpoint: Some(origin),
            row_length: Some(steps),
        }
    }
}
