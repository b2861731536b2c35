//! An Atlas module written outside the crate: `cargo run --release --example beacon_module [FOLDER]`.
//!
//! The robot sees numbered beacons, each with its position and facing, as a camera sees fiducial tags. A map is a few
//! of them. The sensor is simulated.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use vantage::atlas::{Contents, Fit, MapMatch, Module, Motion, Uncertain, check_module};
use vantage::nalgebra::Point3;
use vantage::{Frame, Mapper, Mapping, Pose2};

type Pose = Uncertain<Pose2, 3>;
/// By their numbers.
type Beacons = BTreeMap<usize, Pose>;

const CAPACITY: usize = 8;
const RANGE: f64 = 5.0;

/// A frame has no place for beacons, so the module looks them up by the frame's time.
pub struct BeaconModule {
    sightings: BTreeMap<u64, Beacons>,
}

/// A submap: the beacons seen from it, and where the robot is.
pub struct BeaconMap {
    beacons: Beacons,
    robot: Pose,
}

/// The origin of b in a, by the surest beacon that both have.
fn a_from_b(a: &Beacons, b: &Beacons) -> Option<Pose> {
    let by_each = b.iter().filter_map(|(number, in_b)| Some(a.get(number)?.then(&in_b.inverse())));
    by_each.min_by(|p, q| p.position_sigma().total_cmp(&q.position_sigma()))
}

impl BeaconMap {
    fn fit(&self, seen: &Beacons) -> Fit<Pose2, 3> {
        let known = seen.keys().filter(|number| self.beacons.contains_key(number)).count();
        Fit::new(self.robot, known as f64 / seen.len() as f64)
    }
}

impl Module<3> for BeaconModule {
    type Pose = Pose2;
    type Reading = Beacons;
    type Map = BeaconMap;

    fn read(&self, frame: &Frame) -> vantage::Result<Option<Beacons>> {
        Ok(self.sightings.get(&(frame.time() as u64)).filter(|seen| !seen.is_empty()).cloned())
    }

    fn start(&self, seen: &Beacons) -> BeaconMap {
        BeaconMap { beacons: seen.clone().into_iter().take(CAPACITY).collect(), robot: Pose::exactly(Pose2::IDENTITY) }
    }

    fn step(&self, map: &mut BeaconMap, motion: &Motion<Pose2, 3>, seen: &Beacons, may_grow: bool) -> Fit<Pose2, 3> {
        map.robot = a_from_b(&map.beacons, seen).unwrap_or(map.robot.then(&motion.expected));
        for (&number, beacon) in seen {
            if may_grow && map.beacons.len() < CAPACITY {
                map.beacons.entry(number).or_insert(map.robot.then(beacon));
            }
        }
        map.fit(seen)
    }

    fn relocalize(&self, map: &mut BeaconMap, _guess: &Pose, seen: &Beacons) -> Option<Fit<Pose2, 3>> {
        map.robot = a_from_b(&map.beacons, seen)?;
        Some(map.fit(seen))
    }

    fn match_maps(&self, a: &BeaconMap, b: &BeaconMap, _guess: Option<&Pose>) -> Option<MapMatch<Pose2, 3>> {
        // No two beacons have one number, so a match needs no cycle to confirm it.
        a_from_b(&a.beacons, &b.beacons).map(|pose| MapMatch::new(pose, true))
    }

    fn contents(&self, map: &BeaconMap) -> Contents {
        let mut contents = Contents::default();
        contents.points = map.beacons.values().map(|beacon| Point3::new(beacon.mean.x, beacon.mean.y, 0.0)).collect();
        contents.data = map.beacons.keys().map(|&number| number as u8).collect();
        contents
    }

    fn fill(&self, map: &BeaconMap) -> f64 {
        map.beacons.len() as f64 / CAPACITY as f64
    }

    fn bounds(&self, map: &BeaconMap) -> (Point3<f64>, f64) {
        (
            Point3::origin(),
            RANGE + map.beacons.values().map(|beacon| beacon.mean.x.hypot(beacon.mean.y)).fold(0.0, f64::max),
        )
    }
}

/// Two laps of a ring of 40 beacons, with odometry that drifts.
pub fn simulate() -> (BeaconModule, Vec<(Frame, Pose2)>) {
    let on_ring = |turns: f64, radius: f64| Pose2::new(0.0, 0.0, TAU * turns) * Pose2::new(0.0, -radius, 0.0);
    let (mut sightings, mut run) = (BTreeMap::new(), Vec::new());
    for time in 1..=400 {
        let turns = time as f64 / 200.0;
        let sighting = |number: usize| {
            let seen = on_ring(turns, 15.0).inverse() * on_ring(number as f64 / 40.0, 16.0);
            let noise = |salt: f64| (salt * (40 * time + number) as f64).sin();
            let noisy = seen * Pose2::new(0.01 * noise(1.7), 0.01 * noise(2.9), 0.002 * noise(4.1));
            (seen.x.hypot(seen.y) < RANGE).then(|| (number, Pose::exactly(noisy).widened(0.01, 0.002)))
        };
        sightings.insert(time as u64, (0..40).filter_map(sighting).collect());
        run.push((Frame::at(time as f64).with_odometry(on_ring(0.9 * turns, 17.0)), on_ring(turns, 15.0)));
    }
    (BeaconModule { sightings }, run)
}

/// Returns the map after each lap, and the worst error in metres.
pub fn two_laps() -> vantage::Result<([Mapping; 2], f64)> {
    let (module, run) = simulate();
    check_module(&module, &run, 0.15)?;
    let mut frames = run.iter().map(|(frame, _)| frame.clone());
    let mut mapper = Mapper::with_module("beacons", module);
    mapper.push_all(frames.by_ref().take(200))?;
    let first_lap = mapper.snapshot()?;
    mapper.push_all(frames)?;
    let mapping = mapper.finish()?;
    let poses = mapping.map().trajectory(0).map(|(_, pose)| run[0].1 * Pose2::from_isometry(&pose));
    let worst = poses.zip(&run).map(|(found, (_, truth))| found.distance_to(truth)).fold(0.0, f64::max);
    Ok(([first_lap, mapping], worst))
}

fn main() -> vantage::Result<()> {
    let (laps, worst) = two_laps()?;
    let submaps = laps.each_ref().map(|lap| lap.map().submaps().len());
    println!("Submaps after each lap: {submaps:?}. Loops: {}. Worst error: {worst:.2} m.", laps[1].loops().len());
    std::env::args_os().nth(1).map_or(Ok(()), |folder| laps[1].save(folder))
}
