//! The pose at every frame (6.5.2): predict, correct the attitude by vanishing points, follow points and lines, and fit.

use std::sync::Arc;

use nalgebra::{Isometry3, Matrix6, Vector3, Vector6};

use super::compass::{AxisView, Compass};
use super::extract::{VideoFeatures, VideoFrontEnd};
use super::ground_plane::GroundPlanePrior;
use super::landmark::{View, Viewpoint};
use super::line_tracks::{self, Meridian};
use super::lines::Line;
use super::locate::{Pair, locate};
use super::point_tracks::{self, PointTrack};
use super::scene::Scene;
use crate::geometry::uncertain::Uncertain3;

/// Until landmarks say otherwise, and for good where nothing gives a scale: the range of a typical one.
const FIRST_RANGE: f64 = 3.0;
/// A frame becomes a key frame once it has moved by this share of the typical range, or turned by so many radians, or
/// keeps less than this share of the tracks.
const KEY: (f64, f64, f64) = (0.1, 0.25, 0.55);
/// Typical ranges of driving over which the odometry's distance sets the scale.
const SCALE_MEMORY: f64 = 12.0;
/// Radians below level. Nearer the horizon, a slight tilt or slope outweighs a landmark's height.
const LEAST_DIP: f64 = 0.08;
/// Frames for which a line that is not seen is still expected.
const LINE_MEMORY: usize = 4;
/// With fewer views that fit, a frame is not tracked.
pub(super) const LEAST_VIEWS: usize = 8;

#[derive(Debug, Clone, Copy)]
pub(super) struct LineTrack {
    pub landmark: usize,
    pub meridian: Meridian,
    pub missed: usize,
}

/// A line of one picture that runs along an axis, and its landmark if it has one.
#[derive(Debug, Clone, Copy)]
pub(super) struct AxialLine {
    pub axis: usize,
    pub line: Line,
    pub landmark: Option<usize>,
}

impl AxialLine {
    pub fn view(&self) -> View {
        View::Line(self.line.ends, 2.0 * self.line.sigma + 2e-4)
    }
}

#[derive(Debug, Clone)]
pub struct Tracker {
    pub scene: Scene,
    pub pose: Isometry3<f64>,
    /// Whether odometry has given it a scale.
    pub is_metric: bool,
    /// Whether the last frame was placed by what it shows.
    pub is_tracked: bool,
    /// Whether it has lately seen vanishing points that hold its heading.
    pub has_heading: bool,
    pub typical_range: f64,
    pub(super) compass: Compass,
    pub(super) key: Arc<VideoFeatures>,
    pub(super) points: Vec<PointTrack>,
    pub(super) points_at_key: usize,
    pub(super) lines: Vec<LineTrack>,
    /// By odometry since the key frame, if every step had some.
    pub(super) driven: Option<Isometry3<f64>>,
    last_step: Isometry3<f64>,
    /// If odometry began late: the pose then, and the motion by odometry since, until they give a scale.
    trial: Option<(Isometry3<f64>, Isometry3<f64>)>,
    /// Metres by odometry and by vision, of late.
    distances: [f64; 2],
    ground_plane: GroundPlanePrior,
    pub(super) seed: u64,
}

/// How far a motion by odometry may be off: random walks, a turn's own error, and sway.
pub(super) fn by_odometry(motion: Isometry3<f64>) -> Uncertain3 {
    let (root, turn) = (motion.translation.vector.norm().sqrt(), motion.rotation.angle());
    let (shift, yaw) = (0.03 * root + 0.02 * turn + 0.002, 0.03 * root + 0.08 * turn + 0.002);
    Uncertain3 {
        mean: motion,
        covariance: Matrix6::from_diagonal(
            &Vector6::new(shift, shift, shift, 0.04, 0.04, yaw).map(|sigma| sigma * sigma),
        ),
    }
}

impl Tracker {
    pub fn new(front_end: &VideoFrontEnd, seen: &Arc<VideoFeatures>, seed: u64) -> Self {
        let mut tracker = Self {
            scene: Scene::default(),
            pose: Isometry3::identity(),
            is_metric: false,
            is_tracked: true,
            has_heading: false,
            typical_range: FIRST_RANGE,
            compass: Compass::default(),
            key: Arc::clone(seen),
            points: Vec::new(),
            points_at_key: 0,
            lines: Vec::new(),
            driven: None,
            last_step: Isometry3::identity(),
            trial: None,
            ground_plane: GroundPlanePrior::default(),
            distances: [0.0; 2],
            seed,
        };
        tracker.add_key(front_end, seen, Vec::new(), Vec::new(), &[]);
        tracker
    }

    pub(super) fn viewpoint(&self) -> Viewpoint {
        Viewpoint { pose: self.pose, lever: self.scene.lever }
    }

    /// The robot from the last key frame.
    pub fn since_key(&self) -> Isometry3<f64> {
        self.scene.key(self.scene.end() - 1).pose.inv_mul(&self.pose)
    }

