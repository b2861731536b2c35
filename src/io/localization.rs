//! A localizer that suits a recording.

use std::sync::Arc;

use super::recording::{Recording, tools};
use crate::error::{Error, Result};
use crate::localize::{LocalizeOptions, Localizer, best_sensor};
use crate::map::Map;
use crate::sensor::Sensor;

impl Localizer {
    /// A localizer that uses the best of a recording's sensors that the map has too, unless the options name one. What
    /// the recording does not state of its camera is taken from the map's, or estimated.
    pub fn for_recording(map: impl Into<Arc<Map>>, recording: &Recording, options: LocalizeOptions) -> Result<Self> {
        let map: Arc<Map> = map.into();
        let sensor = options.sensor.unwrap_or_else(|| best_sensor(&map, &recording.sensors()));
        let lacks = |what: &str| Err(Error::bad_input(format!("has no {what}")).in_file(recording.path()));
        match sensor {
            Sensor::Laser if !recording.has_laser() => {
                lacks("scans of a 2D laser; add laser.clf, or leave out --sensor")
            }
            Sensor::Laser => Self::by_laser(map, options),
            Sensor::Sonar if !recording.has_sonar() => lacks("sonars; add sonar.csv, or leave out --sensor"),
            Sensor::Sonar if !recording.has_odometry() => {
                lacks("odometry, which sonars need; add odometry.csv, and leave out any --no-odometry")
            }
            Sensor::Sonar if options.single => {
                Err(Error::conflict("one ring of echoes cannot place a robot; leave out --single"))
            }
            Sensor::Sonar => Self::by_sonar(map, options),
            Sensor::Camera | Sensor::Scanner => {
                let sensors = if map.has_scans() { &[Sensor::Camera, Sensor::Scanner][..] } else { &[Sensor::Camera] };
                let recording = recording.clone().only(sensors);
                let rig = recording.rig_for(&map)?;
                if recording.has_scans() {
                    tools::check_scans_with(&recording, rig.camera())?;
                }
                Self::new(map, &rig, options)
            }
        }
    }
}
