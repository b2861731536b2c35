//! OCamCalib's `calib_results.txt`. Its x is the row and its y the column, and its z points backwards.

use std::f64::consts::FRAC_PI_2;

use nalgebra::{DMatrix, DVector};

use super::Lens;
use crate::camera::{Camera, MAX_POLYNOMIAL, Model};
use crate::error::{Error, Result, ensure};
use crate::io::formats::text::{content_lines, number, numbers};

pub fn read(text: &str) -> Result<Lens> {
    let [(first, direct), _, centre, affine, size] = content_lines(text).collect::<Vec<_>>()[..] else {
        return Err(Error::bad_input(
            "is not OCamCalib's five lines: two polynomials, the centre, the affine terms and the size; export it again",
        ));
    };
    let [row, column] = line(centre, "row column")?;
    let ([c, d, e], [height, width]) = (line(affine, "c d e")?, line(size, "height width")?);
    let terms: Option<Vec<f64>> = direct.split_whitespace().map(number).collect();
    let is_counted =
        |terms: &Vec<f64>| (2..=MAX_POLYNOMIAL + 2).contains(&terms.len()) && terms[0] as usize == terms.len() - 1;
    let terms = terms.filter(is_counted).ok_or_else(|| {
        Error::bad_input(format!(
            "the polynomial must be its length and then 1 to {} finite numbers; mend the line",
            MAX_POLYNOMIAL + 1
        ))
        .at_line(first)
    })?;
    let focal = -terms[1];
    ensure!(focal > 0.0, "the polynomial starts with {}, and OCamCalib's starts below zero; export it again", terms[1]);
    let polynomial =
        std::array::from_fn(|power| terms.get(power + 2).map_or(0.0, |term| -term * focal.powi(power as i32)));
    Ok(Lens {
        model: Model::scaramuzza(polynomial, [e, d / c]),
        size: Some([width, height]),
        intrinsics: [focal, focal * c, column, row],
        distortion: Vec::new(),
    })
}

fn line<const N: usize>((number, text): (usize, &str), layout: &str) -> Result<[f64; N]> {
    numbers(text.split_whitespace(), layout).map_err(|error| error.at_line(number))
}

pub fn write(camera: &Camera) -> Option<String> {
    let Model::Scaramuzza { polynomial, shear, reach } = camera.model else { return None };
    let (focal, c) = (camera.focal.x, camera.focal.y / camera.focal.x);
    let used = polynomial.iter().rposition(|&term| term != 0.0).map_or(0, |last| last + 1);
    let direct: Vec<f64> = [-focal]
        .into_iter()
        .chain((0..).zip(&polynomial[..used]).map(|(power, term)| -term / focal.powi(power)))
        .collect();
    let inverse = inverse(&direct, (0.9 * reach * focal).min((camera.width as f64).hypot(camera.height as f64) / 2.0))?;
    let counted = |terms: &[f64]| terms.iter().fold(terms.len().to_string(), |line, term| format!("{line} {term:e}"));
    // Its reader skips exactly one comment and one blank line before each line of numbers.
    Some(format!(
        "#direct polynomial\n\n{}\n\n#inverse polynomial\n\n{}\n\n#centre: row and column, from 0\n\n{} {}\n\n\
         #affine terms c, d and e\n\n{c} {} {}\n\n#height and width\n\n{} {}\n",
        counted(&direct),
        counted(&inverse),
        camera.centre.y,
        camera.centre.x,
        shear[1] * c,
        shear[0],
        camera.height,
        camera.width
    ))
}

/// The radius as a polynomial of the ray's elevation, long enough to be right to a hundredth of a pixel if any is.
fn inverse(direct: &[f64], widest: f64) -> Option<Vec<f64>> {
    let radii = DVector::from_fn(200, |step, _| widest * step as f64 / 199.0);
    let elevations =
        radii.map(|radius| direct.iter().rev().fold(0.0, |sum, term| sum * radius + term).atan2(radius) / FRAC_PI_2);
    let mut terms = DVector::zeros(0);
    for count in 4..=24 {
        let powers = DMatrix::from_fn(radii.len(), count, |row, power| elevations[row].powi(power as i32));
        terms = powers.clone().try_svd(true, true, 1e-15, 1000)?.solve(&radii, 1e-12).ok()?;
        if (powers * &terms - &radii).amax() < 0.01 {
            break;
        }
    }
    Some((0..).zip(&terms).map(|(power, term)| term / FRAC_PI_2.powi(power)).collect())
}
