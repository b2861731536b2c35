//! A bag's 2D laser and its sonars, in the robot frame.

use std::sync::Arc;

use nalgebra::Vector3;

use super::Bag;
use super::index::{Kind, Stream};
use crate::error::{Result, ensure};
use crate::geometry::Pose2;
use crate::geometry::sort::SortByNumber;
use crate::io::formats::timeline;
use crate::io::recording::laser_log::{LaserEntry, LaserLog};
use crate::sensor::{LaserScan, SonarRing, SonarScan};

impl Bag<'_> {
    pub(super) fn laser(&mut self, stream: &Stream) -> Result<LaserLog> {
        let mount = self.mount(stream).unwrap_or_default();
        let up = (mount * Vector3::z()).z;
        ensure!(
            up.abs() > 0.95,
            "the laser of {} is tilted by {:.0} degrees; pick a level one with --topic",
            stream.topic,
            up.abs().acos().to_degrees()
        );
        let entry = |(&time, own): (&f64, &LaserScan)| {
            let scan = LaserScan::new(
                own.ranges().into(),
                own.angle(0) * up.signum(),
                own.angle_step() * up.signum(),
                f64::INFINITY,
            )?;
            let scans = vec![scan.with_robot_from_laser(Pose2::from_isometry(&mount))?];
            Ok(LaserEntry { time, steady_time: time, scans, odometry: None })
        };
        let mut entries = stream.clock.times.iter().zip(&stream.sweeps).map(entry).collect::<Result<Vec<_>>>()?;
        timeline::sort(&mut entries, |entry| &mut entry.time, &stream.topic, &mut self.warnings)?;
        entries.iter_mut().for_each(|entry| entry.steady_time = entry.time);
        Ok(LaserLog { entries, ..LaserLog::default() })
    }

    /// Every `Range` that tf places is one of a ring, unless some were picked. A row ends when one speaks again.
    pub(super) fn sonar(&mut self) -> Result<Vec<(f64, SonarScan)>> {
        let all = || self.index.streams.values().filter(|stream| stream.kind == Kind::Range);
        let is_picked = |stream: &&Stream| self.picked.iter().any(|name| stream.is_named(name));
        let streams = all().filter(|stream| is_picked(stream) || !all().any(|other| is_picked(&other)));
        let mut heard = Vec::new();
        for stream in streams {
            let mut own: Vec<_> = stream.clock.times.iter().copied().zip(&stream.ranges).collect();
            timeline::sort(&mut own, |reading| &mut reading.0, &stream.topic, &mut self.warnings)?;
            heard.extend(own);
        }
        heard.sort_ascending(|&(time, _)| time);
        let frames: std::collections::BTreeSet<&str> = heard.iter().map(|(_, (frame, _))| frame.as_str()).collect();
        let is_level = |mount: &nalgebra::Isometry3<f64>| (mount * Vector3::x()).z.abs() < 0.5;
        let placed =
            |frame| Some((frame, Pose2::from_isometry(&self.index.tree.between(&self.base, frame).filter(is_level)?)));
        let mounts: Vec<(&str, Pose2)> = frames.iter().copied().filter_map(placed).collect();
        let unused = frames.len() - mounts.len();
        self.warnings.extend((unused > 0).then(|| {
            format!("{unused} range sensors are left out, since tf does not place them, or they are not level.")
        }));
        let Some((_, (_, [width, max_range, _]))) =
            heard.iter().find(|heard| mounts.iter().any(|mount| mount.0 == heard.1.0))
        else {
            return Ok(Vec::new());
        };
        // Each is moved along its own axis onto one circle, and its ranges are changed by as much.
        let outwards: Vec<f64> = mounts.iter().map(|(_, mount)| -mount.inverse().x).collect();
        let radius = outwards.iter().copied().fold(f64::INFINITY, f64::min).max(0.0);
        let is_askew = mounts.iter().any(|(_, mount)| mount.inverse().y.abs() > 0.15);
        self.warnings.extend(is_askew.then(|| {
            "Some sonars do not face away from the robot's origin, but are taken to, so their echoes are misplaced."
                .into()
        }));
        let ring =
            Arc::new(SonarRing::new(mounts.iter().map(|mount| mount.1.yaw).collect(), radius, *width, *max_range)?);
        let mut rows: Vec<(f64, Vec<Option<f64>>)> = Vec::new();
        for (time, (frame, [_, most, range])) in heard {
            let Some(transducer) = mounts.iter().position(|mount| mount.0 == frame) else { continue };
            if rows.last().is_none_or(|row| row.1[transducer].is_some()) {
                rows.push((time, vec![None; mounts.len()]));
            }
            let range = if range >= most { f64::INFINITY } else { range + outwards[transducer] - radius };
            rows.last_mut().into_iter().for_each(|row| row.1[transducer] = Some(range));
        }
        let scan = |(time, row): (f64, Vec<Option<f64>>)| {
            Ok((
                time,
                SonarScan::new(
                    Arc::clone(&ring),
                    &row.iter().map(|range| range.unwrap_or(f64::NAN)).collect::<Vec<_>>(),
                )?,
            ))
        };
        rows.into_iter().map(scan).collect()
    }
}
