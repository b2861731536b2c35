//! A floor that is not level.

use nalgebra::Vector3;

use super::scene::Ramp;

impl Ramp {
    pub fn height(&self, x: f64) -> f64 {
        self.rise * ((x - self.from_x) / (self.to_x - self.from_x)).clamp(0.0, 1.0)
    }

    /// Along x, under a robot half a metre long.
    pub fn slope(&self, x: f64) -> f64 {
        (self.height(x + 0.25) - self.height(x - 0.25)) / 0.5
    }

    /// The range at which a ray from above it first meets the floor.
    pub fn range(&self, eye: &Vector3<f64>, ray: &Vector3<f64>) -> f64 {
        let slope = self.rise / (self.to_x - self.from_x);
        let planes = [(0.0, 0.0), (-slope * self.from_x, slope), (self.rise, 0.0)];
        let ranges = planes.map(|(base, slope)| (base + slope * eye.x - eye.z) / (ray.z - slope * ray.x));
        let is_floor =
            |range: &f64| *range > 0.0 && (eye.z + ray.z * range - self.height(eye.x + ray.x * range)).abs() < 1e-6;
        ranges.into_iter().filter(is_floor).fold(f64::INFINITY, f64::min)
    }
}
