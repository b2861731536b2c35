//! The building's geometry: upright walls and people between a level floor and ceiling.

use std::f64::consts::TAU;

use nalgebra::Vector2;

use super::scene::Walls;
use crate::geometry::random::scramble;

/// Metres beyond which nothing is seen.
const HORIZON: f64 = 80.0;
pub const PERSON_RADIUS: f64 = 0.24;

/// One straight piece of wall.
#[derive(Debug, Clone, Copy)]
pub struct Wall {
    start: Vector2<f64>,
    pub direction: Vector2<f64>,
    pub length: f64,
    /// Seeds its decoration.
    pub look: u64,
    pub is_bare: bool,
}

/// Where a level ray meets a wall.
#[derive(Debug, Clone, Copy)]
pub struct Hit<'a> {
    pub wall: &'a Wall,
    /// In lengths of the ray's direction.
    pub range: f64,
    /// Metres from the wall's start.
    pub along: f64,
}

pub fn walls(outlines: &[Walls], decor: u64) -> Vec<Wall> {
    let mut walls = Vec::new();
    for (number, outline) in outlines.iter().enumerate() {
        let family = scramble(scramble(decor) ^ outline.look.map_or(!(number as u64), u64::from));
        let corners: Vec<Vector2<f64>> = outline
            .corners
            .iter()
            .chain(outline.corners.first().filter(|_| outline.closed))
            .map(|&corner| corner.into())
            .collect();
        for (piece, ends) in (0..).zip(corners.windows(2)).filter(|(_, ends)| ends[0] != ends[1]) {
            let span = ends[1] - ends[0];
            walls.push(Wall {
                start: ends[0],
                direction: span.normalize(),
                length: span.norm(),
                look: scramble(family ^ piece),
                is_bare: outline.bare,
            });
        }
    }
    walls
}

impl Wall {
    fn hit(&self, origin: &Vector2<f64>, ray: &Vector2<f64>) -> Option<Hit<'_>> {
        let (offset, facing) = (self.start - origin, ray.perp(&self.direction).recip());
        let (range, along) = (offset.perp(&self.direction) * facing, offset.perp(ray) * facing);
        (range > 0.0 && (0.0..=self.length).contains(&along)).then_some(Hit { wall: self, range, along })
    }

    pub fn ends(&self) -> [Vector2<f64>; 2] {
        [self.start, self.start + self.direction * self.length]
    }

    /// Of the perpendicular from a point, if that is on the wall.
    pub fn foot(&self, point: &Vector2<f64>) -> Option<Vector2<f64>> {
        Some((point - self.start).dot(&self.direction))
            .filter(|along| (0.0..self.length).contains(along))
            .map(|along| self.start + self.direction * along)
    }

    pub fn distance_to(&self, point: &Vector2<f64>) -> f64 {
        (self.start + self.direction * (point - self.start).dot(&self.direction).clamp(0.0, self.length) - point).norm()
    }
}

/// The walls as seen from one point. They are upright, so which one a ray meets depends only on its azimuth.
pub struct Sweep<'a> {
    origin: Vector2<f64>,
    nearest: Vec<Option<&'a Wall>>,
}

const SECTORS: usize = 2048;

impl<'a> Sweep<'a> {
    pub fn new(walls: &'a [Wall], origin: Vector2<f64>) -> Self {
        let near: Vec<&Wall> = walls.iter().filter(|wall| wall.distance_to(&origin) < HORIZON).collect();
        let nearest = |sector: usize| {
            let (sin, cos) = (TAU * sector as f64 / SECTORS as f64).sin_cos();
            first_hit(near.iter().copied(), &origin, &Vector2::new(cos, sin)).map(|hit| hit.wall)
        };
        Self { origin, nearest: (0..SECTORS).map(nearest).collect() }
    }

    pub fn cast(&self, ray: &Vector2<f64>) -> Option<Hit<'a>> {
        let sector = ((f64::from((ray.y as f32).atan2(ray.x as f32)) / TAU + 1.0) * SECTORS as f64) as usize;
        first_hit(
            [sector, sector + 1].into_iter().filter_map(|sector| self.nearest[sector % SECTORS]),
            &self.origin,
            ray,
        )
    }
}

pub fn first_hit<'a>(
    walls: impl Iterator<Item = &'a Wall>,
    origin: &Vector2<f64>,
    ray: &Vector2<f64>,
) -> Option<Hit<'a>> {
    walls.filter_map(|wall| wall.hit(origin, ray)).min_by(|a, b| a.range.total_cmp(&b.range))
}

/// Where a level ray from the origin meets a person or a pole standing at `centre`, in lengths of its direction.
pub fn column_range(centre: &Vector2<f64>, radius: f64, ray: &Vector2<f64>) -> Option<f64> {
    let (along, squared) = (centre.dot(ray), ray.norm_squared());
    let reach = radius * radius * squared - centre.perp(ray).powi(2);
    (along > 0.0 && reach > 0.0).then(|| (along - reach.sqrt()) / squared)
}
