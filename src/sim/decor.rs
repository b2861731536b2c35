//! What surfaces look like, computed where a ray lands. Detail fades with the pixel's footprint, against aliasing.
//!
//! Doors and lamps are the same everywhere, to tempt false loops. Posters and marks are each their own.

use crate::geometry::random::scramble;

/// Red, green and blue, from 0 to 1.
pub type Colour = [f64; 3];

/// A point on a surface, in metres, and the size of a pixel there along each axis.
#[derive(Debug, Clone, Copy)]
pub struct Spot {
    pub u: f64,
    pub v: f64,
    pub blur_u: f64,
    pub blur_v: f64,
}

const PANEL_WIDTH: f64 = 1.5;
/// Every so many panels is a door.
const DOOR_EVERY: u64 = 4;

/// The `nth` of eight numbers from 0 to 1 in a hash.
fn draw(hash: u64, nth: u32) -> f64 {
    f64::from((hash >> (8 * nth)) as u8) / 255.0
}

fn mix(from: f64, to: f64, share: f64) -> f64 {
    from + (to - from) * share
}

/// How much of a pixel at `at` lies within `half` of `middle`.
fn cover(at: f64, middle: f64, half: f64, blur: f64) -> f64 {
    (((at + blur / 2.0).min(middle + half) - (at - blur / 2.0).max(middle - half)) / blur).max(0.0)
}

impl Spot {
    fn in_box(&self, [u, v]: [f64; 2], [half_u, half_v]: [f64; 2]) -> f64 {
        cover(self.u, u, half_u, self.blur_u) * cover(self.v, v, half_v, self.blur_v)
    }

    /// Paints over `shade` a grid of cells, of which a share hold one rectangle each.
    fn scattered(&self, shade: f64, seed: u64, cell: f64, share: f64) -> f64 {
        let (column, row) = ((self.u / cell).floor(), (self.v / cell).floor());
        let hash = scramble(seed ^ (column as i64 as u64).wrapping_mul(0x1_0001) ^ ((row as i64 as u64) << 40));
        if draw(hash, 0) > share {
            return shade;
        }
        let half = [1, 2].map(|nth| cell * mix(0.1, 0.36, draw(hash, nth)));
        let middle = [(column, 0), (row, 1)]
            .map(|(start, axis)| start * cell + mix(half[axis], cell - half[axis], draw(hash, 3 + axis as u32)));
        let sharpness = (2.0 - 3.0 * self.blur_u.max(self.blur_v) / cell).clamp(0.0, 1.0);
        mix(shade, draw(hash, 5), self.in_box(middle, half) * sharpness)
    }

    /// Smooth noise from -0.5 to 0.5.
    fn mottle(&self, cell: f64) -> f64 {
        let (u, v) = (self.u / cell, self.v / cell);
        let corner = |du: i64, dv: i64| {
            draw(scramble((u.floor() as i64 + du) as u64 ^ ((v.floor() as i64 + dv) as u64) << 32), 0) - 0.5
        };
        let [right, up] = [u - u.floor(), v - v.floor()].map(|t| t * t * (3.0 - 2.0 * t));
        mix(mix(corner(0, 0), corner(1, 0), right), mix(corner(0, 1), corner(1, 1), right), up)
            * (1.0 - self.blur_u / cell).max(0.0)
    }
}

fn tinted(shade: f64, hash: u64, strength: f64) -> Colour {
    [0, 1, 2].map(|channel| shade * (1.0 + strength * (draw(hash, channel) - 0.5)))
}

/// A wall, with `u` along it and `v` up. A share of the panels differ from the first decoration.
pub fn wall(spot: Spot, look: u64, length: f64, storey: u32, redecorated: f64) -> Colour {
    let width = length / (length / PANEL_WIDTH).round().max(1.0);
    let panel = (spot.u / width) as u64;
    let spot = Spot { u: spot.u - (panel as f64 + 0.5) * width, ..spot };
    let plaster = mix(0.72, 0.2, cover(spot.v, 0.0, 0.1, spot.blur_v));
    if panel % DOOR_EVERY == look % DOOR_EVERY && width > 1.1 {
        let door = mix(plaster, 0.36, spot.in_box([0.0, 1.0], [0.45, 1.05]));
        let sign = mix(door, spot.scattered(0.9, 1, 0.13, 0.9), spot.in_box([0.0, 1.55], [0.26, 0.2]));
        return [mix(sign, 0.95, spot.in_box([0.33, 1.0], [0.06, 0.025])); 3];
    }
    let original = scramble(look ^ scramble(panel) ^ u64::from(storey) << 48);
    let hash = if draw(original, 7) < redecorated { scramble(original) } else { original };
    let poster = spot.in_box(
        [mix(-0.1, 0.1, draw(hash, 0)), mix(1.1, 1.6, draw(hash, 1))],
        [width * mix(0.22, 0.4, draw(hash, 2)), mix(0.35, 0.7, draw(hash, 3))],
    );
    let marked = if spot.v > 0.45 { spot.scattered(plaster, hash ^ 1, 0.45, 0.3) } else { plaster };
    if poster == 0.0 || draw(hash, 4) < 0.25 {
        return [marked; 3];
    }
    let picture = [(2, 0.5), (3, 0.27), (4, 0.14)]
        .into_iter()
        .fold(draw(hash, 5), |shade, (layer, cell)| spot.scattered(shade, hash ^ layer, cell, 0.65));
    tinted(mix(marked, picture, poster), scramble(hash), 0.9 * poster)
}

pub fn floor(spot: Spot, storey: u32) -> Colour {
    let spot = Spot { u: spot.u + 137.0 * f64::from(storey), ..spot };
    tinted(0.42 + 0.08 * spot.mottle(0.5) + 0.05 * spot.mottle(0.17), 0x40_80_c0, 0.3)
}

pub fn ceiling(spot: Spot) -> Colour {
    let in_tile = Spot { u: spot.u.rem_euclid(2.4), v: spot.v.rem_euclid(2.4), ..spot };
    [mix(0.62, 1.0, in_tile.in_box([1.2, 1.2], [0.5, 0.15])); 3]
}

/// Clothes, with `u` around the body and `v` up.
pub fn person(spot: Spot, who: u64) -> Colour {
    let hash = scramble(who ^ u64::from(spot.v > 0.9));
    tinted(spot.scattered(mix(0.1, 0.5, draw(hash, 4)), hash, 0.2, 0.4), hash, 1.0)
}

/// The top of the robot, in its own frame.
pub fn robot(spot: Spot) -> Colour {
    [spot.scattered(0.2, 2, 0.16, 0.9); 3]
}
