//! A camera from nothing but its pictures and the odometry: no board.
//!
//! The pictures' outline says what kind of camera it is. The lens is the one under which matched rays meet best and
//! turn as far as the odometry says. The axis of those turns and the direction of travel give the mounting.

use std::f64::consts::TAU;

use nalgebra::{Isometry3, Translation3, UnitQuaternion, Vector3};
use rayon::prelude::*;

use super::{hand_eye, lens_fit};
use crate::camera::{Camera, middle};
use crate::error::Result;
use crate::frontend::features::still::Disc;
use crate::frontend::features::{FeatureOptions, Features, Keypoint};
use crate::frontend::matching::Matcher;
use crate::geometry::random::Random;
use crate::geometry::statistics::{index_of_largest, median};
use crate::geometry::two_view::{self, Attitude, RayPair, TwoView};
use crate::geometry::{Pose2, search};
use crate::sensor::Picture;

/// Radians across an ordinary picture, when nothing says otherwise.
const ASSUMED_FIELD_OF_VIEW: f64 = 1.2;
/// A default mounting is kept unless the data put the camera this many radians from it.
const MOUNT_TOLERANCE: f64 = 0.06;

/// Two pictures a short move apart.
#[derive(Debug, Clone)]
pub struct Move {
    pub(super) matches: Vec<(Keypoint, Keypoint)>,
    pub(super) odometry: Pose2,
}

impl Move {
    pub fn new(a: &Features, b: &Features, odometry: Pose2) -> Self {
        let matches = Matcher::new(&b.descriptors).matches(&a.descriptors, FeatureOptions::default().match_ratio);
        Self {
            matches: matches
                .iter()
                .map(|found| (a.keypoints[found.a as usize], b.keypoints[found.b as usize]))
                .collect(),
            odometry,
        }
    }

    pub(super) fn rays(&self, camera: &Camera) -> Vec<RayPair> {
        self.matches.iter().filter_map(|(a, b)| a.ray(camera).zip(b.ray(camera))).collect()
    }
}

/// Each move that the pictures confirm, with its motion in the camera frame.
pub(super) fn two_views<'a>(camera: &Camera, moves: &'a [Move]) -> Vec<(&'a Move, TwoView)> {
    const MIN_INLIERS: usize = 15;
    let view = |(number, step): (usize, &'a Move)| {
        let view = two_view::estimate(&step.rays(camera), Attitude::Free, &mut Random::new(0, &[number]))?;
        (view.inliers.len() >= MIN_INLIERS).then_some((step, view))
    };
    moves.par_iter().enumerate().filter_map(view).collect()
}

/// The shape of the part of the pictures that shows the world.
#[derive(Debug, Clone, Copy)]
pub struct Outline {
    pub size: (usize, usize),
    pub disc: Option<Disc>,
    pub wraps: bool,
}

/// Whether a wide picture's last column runs on into its first, as a panorama's does.
pub fn edges_join(picture: &Picture) -> bool {
    let (grey, width) = (picture.grey(), picture.width());
    let difference = |left: usize, right: usize| {
        grey.bytes().chunks(width).map(|row| f64::from(row[left].abs_diff(row[right]))).sum::<f64>()
    };
    let typical = |apart: usize| {
        median((0..16).map(|probe| probe * width / 16).map(|x| difference(x, (x + apart) % width))).unwrap_or(0.0)
    };
    let is_flat = |x: usize| grey.bytes().chunks(width).all(|row| row[x].abs_diff(grey.bytes()[x]) < 8);
    width >= 2 * picture.height()
        && !is_flat(0)
        && difference(width - 1, 0) < (3.0 * typical(1)).min(0.4 * typical(width / 3))
}

/// The camera, and a note that says how it was found.
pub fn estimate(outline: &Outline, moves: &[Move]) -> Result<(Camera, String)> {
    let (width, height) = outline.size;
    let (camera, description) = match outline.disc {
        Some(disc) => round_camera(outline.size, disc, moves)?,
        None if outline.wraps && width == 2 * height => {
            (Camera::equirectangular(width, height)?, "The pictures are equirectangular".into())
        }
        None if outline.wraps => {
            let half_span = TAU * height as f64 / width as f64 / 2.0;
            let guesses = [0.0, -0.3, -0.6, 0.3]
                .map(|shift| Camera::panorama(width, height, half_span * (1.0 + shift), half_span * (shift - 1.0)));
            (
                best_lens(guesses.into_iter().collect::<Result<_>>()?, moves),
                "The pictures are unwrapped panoramas".into(),
            )
        }
        None => ordinary_camera(outline.size, moves)?,
    };
    let (camera, is_mounted) = mounted(camera, moves);
    let handedness = if camera.mirrored { "mirrored" } else { "not mirrored" };
    let mounting = match is_mounted {
        true => format!("By the odometry they are {handedness}, and {}", describe_mount(&camera)),
        false => format!(
            "Too little turning and driving was seen to tell, so it is assumed that they are {handedness} and {}",
            describe_mount(&camera)
        ),
    };
    Ok((camera, format!("There is no camera file. {description}. {mounting}. A calibration gives a better map.")))
}

fn round_camera((width, height): (usize, usize), disc: Disc, moves: &[Move]) -> Result<(Camera, String)> {
    // With xi = 1 the focal length is the radius of the rays that are square to the axis.
    let guess = |share: f64| {
        Ok(Camera::unified(width, height, [share * disc.radius; 2], disc.centre.into(), 1.0)?.with_mirroring(true))
    };
    let camera = best_lens([0.7, 0.45, 0.55, 0.85, 1.05, 1.4].into_iter().map(guess).collect::<Result<_>>()?, moves);
    let description = format!(
        "The pictures are round, from a mirror or fisheye, with the centre at ({:.1}, {:.1}) and the rim {:.0} pixels out",
        camera.centre.x, camera.centre.y, disc.radius
    );
    Ok((camera, description))
}

