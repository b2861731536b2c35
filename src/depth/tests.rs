use super::*;
use crate::geometry::random::Random;

const SIDE: usize = 96;
const THESIS: [DepthMethod; 6] = {
    use DepthMethod::*;
    [Nr, Nrc, Mli, Lic, Plic, Mrf]
};

/// A red disc at 2 m before a grey wall that slants from 3 m to 6 m.
fn truth(x: f64, y: f64) -> (f64, [u8; 3]) {
    if (x - 45.3).hypot(y - 50.6) < 25.0 { (2.0, [200, 40, 40]) } else { (1.0 / (1.0 / 3.0 - x / 576.0), [120; 3]) }
}

fn field(method: DepthMethod, confidence: ConfidenceMeasure, noise: f64) -> DepthField {
    let pixels = (0..SIDE * SIDE).flat_map(|at| truth((at % SIDE) as f64, (at / SIDE) as f64).1);
    let mut random = Random::new(12, &[]);
    let reading =
        |at: usize| (truth((at % 32 * 3 + 1) as f64, (at / 32 * 3 + 1) as f64).0 + random.normal(noise)) as f32;
    let (picture, coarse) =
        (Picture::from_rgb(SIDE, SIDE, pixels.collect()).unwrap(), (0..32 * 32).map(reading).collect::<Vec<_>>());
    DepthField::from_coarse(&picture, &coarse, 32, DepthOptions { method, confidence, ..DepthOptions::default() })
        .unwrap()
}

fn errors(image: &DepthImage) -> impl Iterator<Item = f64> {
    image
        .along_z
        .iter()
        .enumerate()
        .map(|(at, &depth)| (f64::from(depth) - truth((at % SIDE) as f64, (at / SIDE) as f64).0).abs())
}

fn mean_error(method: DepthMethod, noise: f64) -> f64 {
    errors(&field(method, ConfidenceMeasure::Nlr, noise).image()).sum::<f64>() / (SIDE * SIDE) as f64
}

#[test]
fn colour_helps_each_of_the_thesis_methods_and_planes_beat_them_all_on_noisy_readings() {
    let [nr, nrc, mli, lic, plic, mrf] = THESIS.map(|method| mean_error(method, 0.0));
    assert!(nrc < 0.6 * nr && lic < 0.3 * mli && plic < 0.7 * mli && mrf < nr, "{:?}", [nr, nrc, mli, lic, plic, mrf]);
    assert!(mean_error(DepthMethod::Mrf, 0.1) < 0.7 * mean_error(DepthMethod::Nr, 0.1));
    let (planes, others) = (mean_error(DepthMethod::Planes, 0.1), THESIS.map(|method| mean_error(method, 0.1)));
    assert!(others.iter().all(|&other| planes < other), "{planes} {others:?}");
}

#[test]
fn a_single_query_is_the_image_at_that_pixel_and_exact_on_a_plane_between_pixels() {
    for method in THESIS.into_iter().chain([DepthMethod::Planes]) {
        let field = field(method, ConfidenceMeasure::Agreement, 0.02);
        assert_eq!(field.at(21.0, 40.0).unwrap().along_z as f32, field.image().along_z[40 * SIDE + 21], "{method:?}");
        assert_eq!((field.at(-1.0, 0.0), field.at(f64::NAN, 0.0)), (None, None));
    }
    let found = field(DepthMethod::Planes, ConfidenceMeasure::Agreement, 0.0).at(83.4, 12.7).unwrap();
    assert!((found.along_z - truth(83.4, 12.7).0).abs() < 1e-3 && found.confidence > 0.99);
}

#[test]
fn each_measure_of_confidence_is_lower_where_the_depth_is_wrong() {
    use ConfidenceMeasure::*;
    for measure in [Agreement, Nlr, Nlrc, Ps, Aon] {
        let image = field(DepthMethod::Nr, measure, 0.0).image();
        let mean = |is_wrong: bool| {
            let chosen: Vec<f32> = errors(&image)
                .zip(&image.confidence)
                .filter(|(error, _)| (*error > 0.3) == is_wrong)
                .map(|pair| *pair.1)
                .collect();
            chosen.iter().sum::<f32>() / chosen.len() as f32
        };
        assert!(
            mean(true) < mean(false) && image.confidence.iter().all(|value| (0.0..=1.0).contains(value)),
            "{measure:?}"
        );
    }
}

#[test]
fn one_reading_or_one_line_of_them_still_gives_depths() {
    let picture = Picture::from_grey(16, 16, vec![9; 256]).unwrap();
    for method in THESIS.into_iter().chain([DepthMethod::Planes]) {
        for readings in [1, 4] {
            let coarse: Vec<f32> = (0..16).map(|at| if at < readings { 2.0 } else { f32::NAN }).collect();
            let image =
                DepthField::from_coarse(&picture, &coarse, 4, DepthOptions { method, ..DepthOptions::default() })
                    .unwrap()
                    .image();
            assert!(image.along_z.iter().all(|depth| (depth - 2.0).abs() < 1e-3), "{method:?}");
        }
    }
}
