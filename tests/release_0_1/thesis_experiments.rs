//! The experiments of Andreasson's section 5.4, in the simulator: `cargo run --release --example thesis_experiments`.
//!
//! It takes a few minutes, and prints the tables of docs/localisation.md.

use std::f64::consts::TAU;
use std::sync::Arc;

use rayon::prelude::*;
use vantage::nalgebra::Isometry3;
use vantage::sim::{Scene, Simulation};
use vantage::{
    FeatureKind, Frame, Inertia, LocalizeOptions, Localizer, Map, MiniSlam, MiniSlamOptions, Picture, Pose2, Relations,
    Result, Rig,
};

/// The thesis's spacing of map pictures and of test pictures, in metres, and its length of a trial in frames.
const MAP_STEP: f64 = 0.4;
const TEST_STEP: f64 = 0.25;
const TRIAL: usize = 30;
const TRIALS: usize = 12;
/// An estimate within this many metres is right.
const RIGHT: f64 = 2.0;

type Shot = (Frame, Isometry3<f64>);

fn main() -> Result<()> {
    let (rig, first) = visit("first", MAP_STEP)?;
    let (_, later) = visit("later", TEST_STEP)?;
    println!("Pictures placed within {RIGHT} m by the most similar key frame, without and with the rotation bonus");
    for kind in [FeatureKind::Nch, FeatureKind::Asd, FeatureKind::Vnc, FeatureKind::Msift, FeatureKind::Sift] {
        let map = map_of(&rig, &first, kind)?;
        let rate = |rotation_bonus: bool| -> Result<f64> {
            let mut options = thesis(Inertia::None);
            (options.single, options.rotation_bonus) = (true, rotation_bonus);
            let errors = errors(&map, &rig, options, &later)?;
            Ok(100.0 * errors.iter().filter(|&&error| error < RIGHT).count() as f64 / errors.len() as f64)
        };
        println!("  {:8}{:5.1}% {:5.1}%", format!("{kind:?}"), rate(false)?, rate(true)?);
    }
    let (corners, sift) = (map_of(&rig, &first, FeatureKind::Msift)?, map_of(&rig, &first, FeatureKind::Sift)?);
    println!(
        "Metres driven until the error stays below {RIGHT} m, and the trials of {TRIALS} in which it does: the thesis's filter, then the default"
    );
    for covered in [0.0, 0.25, 0.5, 0.75, 0.9] {
        let by_thesis = convergence(&corners, &rig, &thesis(Inertia::Forgetting), &later, covered, false)?;
        println!(
            "  {:2.0}% covered: {by_thesis}; {}",
            100.0 * covered,
            convergence(&sift, &rig, &LocalizeOptions::default(), &later, covered, false)?
        );
    }
    println!("The same after a kidnapping, with half of the view covered");
    for inertia in [Inertia::None, Inertia::Forgetting, Inertia::KeepRandom] {
        println!(
            "  {:12}{}",
            format!("{inertia:?}"),
            convergence(&corners, &rig, &thesis(inertia), &later, 0.5, true)?
        );
    }
    println!("  {:12}{}", "Default", convergence(&sift, &rig, &LocalizeOptions::default(), &later, 0.5, true)?);
    Ok(())
}

fn visit(name: &str, step: f64) -> Result<(Rig, Vec<Shot>)> {
    let scene = include_str!("../../datasets/office.toml").replace("step = 0.7", &format!("step = {step}"));
    let run: Simulation = Scene::from_toml(&scene)?.simulate(Some(name), 0)?;
    let shots =
        run.truth().into_par_iter().enumerate().filter_map(|(number, (_, truth))| Some((run.frame(number)?, truth)));
    Ok((Rig::new(run.camera().clone()).with_mask(mask_of(&run)?)?, shots.collect()))
}

/// Hides the robot in the middle of the mirror and all beyond the rim.
fn mask_of(run: &Simulation) -> Result<vantage::Mask> {
    let side = run.camera().width();
    let radius = |at: usize| {
        f64::hypot((at % side) as f64 - side as f64 / 2.0, (at / side) as f64 - side as f64 / 2.0) / side as f64
    };
    let bytes = (0..side * side).map(|at| if (0.1..0.46).contains(&radius(at)) { 255 } else { 0 });
    Ok(vantage::Mask::from_picture(&Picture::from_grey(side, side, bytes.collect())?))
}