/// The guess with which the most matches agree, refined; of equals, the first.
fn best_lens(mut guesses: Vec<Camera>, moves: &[Move]) -> Camera {
    let few: Vec<Move> = moves.iter().step_by(3).cloned().collect();
    let support = |camera: &Camera| two_views(camera, &few).iter().map(|(_, view)| view.inliers.len() as f64).sum();
    let best = guesses.swap_remove(index_of_largest(guesses.iter().map(support)).unwrap_or(0));
    (0..2).fold(best, |camera, _| lens_fit::refine(&camera, &two_views(&camera, moves)))
}

/// A turn sweeps a pinhole's picture along by its focal length times the angle, and the odometry knows the angle.
fn ordinary_camera((width, height): (usize, usize), moves: &[Move]) -> Result<(Camera, String)> {
    let with_focal = |focal: f64| Camera::pinhole(width, height, [focal.max(1.0); 2], middle(width, height));
    let turns = moves.iter().filter(|step| (0.06..1.0).contains(&step.odometry.yaw.abs()) && step.matches.len() >= 15);
    let focals: Vec<f64> = turns.filter_map(|step| focal_of_turn(step, width as f64)).collect();
    let (camera, how) = match median(focals.iter().copied()).filter(|_| focals.len() >= 3) {
        Some(focal) => (best_lens(vec![with_focal(focal)?], moves), "estimated from the turns"),
        None => {
            (with_focal(width as f64 / 2.0 / (ASSUMED_FIELD_OF_VIEW / 2.0).tan())?, "assumed, since no turn was seen")
        }
    };
    let field_of_view = 2.0 * (width as f64 / 2.0 / camera.focal.x).atan().to_degrees();
    Ok((
        camera,
        format!("The pictures are taken as a pinhole's; their field of view of {field_of_view:.0} degrees is {how}"),
    ))
}

/// The focal length at which a typical match turns as far as the odometry did.
fn focal_of_turn(step: &Move, width: f64) -> Option<f64> {
    let azimuth = |point: &Keypoint, focal: f64| ((f64::from(point.x) - width / 2.0) / focal).atan();
    let excess_turn = |focal: f64| {
        let turn = median(step.matches.iter().map(|(a, b)| azimuth(b, focal) - azimuth(a, focal)));
        turn.unwrap_or(0.0).abs() - step.odometry.yaw.abs()
    };
    let shortest = 0.2 * width;
    // Matches near the edge turn less again under a very short lens, which is no answer.
    if excess_turn(shortest) <= 0.0 {
        return None;
    }
    search::root(&excess_turn, shortest, 4.0 * width, 1e-5 * width)
}

/// The camera with the handedness and mounting that the moves show, and whether they showed it.
fn mounted(camera: Camera, moves: &[Move]) -> (Camera, bool) {
    let Some(rotation) = hand_eye::robot_from_camera(&two_views(&camera, moves)) else { return (camera, false) };
    // Level motion looks the same in a world flipped top to bottom. So a mirror is taken to look down, and
    // any other camera to be the right way up.
    let axis = rotation * Vector3::z();
    let is_flipped = if axis.z.abs() > 0.7 { axis.z > 0.0 } else { (rotation * Vector3::y()).z > 0.0 };
    if !is_flipped {
        return (with_rotation(camera, rotation), true);
    }
    let mirrored = !camera.mirrored;
    (with_rotation(camera.with_mirroring(mirrored), hand_eye::mirrored(&rotation)), true)
}

fn with_rotation(camera: Camera, rotation: UnitQuaternion<f64>) -> Camera {
    Camera { mount: Some(Isometry3::from_parts(Translation3::identity(), rotation)), ..camera }
}

/// A camera whose file gives no mounting, turned if the moves show that the default is wrong, with a note if so.
pub fn check_mount(camera: &Camera, moves: &[Move]) -> (Camera, Option<String>) {
    let found = hand_eye::robot_from_camera(&two_views(camera, moves));
    let Some(rotation) = found.filter(|found| found.angle_to(&camera.robot_from_camera().rotation) > MOUNT_TOLERANCE)
    else {
        return (camera.clone(), None);
    };
    let camera = with_rotation(camera.clone(), rotation);
    let note = format!(
        "The camera file has no robot_from_camera, and the default does not fit the odometry. The mounting was estimated: {}.",
        describe_mount(&camera)
    );
    (camera, Some(note))
}

fn describe_mount(camera: &Camera) -> String {
    let rotation = camera.robot_from_camera().rotation;
    let (axis, top) = (rotation * Vector3::z(), rotation * -Vector3::y());
    let side = |direction: Vector3<f64>| {
        let degrees = direction.y.atan2(direction.x).to_degrees();
        format!("{:.1} degrees {} of forward", degrees.abs(), if degrees < 0.0 { "right" } else { "left" })
    };
    let (vertical, pitch) = (if axis.z < 0.0 { "down" } else { "up" }, axis.z.abs().min(1.0).asin().to_degrees());
    if axis.z.abs() > 0.7 {
        format!("the camera looks {vertical} with the top of the picture {}", side(top))
    } else {
        let roll = match top.z {
            ..-0.7 => {
                ", upside down. If it is not, the odometry's y and yaw have the wrong sign, and the map is a mirror image"
            }
            -0.7..0.7 => ", lying on its side",
            _ => "",
        };
        format!("the camera looks {} and {pitch:.1} degrees {vertical}{roll}", side(axis))
    }
}
