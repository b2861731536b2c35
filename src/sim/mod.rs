//! A simulated building and robot, for trying Vantage and for testing it against a known truth.
//!
//! ```
//! let run = vantage::sim::Scene::office().simulate(None, 0)?;
//! let first = run.frames().next().unwrap();
//! assert_eq!(first.picture().unwrap().width(), run.camera().width());
//! # Ok::<(), vantage::Error>(())
//! ```

mod board_pairs;
pub(crate) mod boards;
mod decor;
mod drive;
mod floor;
mod furniture;
mod laser;
mod plan;
mod ramp;
mod render;
pub(crate) mod roaming;
mod robot;
mod save;
mod scanner;
mod scene;
mod sonar;
mod world;

pub use board_pairs::{board_pair, card_size};
pub use boards::board_picture;
use nalgebra::Isometry3;
pub use roaming::{RangeSensor, Roaming};
#[doc(hidden)]
pub use save::save_with_progress;
pub use scene::Scene;

use self::drive::Moment;
use self::laser::Laser;
use self::render::Renderer;
use self::scanner::Scanner;
use self::sonar::Sonar;
use crate::camera::Camera;
use crate::error::Result;
use crate::sensor::Frame;

/// One simulated run through a scene. Pictures and scans are rendered when they are asked for.
#[derive(Debug)]
pub struct Simulation {
    camera: Camera,
    moments: Vec<Moment>,
    renderer: Renderer,
    scanner: Option<Scanner>,
    laser: Option<Laser>,
    sonar: Option<Sonar>,
}

impl Scene {
    /// Drives one of the scene's visits, or else its first. The seed sets the noise and the people, not the building.
    pub fn simulate(&self, visit: Option<&str>, seed: u64) -> Result<Simulation> {
        let (number, visit) = self.visit(visit)?;
        let seed = crate::geometry::random::scramble(seed) ^ number as u64;
        let (camera, moments) = (self.camera().clone(), drive::drive(visit, &self.file.odometry, self.file.ramp, seed));
        Ok(Simulation {
            renderer: Renderer::new(self, visit, &moments, seed),
            scanner: self.file.scanner.clone(),
            laser: self.file.laser,
            sonar: self.file.sonar.clone(),
            camera,
            moments,
        })
    }
}

impl Simulation {
    /// The true camera.
    pub fn camera(&self) -> &Camera {
        &self.camera
    }

    /// The time and the robot's true pose at each frame.
    pub fn truth(&self) -> Vec<(f64, Isometry3<f64>)> {
        self.moments.iter().map(|moment| (moment.time, moment.truth)).collect()
    }

    /// Every frame, with its pictures, odometry and scan.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = Frame> + Send + '_ {
        self.moments.iter().enumerate().map(|(number, moment)| self.rendered(number, moment))
    }

    /// One frame, counted from 0; none past the end.
    pub fn frame(&self, number: usize) -> Option<Frame> {
        Some(self.rendered(number, self.moments.get(number)?))
    }

    fn rendered(&self, number: usize, moment: &Moment) -> Frame {
        let mut frame = moment
            .has_odometry
            .then_some(moment.odometry)
            .into_iter()
            .fold(Frame::at(moment.time), Frame::with_odometry);
        frame = self
            .laser
            .iter()
            .filter_map(|laser| self.renderer.sweep(number, moment, laser))
            .fold(frame, Frame::with_laser);
        frame =
            self.sonar.iter().filter_map(|sonar| self.renderer.listen(number, sonar)).fold(frame, Frame::with_sonar);
        if !self.renderer.has_picture(number) {
            return frame;
        }
        for [pan, tilt] in self.scanner.as_ref().map_or(vec![[0.0; 2]], Scanner::turns) {
            frame = frame.with_turned_picture(self.renderer.picture(number, moment, [pan, tilt]), pan, tilt);
        }
        self.scanner.iter().fold(frame, |frame, scanner| frame.with_scan(self.renderer.scan(number, moment, scanner)))
    }
}
