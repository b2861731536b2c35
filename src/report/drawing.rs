//! Pictures of matches and of similarity matrices.

use crate::error::Result;
use crate::frontend::features::Keypoint;
use crate::frontend::places::matrix::SimilarityMatrix;
use crate::geometry::statistics::quantile;
use crate::sensor::Picture;

const LINE_COLOURS: [[u8; 3]; 6] =
    [[255, 196, 0], [0, 220, 255], [255, 90, 160], [110, 240, 90], [255, 120, 40], [170, 140, 255]];

/// Two pictures, the wide ones one above the other and the rest side by side, with a line for each match.
pub fn matches(a: &Picture, b: &Picture, pairs: &[(Keypoint, Keypoint)]) -> Result<Picture> {
    let (left, top) = if a.width() > 2 * a.height() { (0, a.height()) } else { (a.width(), 0) };
    let (width, height) = (a.width().max(left + b.width()), a.height().max(top + b.height()));
    Picture::check_size(width, height)?;
    let mut canvas = vec![[0_u8; 3]; width * height];
    for (picture, start) in [(a, 0), (b, top * width + left)] {
        for (at, pixel) in picture.bytes().chunks(picture.channels()).enumerate() {
            canvas[start + at / picture.width() * width + at % picture.width()] =
                std::array::from_fn(|channel| pixel[channel % pixel.len()]);
        }
    }
    let mut plot = |x: f32, y: f32, colour: [u8; 3]| {
        canvas[(y.round() as usize).min(height - 1) * width + (x.round() as usize).min(width - 1)] = colour
    };
    for ((from, to), &colour) in pairs.iter().zip(LINE_COLOURS.iter().cycle()) {
        let (dx, dy) = (to.x + left as f32 - from.x, to.y + top as f32 - from.y);
        let steps = dx.abs().max(dy.abs()).ceil().max(1.0);
        (0..=steps as usize)
            .for_each(|step| plot(from.x + dx * step as f32 / steps, from.y + dy * step as f32 / steps, colour));
        for (sin, cos) in (0..20_u8).map(|step| (f32::from(step) * std::f32::consts::PI / 10.0).sin_cos()) {
            plot(from.x + 3.0 * cos, from.y + 3.0 * sin, colour);
            plot(from.x + dx + 3.0 * cos, from.y + dy + 3.0 * sin, colour);
        }
    }
    Ok(Picture::filled(width, height, canvas.into_flattened()))
}

/// Brighter for more alike. A small matrix is enlarged, and a large one shows the most alike pair of each square.
pub fn similarity(matrix: &SimilarityMatrix) -> Picture {
    let longest = matrix.rows.max(matrix.columns).max(1);
    let (zoom, pool) = ((600 / longest).max(1), longest.div_ceil(4000));
    let (columns, rows) = (matrix.columns.div_ceil(pool).max(1), matrix.rows.div_ceil(pool).max(1));
    let mut pooled = vec![0.0_f32; columns * rows];
    for (at, &value) in matrix.values.iter().enumerate() {
        let cell = &mut pooled[at / matrix.columns / pool * columns + at % matrix.columns / pool];
        *cell = cell.max(value);
    }
    let brightest = quantile(pooled.chunks(columns).map(|row| row.iter().copied().fold(0.0, f32::max).into()), 0.9)
        .unwrap_or(1.0)
        .max(1e-6) as f32;
    let shade = |at: usize| {
        (255.0 * (pooled[at / (columns * zoom) / zoom * columns + at % (columns * zoom) / zoom] / brightest).powf(0.7))
            as u8
    };
    Picture::filled(columns * zoom, rows * zoom, (0..columns * rows * zoom * zoom).map(shade).collect())
}
