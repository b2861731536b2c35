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
mod scanner;
mod scene;
mod sonar;
mod world;

use std::path::Path;

pub use board_pairs::{board_pair, card_size};
pub use boards::board_picture;
use nalgebra::Isometry3;
use rayon::prelude::*;
pub use roaming::{RangeSensor, Roaming};
pub use scene::Scene;

use self::drive::Moment;
use self::laser::Laser;
use self::render::Renderer;
use self::scanner::Scanner;
use self::sonar::Sonar;
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::io::formats::output::Outputs;
use crate::io::formats::{self, camera_toml, carmen, clouds, odometry_csv, trajectories};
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

    /// Writes a recording into a folder, with the true poses in `truth.tum`. It will not replace a real one.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        save_with_progress(self, folder.as_ref(), &|| ())
    }
}

/// [`Simulation::save`], calling `tick` after each frame.
#[doc(hidden)]
pub fn save_with_progress(run: &Simulation, folder: &Path, tick: &(dyn Fn() + Sync)) -> Result<()> {
    let holds = |name: &str| folder.join(name).exists();
    if ["images.csv", "odometry.csv", "camera.toml", "images", "scans.csv", "scans", "laser.clf", "sonar.csv"]
        .into_iter()
        .any(holds)
        && !holds("truth.tum")
    {
        return Err(Error::bad_input(
            "holds a recording that was not simulated, which would be lost; choose another folder",
        )
        .in_file(folder));
    }
    let is_turned = run.scanner.as_ref().is_some_and(|scanner| scanner.turns() != [[0.0; 2]]);
    let (mut outputs, mut scans, mut sweeps) = (Outputs::default(), "time,file\n".to_owned(), Vec::new());
    let mut pictures = if is_turned { "time,file,pan,tilt\n" } else { "time,file\n" }.to_owned();
    for first in (0..run.moments.len()).step_by(32) {
        let render = |number: usize| {
            let frame = run.rendered(number, &run.moments[number]);
            let jpegs: Vec<_> = frame.shots.iter().map(|shot| (shot.picture.to_jpeg(88), shot.pan_tilt)).collect();
            (jpegs, frame.scan().cloned(), frame.lasers().first().cloned())
        };
        let batch: Vec<_> =
            (first..run.moments.len().min(first + 32)).into_par_iter().map(render).inspect(|_| tick()).collect();
        for (number, (jpegs, scan, sweep)) in (first..).zip(batch) {
            let Moment { time, odometry, .. } = run.moments[number];
            sweeps.extend(sweep.map(|scan| carmen::Sweep { time, scan, odometry }));
            for (nth, (jpeg, [pan, tilt])) in jpegs.into_iter().enumerate() {
                let name =
                    if is_turned { format!("images/{number:06}-{nth}.jpg") } else { format!("images/{number:06}.jpg") };
                outputs.write(&folder.join(&name), |out| out.write_all(&jpeg))?;
                pictures += &if is_turned {
                    format!("{time:.6},{name},{pan:.9},{tilt:.9}\n")
                } else {
                    format!("{time:.6},{name}\n")
                };
            }
            if let Some(scan) = scan {
                let name = format!("scans/{number:06}.pcd");
                clouds::stage(&mut outputs, &folder.join(&name), &scan)?;
                scans += &format!("{time:.6},{name}\n");
            }
        }
    }
    let heard = |sonar: &Sonar| {
        (0..run.moments.len())
            .filter_map(|number| Some((run.moments[number].time, run.renderer.listen(number, sonar)?)))
            .collect()
    };
    let rows: Vec<_> = run.sonar.as_ref().map(heard).unwrap_or_default();
    if let Some((_, first)) = rows.first() {
        outputs.write(&folder.join("sonar.toml"), |out| formats::sonar::write_ring(out, &first.ring))?;
    }
    let has_pictures = run.renderer.has_picture(0);
    for (name, is_written) in [
        ("images.csv", has_pictures),
        ("scans.csv", has_pictures && run.scanner.is_some()),
        ("laser.clf", run.laser.is_some()),
        ("sonar.csv", run.sonar.is_some()),
    ] {
        if is_written {
            outputs.write(&folder.join(name), |out| match (name, run.laser) {
                ("laser.clf", Some(laser)) => {
                    sweeps.iter().try_for_each(|sweep| carmen::write(out, sweep, laser.max_range))
                }
                ("sonar.csv", _) => formats::sonar::write(out, &rows),
                _ => out.write_all(if name == "scans.csv" { &scans } else { &pictures }.as_bytes()),
            })?;
        } else if holds(name) {
            return Err(Error::bad_input(format!(
                "holds another simulation's {name}, which would pass for this one's; choose another folder"
            ))
            .in_file(folder));
        }
    }
    let odometry: Vec<_> =
        run.moments.iter().filter(|moment| moment.has_odometry).map(|moment| (moment.time, moment.odometry)).collect();
    outputs.write(&folder.join("odometry.csv"), |out| odometry_csv::write(out, &odometry))?;
    outputs.write(&folder.join("camera.toml"), |out| out.write_all(camera_toml::to_text(&run.camera).as_bytes()))?;
    outputs.write(&folder.join("truth.tum"), |out| trajectories::write(out, &run.truth().into_iter().collect()))?;
    outputs.commit()
}
