//! The end of a run of 3DVF-SLAM: the last optimisation, and everything that it produced.

use nalgebra::Isometry3;

use super::graph::Edge;
use super::{FrameRecord, FusionSlam, Run, Tally};
use crate::error::{Error, Result};
use crate::geometry::trajectory::Trajectory;
use crate::map::{Loop, Map, MappedRecording, Mapping, Relation, RelationKind, faults};
use crate::slam::fusion::MISSES_PICTURE;

impl FusionSlam {
    /// Optimises all poses together and hands over the map. Fails if no scan was pushed, if most frames came with a
    /// fault, or if no scan fell in its picture.
    pub fn finish(mut self) -> Result<Mapping> {
        self.check_input()?;
        self.graph.adjust();
        let mut parts = Vec::new();
        for (frame, &node) in self.key_frames.iter_mut().zip(&self.key_nodes) {
            let part = self.graph.part(node);
            parts.extend(Some(part).filter(|part| !parts.contains(part)));
            (frame.map_from_robot, frame.part) =
                (self.graph.nodes[node].pose, parts.iter().position(|&other| other == part).unwrap_or(0));
        }
        let recording = |(number, run): (usize, &Run)| MappedRecording {
            number,
            rig: Some(run.rig.clone()),
            distance: self.poses(run).length(),
            trajectory: self.poses(run),
            frames: run.records.iter().map(|record| record.note).collect(),
            part: parts.iter().position(|&part| part == self.graph.parts[number]).unwrap_or(0),
            odometry: None,
            scale_is_from_floor: false,
        };
        let recordings: Vec<_> = self.runs.iter().enumerate().skip(self.inherited.0).map(recording).collect();
        let loops = self.graph.edges[self.inherited.2..].iter().filter_map(|edge| self.reported(edge)).collect();
        let (warnings, spatial_relations) = (self.warnings(&recordings), self.relations());
        self.compared.retain(|pair| (pair.1 as usize) < self.key_frames.len());
        let cameras = self.runs.into_iter().map(|run| run.rig.camera).collect();
        Ok(Mapping {
            map: Map {
                is_partial: false,
                cameras,
                key_frames: self.key_frames,
                spatial_relations,
                index: self.index,
                ..Map::empty(self.options.features)
            },
            method: "3dvf",
            title: "3DVF-SLAM",
            variant: ("registration", self.options.registration.name()),
            recordings,
            loops,
            compared: self.compared,
            warnings,
            retired: Vec::new(),
            diagnostics: crate::map::Diagnostics::KeyFrames,
        })
    }

    fn check_input(&self) -> Result<()> {
        let (runs, first_fault) = (&self.runs[self.inherited.0..], self.faults.first().map_or("", String::as_str));
        let frames: usize = runs.iter().map(|run| run.records.len()).sum();
        faults::check_few(&self.faults, frames, "frames")?;
        let problem = if runs.iter().any(|run| run.tally.scans == 0) {
            format!("a recording has no scan that is not an empty cloud; push at least one. {first_fault}")
        } else if runs.iter().any(|run| run.tally.missing_picture == run.tally.scans) {
            MISSES_PICTURE.into()
        } else {
            return Ok(());
        };
        Err(Error::no_result(problem.trim_end()))
    }

    /// A frame with no scan lies between the scans before and after it, or else at the nearest.
    pub(super) fn poses(&self, run: &Run) -> Trajectory {
        let own = |record: &FrameRecord| record.known_pose.or(record.node.map(|node| self.graph.nodes[node].pose));
        let placed: Trajectory = run.records.iter().filter_map(|record| Some((record.time, own(record)?))).collect();
        let between =
            |time: f64| placed.at(time.clamp(placed.poses().first()?.0, placed.poses().last()?.0), f64::INFINITY);
        let pose =
            |record: &FrameRecord| own(record).or_else(|| between(record.time)).unwrap_or_else(Isometry3::identity);
        run.records.iter().map(|record| (record.time, pose(record))).collect()
    }

