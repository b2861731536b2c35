//! Puts data, style and script into one HTML file that needs no graph.

use std::io::{self, Write};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nalgebra::Vector3;
use serde_json::Value;

use crate::camera::Camera;

/// The fixed parts of one kind of report.
pub struct Page {
    pub title: &'static str,
    pub body: &'static str,
    pub script: &'static str,
}

impl Page {
    /// Users' text reaches the page only inside `data`, and the scripts show it only as text.
    pub fn write(&self, out: &mut dyn Write, data: &Value) -> io::Result<()> {
        let Self { title, body, script } = self;
        let (style, widgets) = (include_str!("assets/style.css"), include_str!("assets/widgets.js"));
        // With no "<" left, nothing in the data can end its element.
        let data = data.to_string().replace('<', "\\u003c");
        write!(
            out,
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n<body>\n<header><h1>{title}</h1><p id=\"subtitle\"></p></header>\n\
             <noscript>This report needs JavaScript. The command gives its figures with --json.</noscript>\n\
             <div class=\"figures\" id=\"figures\"></div>\n<ul id=\"warnings\"></ul>\n{body}\
             <script type=\"application/json\" id=\"data\">{data}</script>\n\
             <script>\n{widgets}\n{script}</script>\n</body>\n</html>\n"
        )
    }
}

pub fn data_url(format: &str, bytes: &[u8]) -> String {
    format!("data:image/{format};base64,{}", STANDARD.encode(bytes))
}

/// To three decimals, which keeps the page small.
pub fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

/// Evenly spaced items, no more than `most`.
pub fn thinned<T>(items: &[T], most: usize) -> impl Iterator<Item = &T> {
    items.iter().step_by(items.len().div_ceil(most).max(1))
}

/// Where a camera sees a direction in the robot's axes, in thousandths of its picture.
pub fn in_thousandths(camera: &Camera, direction: &Vector3<f64>) -> Option<[u32; 2]> {
    let pixel = camera.pixel_towards(direction)?;
    Some(
        [(pixel.x, camera.width), (pixel.y, camera.height)]
            .map(|(along, side)| (1000.0 * (along + 0.5) / side as f64).round() as u32),
    )
}
