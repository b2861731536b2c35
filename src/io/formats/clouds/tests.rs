use nalgebra::Point3;

use super::*;
use crate::geometry::random::Random;

fn opened(name: &str, bytes: &[u8]) -> Result<Cloud> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    Cloud::open(folder.path().join(name))
}

fn saved(name: &str, cloud: &Cloud) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    cloud.save(folder.path().join(name)).unwrap();
    std::fs::read(folder.path().join(name)).unwrap()
}

fn sample(offset: f64) -> Cloud {
    let points = (1..40).map(|n| Point3::new(offset + 0.125 * f64::from(n), -2.5, 0.25 * f64::from(n % 5)));
    let cloud = Cloud::new(points.collect()).unwrap().with_colours((1..40).map(|n| [n, 200, 6 * n]).collect()).unwrap();
    cloud.with_reflectance((1..40_u8).map(f32::from).collect()).unwrap()
}

#[test]
fn every_format_gives_back_what_was_written_even_far_from_the_origin() {
    for name in ["a.pcd", "a.ply", "a.las", "a.laz"] {
        for cloud in [sample(0.0), sample(6_000_000.001)] {
            let back = opened(name, &saved(name, &cloud)).unwrap();
            assert!(back.points.iter().zip(&cloud.points).all(|(a, b)| (a - b).norm() < 1e-6), "{name}");
            assert_eq!((back.colours(), back.reflectance()), (cloud.colours(), cloud.reflectance()), "{name}");
        }
    }
    let seen = sample(0.0).with_viewpoint(Point3::new(0.0, 0.5, 1.0)).unwrap();
    assert!(["a.pcd", "a.ply"].iter().all(|name| opened(name, &saved(name, &seen)).unwrap() == seen));
    assert_eq!(opened("a.bin", &saved("a.bin", &seen)).unwrap(), Cloud { colours: None, viewpoint: None, ..seen });
}

const TEXT_PCD: &str = "# a note\nVERSION .7\nFIELDS x y z _ rgb\nSIZE 4 4 4 1 4\nTYPE F F F U F\nCOUNT 1 1 1 2 1\nWIDTH 1\nHEIGHT 3\n\
                        POINTS 3\nDATA ascii\n1 2.5 3 0 0 4.2108e+06\nnan nan nan 0 0 0\n4 5 6 0 0 16711935\n";

