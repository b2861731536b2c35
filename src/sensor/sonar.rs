//! A ring of wide-beam sonars, and what it hears.

use std::sync::Arc;

use crate::error::{Result, ensure};

/// Transducers that face outwards from a circle around the robot's origin.
#[derive(Debug, Clone, PartialEq)]
pub struct SonarRing {
    pub(crate) bearings: Vec<f64>,
    pub(crate) radius: f64,
    pub(crate) beam_width: f64,
    pub(crate) max_range: f64,
}

impl SonarRing {
    /// The most transducers in a ring.
    pub const MAX_TRANSDUCERS: usize = 64;

    /// Bearings are to the left of forward, and they and the beam's whole width are in radians.
    pub fn new(bearings: Vec<f64>, radius: f64, beam_width: f64, max_range: f64) -> Result<Self> {
        ensure!(
            (1..=Self::MAX_TRANSDUCERS).contains(&bearings.len()),
            "the ring has {} bearings; give 1 to {}",
            bearings.len(),
            Self::MAX_TRANSDUCERS
        );
        ensure!(
            bearings.iter().all(|bearing| bearing.abs() < 6.3),
            "a bearing is more than a full turn; check its unit"
        );
        ensure!((0.0..=3.0).contains(&radius), "the ring's radius is {radius} m; give 0 to 3");
        ensure!(
            (0.03..=1.6).contains(&beam_width),
            "the beam is {:.1} degrees wide; give 2 to 90",
            beam_width.to_degrees()
        );
        ensure!((0.2..=50.0).contains(&max_range), "the greatest range is {max_range} m; give 0.2 to 50");
        Ok(Self { bearings, radius, beam_width, max_range })
    }
}

/// One reading from each transducer of a ring.
///
/// ```
/// use vantage::{Frame, SonarRing, SonarScan};
/// let ring = SonarRing::new(vec![-0.5, 0.0, 0.5], 0.25, 0.52, 6.0)?;
/// let frame = Frame::at(0.0).with_sonar(SonarScan::new(ring, &[1.2, 6.0, 0.0])?);
/// assert!(matches!(frame.sonar().unwrap().ranges(), [1.2, none, lost] if none.is_infinite() && lost.is_nan()));
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct SonarScan {
    pub(crate) ring: Arc<SonarRing>,
    ranges: Vec<f64>,
}

impl SonarScan {
    /// Ranges are in metres from each transducer. The ring's greatest range is no echo; zero or NaN is no reading.
    pub fn new(ring: impl Into<Arc<SonarRing>>, ranges: &[f64]) -> Result<Self> {
        let ring: Arc<SonarRing> = ring.into();
        ensure!(
            ranges.len() == ring.bearings.len(),
            "there are {} ranges for {} transducers; give one for each",
            ranges.len(),
            ring.bearings.len()
        );
        let meant = |&range: &f64| match range {
            _ if range > ring.max_range - 1e-3 => f64::INFINITY,
            _ if range > 0.0 => range,
            _ => f64::NAN,
        };
        Ok(Self { ranges: ranges.iter().map(meant).collect(), ring })
    }

    /// Infinite for no echo, and NaN for no reading.
    pub fn ranges(&self) -> &[f64] {
        &self.ranges
    }
}
