//! What has changed since a scene was scanned (Andreasson, chapter 10).

mod difference;
mod evidence;
mod ndt;
mod placing;
mod reference;

use std::sync::Arc;

pub use difference::{Change, ChangeKind, Difference, Fate, Grain};
use nalgebra::{Isometry3, Point3};
use serde::{Deserialize, Serialize};

use self::evidence::{MOST_EVIDENCE, Neighbourhoods, Noise, Verdict};
use self::placing::Placer;
use self::reference::{FURTHEST, Reference, Seen};
use crate::camera::Rig;
use crate::error::{Error, Result, ensure};
use crate::frontend::lidar3d::{SightLines, Voxels};
use crate::geometry::parallel;
use crate::map::{Map, faults};
use crate::sensor::{Cloud, Frame};
use crate::slam::fusion::front_end::ScanFeatures;

/// The log-likelihood ratio that an old point is gone, from one scan that sees past it.
const SEEN_PAST: f64 = 4.0;

/// What the numbers for each point are.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ChangeScores {
    /// Probabilities: above one half, a change is likelier than not.
    #[default]
    Calibrated,
    /// The thesis's scores (10.5, 10.6), which only rank the points. They give no list of changes.
    Thesis,
}

/// Settings for finding changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ChangeOptions {
    /// The same frames and seed give the same result.
    #[serde(skip)]
    pub seed: u64,
    /// What the numbers for each point are.
    pub scores: ChangeScores,
}

/// Compares clouds or a recording with an earlier map or cloud.
///
/// ```no_run
/// use vantage::{ChangeDetector, ChangeOptions, Map, Recording};
/// let (map, recording) = (Map::open("lab/map.vmap")?, Recording::open("runs/friday")?);
/// let mut detector = ChangeDetector::from_map(map, ChangeOptions::default())?;
/// detector.start_recording(&recording.rig()?)?;
/// for frame in recording.frames() {
///     detector.push(&frame)?;
/// }
/// for change in detector.finish()?.changes {
///     println!("{} at {}", change.kind, change.position);
/// }
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
pub struct ChangeDetector {
    options: ChangeOptions,
    reference: Reference,
    map: Option<Arc<Map>>,
    placer: Option<Placer>,
    /// For every point so far: of any change, in space, and in colour.
    probabilities: [Vec<f32>; 3],
    /// The later scene, one place for each grain.
    voxels: Voxels,
    /// For each of those: the sums of the probabilities of any change and of one in space, and the numbers of unseen points and of all.
    sums: Vec<[f32; 4]>,
    /// For each point of the reference, the log-likelihood ratio that it is gone.
    gone: Vec<Option<f64>>,
    scans: usize,
    unplaced: usize,
    lacks_viewpoint: bool,
    faults: Vec<String>,
}

impl ChangeDetector {
    /// Against a map that was made with a 3D scanner. If it has several parts, the first is used.
    pub fn from_map(map: impl Into<Arc<Map>>, options: ChangeOptions) -> Result<Self> {
        let map = map.into();
        let reference = Reference::of_map(&map, options.scores).ok_or_else(|| {
            Error::bad_input("the map has no 3D scans to compare with; map a recording that has scans.csv")
        })?;
        Ok(Self::new(reference, Some(map), options))
    }

    /// Against a cloud.
    pub fn from_cloud(cloud: &Cloud, options: ChangeOptions) -> Result<Self> {
        Ok(Self::new(Reference::of_cloud(cloud, options.scores).ok_or_else(empty_cloud)?, None, options))
    }

    fn new(reference: Reference, map: Option<Arc<Map>>, options: ChangeOptions) -> Self {
        Self {
            options,
            map,
            placer: None,
            probabilities: Default::default(),
            voxels: Voxels::new(reference.ndt.grain),
            sums: Vec::new(),
            gone: vec![None; reference.points.len()],
            scans: 0,
            unplaced: 0,
            lacks_viewpoint: !reference.has_viewpoints(),
            faults: Vec::new(),
            reference,
        }
    }

