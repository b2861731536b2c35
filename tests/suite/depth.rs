//! `vantage depth`.

use std::fs;

use vantage::internal::depth_image;
use vantage::sim::Scene;
use vantage::{Cloud, DepthField, DepthOptions, Picture};

use crate::support::*;

const WALL: &str = "[[walls]]\ncorners = [[0, 0], [6.1, 0], [6.1, 12], [0, 12]]\nclosed = true\n\
                    [[objects]]\nposition = [4.3, 6, 0]\nsize = [0.4, 0.8, 1.3]\ncolour = [0.8, 0.2, 0.2]\n\
                    [[visits]]\npath = [[2, 6], [2.3, 6]]";

#[test]
fn each_picture_gets_its_depth_confidence_preview_and_cloud() {
    let (folder, out) = (scratch("depth-run"), scratch("depth-out"));
    simulate(&scanned_scene(WALL), None, "depth-run").save(&folder).unwrap();
    assert_eq!(json(&["depth", text(&folder), "-o", text(&out)])["pictures"], 2);
    let depths = depth_image::read(&out.join("000000.png")).unwrap();
    let metres = |x: usize, y: usize| depths.values[y * depths.width + x] / 256.0;
    // The box is 2 m from the camera and ends 40 pixels from the middle; the wall is 4 m away.
    assert!(
        [(160, 130, 2.0), (196, 130, 2.0), (204, 130, 4.0), (60, 90, 4.0)]
            .iter()
            .all(|&(x, y, truth)| (metres(x, y) - truth).abs() < 0.05)
    );
    let confidence = Picture::open(out.join("confidence/000000.png")).unwrap();
    assert!(confidence.bytes()[130 * 320 + 160] > 200 && confidence.bytes()[160] < 50);
    assert_eq!(Picture::open(out.join("preview/000000.jpg")).unwrap().channels(), 3);
    let cloud = Cloud::open(out.join("cloud/000000.ply")).unwrap();
    let is_on_something =
        |x: f64, z: f64| (x - 2.1).abs() < 0.1 || (x - 4.1).abs() < 0.1 || z.abs() < 0.1 || (z - 2.6).abs() < 0.1;
    let sound = cloud.points().iter().filter(|point| is_on_something(point.x, point.z)).count();
    assert!(sound > 30_000 && sound * 100 > cloud.points().len() * 98, "{sound} of {}", cloud.points().len());

    let asked = json(&["depth", text(&folder), "--at", "160.25,130.5", "--method", "plic", "--colour-space", "hsv"]);
    assert!((asked["depths"][0]["depth"].as_f64().unwrap() - 2.0).abs() < 0.04);
    vantage(&["depth", text(&folder), "-o", text(&folder.join("images"))]).assert().code(2);
    std::fs::rename(folder.join("scans"), folder.join("cloud")).unwrap();
    std::fs::write(folder.join("scans.csv"), read(folder.join("scans.csv")).replace("scans/", "cloud/")).unwrap();
    vantage(&["depth", text(&folder), "-o", text(&folder)]).assert().code(2);
}

#[test]
fn the_default_does_best_on_held_out_readings() {
    let folder = scratch("depth-held-out");
    simulate(&scanned_scene(WALL), None, "depth-held-out").save(&folder).unwrap();
    let found = json(&["depth", text(&folder), "--evaluate"]);
    let errors: Vec<f64> =
        found["methods"].as_array().unwrap().iter().map(|score| score["mean_error"].as_f64().unwrap()).collect();
    assert!(errors.len() == 7 && errors[1..].iter().all(|&other| errors[0] < other), "{errors:?}");
    assert!(number(&found["confidence"][0]["trusted_error"]) < number(&found["confidence"][0]["doubted_error"]));
}

#[test]
fn a_camera_that_sees_all_around_has_depth_behind_it_and_across_its_seam() {
    let camera = "[camera]\nmodel = 'equirectangular'\nwidth = 400\nheight = 200\nrobot_from_camera.translation = [0, 0, 1.2]\n[scanner]\n";
    let run = Scene::from_toml(&format!("{camera}{WALL}")).unwrap().simulate(None, seed("all-around")).unwrap();
    let field = DepthField::new(&run.frame(0).unwrap(), 0, run.camera(), DepthOptions::default()).unwrap();
    assert!([-0.5, 399.4].iter().all(|&x| (field.at(x, 99.5).unwrap().along_z + 2.0).abs() < 0.03));
    assert!((field.at(99.5, 99.5).unwrap().range - 6.0).abs() < 0.05);
}

#[test]
fn a_coarse_image_keeps_its_units_and_must_be_of_the_same_view() {
    let folder = scratch("depth-coarse");
    let [picture, coarse, fine] = ["picture.png", "coarse.png", "fine.pfm"].map(|name| folder.join(name));
    Picture::from_grey(64, 32, (0..64 * 32).map(|at| if at % 64 < 30 { 20 } else { 200 }).collect())
        .unwrap()
        .save(&picture)
        .unwrap();
    let levels: Vec<f32> = (0..32).map(|at| if at % 8 < 4 { 1000.0 } else { 3000.0 }).collect();
    depth_image::write_png(&mut fs::File::create(&coarse).unwrap(), 8, &levels, 1.0).unwrap();
    let words = ["depth", "--image", text(&picture), "--coarse", text(&coarse), "-o", text(&fine)];
    json(&words);
    let found = depth_image::read(&fine).unwrap().values;
    assert!(
        (found[16 * 64 + 27] - 1000.0).abs() < 20.0 && (found[16 * 64 + 32] - 3000.0).abs() < 60.0,
        "{:?}",
        &found[16 * 64..][..64]
    );
    depth_image::write_png(&mut fs::File::create(&coarse).unwrap(), 4, &levels, 1.0).unwrap();
    refused(&words, &["coarse.png", "4x8", "same view"]);
}
