//! `vantage relax`.

use std::fs;

use vantage::{Pose2, PoseGraph};

use crate::support::*;

#[test]
fn a_maps_own_graph_relaxes_to_where_it_is_and_sheds_a_false_loop() {
    let folder = scratch("relax-map");
    let (spoilt, solved) = (folder.join("spoilt.g2o"), folder.join("solved.g2o"));
    fs::write(&spoilt, read(OFFICE_MAP.join("graph.g2o")) + "EDGE_SE2 10 40 0 0 0 1e5 0 0 1e5 0 1e5\n").unwrap();
    let positions =
        |graph: PoseGraph| -> Poses { graph.ids().iter().map(|&id| (0.0, graph.pose(id).unwrap())).collect() };
    let shift = || {
        error(
            &positions(PoseGraph::open(&solved).unwrap()),
            &positions(PoseGraph::open(OFFICE_MAP.join("graph.g2o")).unwrap()),
        )
    };
    json(&["relax", text(&spoilt), "-o", text(&solved)]);
    assert!(shift() > 0.3);
    let answer = json(&["relax", text(&spoilt), "-o", text(&solved), "--robust"]);
    assert!(answer["rejected"].as_array().unwrap().contains(&serde_json::json!([10, 40])), "{answer}");
    assert!(shift() < 0.1 && read(&solved).contains("# rejected: EDGE_SE2 10 40 "), "{}", shift());
}

#[test]
fn fixed_vertices_missing_vertices_and_components_keep_their_places() {
    let folder = scratch("relax-pieces");
    let (given, solved, covariances) =
        (folder.join("given.g2o"), folder.join("solved.g2o"), folder.join("covariances.csv"));
    let edges: String =
        ["0 1", "1 2", "10 11", "21 20"].map(|ids| format!("EDGE_SE2 {ids} 1 0 0 4 0 0 4 0 100\n")).concat();
    fs::write(
        &given,
        format!("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 2 3 0 0\nVERTEX_SE2 11 5 5 0\nVERTEX_SE2 30 7 7 1\nFIX 0 2\n{edges}"),
    )
    .unwrap();
    for solver in ["cholesky", "mlr"] {
        let answer = json(&[
            "relax",
            text(&given),
            "-o",
            text(&solved),
            "--solver",
            solver,
            "--covariances",
            text(&covariances),
        ]);
        assert!(answer["parts"] == 4 && (answer["chi_squared"].as_f64().unwrap() - 2.0).abs() < 1e-6, "{answer}");
        let graph = PoseGraph::open(&solved).unwrap();
        for (id, x, y, yaw) in [
            (0, 0.0, 0.0, 0.0),
            (1, 1.5, 0.0, 0.0),
            (2, 3.0, 0.0, 0.0),
            (10, 4.0, 5.0, 0.0),
            (21, -1.0, 0.0, 0.0),
            (30, 7.0, 7.0, 1.0),
        ] {
            assert!(
                (graph.pose(id).unwrap().to_matrix() - Pose2::new(x, y, yaw).to_isometry().to_matrix()).norm() < 1e-6,
                "vertex {id}"
            );
        }
        assert!(read(&solved).ends_with("FIX 0\nFIX 2\n"));
        assert!(read(&covariances).starts_with("id,x_x,x_y,x_yaw,y_y,y_yaw,yaw_yaw\n0,0e0,0e0,0e0,0e0,0e0,0e0\n1,1.2"));
    }
    assert_eq!(json(&["info", text(&solved)])["vertices"], 8);
    fs::write(&given, "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 0").unwrap();
    refused(
        &["relax", text(&given), "-o", text(&solved), "--covariances", text(&covariances)],
        &["given.g2o", "undetermined"],
    );
}