    /// Compares a cloud that is already in the earlier scene's frame.
    pub fn push_cloud(&mut self, cloud: &Cloud) -> Result<()> {
        let (points, lines) =
            (reference::without_greys(reference::seen(cloud)).collect::<Vec<_>>(), reference::sight_lines(cloud));
        if points.is_empty() {
            return Err(empty_cloud());
        }
        self.lacks_viewpoint |= lines.is_none();
        let viewpoint = lines.as_ref().map(|lines| (lines, Isometry3::identity(), cloud.viewpoint.unwrap_or_default()));
        let verdicts = self.compare(&points, viewpoint);
        self.record(cloud, &verdicts);
        Ok(())
    }

    /// Says whose frames will be pushed next. They are localised in a map with no first guess. Against a cloud, the
    /// first must be near its origin, unless the frames have known poses.
    pub fn start_recording(&mut self, rig: &Rig) -> Result<()> {
        self.placer = Some(Placer::new(self.map.as_ref(), rig, self.options.seed)?);
        Ok(())
    }

    /// Places a frame's scan, colours it from the pictures, and compares it. A frame with no scan is passed over.
    pub fn push(&mut self, frame: &Frame) -> Result<()> {
        let placer = self
            .placer
            .as_mut()
            .ok_or_else(|| Error::bad_input("no camera is known for the frames; call start_recording first"))?;
        self.faults.extend(frame.fault().map(|fault| format!("Skipped {fault}")));
        let Some(scan) = frame.scan() else { return Ok(()) };
        let (observed, colours): (ScanFeatures, _) = placer.front_end().extract_with_colours(frame)?;
        let scanner = observed.surface.as_ref().map(|surface| surface.patch.scanner);
        let pose = frame.known_pose().or_else(|| placer.place(frame, observed, &self.reference));
        let Some((map_from_robot, scanner)) = pose.zip(scanner) else {
            self.unplaced += 1;
            self.record(scan, &[]);
            return Ok(());
        };
        let points: Vec<Seen> =
            reference::without_greys(scan.returns().map(|(number, point)| (map_from_robot * point, colours[number])))
                .collect();
        let lines = SightLines::new(scan.returns().map(|(_, point)| point), scanner, 0.0);
        let verdicts = self.compare(&points, Some((&lines, map_from_robot.inverse(), map_from_robot * scanner)));
        self.record(scan, &verdicts);
        Ok(())
    }

    /// `viewpoint` has the scan's lines of sight, `scan_from_map`, and the scanner's place in the map.
    fn compare(
        &mut self,
        points: &[Seen],
        viewpoint: Option<(&SightLines, Isometry3<f64>, Point3<f64>)>,
    ) -> Vec<Verdict> {
        let (reference, grain) = (&self.reference, self.reference.ndt.grain);
        let (noise, around) = parallel::join(
            || Noise::of(points, viewpoint.map(|viewpoint| viewpoint.2), &reference.ndt),
            || Neighbourhoods::new(points, grain),
        );
        let verdicts = match self.options.scores {
            ChangeScores::Calibrated => evidence::calibrated(points, &around, &noise, reference),
            ChangeScores::Thesis => evidence::thesis(points, &reference.ndt),
        };
        parallel::for_each(
            self.gone.iter_mut().zip(&reference.points).filter(|(_, seen)| noise.growth(&seen.0) < FURTHEST),
            |(gone, (point, _))| {
                let margin = noise.margin(point, grain);
                let is_seen_past = match viewpoint {
                    Some((lines, scan_from_map, _)) => lines
                        .clearance(&(scan_from_map * point))
                        .filter(|&clearance| clearance > -4.0 * margin)
                        .map(|clearance| clearance > margin),
                    None => reference::is_amid(&around.neighbours, point, grain).then_some(true),
                };
                let is_there =
                    || around.neighbours.nearest(point).is_some_and(|(_, distance)| distance < grain + margin / 2.0);
                match is_seen_past {
                    Some(_) if is_there() => *gone = Some(gone.unwrap_or(0.0) - MOST_EVIDENCE),
                    Some(true) => *gone = Some(gone.unwrap_or(0.0) + SEEN_PAST),
                    _ => {}
                }
            },
        );
        for (&(point, colour), verdict) in points.iter().zip(&verdicts) {
            let place = self.voxels.place(point, colour);
            self.sums.resize(self.sums.len().max(place + 1), [0.0; 4]);
            self.sums[place]
                .iter_mut()
                .zip([verdict.change, verdict.spatial, verdict.is_unseen.into(), 1.0])
                .for_each(|(sum, term)| *sum += term);
        }
        verdicts
    }

