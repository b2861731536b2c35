//! A scene file: the building, the robot and its visits. docs/simulator.md describes the keys.

use std::path::Path;

use serde::Deserialize;

use super::furniture::{Block, Object};
use super::laser::Laser;
use super::scanner::Scanner;
use super::sonar::Sonar;
use crate::camera::Camera;
use crate::error::{Error, Result, check_range, ensure};
use crate::io::formats::camera_toml::CameraFile;
use crate::io::formats::text::{self, quoted};

/// The most frames in a visit, corners in a building, people in a visit, objects or poles in a scene and pixels in a picture.
const MAX_FRAMES: f64 = 1e6;
const MAX_CORNERS: usize = 100_000;
const MAX_PEOPLE: usize = 10_000;
const MAX_OBJECTS: usize = 1000;
const MAX_PIXELS: usize = 20_000_000;
/// Metres from the origin within which everything must lie.
const MAX_EXTENT: f64 = 1e5;

/// A building, a robot, and one or more visits.
#[derive(Debug, Clone)]
pub struct Scene {
    pub(super) file: SceneFile,
    camera: Camera,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SceneFile {
    #[serde(default)]
    pub decor: u64,
    #[serde(default = "usual_ceiling")]
    pub ceiling: f64,
    camera: Option<CameraFile>,
    #[serde(default)]
    pub odometry: Wheels,
    pub scanner: Option<Scanner>,
    pub laser: Option<Laser>,
    pub sonar: Option<Sonar>,
    pub ramp: Option<Ramp>,
    pub walls: Vec<Walls>,
    #[serde(default)]
    pub poles: Vec<Pole>,
    #[serde(default)]
    pub objects: Vec<Object>,
    visits: Vec<Visit>,
}

fn usual_ceiling() -> f64 {
    2.6
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Walls {
    pub corners: Vec<[f64; 2]>,
    #[serde(default)]
    pub closed: bool,
    /// Walls with the same look are decorated alike.
    pub look: Option<u32>,
    /// Plain plaster, with nothing to see.
    #[serde(default)]
    pub bare: bool,
}

/// The floor rises evenly between two values of x, and stays up beyond.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Ramp {
    pub from_x: f64,
    pub to_x: f64,
    pub rise: f64,
}

/// From floor to ceiling.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Pole {
    pub position: [f64; 2],
    pub radius: f64,
}

/// How the odometry errs.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Wheels {
    pub reported_distance: f64,
    pub reported_turn: f64,
    pub reported_drift_deg: f64,
    pub distance_noise: f64,
    pub heading_noise_deg: f64,
    /// Seconds: it falls silent once in each such stretch, for at most so long.
    pub dropout_every: f64,
    pub dropout: f64,
}