    /// Takes the next picture, with the motion by odometry if there is any. Returns whether it became a key frame.
    pub fn step(
        &mut self,
        front_end: &VideoFrontEnd,
        seen: &Arc<VideoFeatures>,
        driven: Option<Isometry3<f64>>,
    ) -> bool {
        if driven.is_some() && !self.is_metric && self.pose.translation.vector.norm() < 0.01 * self.typical_range {
            self.take_up_scale(front_end);
        }
        let (from, so_far) = self.trial.unwrap_or((self.pose, Isometry3::identity()));
        self.trial = driven.filter(|_| !self.is_metric).map(|step| (from, so_far * step));
        let driven = driven.filter(|_| self.is_metric);
        self.driven = self.driven.zip(driven).map(|(so_far, step)| so_far * step);
        let (before, mut prior) = (self.viewpoint(), self.predicted(driven));
        self.compass.covariance = prior.covariance.fixed_view::<3, 3>(3, 3).into();
        let mut axes = self.compass.correct(&mut prior.mean.rotation, &seen.lines, &self.scene.axes);
        prior
            .covariance
            .fixed_view_mut::<3, 3>(3, 3)
            .copy_from(&(self.compass.covariance + nalgebra::Matrix3::identity() * 1e-5));
        self.pose = prior.mean;
        self.points =
            point_tracks::follow(&self.points, front_end, &self.scene, [&self.key, seen], [&before, &self.viewpoint()]);
        let mut lines = self.followed_lines(seen, &axes);
        let support = self.fit(front_end, &prior, &mut lines);
        let is_slipping = (self.points.len() as f64) < KEY.2 * self.points_at_key as f64;
        let since_key = self.since_key();
        let is_key = is_slipping
            || since_key.translation.vector.norm() > KEY.0 * self.typical_range
            || since_key.rotation.angle() > KEY.1;
        self.is_tracked = support >= LEAST_VIEWS;
        // With nothing to follow and no odometry, only a fresh start can find anything.
        let is_key = is_key || (!self.is_tracked && driven.is_none());
        if is_key {
            let matched = self.place_by_features(front_end, seen, support, driven.is_some());
            if self.pose.rotation.angle_to(&prior.mean.rotation) > 0.01 {
                self.compass.covariance = nalgebra::Matrix3::identity() * 1e-5;
                axes = self.compass.correct(&mut self.pose.rotation.clone(), &seen.lines, &self.scene.axes);
                lines = self.followed_lines(seen, &axes);
            }
            self.last_step = before.pose.inv_mul(&self.pose);
            self.add_key(front_end, seen, axes, lines, &matched);
        } else {
            self.last_step = before.pose.inv_mul(&self.pose);
            self.remember_lines(&lines);
        }
        is_key
    }

    /// After a key frame: grows the scene about a point to the odometry's scale, or else the ground-plane prior's. Vision holds a scale so firmly that the
    /// adjustment alone would keep the error of the first few steps for ever.
    ///
    /// Returns the factor.
    pub fn rescale(&mut self, front_end: &VideoFrontEnd, centre: &Vector3<f64>) -> f64 {
        let factor = match self.trial {
            Some(_) => self.first_scale(),
            None if self.is_metric => self.later_scale(),
            None => self.scale_by_floor(),
        };
        let Some(factor) = factor else { return 1.0 };
        self.scene.scale(centre, factor);
        self.pose = self.scene.key(self.scene.end() - 1).pose;
        if !self.is_metric {
            self.typical_range *= factor;
            self.last_step.translation.vector *= factor;
        }
        if self.trial.take().is_some() {
            self.take_up_scale(front_end);
        }
        factor
    }

    fn scale_by_floor(&mut self) -> Option<f64> {
        let (key, camera_centre, down) =
            (self.scene.end() - 1, self.viewpoint().camera_centre(), self.pose.rotation * -Vector3::z());
        let in_view =
            self.scene.landmarks.values().filter(|landmark| landmark.views.last().is_some_and(|view| view.0 == key));
        let points = in_view
            .filter(|landmark| landmark.axis.is_none() && landmark.is_placed())
            .map(|landmark| landmark.position() - camera_centre);
        self.ground_plane.correction(
            points.filter(|point| point.dot(&down) > LEAST_DIP * point.norm()).map(|point| point.dot(&down)),
        )
    }

    fn first_scale(&self) -> Option<f64> {
        let (from, driven) = self.trial?;
        let [seen, driven] = [from.inv_mul(&self.pose), driven].map(|motion| motion.translation.vector.norm());
        (seen > 0.2 * self.typical_range && driven > 0.1).then(|| driven / seen)
    }

    fn later_scale(&mut self) -> Option<f64> {
        let [before, last] = [2, 1].map(|back| self.scene.key(self.scene.end() - back));
        let seen = (last.pose.translation.vector - before.pose.translation.vector).norm();
        let driven = last.driven.filter(|_| self.is_tracked && seen > 0.02 * self.typical_range)?;
        // A slip must not count for much.
        let step = [driven.mean.translation.vector.norm().clamp(0.8 * seen, 1.25 * seen), seen];
        let kept = (-seen / (SCALE_MEMORY * self.typical_range)).exp();
        let [driven, seen] = [0, 1].map(|nth| self.distances[nth] * kept + step[nth]);
        self.distances = [driven; 2];
        Some(driven / seen)
    }

