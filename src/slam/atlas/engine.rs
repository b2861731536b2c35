//! An atlas of any of Vantage's own modules, behind one type.

use nalgebra::Isometry3;

use super::edges::EdgeKind;
use super::framework::Atlas;
use super::hypotheses::Standing;
use super::module::Module;
use super::modules::accompanied::Accompanied;
use super::modules::appearance::AppearanceModule;
use super::modules::fusion::FusionModule;
use super::modules::lines::LineModule;
use super::modules::scan::ScanModule;
use super::modules::sonar::SonarModule;
use super::modules::video::VideoModule;
use super::modules::visual_submap::VisionFrontEnd;
use crate::error::Result;
use crate::frontend::motion::OdometryLearner;
use crate::frontend::sonar::plan::Plan;
use crate::geometry::Pose2;
use crate::map::KeyFrame;
use crate::map::Wireframe;
use crate::optim::pose::GraphPose;
use crate::optim::relax::PoseGraph;
use crate::optim::uncertain::Uncertain2;
use crate::sensor::{Frame, LaserScan};

/// A module whose maps can go into a map file.
pub trait Stored<const N: usize>: Module<N> {
    /// Its pictures, at their poses in the submap.
    fn key_frames(_map: &Self::Map) -> Vec<KeyFrame> {
        Vec::new()
    }

    /// Its points and lines in space, in the submap.
    fn wireframe(_map: &Self::Map) -> Option<Wireframe> {
        None
    }

    /// For a map that has no scans of its own, what a laser would see of it from poses in the submap.
    fn virtual_scans(_map: &Self::Map) -> Vec<(Pose2, LaserScan)> {
        Vec::new()
    }

    /// What its sonars have mapped, in the submap.
    fn sonar_plan(_map: &Self::Map) -> Option<Plan> {
        None
    }
}

impl Stored<3> for SonarModule {
    fn sonar_plan(map: &Self::Map) -> Option<Plan> {
        Some(map.plan())
    }

    fn virtual_scans(map: &Self::Map) -> Vec<(Pose2, LaserScan)> {
        map.virtual_scans()
    }
}

impl Stored<3> for Accompanied<LineModule, SonarModule> {
    fn sonar_plan(map: &Self::Map) -> Option<Plan> {
        Some(map.1.plan())
    }
}

impl Stored<3> for ScanModule {}

impl Stored<3> for LineModule {}

impl Stored<3> for AppearanceModule {
    fn key_frames(map: &Self::Map) -> Vec<KeyFrame> {
        map.submap.key_frames().collect()
    }
}

impl<Lead: Stored<3, Pose = Pose2>> Stored<3> for Accompanied<Lead, VisionFrontEnd> {
    fn virtual_scans(map: &Self::Map) -> Vec<(Pose2, LaserScan)> {
        Lead::virtual_scans(&map.0)
    }

    fn sonar_plan(map: &Self::Map) -> Option<Plan> {
        Lead::sonar_plan(&map.0)
    }

    fn key_frames(map: &Self::Map) -> Vec<KeyFrame> {
        map.1.key_frames().collect()
    }
}

impl Stored<6> for VideoModule {
    fn key_frames(map: &Self::Map) -> Vec<KeyFrame> {
        map.key_frames()
    }

    fn wireframe(map: &Self::Map) -> Option<Wireframe> {
        Some(map.wireframe())
    }
}

impl Stored<6> for FusionModule {
    fn key_frames(map: &Self::Map) -> Vec<KeyFrame> {
        map.key_frames.clone()
    }
}

/// One frame of a finished run.
#[derive(Debug, Clone)]
pub struct Stop {
    pub recording: usize,
    pub time: f64,
    pub pose: Isometry3<f64>,
    /// The dominant one.
    pub map_frame: Option<usize>,
    /// From the reading before, by odometry.
    pub expected: Option<Uncertain2>,
    /// Empty if it had no reading.
    pub standings: Vec<(usize, Standing)>,
    pub quality: f64,
    pub seconds: f64,
}

