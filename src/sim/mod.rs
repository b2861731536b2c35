//! A simulated building and robot, for trying Vantage and for testing it against a known truth.
//!
//! ```
//! let run = vantage::sim::Scene::office().simulate(None, 0)?;
//! let first = run.frames().next().unwrap();
//! assert_eq!(first.picture().unwrap().width(), run.camera().width());
//! # Ok::<(), vantage::Error>(())
//! ```

pub(crate) mod boards;
mod decor;
mod drive;
mod render;
mod scene;
mod world;

use std::path::Path;

pub use boards::board_picture;
use nalgebra::Isometry3;
use rayon::prelude::*;
pub use scene::Scene;

use self::drive::Moment;
use self::render::Renderer;
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::formats::output::Outputs;
use crate::formats::{camera_toml, odometry_csv, tum};
use crate::sensor::Frame;

/// One simulated run through a scene. Pictures are rendered when they are asked for.
#[derive(Debug)]
pub struct Simulation {
    camera: Camera,
    moments: Vec<Moment>,
    renderer: Renderer,
}

impl Scene {
    /// Drives one of the scene's visits, or else its first. The seed sets the noise and the people, not the building.
    pub fn simulate(&self, visit: Option<&str>, seed: u64) -> Result<Simulation> {
        let (number, visit) = self.visit(visit)?;
        let seed = crate::geometry::random::scramble(seed) ^ number as u64;
        let (camera, moments) = (self.camera().clone(), drive::drive(visit, &self.file.odometry, seed));
        Ok(Simulation { renderer: Renderer::new(self, visit, &moments, seed), camera, moments })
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

    /// Every frame, with its picture and odometry.
    pub fn frames(&self) -> impl ExactSizeIterator<Item = Frame> + Send + '_ {
        self.moments.iter().enumerate().map(|(number, moment)| self.rendered(number, moment))
    }

    /// One frame, counted from 0; none past the end.
    pub fn frame(&self, number: usize) -> Option<Frame> {
        Some(self.rendered(number, self.moments.get(number)?))
    }

    fn rendered(&self, number: usize, moment: &Moment) -> Frame {
        Frame::at(moment.time).with_odometry(moment.odometry).with_picture(self.renderer.picture(number, moment))
    }

    /// Writes a recording into a folder, with the true poses in `truth.tum`. It will not replace a real one.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        save_with_progress(self, folder.as_ref(), &|| ())
    }
}

/// [`Simulation::save`], calling `tick` after each picture.
#[doc(hidden)]
pub fn save_with_progress(run: &Simulation, folder: &Path, tick: &(dyn Fn() + Sync)) -> Result<()> {
    let holds = |name: &str| folder.join(name).exists();
    if ["images.csv", "odometry.csv", "camera.toml", "images"].into_iter().any(holds) && !holds("truth.tum") {
        return Err(Error::bad_input(
            "holds a recording that was not simulated, which would be lost; choose another folder",
        )
        .in_file(folder));
    }
    let (mut outputs, name) = (Outputs::default(), |frame: usize| format!("images/{frame:06}.jpg"));
    for first in (0..run.moments.len()).step_by(64) {
        let batch = first..run.moments.len().min(first + 64);
        let jpegs: Vec<Vec<u8>> = batch
            .into_par_iter()
            .map(|frame| run.renderer.picture(frame, &run.moments[frame]).to_jpeg(88))
            .inspect(|_| tick())
            .collect();
        for (frame, jpeg) in (first..).zip(jpegs) {
            outputs.write(&folder.join(name(frame)), |out| out.write_all(&jpeg))?;
        }
    }
    outputs.write(&folder.join("images.csv"), |out| {
        writeln!(out, "time,file")?;
        run.moments
            .iter()
            .enumerate()
            .try_for_each(|(frame, moment)| writeln!(out, "{:.6},{}", moment.time, name(frame)))
    })?;
    let odometry: Vec<_> = run.moments.iter().map(|moment| (moment.time, moment.odometry)).collect();
    outputs.write(&folder.join("odometry.csv"), |out| odometry_csv::write(out, &odometry))?;
    outputs.write(&folder.join("camera.toml"), |out| out.write_all(camera_toml::to_text(&run.camera).as_bytes()))?;
    outputs.write(&folder.join("truth.tum"), |out| tum::write(out, &run.truth().into_iter().collect()))?;
    outputs.commit()
}
