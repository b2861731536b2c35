//! Ray-casts the robot's pictures and scans.

use nalgebra::{UnitQuaternion, Vector2, Vector3};

use super::decor::{self, Colour, Spot};
use super::drive::Moment;
use super::furniture::Block;
use super::laser::Laser;
use super::plan::Plan;
use super::scanner::Scanner;
use super::scene::{Pole, Scene, Visit};
use super::sonar::Sonar;
use super::world::{self, PERSON_RADIUS, Sweep, Wall};
use crate::camera::Camera;
use crate::geometry::Pose2;
use crate::geometry::random::{Random, scramble};
use crate::sensor::{Cloud, LaserScan, Picture, SonarScan};

const PERSON_HEIGHT: f64 = 1.75;
/// People further off than this, in metres, are left out.
const PERSON_RANGE: f64 = 15.0;
/// A mirror's rim, as a share of the picture's shorter side.
const RIM: f64 = 0.47;
/// The sensor's noise is spread evenly over this many grey levels.
const GRAIN: f64 = 5.0;

/// What a pixel shows.
#[derive(Debug, Clone, Copy)]
enum Pixel {
    /// A unit ray in the robot's axes, and the angle that the pixel spans.
    World(Vector3<f64>, f64),
    /// The robot, or the dark outside the rim.
    Fixed(Colour),
}

/// Someone who paces along the robot's route, to one side of it.
#[derive(Debug, Clone, Copy)]
struct Walker {
    start: f64,
    /// Points of the route for each frame.
    pace: f64,
    aside: f64,
}

#[derive(Debug)]
pub struct Renderer {
    camera: Camera,
    pixels: Vec<Pixel>,
    blocks: Vec<Block>,
    walls: Vec<Wall>,
    plan: Plan,
    ceiling: f64,
    ramp: Option<super::scene::Ramp>,
    visit: Visit,
    route: Vec<Moment>,
    walkers: Vec<Walker>,
    seed: u64,
}

/// The world as it stands for one picture or scan.
struct Shot<'a> {
    renderer: &'a Renderer,
    sweep: Sweep<'a>,
    /// With its height above this storey's floor.
    eye: Vector3<f64>,
    storey: u32,
    /// Who, and where from the eye.
    people: Vec<(u64, Vector2<f64>)>,
}

impl Renderer {
    pub fn new(scene: &Scene, visit: &Visit, route: &[Moment], seed: u64) -> Self {
        let (camera, mut random) = (scene.camera(), Random::new(seed, &[1]));
        let mut walker = |_| {
            let side = if random.chance(0.5) { 1.0 } else { -1.0 };
            Walker {
                start: random.uniform(0.0, 2.0 * route.len() as f64),
                pace: random.uniform(0.3, 1.6),
                aside: side * random.uniform(0.6, 0.9),
            }
        };
        Self {
            camera: camera.clone(),
            pixels: (0..camera.width * camera.height)
                .map(|at| pixel(camera, Vector2::new((at % camera.width) as f64, (at / camera.width) as f64)))
                .collect(),
            blocks: scene.blocks(visit),
            walls: world::walls(
                &[scene.file.walls.clone(), scene.file.poles.iter().map(Pole::outline).collect()].concat(),
                scene.file.decor,
            ),
            plan: Plan::new(scene, visit),
            ceiling: scene.file.ceiling,
            ramp: scene.file.ramp,
            visit: visit.clone(),
            route: route.to_vec(),
            walkers: (0..visit.people).map(&mut walker).collect(),
            seed,
        }
    }

