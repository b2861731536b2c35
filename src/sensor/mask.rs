//! The parts of a picture that show the world, as against the robot, its mast or the mirror's rim.

use super::Picture;

/// Which pixels show the world.
#[derive(Clone, PartialEq)]
pub struct Mask {
    /// For each pixel, the distance to the nearest hidden one, in thirds of a pixel.
    clearance: Vec<u16>,
    width: usize,
}

impl std::fmt::Debug for Mask {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "Mask({:?}, {:.0}% hidden)", self.size(), 100.0 * self.hidden_share())
    }
}

impl Mask {
    /// A mask from a picture that is black where the robot is and white elsewhere.
    pub fn from_picture(picture: &Picture) -> Self {
        Self::from_visible(picture.width(), picture.grey().bytes().iter().map(|&byte| byte >= 128))
    }

    pub(crate) fn from_visible(width: usize, visible: impl Iterator<Item = bool>) -> Self {
        let mut clearance: Vec<u16> = visible.map(|visible| if visible { u16::MAX } else { 0 }).collect();
        // A chamfer transform: one sweep from the top left, and the same sweep on the reversed pixels.
        for _ in 0..2 {
            let mut above = vec![u16::MAX; width + 2];
            for row in clearance.chunks_mut(width) {
                let mut left = u16::MAX;
                for (pixel, above) in row.iter_mut().zip(above.windows(3)) {
                    *pixel = (*pixel)
                        .min(left.min(above[1]).saturating_add(3))
                        .min(above[0].min(above[2]).saturating_add(4));
                    left = *pixel;
                }
                above[1..=width].copy_from_slice(row);
            }
            clearance.reverse();
        }
        Self { clearance, width }
    }

    /// White where the world shows, black elsewhere.
    pub fn to_picture(&self) -> Picture {
        let (width, height) = self.size();
        Picture::filled(
            width,
            height,
            self.clearance.iter().map(|&clearance| if clearance > 0 { 255 } else { 0 }).collect(),
        )
    }

    pub(crate) fn size(&self) -> (usize, usize) {
        (self.width, self.clearance.len() / self.width)
    }

    /// The opposite mask, after hiding everything within `radius` pixels of what is hidden.
    pub(crate) fn grown_and_inverted(&self, radius: f64) -> Self {
        Self::from_visible(self.width, self.clearance.iter().map(|&clearance| f64::from(clearance) <= 3.0 * radius))
    }

    /// The distance in pixels from a point to the nearest hidden pixel.
    pub(crate) fn clearance(&self, x: f64, y: f64) -> f64 {
        let (width, height) = self.size();
        let (column, row) = (((x + 0.5) as usize).min(width - 1), ((y + 0.5) as usize).min(height - 1));
        f64::from(self.clearance[row * width + column]) / 3.0
    }

    pub(crate) fn hidden_share(&self) -> f64 {
        self.clearance.iter().filter(|&&clearance| clearance == 0).count() as f64 / self.clearance.len() as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clearance_is_close_to_the_true_distance() {
        let mask = Mask::from_visible(40, (0..40 * 30).map(|at| at != 12 * 40 + 25));
        for (x, y) in [(0.0, 0.0), (39.0, 29.0), (25.0, 12.0), (39.0, 0.0), (3.0, 28.0)] {
            let distance = f64::hypot(x - 25.0, y - 12.0);
            assert!((mask.clearance(x, y) - distance).abs() <= 0.06 * distance);
        }
        assert_eq!(Mask::from_picture(&mask.to_picture()), mask);
    }
}
