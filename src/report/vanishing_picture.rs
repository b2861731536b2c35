//! A picture with its lines and vanishing points drawn on it.

use serde_json::{Value, json};

use crate::camera::Rig;
use crate::error::Result;
use crate::frontend::video::extract::VideoFrontEnd;
use crate::frontend::video::vanishing::discover_despite_lens;
use crate::geometry::random::Random;
use crate::sensor::Picture;

/// For each vanishing point, and then for the lines that have none.
const COLOURS: [[u8; 3]; 5] = [[255, 60, 60], [40, 230, 80], [60, 150, 255], [255, 210, 0], [150, 150, 150]];

/// What was found, and drawn.
#[derive(Debug)]
pub struct Drawing {
    /// Dimmed, under the lines.
    pub picture: Picture,
    /// How many there are.
    pub lines: usize,
    /// Each one's direction in the robot's axes, standard deviation and number of lines.
    pub points: Vec<Value>,
    /// Radians by which the lens had to be doubted.
    pub lens_error: f64,
}

/// A vanishing point that is in the picture gets a ring.
pub fn draw(picture: &Picture, rig: &Rig, seed: u64) -> Result<Drawing> {
    let lines = VideoFrontEnd::new(rig, &Default::default())?.extract(picture, 0.0, 0)?.lines;
    let ((points, lens_error), (width, height)) =
        (discover_despite_lens(&lines, &mut Random::new(seed, &[])), picture.size());
    let mut canvas: Vec<[u8; 3]> = picture.grey().bytes().iter().map(|&shade| [shade / 2; 3]).collect();
    let mut plot = |direction: nalgebra::Vector3<f64>, offset: [f64; 2], colour: [u8; 3]| {
        let Some(pixel) = rig.camera.pixel_towards(&direction) else { return };
        let [x, y] =
            [(0, width), (1, height)].map(|(axis, side)| ((pixel[axis] + offset[axis]).round() as usize).min(side - 1));
        canvas[y * width + x] = colour;
    };
    for (number, line) in lines.iter().enumerate() {
        let colour =
            COLOURS[points.iter().position(|point| point.lines.contains(&number)).unwrap_or(COLOURS.len() - 1)];
        let steps = 2 * width.max(height);
        (0..=steps)
            .for_each(|step| plot(line.ends[0].lerp(&line.ends[1], step as f64 / steps as f64), [0.0; 2], colour));
    }
    for ((point, colour), step) in
        points.iter().zip(COLOURS).flat_map(|drawn| (0..400).map(move |step| (drawn, f64::from(step))))
    {
        [1.0, -1.0].into_iter().for_each(|sign| {
            plot(point.direction * sign, [step.cos(), step.sin()].map(|part| part * (7.0 + step / 200.0)), colour)
        });
    }
    let described = points.iter().map(|point| json!({ "direction": point.direction.as_slice(), "sigma_deg": point.sigma().to_degrees(), "lines": point.lines.len() }));
    Ok(Drawing {
        picture: Picture::filled(width, height, canvas.into_flattened()),
        lines: lines.len(),
        points: described.collect(),
        lens_error,
    })
}
