//! The inner loops, on one thread: `cargo bench --bench kernels --features bench`.

use criterion::{Criterion, criterion_group, criterion_main};
use vantage::internal::kernel::{Kernel, Queries};
use vantage::internal::place_index::{PlaceIndex, Signatures};
use vantage::internal::{Extractor, Matcher};
use vantage::nalgebra::Matrix3;
use vantage::sim::Scene;
use vantage::{FeatureOptions, Frame, Pose2, PoseGraph, RelaxOptions, Solver};

fn vision(criterion: &mut Criterion) {
    let scene = include_str!("../datasets/warehouse.toml")
        .replace("width = 480", "width = 752")
        .replace("height = 270", "height = 480");
    let run = Scene::from_toml(&scene).unwrap().simulate(None, 0).unwrap();
    let frames: Vec<Frame> = run.frames().take(100).collect();
    let extractor = Extractor::new(None, None, &FeatureOptions::default()).unwrap();
    let extract = |frame: &Frame| extractor.extract(frame.picture().unwrap()).unwrap().descriptors;
    criterion.bench_function("SIFT, 752x480", |bencher| bencher.iter(|| extract(&frames[0])));

    let descriptors: Vec<_> = frames.iter().map(extract).collect();
    let (a, b) = (&descriptors[0], &descriptors[1]);
    assert_eq!((a.len(), b.len()), (500, 500));
    let (queries, matcher) = (Queries::new(b), Matcher::new(b));
    for kernel in Kernel::available() {
        criterion.bench_function(&format!("two nearest, 500x500, {}", kernel.name()), |bencher| {
            bencher.iter(|| kernel.two_nearest(&queries, a))
        });
    }
    criterion.bench_function("matches, 500x500", |bencher| bencher.iter(|| matcher.matches(a, 0.75)));

    let mut index = PlaceIndex::default();
    descriptors.iter().for_each(|frame| index.insert(&Signatures::new(frame)));
    criterion.bench_function("place index, 100 frames", |bencher| bencher.iter(|| index.rank(&Signatures::new(a))));
}

/// Laps of a ring, with a steady error in the odometry and a loop at every third pose.
fn graphs(criterion: &mut Criterion) {
    let mut graph = PoseGraph::planar();
    for b in 1..3000 {
        graph.add_planar_edge(b - 1, b, Pose2::new(1.0, 0.01, 0.0635), Matrix3::identity()).unwrap();
        if b >= 100 && b % 3 == 0 {
            graph.add_planar_edge(b - 100, b, Pose2::IDENTITY, Matrix3::identity()).unwrap();
        }
    }
    for solver in [Solver::Cholesky, Solver::MultiLevel] {
        let mut options = RelaxOptions::default();
        options.solver = solver;
        criterion.bench_function(&format!("relax, 3000 poses, {solver:?}"), |bencher| {
            bencher.iter(|| graph.clone().relax(&options).unwrap())
        });
    }
}

criterion_group! { name = kernels; config = Criterion::default().sample_size(20); targets = vision, graphs }
criterion_main!(kernels);