/// A map at the true poses. The thesis keeps 100 features of a picture; SIFT keeps its usual number.
fn map_of(rig: &Rig, shots: &[Shot], kind: FeatureKind) -> Result<Arc<Map>> {
    let mut options = MiniSlamOptions::default();
    (options.features.kind, options.key_frame_similarity) = (kind, 1.0);
    if kind != FeatureKind::Sift {
        options.features.max_features = 100;
    }
    let mut slam = MiniSlam::new(rig, options)?;
    slam.push_all(shots.iter().map(|(frame, truth)| frame.clone().with_known_pose(*truth)))?;
    Ok(Arc::new(slam.finish()?.into_map()))
}

fn thesis(inertia: Inertia) -> LocalizeOptions {
    let mut options = LocalizeOptions::default();
    (options.relations, options.inertia) = (Relations::Similarity, inertia);
    options
}

fn errors(map: &Arc<Map>, rig: &Rig, options: LocalizeOptions, shots: &[Shot]) -> Result<Vec<f64>> {
    let estimates = Localizer::new(Arc::clone(map), rig, options)?.push_all(shots.iter().map(|shot| shot.0.clone()))?;
    Ok(estimates
        .iter()
        .zip(shots)
        .map(|(estimate, (_, truth))| truth.inv_mul(&estimate.map_from_robot).translation.vector.norm())
        .collect())
}

/// Trials that start all along the later visit, each after a stretch somewhere else if the robot is kidnapped.
fn convergence(
    map: &Arc<Map>,
    rig: &Rig,
    options: &LocalizeOptions,
    later: &[Shot],
    covered: f64,
    is_kidnapped: bool,
) -> Result<String> {
    let stretch = |trial: usize| &later[trial % TRIALS * (later.len() - TRIAL) / (TRIALS - 1)..][..TRIAL];
    let mut distances = Vec::new();
    for trial in 0..TRIALS {
        let before = if is_kidnapped { &stretch(trial + TRIALS / 2)[..TRIAL / 2] } else { &[] };
        let shots = spliced(before, stretch(trial), covered, trial as f64 / TRIALS as f64)?;
        let errors = errors(map, rig, options.clone(), &shots)?.split_off(before.len());
        let settled = errors.iter().rposition(|&error| error >= RIGHT).map_or(0, |last_wrong| last_wrong + 1);
        distances.extend((settled < TRIAL).then_some(settled as f64 * TEST_STEP));
    }
    let mean = distances.iter().sum::<f64>() / distances.len() as f64;
    let spread =
        (distances.iter().map(|distance| (distance - mean).powi(2)).sum::<f64>() / distances.len() as f64).sqrt();
    Ok(format!("{mean:.2} ± {spread:.2} m ({})", distances.len()))
}

/// One stretch after the other, with odometry that notices no jump, and a share of each picture covered.
fn spliced(before: &[Shot], after: &[Shot], covered: f64, from_turn: f64) -> Result<Vec<Shot>> {
    let odometry = |shot: &Shot| shot.0.odometry().unwrap_or_default();
    let shift = before.last().map_or(Pose2::IDENTITY, |last| odometry(last) * odometry(&after[0]).inverse());
    let poses = before.iter().map(odometry).chain(after.iter().map(|shot| shift * odometry(shot)));
    let cover = |((time, pose), (frame, truth)): ((u32, Pose2), &Shot)| {
        let mut new = Frame::at(time.into()).with_odometry(pose);
        if let Some(picture) = frame.picture() {
            let (side, mut bytes) = (picture.width(), picture.bytes().to_vec());
            let turn = |at: usize| {
                f64::atan2((at / side) as f64 - side as f64 / 2.0, (at % side) as f64 - side as f64 / 2.0) / TAU
            };
            bytes
                .chunks_mut(3)
                .enumerate()
                .filter(|(at, _)| (turn(*at) - from_turn).rem_euclid(1.0) < covered)
                .for_each(|(_, pixel)| pixel.fill(8));
            new = new.with_picture(Picture::from_rgb(side, side, bytes)?);
        }
        Ok((new, *truth))
    };
    (0..).zip(poses).zip(before.iter().chain(after)).map(cover).collect()
}
