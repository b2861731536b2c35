//! Learns how far to trust each recording's odometry, vision and floor, from what the solved graph leaves over.

use nalgebra::Vector3;

use super::adjustment::{Adjustment, Unknowns};
use super::graph::{Graph, Measurement};
use crate::frontend::appearance::ground_plane::lowest_level;
use crate::geometry::random::Random;

use crate::optim::residual_spread::{Row, rows, scale_factor};

/// The floor is believed only if it puts the odometry's scale within this much of 1.
const FLOOR_TOLERANCE: f64 = 0.08;

/// Factors on the standard deviations of one recording.
#[derive(Debug, Clone, Copy)]
pub struct NoiseScales {
    from_distance: Vector3<f64>,
    from_turning: Vector3<f64>,
    vision: [f64; 3],
}

/// Rows of residuals, each with the share of its variance that is due to the noise in question.
#[derive(Default, Clone)]
struct Evidence {
    from_distance: [Vec<(Row, f64)>; 3],
    from_turning: [Vec<(Row, f64)>; 3],
    vision: [Vec<(Row, f64)>; 3],
}

/// One lesson for each recording; none at all if the graph is singular.
pub fn noise_scales(graph: &Graph, problem: &Adjustment, solved: &Unknowns, random: &Random) -> Vec<NoiseScales> {
    let Some(rows) = rows(problem, solved, random) else { return Vec::new() };
    let mut rows = rows.into_iter();
    let mut evidence = vec![Evidence::default(); graph.robots.len()];
    for (edge, _) in &problem.edges {
        let evidence = &mut evidence[graph.nodes[edge.b].recording];
        let model = &graph.robot(edge.b).odometry;

        for (axis, row) in rows.by_ref().take(3).enumerate() {
            match edge.measurement {
                Measurement::Odometry(step, _) => {
                    let share =
                        |noise: Vector3<f64>, amount: f64| (noise[axis] * amount / model.sigmas(&step)[axis]).powi(2);
                    evidence.from_distance[axis].push((row, share(model.noise_from_distance, step.travel.distance)));
                    evidence.from_turning[axis].push((row, share(model.noise_from_turning, step.travel.turning)));
                }
                Measurement::Polar(polar) if axis < 2 || polar.unit.is_some() => evidence.vision[axis].push((row, 1.0)),

                _ => {}
            }
        }
    }
    let factor = |rows: &Vec<(Row, f64)>| scale_factor(rows.iter().copied());
    let scales = |evidence: &Evidence| NoiseScales {
        from_distance: evidence.from_distance.each_ref().map(factor).into(),
        from_turning: evidence.from_turning.each_ref().map(factor).into(),
        vision: evidence.vision.each_ref().map(factor),
    };
    evidence.iter().map(scales).collect()
}

pub fn apply(graph: &mut Graph, noise_scales: &[NoiseScales]) {
    for (robot, scales) in graph.robots.iter_mut().zip(noise_scales) {
        let scaled = |noise: Vector3<f64>, factors: &Vector3<f64>| {
            noise.component_mul(factors).map(|sigma| sigma.clamp(1e-4, 0.3))
        };
        robot.odometry.noise_from_distance = scaled(robot.odometry.noise_from_distance, &scales.from_distance);
        robot.odometry.noise_from_turning = scaled(robot.odometry.noise_from_turning, &scales.from_turning);
        // Links that share features share errors, which no residual shows. So vision is never trusted beyond its claim.
        robot.vision_doubt =
            std::array::from_fn(|axis| (robot.vision_doubt[axis] * scales.vision[axis]).clamp(1.0, 30.0));
    }
}

/// What each patch of floor says that the logarithm of a recording's odometry scale is.
///
/// Patches are compared with the solved steps, which are far less noisy than the odometry's own.
pub fn floor_readings(graph: &Graph, recording: usize) -> Vec<f64> {
    let present = graph.robots[recording].odometry.bias.log_scale;
    let of_node = |b: usize| {
        let solved = graph.between(b - 1, b).length().ln();
        graph.notes[b].floor_distances.iter().map(move |&by_floor| f64::from(by_floor) - solved + present)
    };
    (1..graph.nodes.len()).filter(|&b| graph.nodes[b].recording == recording).flat_map(of_node).collect()
}

pub fn read_floor(graph: &mut Graph) {
    for recording in 0..graph.robots.len() {
        graph.robots[recording].floor_scale = lowest_level(&floor_readings(graph, recording), FLOOR_TOLERANCE);
    }
}
