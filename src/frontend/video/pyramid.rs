//! A smoothed picture at several sizes.

use nalgebra::Vector2;

use crate::sensor::Picture;

const LEVELS: usize = 4;
/// Pixels. No level is smaller.
const LEAST_SIDE: usize = 20;

#[derive(Clone)]
pub struct Plane {
    pub width: usize,
    pub height: usize,
    pub shades: Vec<f32>,
}

impl std::fmt::Debug for Plane {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Plane({}x{})", self.width, self.height)
    }
}

impl Plane {
    /// By 1, 2, 1 each way.
    fn smoothed(mut self) -> Self {
        let mut before = self.shades.clone();
        for step in [1, self.width] {
            let triples = before.iter().zip(before.iter().skip(step)).zip(before.iter().skip(2 * step));
            self.shades
                .iter_mut()
                .skip(step)
                .zip(triples)
                .for_each(|(shade, ((a, b), c))| *shade = 0.25 * (a + c) + 0.5 * b);
            before.copy_from_slice(&self.shades);
        }
        self
    }

    /// Every other pixel, so that a point's coordinates are exactly halved.
    fn halved(&self) -> Self {
        let rows = self.shades.chunks(self.width).step_by(2);
        let shades = rows.flat_map(|row| row.iter().step_by(2)).copied().collect();
        Self { width: self.width.div_ceil(2), height: self.height.div_ceil(2), shades }.smoothed()
    }

    pub fn holds(&self, point: &Vector2<f32>, margin: f32) -> bool {
        point.x >= margin
            && point.y >= margin
            && point.x < self.width as f32 - 1.0 - margin
            && point.y < self.height as f32 - 1.0 - margin
    }

    /// Between pixels. Outside the picture it is the nearest edge's.
    #[inline(always)]
    pub fn at(&self, x: f32, y: f32) -> f32 {
        let (x, y) = (x.max(0.0).min(self.width as f32 - 1.01), y.max(0.0).min(self.height as f32 - 1.01));
        let (column, row) = (x as i32, y as i32);
        let (right, down, first) = (x - column as f32, y - row as f32, row as usize * self.width + column as usize);
        let [upper, lower] =
            [first, first + self.width].map(|at| self.shades[at] + right * (self.shades[at + 1] - self.shades[at]));
        upper + down * (lower - upper)
    }
}

/// The largest first. The picture is grey, and at least two pixels each way.
pub fn pyramid(picture: &Picture) -> Vec<Plane> {
    let first = Plane {
        width: picture.width(),
        height: picture.height(),
        shades: picture.bytes().iter().map(|&byte| byte.into()).collect(),
    };
    let next = |plane: &Plane| (plane.width.min(plane.height) >= 2 * LEAST_SIDE).then(|| plane.halved());
    std::iter::successors(Some(first.smoothed()), next).take(LEVELS).collect()
}
