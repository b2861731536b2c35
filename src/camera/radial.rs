//! A curve between angle and radius that rises from zero, and is used only as far as it keeps rising.

/// Gives the curve's value and slope.
pub struct Radial<F>(pub F);

impl<F: Fn(f64) -> (f64, f64)> Radial<F> {
    /// How far it rises, up to a limit.
    pub fn reach(&self, limit: f64) -> f64 {
        const STEPS: u32 = 600;
        let rising =
            (1..=STEPS).take_while(|&step| self.0(limit * f64::from(step) / f64::from(STEPS)).1 > 1e-4).count();
        limit * rising as f64 / f64::from(STEPS)
    }

    /// Where within its reach it has the given value, by Newton's method inside a shrinking bracket.
    pub fn invert(&self, value: f64, reach: f64) -> Option<f64> {
        let (mut low, mut high, mut at) = (0.0, reach, value.min(reach / 2.0));
        for _ in 0..60 {
            let (here, slope) = self.0(at);
            if (here - value).abs() < 1e-13 {
                return Some(at);
            }
            *(if here < value { &mut low } else { &mut high }) = at;
            let next = at - (here - value) / slope;
            at = if (low..high).contains(&next) { next } else { (low + high) / 2.0 };
        }
        None
    }
}