    /// Odometry has begun, so the camera's place on the robot now means something. Till now the poses were the camera's.
    fn take_up_scale(&mut self, front_end: &VideoFrontEnd) {
        let lever = front_end.camera.robot_from_camera().translation.vector;
        let first = self.scene.keys[0].pose.rotation * lever;
        self.scene.landmarks.values_mut().for_each(|landmark| landmark.anchor += first);
        for pose in self.scene.keys.iter_mut().map(|key| &mut key.pose).chain([&mut self.pose]) {
            pose.translation.vector += first - pose.rotation * lever;
        }
        (self.scene.lever, self.is_metric, self.driven) = (lever, true, Some(self.since_key()));
    }

    fn predicted(&self, driven: Option<Isometry3<f64>>) -> Uncertain3 {
        let coasting = || {
            let (metres, radians) = (self.last_step.translation.vector.norm(), self.last_step.rotation.angle());
            Uncertain3::exactly(self.last_step).widened(0.5 * metres + 0.01 * self.typical_range, 0.5 * radians + 0.03)
        };
        let step = driven.map_or_else(coasting, by_odometry);
        Uncertain3 { mean: self.pose * step.mean, ..step }
    }

    fn followed_lines(&self, seen: &VideoFeatures, axes: &[AxisView]) -> Vec<AxialLine> {
        let (mut found, camera_centre) = (Vec::new(), self.viewpoint().camera_centre());
        for (number, point) in axes {
            let axis = &self.scene.axes[*number];
            let meridians: Vec<Meridian> =
                point.lines.iter().map(|&line| Meridian::new(&seen.lines[line], &self.pose.rotation, axis)).collect();
            let (distinct, first) = (line_tracks::distinct(&meridians), found.len());
            found.extend(distinct.iter().map(|&nth| AxialLine {
                axis: *number,
                line: seen.lines[point.lines[nth]],
                landmark: None,
            }));
            let expected = |track: &LineTrack| {
                let (landmark, mut meridian) = (
                    self.scene.landmarks.get(&track.landmark).filter(|landmark| landmark.axis == Some(*number))?,
                    track.meridian,
                );
                if landmark.is_placed() {
                    meridian.longitude = line_tracks::longitude(axis, &landmark.seen_from(&camera_centre));
                }
                Some((track.landmark, meridian))
            };
            let (names, expected): (Vec<usize>, Vec<Meridian>) = self.lines.iter().filter_map(expected).unzip();
            for (old, new) in
                line_tracks::matches(&expected, &distinct.iter().map(|&nth| meridians[nth]).collect::<Vec<_>>())
            {
                found[first + new].landmark = Some(names[old]);
            }
        }
        found
    }

    pub(super) fn remember_lines(&mut self, lines: &[AxialLine]) {
        self.lines.retain_mut(|track| {
            track.missed += 1;
            track.missed <= LINE_MEMORY && lines.iter().all(|line| line.landmark != Some(track.landmark))
        });
        let track = |own: &AxialLine| {
            Some(LineTrack {
                landmark: own.landmark?,
                meridian: Meridian::new(&own.line, &self.pose.rotation, &self.scene.axes[own.axis]),
                missed: 0,
            })
        };
        self.lines.extend(lines.iter().filter_map(track).collect::<Vec<_>>());
    }

    /// Sets the pose by the tracks, lets go of those that do not fit it, and returns how many do.
    fn fit(&mut self, front_end: &VideoFrontEnd, prior: &Uncertain3, lines: &mut [AxialLine]) -> usize {
        let points = self
            .points
            .iter()
            .map(|track| (&self.scene.landmarks[&track.landmark], point_tracks::view(front_end, &track.now)));
        let pairs: Vec<Pair> = points
            .chain(lines.iter().filter_map(|line| Some((&self.scene.landmarks[&line.landmark?], line.view()))))
            .collect();
        let found = locate(&self.scene, &pairs, prior, prior.mean);
        if found.inliers() >= LEAST_VIEWS / 2 && 3 * found.inliers() > pairs.len() {
            self.pose = found.pose.mean;
        }
        let mut fits = found.fits.iter();
        self.points.retain(|_| fits.next() == Some(&true));
        lines.iter_mut().for_each(|line| line.landmark = line.landmark.filter(|_| fits.next() == Some(&true)));
        found.inliers()
    }

    /// Whether an axis that is not upright is in view.
    pub(super) fn holds_heading(&self, axes: &[AxisView]) -> bool {
        axes.iter().any(|seen| self.scene.axes[seen.0].direction.dot(&(self.pose.rotation * Vector3::z())).abs() < 0.7)
    }
}
