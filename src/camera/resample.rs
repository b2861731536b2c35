//! Unwraps pictures into a view through a table that is computed once.

use nalgebra::Vector2;

use super::{Camera, View};
use crate::error::Result;
use crate::geometry::statistics::median;
use crate::sensor::Picture;

/// Where one pixel of the view comes from: two neighbouring pixels, the two below them, and the shares in 256ths.
#[derive(Debug, Clone, Copy)]
struct Tap {
    left: u32,
    to_right: i16,
    rightward: u8,
    downward: u8,
}

/// Marks a direction that the camera does not see.
const UNSEEN: Tap = Tap { left: u32::MAX, to_right: 0, rightward: 0, downward: 0 };

/// Turns one camera's pictures into one view.
#[derive(Debug, Clone)]
pub struct Resampler {
    camera: Camera,
    view: View,
    /// Pictures much finer than the view are averaged down first, against aliasing.
    shrink: usize,
    taps: Vec<Tap>,
}

impl Resampler {
    /// Fails if the view is past the limits of a picture.
    pub fn new(camera: &Camera, view: View) -> Result<Self> {
        let (width, height) = view.size();
        Picture::check_size(width, height)?;
        let source = |x: usize, y: usize| camera.pixel_towards(&view.direction(x as f64, y as f64));
        let probes = (0..256).map(|probe| (probe % 16 * width / 16, probe / 16 * height / 16));
        let stride = median(probes.filter_map(|(x, y)| Some((source(x + 1, y)? - source(x, y)?).norm())));
        let shrink = (stride.unwrap_or(1.0) as usize).clamp(1, camera.width.min(camera.height) / 2);
        let (columns, rows) = (camera.width / shrink, camera.height / shrink);
        let tap = |pixel: Vector2<f64>| {
            let (x, y) = ((pixel.x + 0.5) / shrink as f64 - 0.5, (pixel.y + 0.5) / shrink as f64 - 0.5);
            let x = if camera.wraps() {
                (x + columns as f64) % columns as f64
            } else {
                x.clamp(0.0, columns as f64 - 1.001)
            };
            let y = y.clamp(0.0, rows as f64 - 1.001);
            let to_right = if x as usize + 1 < columns { 1 } else { -(x as i16) };
            let share = |along: f64| (along.fract() * 256.0).round() as u8;
            Tap { left: (y as usize * columns + x as usize) as u32, to_right, rightward: share(x), downward: share(y) }
        };
        let taps = (0..width * height).map(|at| source(at % width, at / width).map_or(UNSEEN, tap)).collect();
        Ok(Self { camera: camera.clone(), view, shrink, taps })
    }

    /// The view that pictures are turned into.
    pub fn view(&self) -> &View {
        &self.view
    }

    /// The view of one picture, black where the camera sees nothing. Fails if the picture is not the camera's size.
    pub fn apply(&self, picture: &Picture) -> Result<Picture> {
        self.camera.check_fits("picture", picture.size())?;
        let picture = picture.shrunk(self.shrink);
        let bytes = if picture.channels() == 1 { self.blend::<1>(&picture) } else { self.blend::<3>(&picture) };
        let (width, height) = self.view.size();
        Ok(Picture::filled(width, height, bytes))
    }

    fn blend<const CHANNELS: usize>(&self, picture: &Picture) -> Vec<u8> {
        let (pixels, width) = (picture.bytes().as_chunks::<CHANNELS>().0, picture.width());
        let mix = |from: u32, to: u32, share: u8| from * (256 - u32::from(share)) + to * u32::from(share);
        let mut blended = vec![[0; CHANNELS]; self.taps.len()];
        for (out, tap) in blended.iter_mut().zip(&self.taps).filter(|(_, tap)| tap.left != UNSEEN.left) {
            let (left, right) = (tap.left as usize, (tap.left as usize).wrapping_add_signed(tap.to_right.into()));
            let corners = [pixels[left], pixels[right], pixels[left + width], pixels[right + width]];
            for (channel, out) in out.iter_mut().enumerate() {
                let top = mix(corners[0][channel].into(), corners[1][channel].into(), tap.rightward);
                let bottom = mix(corners[2][channel].into(), corners[3][channel].into(), tap.rightward);
                *out = ((mix(top, bottom, tap.downward) + 32_768) >> 16) as u8;
            }
        }
        blended.into_flattened()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::camera::Band;

    #[test]
    fn every_view_shows_what_lies_in_its_directions() {
        let shade =
            |direction: nalgebra::Vector3<f64>| 128.0 + 60.0 * direction.x + 40.0 * direction.y - 20.0 * direction.z;
        let mirror = Camera::unified(300, 300, [60.0; 2], [151.0, 148.0], 0.9).unwrap().with_mirroring(true);
        for camera in [mirror, Camera::equirectangular(1200, 600).unwrap()] {
            let ray = |at: usize| {
                camera.unproject(&Vector2::new((at % camera.width) as f64, (at / camera.width) as f64)).unwrap()
            };
            let bytes =
                (0..camera.width * camera.height).map(|at| shade(camera.robot_from_camera() * ray(at)).round() as u8);
            let picture = Picture::filled(camera.width, camera.height, bytes.collect());
            let band = Band::of(&camera, None, 0.5).unwrap();
            let ahead = View::Perspective { width: 40, height: 30, field_of_view: 1.0, yaw: 3.0, pitch: -0.3 };
            for view in [band.panorama(400), band.mercator(400), ahead, View::Floor { side: 50, reach: 2.0 }] {
                let unwrapped = Resampler::new(&camera, view).unwrap().apply(&picture).unwrap();
                for (at, &byte) in unwrapped.bytes().iter().enumerate() {
                    let expected =
                        shade(view.direction((at % unwrapped.width()) as f64, (at / unwrapped.width()) as f64));
                    assert!((f64::from(byte) - expected).abs() < 1.6, "{view:?} at {at}");
                }
            }
        }
    }
}