    /// The key frames at an edge's ends, if both are key frames and the map bears it out.
    fn key_frames_of(&self, edge: &Edge) -> Option<(usize, usize)> {
        let [a, b] = [edge.factors.a, edge.factors.b].map(|node| self.key_nodes.binary_search(&node).ok());
        a.zip(b).filter(|_| !self.graph.is_outvoted(edge))
    }

    fn reported(&self, edge: &Edge) -> Option<Loop> {
        let key_frames = self.key_frames_of(edge).filter(|_| edge.kind == RelationKind::Loop)?;
        let (a, b) = (&self.key_frames[key_frames.0], &self.key_frames[key_frames.1]);
        let Edge { a_from_b, similarity, matches, .. } = *edge;
        Some(Loop {
            time_a: a.time,
            time_b: b.time,
            recording_a: a.recording,
            recording_b: b.recording,
            a_from_b: a_from_b.mean,
            similarity,
            matches,
            key_frames,
        })
    }

    /// The edges between key frames. Successive ones that only other scans join get the path through those.
    fn relations(&self) -> Vec<Relation<crate::optim::uncertain::Uncertain3>> {
        let direct = |edge: &Edge| {
            self.key_frames_of(edge).map(|(a, b)| Relation { a, b, kind: edge.kind, a_from_b: edge.a_from_b })
        };
        let mut relations: Vec<_> = self.graph.edges.iter().filter_map(direct).collect();
        let mut is_joined = vec![false; self.key_frames.len()];
        relations.iter().for_each(|relation| is_joined[relation.b] = true);
        for b in (self.inherited.1.max(1)..self.key_frames.len()).filter(|&b| !is_joined[b]) {
            let path = self.graph.expected(&[self.key_nodes[b - 1]], self.key_nodes[b])[0];
            relations.extend(path.map(|path| Relation {
                a: b - 1,
                b,
                kind: RelationKind::Neighbour,
                a_from_b: path.widened(1e-3, 1e-4),
            }));
        }
        relations
    }

    fn warnings(&self, recordings: &[MappedRecording]) -> Vec<String> {
        let mut warnings: Vec<String> = faults::warnings(&self.faults).collect();
        for (nth, recording) in (1..).zip(recordings) {
            let Tally { scans, missing_picture, by_geometry, sliding, unregistered, against_odometry } =
                self.runs[recording.number].tally;
            let has_odometry = recording.frames.iter().any(|frame| frame.odometry.is_some());
            let stand_in = if has_odometry {
                "odometry stood in"
            } else {
                "the robot was taken to go on as before, which may be far wrong"
            };
            let doubts = [
                (missing_picture, format!("In {missing_picture} of {scans} frames {MISSES_PICTURE}.")),
                (
                    by_geometry,
                    format!(
                        "{by_geometry} of {scans} scans had too few features in common with the one before, and were registered by geometry alone."
                    ),
                ),
                (
                    sliding,
                    format!(
                        "In {sliding} of those the geometry leaves a direction free, as a bare corridor does. Along it {stand_in}."
                    ),
                ),
                (
                    unregistered,
                    format!(
                        "{unregistered} of {scans} scans could not be registered against the one before. There {stand_in}."
                    ),
                ),
                (
                    usize::from(10 * against_odometry > scans),
                    format!(
                        "{against_odometry} of {scans} steps contradict the odometry, which was set aside there. Check its units, and that scans are in its robot frame."
                    ),
                ),
                (recording.part, "It overlaps nothing before it, so it is a separate part, in its own frame.".into()),
            ];
            let prefix = if recordings.len() > 1 { format!("Recording {nth}: ") } else { String::new() };
            let own = doubts.into_iter().filter(|doubt| doubt.0 > 0).map(|doubt| doubt.1);
            warnings.extend(
                self.runs[recording.number]
                    .rig
                    .notes
                    .iter()
                    .cloned()
                    .chain(own)
                    .map(|warning| format!("{prefix}{warning}")),
            );
        }
        warnings
    }
}
