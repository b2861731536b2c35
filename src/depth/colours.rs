//! A picture's colours, in the space in which they are compared.

use nalgebra::{Vector2, Vector3};

use super::ColourSpace;
use crate::geometry::parallel;
use crate::sensor::Picture;

/// Each channel runs over about 0 to 1.
pub type Colour = Vector3<f32>;

impl ColourSpace {
    pub(crate) fn convert(self, rgb: Colour) -> Colour {
        match self {
            Self::Rgb => rgb,
            Self::NormalisedRgb => rgb.add_scalar(1e-3) / (rgb.sum() + 3e-3),
            // Full value and the same hue and saturation. Unlike a hue in degrees, it has no seam at red.
            Self::Hsv => rgb.add_scalar(1e-3) / (rgb.max() + 1e-3),
            Self::Yuv => rgb.add_scalar(0.5 - rgb.dot(&Colour::new(0.299, 0.587, 0.114))),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Colours {
    pub width: usize,
    pub height: usize,
    pub pixels: Vec<Colour>,
}

impl Colours {
    pub fn new(picture: &Picture, space: ColourSpace) -> Self {
        let colour = |pixel: &[u8]| {
            space.convert(Colour::from_fn(|channel, _| f32::from(pixel[channel.min(pixel.len() - 1)]) / 255.0))
        };
        Self {
            width: picture.width(),
            height: picture.height(),
            pixels: picture.bytes().chunks(picture.channels()).map(colour).collect(),
        }
    }

    /// Blurred by about a pixel, against the sensor's noise.
    pub fn smoothed(self) -> Self {
        let (width, mut pixels) = (self.width, self.pixels.clone());
        parallel::for_each(pixels.chunks_mut(width).enumerate(), |(y, out)| {
            let [above, row, below] =
                [y.saturating_sub(1), y, (y + 1).min(self.height - 1)].map(|y| &self.pixels[y * width..][..width]);
            let column = |x: usize| above[x] + row[x] + below[x];
            out.iter_mut().enumerate().for_each(|(x, out)| {
                *out = (column(x.saturating_sub(1)) + column(x) + column((x + 1).min(width - 1))) / 9.0
            });
        });
        Self { pixels, ..self }
    }

    /// The place in `pixels` of the one that holds a point, or of the nearest.
    pub fn place(&self, at: &Vector2<f64>) -> usize {
        ((at.y + 0.5) as usize).min(self.height - 1) * self.width + ((at.x + 0.5) as usize).min(self.width - 1)
    }

    pub fn at(&self, at: &Vector2<f64>) -> Colour {
        self.pixels[self.place(at)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_space_but_rgb_discounts_brightness_and_keeps_hue() {
        let (red, green) = (Colour::new(0.6, 0.2, 0.2), Colour::new(0.2, 0.6, 0.2));
        for (space, dimmed) in [
            (ColourSpace::NormalisedRgb, red / 2.0),
            (ColourSpace::Hsv, red / 2.0),
            (ColourSpace::Yuv, red.add_scalar(-0.2)),
        ] {
            assert!((space.convert(red) - space.convert(dimmed)).norm() < 0.01);
            assert!((space.convert(red) - space.convert(green)).norm() > 0.3);
        }
    }
}
