//! The tree of frames: where each sensor is mounted, and the odometry if there is no topic for it.

use std::collections::BTreeMap;

use nalgebra::Isometry3;

use super::clock::{Arrival, Clock};
use super::messages::Header;
use crate::geometry::Pose2;

#[derive(Debug, Default)]
pub struct Tree {
    /// Each frame's parent, and its pose there when it was first heard of. A sensor is taken to keep still on the robot.
    parents: BTreeMap<String, (String, Isometry3<f64>)>,
    /// For each frame whose parent is the odometry's, its poses.
    pub driven: BTreeMap<String, (Clock, Vec<Pose2>)>,
}

/// Without a robot's prefix.
fn bare(frame: &str) -> &str {
    frame.rsplit('/').next().unwrap_or(frame)
}

impl Tree {
    pub fn add(
        &mut self,
        Header { time, frame: parent }: Header,
        arrival: Arrival,
        child: String,
        pose: Isometry3<f64>,
    ) {
        if bare(&parent).starts_with("odom") {
            let (clock, poses) = self.driven.entry(child).or_default();
            clock.push(time, arrival);
            poses.push(Pose2::from_isometry(&pose));
        } else {
            self.parents.entry(child).or_insert((parent, pose));
        }
    }

    /// The frame that is the robot's by convention.
    pub fn base(&self) -> Option<&str> {
        let frames = || self.parents.iter().flat_map(|(child, parent)| [child.as_str(), &parent.0]);
        ["base_footprint", "base_link"].into_iter().find_map(|name| frames().find(|frame| bare(frame) == name))
    }

    fn rooted<'a>(&'a self, frame: &'a str) -> (&'a str, Isometry3<f64>) {
        let up = |(frame, pose): &(&'a str, Isometry3<f64>)| {
            self.parents.get(*frame).map(|(parent, step)| (parent.as_str(), step * pose))
        };
        // A faulty tree may have a cycle.
        std::iter::successors(Some((frame, Isometry3::identity())), up).take(100).last().unwrap_or_default()
    }

    /// `target_from_source`; none if nothing joins them.
    pub fn between(&self, target: &str, source: &str) -> Option<Isometry3<f64>> {
        let (a, b) = (self.rooted(target), self.rooted(source));
        (a.0 == b.0).then(|| a.1.inv_mul(&b.1))
    }
}