    /// From a point in the robot frame.
    fn shot(&self, frame: usize, moment: &Moment, from: &Vector3<f64>) -> Shot<'_> {
        let eye = moment.truth.rotation * from + moment.truth.translation.vector
            - Vector3::z() * f64::from(moment.storey) * super::drive::STOREY_HEIGHT;
        Shot {
            renderer: self,
            sweep: Sweep::new(&self.walls, eye.xy()),
            eye,
            storey: moment.storey,
            people: self.people(frame, moment.storey, &eye.xy()),
        }
    }

    pub fn scan(&self, frame: usize, moment: &Moment, scanner: &Scanner) -> Cloud {
        let shot = self.shot(frame, moment, &scanner.translation.into());
        scanner.scan(&mut Random::new(self.seed, &[2, frame]), |ray| {
            let (range, colour) = shot.trace(&(moment.truth.rotation * ray), 3e-3);
            (range, colour.iter().sum::<f64>() / 3.0)
        })
    }

    pub fn sweep(&self, frame: usize, moment: &Moment, laser: &Laser) -> Option<LaserScan> {
        let shot = self.shot(frame, moment, &laser.translation.into());
        laser.scan(&mut Random::new(self.seed, &[3, frame]), |ray| shot.trace(&(moment.truth.rotation * ray), 3e-3).0)
    }

    pub fn listen(&self, frame: usize, sonar: &Sonar) -> Option<SonarScan> {
        let time = self.route[frame].time - sonar.latency;
        let next = self.route[..frame].partition_point(|moment| moment.time < time);
        let (before, after) = (&self.route[next.saturating_sub(1)], &self.route[next]);
        let share = if next == 0 { 0.0 } else { (time - before.time) / (after.time - before.time) };
        let pose = Pose2::from_isometry(&before.truth).towards(&Pose2::from_isometry(&after.truth), share);
        sonar.scan(&self.plan, &pose, &mut Random::new(self.seed, &[4, frame]))
    }

    pub fn has_picture(&self, frame: usize) -> bool {
        frame.checked_rem(self.visit.picture_every) == Some(0)
    }

    pub fn picture(&self, frame: usize, moment: &Moment, pan_tilt: [f64; 2]) -> Picture {
        let turned = self.camera.turned(pan_tilt);
        let shot = self.shot(frame, moment, &turned.translation.vector);
        let gain = 255.0
            * self.visit.light
            * (1.0 + self.visit.flicker * (0.6 * (moment.time / 7.0).sin() + 0.4 * (moment.time / 1.3).sin()));
        let (rotation, grain) = (
            (moment.truth.rotation * UnitQuaternion::from_euler_angles(0.0, pan_tilt[1], pan_tilt[0]))
                .to_rotation_matrix(),
            scramble(self.seed ^ scramble(frame as u64)),
        );
        let shade = |(at, pixel): (u64, &Pixel)| {
            let colour = match *pixel {
                Pixel::World(ray, angle) => shot.trace(&(rotation * ray), angle).1,
                Pixel::Fixed(colour) => colour,
            };
            let noise = GRAIN * (f64::from(scramble(grain ^ at) as u8) / 255.0 - 0.5);
            [0, 1, 2].map(|channel| (colour[channel] * self.visit.tint[channel] * gain + noise + 0.5) as u8)
        };
        Picture::filled(
            self.camera.width,
            self.camera.height,
            (0..).zip(&self.pixels).map(shade).collect::<Vec<_>>().into_flattened(),
        )
    }

    fn people(&self, frame: usize, storey: u32, eye: &Vector2<f64>) -> Vec<(u64, Vector2<f64>)> {
        let length = self.route.len() as f64;
        let place = |(who, walker): (u64, &Walker)| {
            let there_and_back = (walker.start + walker.pace * frame as f64) % (2.0 * length);
            let at =
                &self.route[(there_and_back.min(2.0 * length - there_and_back) as usize).min(self.route.len() - 1)];
            let offset = (at.truth * nalgebra::Point3::new(0.0, walker.aside, 0.0)).coords.xy() - eye;
            (at.storey == storey && (2.0 * PERSON_RADIUS..PERSON_RANGE).contains(&offset.norm()))
                .then_some((scramble(self.seed ^ who), offset))
        };
        (0..).zip(&self.walkers).filter_map(place).collect()
    }
}

