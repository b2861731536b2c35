//! Builds a pose graph in code and optimises it: `cargo run --example relax_graph`.

use std::f64::consts::FRAC_PI_2;

use vantage::nalgebra::Matrix3;
use vantage::{Pose2, PoseGraph, RelaxOptions};

fn main() -> vantage::Result<()> {
    let (mut graph, information) = (PoseGraph::planar(), Matrix3::identity() * 400.0);
    // Round a square, by odometry that turns a little too far.
    for corner in 0..4 {
        graph.add_planar_edge(corner, corner + 1, Pose2::new(5.0, 0.0, FRAC_PI_2 + 0.03), information)?;
    }
    // One true loop closure, and one false.
    graph.add_planar_edge(0, 4, Pose2::IDENTITY, information)?;
    graph.add_planar_edge(0, 2, Pose2::IDENTITY, information)?;

    let mut options = RelaxOptions::default();
    (options.robust, options.covariances) = (true, true);
    let result = graph.relax(&options)?;
    println!("rejected {:?}", result.rejected);
    for (id, covariance) in &result.covariances {
        let position = graph.pose(*id).unwrap_or_default().translation;
        println!(
            "vertex {id}: x {:5.2} ± {:.2}, y {:5.2} ± {:.2}",
            position.x,
            covariance[(0, 0)].sqrt(),
            position.y,
            covariance[(1, 1)].sqrt()
        );
    }
    Ok(())
}