    /// There is a verdict for each return, or for none.
    fn record(&mut self, cloud: &Cloud, verdicts: &[Verdict]) {
        let first = self.probabilities[0].len();
        self.probabilities.iter_mut().for_each(|list| list.resize(first + cloud.points.len(), f32::NAN));
        for ((number, _), Verdict { change, spatial, colour, .. }) in cloud.returns().zip(verdicts) {
            self.probabilities
                .iter_mut()
                .zip([change, spatial, colour])
                .for_each(|(list, value)| list[first + number] = *value);
        }
        self.scans += 1;
    }

    /// Gathers the changes. Fails if nothing could be compared.
    pub fn finish(self) -> Result<Difference> {
        ensure!(
            self.scans > 0,
            "there is no scan to compare; push a cloud, or frames with scans. {}",
            self.faults.first().map_or("", String::as_str)
        );
        if self.unplaced == self.scans {
            let mend = if self.map.is_some() {
                "check that the map covers this place, and robot_from_camera"
            } else {
                "compare with a map, or give the poses"
            };
            return Err(Error::no_result(format!("no scan could be placed in the earlier scene; {mend}")));
        }
        let (grains, grain) = (self.grains(), self.reference.ndt.grain);
        let share = |fate: Fate| grains.iter().filter(|grain| grain.fate == fate).count() as f64 / grains.len() as f64;
        let is_calibrated = self.options.scores == ChangeScores::Calibrated;
        let doubts = [
            (self.unplaced > 0, format!("{} of {} scans could not be placed for sure, and were not compared.", self.unplaced, self.scans)),
            (
                self.lacks_viewpoint && is_calibrated,
                "A cloud was not seen from one viewpoint, so what was hidden cannot be told from what was absent. Whatever is near it counts as seen.".into(),
            ),
            (
                is_calibrated && share(Fate::Same) < 0.4,
                "Less than two fifths of the later scene is as the earlier one has it. Check that both show the same place, in the same frame and units.".into(),
            ),
        ];
        let warnings = faults::warnings(&self.faults)
            .chain(doubts.into_iter().filter(|doubt| doubt.0).map(|doubt| doubt.1))
            .collect();
        let [probability, spatial_probability, colour_probability] = self.probabilities;
        Ok(Difference {
            probability,
            spatial_probability,
            colour_probability,
            changes: difference::changes(&grains, grain),
            warnings,
            grains,
            grain,
            scores: self.options.scores,
        })
    }

    /// Each place takes the mean over all the scans that saw it, which outvotes one scan's mistake.
    fn grains(&self) -> Vec<Grain> {
        let is_calibrated = self.options.scores == ChangeScores::Calibrated;
        let later = self.voxels.means().zip(&self.sums).map(|((point, colour), sums)| {
            let [probability, spatial, unseen, _] = sums.map(|sum| sum / sums[3]);
            let fate = match probability {
                0.5.. if is_calibrated => {
                    Fate::Changed(if spatial > probability / 2.0 { ChangeKind::Added } else { ChangeKind::Recoloured })
                }
                _ if unseen > 0.5 => Fate::Unseen,
                _ => Fate::Same,
            };
            Grain { point, colour, fate, probability }
        });
        let gone = Neighbourhoods::new(&self.reference.points, self.reference.ndt.grain).pooled(&self.gone, &|_| 1.0);
        let removed = self
            .reference
            .points
            .iter()
            .zip(gone.into_iter().map(|ratio| evidence::probability(evidence::PRIOR, ratio)))
            .filter(|(_, probability)| is_calibrated && *probability > 0.5);
        later
            .chain(removed.map(|(&(point, colour), probability)| Grain {
                point,
                colour,
                fate: Fate::Changed(ChangeKind::Removed),
                probability,
            }))
            .collect()
    }
}

fn empty_cloud() -> Error {
    Error::bad_input("is an empty cloud, with no valid points to compare; check the scanner and the export")
}
