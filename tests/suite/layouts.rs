//! KITTI's and TUM's folders, made up with known geometry.

use std::fs;
use std::path::Path;

use vantage::internal::depth_image;
use vantage::nalgebra::{Matrix3x4, Point3, Vector4};
use vantage::{Cloud, Picture, Recording};

use crate::support::*;

fn write(path: impl AsRef<Path>, text: &str) {
    fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}

#[test]
fn both_kinds_of_kitti_folder_project_as_their_matrices_do() {
    const PROJECTION: &str = "50 0 32 3 0 50 12 0.1 0 0 1 0.002";
    let (day, point) = (scratch("kitti"), Point3::new(8.0, 1.0, -0.5));
    let (raw, sequence) = (day.join("drive"), day.join("00"));
    write(
        day.join("calib_cam_to_cam.txt"),
        &format!("calib_time: 09-Jan-2012 13:57:47\nR_rect_00: 0 -1 0 1 0 0 0 0 1\nP_rect_02: {PROJECTION}\n"),
    );
    write(day.join("calib_velo_to_cam.txt"), "R: 0 0 -1 0 1 0 1 0 0\nT: -0.1 0 -0.3\n");
    write(
        raw.join("image_02/timestamps.txt"),
        "2011-09-26 13:00:00.0\n2011-09-26 13:00:00.1\n2011-09-26 13:00:00.25\n",
    );
    write(sequence.join("calib.txt"), &format!("P2: {PROJECTION}\nTr: 0 -1 0 0 0 0 -1 -0.1 1 0 0 -0.3\n"));
    write(sequence.join("times.txt"), "0.0e+00\n1.0e-01\n2.5e-01\n");
    let scanner_to_first = Vector4::new(-point.y, -point.z - 0.1, point.x - 0.3, 1.0);
    let expected =
        Matrix3x4::from_row_iterator(PROJECTION.split(' ').map(|word| word.parse::<f64>().unwrap())) * scanner_to_first;
    for (folder, pictures, scans) in
        [(&raw, "image_02/data", "velodyne_points/data"), (&sequence, "image_2", "velodyne")]
    {
        for number in ["000000", "000002"] {
            Picture::from_grey(64, 24, vec![0; 64 * 24])
                .unwrap()
                .save(folder.join(pictures).join(number).with_extension("png"))
                .unwrap();
            Cloud::new(vec![point]).unwrap().save(folder.join(scans).join(number).with_extension("bin")).unwrap();
        }
        let recording = Recording::open(folder).unwrap();
        let (camera, frames) = (recording.camera().unwrap(), recording.frames().collect::<Vec<_>>());
        let pixel = camera
            .project(&camera.robot_from_camera().inverse_transform_point(&frames[1].scan().unwrap().points()[0]).coords)
            .unwrap();
        assert!(
            (pixel - expected.xy() / expected.z).norm() < 1e-6
                && frames.len() == 2
                && (frames[1].time() - frames[0].time() - 0.25).abs() < 1e-6
        );
    }
    write(sequence.join("calib.txt"), &format!("P2: {PROJECTION}\n"));
    refused(&["info", text(&sequence)], &["calib.txt", "no `Tr` line"]);
    fs::remove_file(day.join("calib_velo_to_cam.txt")).unwrap();
    refused(&["info", text(&raw)], &["calib_velo_to_cam.txt", "is missing"]);
}

#[test]
fn a_tum_depth_image_is_a_scan_for_the_nearest_picture() {
    let folder = scratch("tum");
    write(
        folder.join("rgb.txt"),
        "# color images\n# file: 'rgbd_dataset_freiburg3_desk.bag'\n10.00 rgb/a.png\n10.03 rgb/a.png\n",
    );
    write(folder.join("depth.txt"), "# depth maps\n10.04 depth.png\n");
    Picture::from_grey(640, 480, vec![0; 640 * 480]).unwrap().save(folder.join("rgb/a.png")).unwrap();
    let depths: Vec<f32> = (0..640 * 480).map(|at| if at % 640 < 320 { 2.0 } else { 0.0 }).collect();
    depth_image::write_png(&mut fs::File::create(folder.join("depth.png")).unwrap(), 640, &depths, 5000.0).unwrap();
    let frames: Vec<_> = Recording::open(&folder).unwrap().frames().collect();
    let scan = frames[1].scan().unwrap();
    assert!(
        frames[0].scan().is_none() && frames[1].time() == 10.03 && 2 * scan.returns().count() == scan.points().len()
    );
    assert!((scan.points()[0] - Point3::new(2.0, 2.0 * 320.1 / 535.4, 2.0 * 247.6 / 539.2)).norm() < 1e-9);
}

#[test]
fn depth_images_are_in_millimetres_unless_told_and_scans_that_are_not_in_metres_are_named() {
    let folder = scratch("scan-units");
    write(
        folder.join("camera.toml"),
        "model = 'pinhole'\nwidth = 8\nheight = 6\nfx = 9.0\nfy = 9.0\ncx = 3.5\ncy = 2.5\nrobot_from_camera.translation = [0, 0, 0]",
    );
    write(folder.join("images.csv"), "time,file\n0,a.png");
    Picture::from_grey(8, 6, vec![0; 48]).unwrap().save(folder.join("a.png")).unwrap();
    depth_image::write_png(&mut fs::File::create(folder.join("d.png")).unwrap(), 8, &[2000.0; 48], 1.0).unwrap();
    Cloud::new(vec![Point3::new(2000.0, 0.0, 0.0)]).unwrap().save(folder.join("mm.pcd")).unwrap();
    let first = |list: &str| {
        write(folder.join("scans.csv"), list);
        Recording::open(&folder).unwrap().frames().next().unwrap()
    };
    for (list, metres) in [("time,file\n0,d.png", 2.0), ("time,file,levels_per_metre\n0,d.png,250", 8.0)] {
        assert!((first(list).scan().unwrap().points()[0].x - metres).abs() < 1e-6);
    }
    assert!(first("time,file\n0,mm.pcd").fault().unwrap().to_string().contains("give them in metres"));
}