impl Default for Wheels {
    fn default() -> Self {
        Self {
            reported_distance: 1.0,
            reported_turn: 1.0,
            reported_drift_deg: 0.0,
            distance_noise: 0.02,
            heading_noise_deg: 0.5,
            dropout_every: 30.0,
            dropout: 0.0,
        }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Visit {
    pub name: String,
    /// Each `[x, y]` or `[x, y, storey]`.
    pub path: Vec<Vec<f64>>,
    pub step: f64,
    /// In frames; 0 for no pictures.
    pub picture_every: usize,
    pub sway_deg: f64,
    /// Seconds; 0 for a fresh jolt at every frame.
    pub sway_period: f64,
    /// Metres a second.
    pub speed: f64,
    pub light: f64,
    /// The light's red, green and blue.
    pub tint: [f64; 3],
    pub flicker: f64,
    pub people: usize,
    pub redecorated: f64,
}

impl Default for Visit {
    fn default() -> Self {
        Self {
            name: String::new(),
            path: Vec::new(),
            step: 0.6,
            picture_every: 1,
            sway_deg: 0.0,
            sway_period: 0.0,
            speed: 0.6,
            light: 1.0,
            tint: [1.0; 3],
            flicker: 0.15,
            people: 0,
            redecorated: 0.0,
        }
    }
}

impl Scene {
    /// Reads a scene file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_toml(&text::read(path.as_ref())?).map_err(|error| error.in_file(path.as_ref()))
    }

    /// A scene from the text of a scene file.
    pub fn from_toml(text: &str) -> Result<Self> {
        let file: SceneFile = text::parse_toml(text)?;
        let camera = file.camera.as_ref().map_or_else(|| Ok(Self::office().camera), CameraFile::to_camera)?;
        ensure!(
            camera.width * camera.height <= MAX_PIXELS,
            "the simulator renders at most {MAX_PIXELS} pixels; use a smaller camera"
        );
        let height = camera.robot_from_camera().translation.z;
        ensure!(
            0.0 < height && height + file.ramp.map_or(0.0, |ramp| ramp.rise) < file.ceiling && file.ceiling < 1e3,
            "the camera must be above the floor and below the ceiling; set its height in camera.robot_from_camera.translation"
        );
        file.check()?;
        Ok(Self { file, camera })
    }

    /// The office that `vantage demo` uses, with the visits `first` and `later`.
    pub fn office() -> Self {
        Self::from_toml(include_str!("../../datasets/office.toml")).expect("the built-in scene is tested")
    }

    pub(super) fn camera(&self) -> &Camera {
        &self.camera
    }

    /// The boxes of the objects that are there in a visit.
    pub(super) fn blocks(&self, visit: &Visit) -> Vec<Block> {
        let objects = self.file.objects.iter();
        objects
            .filter(|object| object.visits.is_empty() || object.visits.contains(&visit.name))
            .flat_map(Object::blocks)
            .collect()
    }

    pub(super) fn visit(&self, name: Option<&str>) -> Result<(usize, &Visit)> {
        let visits = &self.file.visits;
        visits.iter().enumerate().find(|(_, visit)| name.is_none_or(|name| visit.name == name)).ok_or_else(|| {
            let names: Vec<String> = visits.iter().map(|visit| quoted(&visit.name)).collect();
            Error::bad_input(format!(
                "the scene has no visit named {}; choose from {}",
                quoted(name.unwrap_or("")),
                names.join(", ")
            ))
        })
    }
}

impl SceneFile {
    fn check(&self) -> Result<()> {
        let wheels = &self.odometry;
        check_range("reported_distance", wheels.reported_distance, 0.1, 10.0)?;
        check_range("reported_turn", wheels.reported_turn, 0.1, 10.0)?;
        check_range("reported_drift_deg", wheels.reported_drift_deg, -45.0, 45.0)?;
        check_range("distance_noise", wheels.distance_noise, 0.0, 1.0)?;
        check_range("heading_noise_deg", wheels.heading_noise_deg, 0.0, 45.0)?;
        check_range("dropout_every", wheels.dropout_every, 0.1, 1e6)?;
        check_range("dropout", wheels.dropout, 0.0, wheels.dropout_every)?;
        if let Some(Ramp { from_x, to_x, rise }) = self.ramp {
            check_range("from_x", from_x, -MAX_EXTENT, MAX_EXTENT)?;
            check_range("to_x", to_x, from_x + 0.1, MAX_EXTENT)?;
            check_range("rise", rise, 0.0, (to_x - from_x).min(self.ceiling))?;
        }
        ensure!(self.poles.len() <= MAX_OBJECTS, "the scene has more than {MAX_OBJECTS} poles; use fewer");
        for pole in &self.poles {
            check_range("radius", pole.radius, 0.002, 2.0)?;
            pole.position.iter().try_for_each(|&metres| check_range("position", metres, -MAX_EXTENT, MAX_EXTENT))?;
        }
        let corners = || self.walls.iter().flat_map(|walls| &walls.corners);
        ensure!(corners().count() <= MAX_CORNERS, "the walls have more than {MAX_CORNERS} corners; use fewer");
        ensure!(self.walls.iter().all(|walls| walls.corners.len() >= 2), "a wall has fewer than two corners; add some");
        corners().flatten().try_for_each(|&metres| check_range("corners", metres, -MAX_EXTENT, MAX_EXTENT))?;
        ensure!(!self.visits.is_empty(), "the scene has no visits; add a [[visits]] table with a path");
        self.laser.iter().try_for_each(|laser| laser.check(self.ceiling))?;
        self.sonar.iter().try_for_each(Sonar::check)?;
        ensure!(
            self.laser.is_some() || self.sonar.is_some() || self.visits.iter().all(|visit| visit.picture_every == 1),
            "`picture_every` needs a [laser] or a [sonar], or the other frames would be empty; add one"
        );
        self.scanner.iter().try_for_each(|scanner| scanner.check(self.ceiling))?;
        ensure!(self.objects.len() <= MAX_OBJECTS, "the scene has more than {MAX_OBJECTS} objects; use fewer");
        for object in &self.objects {
            object.check()?;
            if let Some(unknown) =
                object.visits.iter().find(|name| self.visits.iter().all(|visit| visit.name != **name))
            {
                return Err(Error::bad_input(format!(
                    "an object names the visit {}, which the scene lacks; correct the name",
                    quoted(unknown)
                )));
            }
        }
        self.visits.iter().try_for_each(Visit::check)
    }
}

impl Visit {
    fn check(&self) -> Result<()> {
        let is_waypoint =
            |point: &Vec<f64>| point.len() == 2 || (point.len() == 3 && point[2].fract() == 0.0 && point[2] >= 0.0);
        ensure!(
            self.path.len() >= 2 && self.path.iter().all(is_waypoint),
            "the `path` of visit {} needs two or more points, each [x, y] or [x, y, storey]",
            quoted(&self.name)
        );
        self.path.iter().flatten().try_for_each(|&metres| check_range("path", metres, -MAX_EXTENT, MAX_EXTENT))?;
        check_range("step", self.step, 1e-3, 100.0)?;
        check_range("sway_deg", self.sway_deg, 0.0, 30.0)?;
        check_range("sway_period", self.sway_period, 0.0, 1e3)?;
        check_range("speed", self.speed, 1e-3, 100.0)?;
        check_range("light", self.light, 0.0, 10.0)?;
        self.tint.iter().try_for_each(|&gain| check_range("tint", gain, 0.0, 10.0))?;
        check_range("flicker", self.flicker, 0.0, 1.0)?;
        check_range("redecorated", self.redecorated, 0.0, 1.0)?;
        check_range("people", self.people as f64, 0.0, MAX_PEOPLE as f64)?;
        let frames: f64 = self
            .path
            .windows(2)
            .map(|leg| ((leg[1][0] - leg[0][0]).hypot(leg[1][1] - leg[0][1]) + std::f64::consts::PI) / self.step)
            .sum();
        ensure!(
            frames <= MAX_FRAMES,
            "visit {} would have more than {MAX_FRAMES} frames; shorten its path or lengthen its step",
            quoted(&self.name)
        );
        Ok(())
    }
}