#[test]
fn a_text_pcd_has_packed_colours_and_gaps_however_it_was_saved() {
    let utf16: Vec<u8> = format!("\u{feff}{TEXT_PCD}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms = [TEXT_PCD.replace('\n', "\r\n"), TEXT_PCD.replace('\n', "\r"), format!("\u{feff}{TEXT_PCD}\n\n")];
    for bytes in forms.iter().map(String::as_bytes).chain([TEXT_PCD.as_bytes(), &utf16]) {
        let cloud = opened("a.pcd", bytes).unwrap();
        assert_eq!(
            cloud.returns().collect::<Vec<_>>(),
            [(0, Point3::new(1.0, 2.5, 3.0)), (2, Point3::new(4.0, 5.0, 6.0))]
        );
        assert_eq!(
            (cloud.colours().unwrap(), cloud.row_length),
            (&[[128, 128, 224], [0; 3], [255, 0, 255]][..], Some(1))
        );
    }
}

#[test]
fn a_compressed_pcd_is_stored_field_by_field() {
    let header = b"FIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nWIDTH 2\nDATA binary_compressed\n";
    // Eight literal bytes for x, four for y, and a run that repeats those three times.
    let [one, two, three] = [1.0_f32, 2.0, 3.0].map(f32::to_le_bytes);
    let packed = [&[11][..], &one, &two, &three, &[0xe0, 3, 3]].concat();
    let cloud = opened("a.pcd", &[header, &[16, 0, 0, 0, 24, 0, 0, 0][..], &packed].concat()).unwrap();
    assert_eq!(cloud.points, [Point3::new(1.0, 3.0, 3.0), Point3::new(2.0, 3.0, 3.0)]);
}

#[test]
fn ply_may_be_text_or_big_endian_with_other_elements_first() {
    let header = |format: &str| {
        format!(
            "ply\nformat {format} 1.0\nelement face 1\nproperty list uchar short v\nelement vertex 1\nproperty short x\n\
             property uchar y\nproperty float z\nproperty float red\nproperty float green\nproperty float blue\nend_header\n"
        )
    };
    let floats = [0.5_f32, 1.0, 0.0, 0.2].map(f32::to_be_bytes);
    let binary =
        [header("binary_big_endian").as_bytes(), &[2, 0, 1, 0, 2, 0xff, 0xfe, 7], floats.as_flattened()].concat();
    for bytes in [binary, (header("ascii") + "2 1 2\n-2 7 0.5 1 0 0.2\n").into_bytes()] {
        let cloud = opened("a.ply", &bytes).unwrap();
        assert_eq!(
            (cloud.points(), cloud.colours().unwrap()),
            (&[Point3::new(-2.0, 7.0, 0.5)][..], &[[255, 0, 51]][..])
        );
    }
}

#[test]
fn faults_are_named_with_their_line() {
    for (from, to, said) in [
        ("2.5", "2.x", "a.pcd, line 11: \"2.x\" is not a number"),
        ("4 5 6", "4 5", "line 13: has 5 numbers where the header gives 6"),
        ("POINTS 3", "POINTS 4", "line 9: POINTS is \"4\"; make it WIDTH times HEIGHT"),
        ("3\nPOINTS 3", "2\nPOINTS 2", "more than the 2 points"),
        ("3\nPOINTS 3", "90000000\nPOINTS 90000000", "ends before the 90000000 points"),
        ("3\nPOINTS 3", "900000000\nPOINTS 900000000", "past the limit"),
        ("x y z", "x y w", "lacks one of the fields"),
        ("DATA", "DATUM", "no `DATA` line"),
    ] {
        let message = opened("a.pcd", TEXT_PCD.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(message.contains(said), "{message}");
    }
    assert!(opened("a.bin", &[0; 20]).unwrap_err().to_string().contains("no whole number of points"));
}

#[test]
fn cut_files_are_refused_and_spoilt_ones_never_panic() {
    let mut random = Random::new(25, &[]);
    for name in ["a.pcd", "a.ply", "a.las", "a.laz"] {
        let whole = saved(name, &sample(0.0));
        assert!(opened(name, &whole[..whole.len() - 40]).is_err(), "{name}");
        for _ in 0..150 {
            let mut bytes = whole.clone();
            (0..2).for_each(|_| bytes[random.below(whole.len().min(400))] = random.below(256) as u8);
            assert!(
                opened(name, &bytes).map_or_else(|error| error.file().is_some(), |cloud| cloud.points.len() < 1000)
            );
        }
    }
}

#[test]
fn other_layouts_and_surplus_vertices_are_not_misread() {
    let ring = |width: usize| -> Vec<u8> {
        let row = |n: u16| {
            [9.0 * (f32::from(n) / 200.0).cos(), 9.0 * (f32::from(n) / 200.0).sin(), -1.0, f32::from(n % 90), 7.0]
        };
        (0..1200).flat_map(|n| row(n).into_iter().take(width)).flat_map(f32::to_le_bytes).collect()
    };
    assert_eq!(opened("a.bin", &ring(4)).unwrap().points.len(), 1200);
    for width in [3, 5] {
        assert!(
            opened("a.bin", &ring(width)).unwrap_err().to_string().contains(&format!("{width} numbers for each point"))
        );
    }
    let ply = b"ply\nformat ascii 1.0\nelement vertex 1\nproperty float x\nproperty float y\nproperty float z\nend_header\n1 2 3\n4 5 6\n";
    assert!(opened("a.ply", ply).unwrap_err().to_string().contains("more than the 1 vertices"));
}

#[test]
fn a_survey_in_feet_is_read_in_metres() {
    let keys = [1, 1, 0, 1, 3076, 0, 1, 9002].into_iter().flat_map(u16::to_le_bytes).collect();
    let text = br#"COMPD_CS["a",PROJCS["b",GEOGCS["c",UNIT["degree",0.01745]],UNIT["foot",0.3048]],VERT_CS["d",UNIT["metre",1]]]"#;
    for (record_id, data, height) in [(34735, keys, 3.048), (2112, text.to_vec(), 10.0)] {
        let mut builder = ::las::Builder::from((1, 4));
        builder.vlrs.push(::las::Vlr {
            user_id: "LASF_Projection".into(),
            record_id,
            description: String::new(),
            data,
        });
        let mut writer = ::las::Writer::new(std::io::Cursor::new(Vec::new()), builder.into_header().unwrap()).unwrap();
        writer.write_point(::las::Point { x: 10.0, z: 10.0, ..Default::default() }).unwrap();
        let cloud = opened("a.las", writer.into_inner().unwrap().get_ref()).unwrap();
        assert!((cloud.points[0] - Point3::new(3.048, 0.0, height)).norm() < 1e-6);
    }
}
