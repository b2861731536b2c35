//! A smoothed copy of a picture, at the size at which it is searched.

use nalgebra::Vector2;

use crate::sensor::Picture;

pub struct Shades {
    pub width: usize,
    pub height: usize,
    pub values: Vec<f32>,
    /// Its pixels in one of the picture's.
    pub zoom: f64,
}

/// Bilinear, with the edge repeated outwards.
pub fn blend<T: Copy + Into<f64>>(values: &[T], (width, height): (usize, usize), x: f64, y: f64) -> f64 {
    let (x, y) = (x.clamp(0.0, (width - 1) as f64), y.clamp(0.0, (height - 1) as f64));
    let (left, top) = (x as usize, y as usize);
    let row = |row: usize| {
        let (near, far): (f64, f64) =
            (values[row * width + left].into(), values[row * width + (left + 1).min(width - 1)].into());
        near + (far - near) * (x - left as f64)
    };
    row(top) + (row((top + 1).min(height - 1)) - row(top)) * (y - top as f64)
}

impl Shades {
    /// The zoom is 2, or one over a whole number.
    pub fn at_zoom(grey: &Picture, zoom: f64) -> Self {
        let (width, height, values) = if zoom > 1.0 {
            let (width, height) = (2 * grey.width(), 2 * grey.height());
            let value = |at: usize| {
                blend(grey.bytes(), grey.size(), (at % width) as f64 / 2.0 - 0.25, (at / width) as f64 / 2.0 - 0.25)
                    as f32
            };
            (width, height, (0..width * height).map(value).collect())
        } else {
            let small = grey.shrunk(zoom.recip().round() as usize);
            (small.width(), small.height(), small.bytes().iter().map(|&byte| f32::from(byte)).collect())
        };
        let mut shades = Self { width, height, values, zoom };
        for step in [1, width, 1, width] {
            let before = shades.values.clone();
            let neighbours = before.iter().zip(before.iter().skip(2 * step));
            shades
                .values
                .iter_mut()
                .skip(step)
                .zip(neighbours)
                .for_each(|(value, (a, b))| *value = 0.5 * *value + 0.25 * (a + b));
        }
        shades
    }

    pub fn at(&self, point: Vector2<f64>) -> f64 {
        blend(&self.values, (self.width, self.height), point.x, point.y)
    }

    pub fn in_picture(&self, point: &Vector2<f64>) -> Vector2<f64> {
        point.map(|along| (along + 0.5) / self.zoom - 0.5)
    }
}
