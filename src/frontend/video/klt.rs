//! Pyramidal Lucas-Kanade tracking of one patch, allowing for a change of brightness and a known warp.

use nalgebra::{Matrix2, Vector2};

use super::pyramid::Plane;

const RADIUS: usize = 4;
const SIDE: usize = 2 * RADIUS + 1;
/// Pixels that a patch reaches, turned any way.
pub const REACH: f32 = 7.0;
/// The least mean squared gradient across a patch in its weakest direction, and as a share of its strongest.
const CORNER: (f32, f32) = (2.5, 0.1);
const LEAST_CORRELATION: f32 = 0.85;
const MOST_ROUNDS: usize = 10;

struct Template {
    /// Less their mean.
    shades: [f32; SIDE * SIDE],
    gradients: [Vector2<f32>; SIDE * SIDE],
    hessian: Matrix2<f32>,
}

fn centred(mut shades: [f32; SIDE * SIDE]) -> [f32; SIDE * SIDE] {
    let mean = shades.iter().sum::<f32>() / shades.len() as f32;
    shades.iter_mut().for_each(|shade| *shade -= mean);
    shades
}

impl Template {
    /// `warp` takes an offset in the later picture to one in this.
    fn new(plane: &Plane, middle: &Vector2<f32>, warp: &Matrix2<f32>) -> Self {
        const WIDE: usize = SIDE + 2;
        let wide: [f32; WIDE * WIDE] = std::array::from_fn(|at| {
            let point =
                middle + warp * Vector2::new((at % WIDE) as f32, (at / WIDE) as f32).add_scalar(-1.0 - RADIUS as f32);
            plane.at(point.x, point.y)
        });
        let inner = |at: usize| (at / SIDE + 1) * WIDE + at % SIDE + 1;
        let mut gradients: [Vector2<f32>; SIDE * SIDE] = std::array::from_fn(|at| {
            Vector2::from([1, WIDE].map(|step| (wide[inner(at) + step] - wide[inner(at) - step]) / 2.0))
        });
        // An even slope is the same as a change of brightness, and says nothing.
        let mean = gradients.iter().sum::<Vector2<f32>>() / gradients.len() as f32;
        gradients.iter_mut().for_each(|gradient| *gradient -= mean);
        Self {
            shades: centred(std::array::from_fn(|at| wide[inner(at)])),
            hessian: gradients.iter().map(|gradient| gradient * gradient.transpose()).sum(),
            gradients,
        }
    }

    /// Moves a point to where the patch fits, and returns the correlation there.
    fn settle(&self, plane: &Plane, point: &mut Vector2<f32>) -> Option<f32> {
        let (inverse, energy) = (
            (self.hessian + Matrix2::identity() * 10.0).try_inverse()?,
            self.shades.iter().map(|shade| shade * shade).sum::<f32>(),
        );
        for _ in 0..MOST_ROUNDS {
            let corner = point.add_scalar(-(RADIUS as f32));
            let seen = centred(std::array::from_fn(|at| {
                plane.at(corner.x + (at % SIDE) as f32, corner.y + (at / SIDE) as f32)
            }));
            let gain = (energy / seen.iter().map(|shade| shade * shade).sum::<f32>().max(1e-3)).sqrt();
            let misses = self.shades.iter().zip(&seen).map(|(own, seen)| own - seen * gain.clamp(0.6, 1.6));
            let step =
                inverse * misses.zip(&self.gradients).map(|(miss, gradient)| gradient * miss).sum::<Vector2<f32>>();
            *point += step.cap_magnitude(2.0);
            if step.norm() < 0.02 {
                return Some(
                    self.shades.iter().zip(&seen).map(|(own, seen)| own * seen).sum::<f32>() * gain / energy.max(1e-3),
                );
            }
        }
        None
    }
}

/// Whether a patch fixes a position both ways, rather than being an edge or mere noise.
pub fn is_corner(plane: &Plane, point: &Vector2<f32>) -> bool {
    let hessian = Template::new(plane, point, &Matrix2::identity()).hessian / (SIDE * SIDE) as f32;
    let (mean, half) = (hessian.trace() / 2.0, ((hessian.m11 - hessian.m22) / 2.0).hypot(hessian.m12));
    mean - half > CORNER.0.max(CORNER.1 * (mean + half))
}

/// Where a point of one picture is in another, from a guess; none if it is lost.
pub fn track(
    before: &[Plane],
    from: &Vector2<f32>,
    warp: &Matrix2<f32>,
    now: &[Plane],
    guess: Vector2<f32>,
) -> Option<Vector2<f32>> {
    let finest = Template::new(&before[0], from, warp);
    let sharpened = |mut point: Vector2<f32>| {
        finest
            .settle(&now[0], &mut point)
            .filter(|&correlation| correlation > LEAST_CORRELATION && now[0].holds(&point, RADIUS as f32))
            .map(|_| point)
    };
    // A coarse patch takes in the robot and things at other depths, so it is asked only if the guess is not good.
    sharpened(guess).filter(|found| (found - guess).norm() < 1.5).or_else(|| {
        let mut point = guess;
        for (level, (before, now)) in before.iter().zip(now).enumerate().skip(1).rev() {
            let shrink = 0.5_f32.powi(level as i32);
            let mut coarse = point * shrink;
            if Template::new(before, &(from * shrink), warp)
                .settle(now, &mut coarse)
                .is_some_and(|correlation| correlation > 0.5)
            {
                point = coarse / shrink;
            }
        }
        sharpened(point)
    })
}

#[cfg(test)]
mod tests {
    use nalgebra::Rotation2;

    use super::*;
    use crate::frontend::video::pyramid::pyramid;
    use crate::sensor::Picture;

    #[test]
    fn follows_a_turned_and_dimmed_patch_a_long_way_to_a_twentieth_of_a_pixel_and_loses_one_that_is_gone() {
        let (turn, shift, middle) = (Rotation2::new(0.2_f32), Vector2::new(9.3, -7.6), Vector2::new(100.0, 100.0));
        let picture = |place: &dyn Fn(Vector2<f32>) -> Vector2<f32>, gain: f32| {
            let shade = |at: usize| {
                let p = place(Vector2::new((at % 200) as f32, (at / 200) as f32));
                (gain
                    * (128.0
                        + 50.0 * (p.x / 17.0).sin() * (p.y / 13.0).cos()
                        + 25.0 * (p.x / 6.1 + p.y / 9.0).sin()
                        + 30.0 * (p.x / 2.3).sin() * (p.y / 2.9).sin())) as u8
            };
            pyramid(&Picture::filled(200, 200, (0..40_000).map(shade).collect()))
        };
        let (before, now) = (picture(&|p| p, 1.0), picture(&|p| turn * (p - middle - shift) + middle, 0.8));
        let found = track(&before, &middle, turn.matrix(), &now, middle).unwrap();
        assert!(is_corner(&before[0], &middle) && (found - middle - shift).norm() < 0.05, "{found}");
        let stripes = picture(&|p| Vector2::new(p.x, 0.0), 1.0);
        assert!(
            !is_corner(&stripes[0], &middle)
                && track(&before, &middle, &Matrix2::identity(), &picture(&|_| middle, 1.0), middle).is_none()
        );
    }
}