/// A mirror also shows its own rim, its mast and the top of the robot.
fn pixel(camera: &Camera, at: Vector2<f64>) -> Pixel {
    const DARK: Pixel = Pixel::Fixed([0.03; 3]);
    let Some((ray, angle)) =
        camera.unproject(&at).zip(camera.pixel_angle(&at).or_else(|| camera.pixel_angle(&(at - Vector2::y()))))
    else {
        return DARK;
    };
    let (ray, is_mirror) = (
        camera.robot_from_camera() * ray,
        camera.model.can_be_mirror() && (camera.robot_from_camera() * Vector3::z()).z < -0.7,
    );
    let is_mast = ray.x < 0.0 && ray.y.abs() < -0.03 * ray.x;
    if is_mirror && (is_mast || (at - camera.centre).norm() > RIM * camera.width.min(camera.height) as f64) {
        DARK
    } else if ray.z < -0.85 {
        Pixel::Fixed(decor::robot(Spot { u: ray.x / ray.z, v: ray.y / ray.z, blur_u: angle, blur_v: angle }))
    } else {
        Pixel::World(ray, angle)
    }
}

impl Shot<'_> {
    /// The range and colour of what a unit ray meets. `angle` is the width of the pixel or beam.
    fn trace(&self, ray: &Vector3<f64>, angle: f64) -> (f64, Colour) {
        let blocks =
            self.renderer.blocks.iter().filter(|_| self.storey == 0).filter_map(|block| block.hit(&self.eye, ray));
        blocks.fold(self.trace_building(ray, angle), |nearest, hit| if hit.0 < nearest.0 { hit } else { nearest })
    }

    fn trace_building(&self, ray: &Vector3<f64>, angle: f64) -> (f64, Colour) {
        let (level, renderer) = (ray.xy(), self.renderer);
        let to_level = (if ray.z < 0.0 { self.eye.z } else { renderer.ceiling - self.eye.z } / ray.z.abs()).min(1e6);
        let to_plane = renderer.ramp.map_or(to_level, |ramp| ramp.range(&self.eye, ray).min(to_level));
        let wall = self.sweep.cast(&level).filter(|hit| hit.range < to_plane);
        let height_at = |range: f64| self.eye.z + ray.z * range;
        let in_front =
            |range: &f64| *range < wall.map_or(to_plane, |hit| hit.range) && height_at(*range) < PERSON_HEIGHT;
        let people = self.people.iter().filter_map(|(who, centre)| {
            Some((world::column_range(centre, PERSON_RADIUS, &level).filter(in_front)?, *who, centre))
        });
        if let Some((range, who, centre)) = people.min_by(|a, b| a.0.total_cmp(&b.0)) {
            return (
                range,
                decor::person(
                    Spot {
                        u: centre.perp(&level.normalize()),
                        v: height_at(range),
                        blur_u: range * angle,
                        blur_v: range * angle,
                    },
                    who,
                ),
            );
        }
        if let Some(hit) = wall {
            let (blur, facing) = (1.3 * hit.range * angle, level.perp(&hit.wall.direction));
            let spot = Spot {
                u: hit.along,
                v: height_at(hit.range),
                blur_u: blur / facing.abs().max(0.05),
                blur_v: blur / level.norm(),
            };
            // The two faces of a wall differ, and light falls differently on walls that run different ways.
            let colour = if hit.wall.is_bare {
                [0.72; 3]
            } else {
                decor::wall(
                    spot,
                    hit.wall.look ^ u64::from(facing > 0.0),
                    hit.wall.length,
                    self.storey,
                    renderer.visit.redecorated,
                )
            };
            return (hit.range, colour.map(|channel| channel * (0.85 + 0.15 * hit.wall.direction.x.abs())));
        }
        let (point, blur) = (self.eye.xy() + level * to_plane, to_plane * angle / ray.z.abs().max(0.01).sqrt());
        let spot = Spot { u: point.x, v: point.y, blur_u: blur, blur_v: blur };
        (
            to_plane,
            if ray.z < 0.0 || to_plane < to_level { decor::floor(spot, self.storey) } else { decor::ceiling(spot) },
        )
    }
}
