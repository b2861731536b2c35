//! The latest key frames and what they saw, in the frame in which tracking began.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use nalgebra::{Isometry3, Matrix3, Matrix3x2, Vector2, Vector3};

use super::compass::AxisView;
use super::landmark::{Landmark, View, Viewpoint};
use crate::frontend::features::RayFeatures;
use crate::geometry::tangents;
use crate::geometry::uncertain::Uncertain3;

/// A direction along which many of the world's lines run: a vanishing point.
#[derive(Debug, Clone)]
pub struct Axis {
    pub direction: Vector3<f64>,
    /// What key frames that are no longer adjusted have said of it, as the sum of its planes' weighted squares.
    pub memory: Matrix3<f64>,
}

impl Axis {
    pub fn new(direction: Vector3<f64>) -> Self {
        Self { direction, memory: Matrix3::zeros() }
    }

    pub fn turns(&self) -> Matrix3x2<f64> {
        Matrix3x2::from_columns(&tangents(&self.direction))
    }

    pub fn stepped(&mut self, step: &Vector2<f64>) {
        self.direction = (self.direction + self.turns() * step).normalize();
    }
}

/// What never changes of a key frame.
#[derive(Debug, Default)]
pub struct Snapshot {
    pub time: f64,
    pub recording: usize,
    pub features: RayFeatures,
    pub preview: Vec<u8>,
    pub axes: Vec<AxisView>,
}

#[derive(Debug, Clone)]
pub struct Key {
    pub pose: Isometry3<f64>,
    /// From the key frame before, by odometry.
    pub driven: Option<Uncertain3>,
    pub snapshot: Arc<Snapshot>,
    /// The landmark that each of its features shows.
    pub owners: Vec<Option<usize>>,
}

#[derive(Debug, Clone, Default)]
pub struct Scene {
    /// The number of the first of `keys`.
    pub first: usize,
    pub keys: VecDeque<Key>,
    pub landmarks: BTreeMap<usize, Landmark>,
    pub axes: Vec<Axis>,
    /// The camera in the robot frame; zero where the scale is not metres.
    pub lever: Vector3<f64>,
    pub(super) named: usize,
}

impl Scene {
    /// The number that the next key frame will have.
    pub fn end(&self) -> usize {
        self.first + self.keys.len()
    }

    pub fn key(&self, number: usize) -> &Key {
        &self.keys[number - self.first]
    }

    pub fn viewpoint(&self, key: usize) -> Viewpoint {
        Viewpoint { pose: self.key(key).pose, lever: self.lever }
    }

    /// Returns its name.
    pub fn add(&mut self, landmark: Landmark) -> usize {
        self.named += 1;
        self.landmarks.insert(self.named, landmark);
        self.named
    }

    /// Grows it about a point. It looks the same from every key frame.
    pub fn scale(&mut self, centre: &Vector3<f64>, factor: f64) {
        for key in &mut self.keys {
            let camera_centre = Viewpoint { pose: key.pose, lever: self.lever }.camera_centre();
            key.pose.translation.vector += (camera_centre - centre) * (factor - 1.0);
        }
        for landmark in self.landmarks.values_mut() {
            (landmark.anchor, landmark.inverse_range) =
                (centre + (landmark.anchor - centre) * factor, landmark.inverse_range / factor);
        }
    }

    /// Forgets the oldest key frames, and what only they saw.
    pub fn keep_last(&mut self, count: usize) {
        let dropped = self.keys.len().saturating_sub(count);
        self.keys.drain(..dropped);
        self.first += dropped;
        self.landmarks.retain(|_, landmark| {
            landmark.views.retain(|view| view.0 >= self.first);
            !landmark.views.is_empty()
        });
    }

    /// The ends of as much of a line as has been seen.
    pub fn ends(&self, line: &Landmark) -> Option<[Vector3<f64>; 2]> {
        let (along, point) = (self.axes[line.axis?].direction, line.position());
        let reaches = line.views.iter().filter_map(|(key, view)| {
            let (View::Line(ends, _), from) = (view, self.viewpoint(*key)) else { return None };
            let across = (point - from.camera_centre()).cross(&along).norm();
            let [a, b] = ends.map(|end| from.pose.rotation * end).map(|ray| {
                along.dot(&(from.camera_centre() - point)) + across * ray.dot(&along) / ray.cross(&along).norm()
            });
            Some([a.min(b), a.max(b)])
        });
        let reaches: Vec<[f64; 2]> = reaches.collect();
        let [from, to] = [(0, 0.25), (1, 0.75)]
            .map(|(end, share)| crate::geometry::statistics::quantile(reaches.iter().map(|reach| reach[end]), share));
        Some([from?, to?].map(|reach| point + along * reach)).filter(|ends| (ends[0] + ends[1]).sum().is_finite())
    }
}