/// A finished atlas.
#[derive(Debug)]
pub struct AtlasResult {
    pub stops: Vec<Stop>,
    /// Each recording's part and what was learnt of its odometry.
    pub runs: Vec<(usize, OdometryLearner)>,
    /// How often each recording's odometry jumped.
    pub jumps: Vec<usize>,
    /// Each submap's part and origin.
    pub origins: Vec<(usize, Isometry3<f64>)>,
    pub edges: Vec<(usize, usize, EdgeKind)>,
    /// Of the submaps and their believed edges.
    pub graph: PoseGraph,
    pub key_frames: Vec<KeyFrame>,
    /// Each submap's, if the module has them.
    pub wireframes: Vec<Wireframe>,
    /// Each submap's.
    pub virtual_scans: Vec<Vec<(Pose2, LaserScan)>>,
    /// Each submap's, if the module has sonars.
    pub sonar_plans: Vec<Plan>,
}

pub trait Engine: std::fmt::Debug + Send {
    fn start_recording(&mut self);
    fn push_all(&mut self, frames: &mut (dyn Iterator<Item = Frame> + Send)) -> Result<()>;
    fn pose(&self) -> Option<(usize, Isometry3<f64>)>;
    /// How many frames it has taken.
    fn frames(&self) -> usize;
    fn finish(&mut self) -> Result<AtlasResult>;
}

impl<M: Stored<N>, const N: usize> Engine for Atlas<M, N> {
    fn start_recording(&mut self) {
        self.start_recording();
    }

    fn push_all(&mut self, frames: &mut (dyn Iterator<Item = Frame> + Send)) -> Result<()> {
        self.push_all(frames)
    }

    fn pose(&self) -> Option<(usize, Isometry3<f64>)> {
        self.pose().map(|(frame, pose)| (frame, pose.mean.in_space()))
    }

    fn frames(&self) -> usize {
        self.records.len()
    }

    fn finish(&mut self) -> Result<AtlasResult> {
        self.settle();
        let alignment = self.align()?;
        let mut stops = Vec::new();
        for (recording, trajectory) in alignment.trajectories.iter().enumerate() {
            stops.extend(self.records[self.records_of(recording)].iter().zip(trajectory).map(
                |(record, (time, pose))| Stop {
                    recording,
                    time: *time,
                    pose: pose.in_space(),
                    map_frame: record.place.map(|place| place.0),
                    expected: record.expected,
                    standings: record.standings.clone(),
                    quality: record.quality,
                    seconds: record.seconds,
                },
            ));
        }
        let mut graph = if N == 3 { PoseGraph::planar() } else { PoseGraph::spatial() };
        (0..).zip(&alignment.origins).try_for_each(|(id, origin)| graph.set_pose(id, origin.in_space()))?;
        self.edges()
            .iter()
            .filter(|edge| edge.kind != EdgeKind::Pending)
            .try_for_each(|edge| graph.add_uncertain_edge(edge.a, edge.b, &edge.with_drift()))?;
        Ok(AtlasResult {
            stops,
            runs: alignment.parts.iter().zip(&self.runs).map(|(&part, run)| (part, run.learner.clone())).collect(),
            jumps: self.runs.iter().map(|run| run.strider.jumps).collect(),
            origins: alignment
                .frame_parts
                .iter()
                .zip(&alignment.origins)
                .map(|(&part, origin)| (part, origin.in_space()))
                .collect(),
            edges: self.edges().iter().map(|edge| (edge.a, edge.b, edge.kind)).collect(),
            graph,
            wireframes: self.maps().filter_map(M::wireframe).collect(),
            virtual_scans: self.maps().map(M::virtual_scans).collect(),
            sonar_plans: self.maps().filter_map(M::sonar_plan).collect(),
            key_frames: self.maps().flat_map(M::key_frames).collect(),
        })
    }
}
