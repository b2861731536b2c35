//! Whether a recording has what a method needs, on one clock.

use super::Recording;
use crate::error::{Error, Result, ensure};

impl Recording {
    /// Checks that there is odometry for most of the pictures' times, as mapping needs.
    #[doc(hidden)]
    pub fn check_odometry(&self) -> Result<()> {
        let Some(track) = &self.odometry else {
            return Err(Error::bad_input(
                "has no odometry.csv; add the robot's odometry as `time,x,y,yaw`, or give its poses with --poses",
            )
            .in_file(&self.path));
        };
        if 2 * self.sonar.iter().filter(|row| track.at(row.0).is_none()).count() > self.sonar.len() {
            return Err(Error::bad_input(
                "most of the times in sonar.csv are outside the odometry's; give both on one clock",
            )
            .in_file(&self.path));
        }
        let outside = self.pictures.iter().filter(|entry| track.at(entry.time).is_none()).count();
        if 2 * outside > self.pictures.len() {
            let ((first, last), (start, end)) = (self.span(), track.span());
            let message = format!(
                "the times of the pictures ({first:.3} to {last:.3} s) and of odometry.csv ({start:.3} to {end:.3} s) {}; \
                 give both in seconds on one clock, listing the pictures' times in images.csv, or try --time-offset auto",
                if outside == self.pictures.len() {
                    "do not overlap"
                } else {
                    "overlap for fewer than half of the pictures"
                }
            );
            return Err(Error::bad_input(message).in_file(&self.path));
        }
        Ok(())
    }

    /// Checks that there are scans, pictures at their times, and a camera that is placed beside the scanner.
    #[doc(hidden)]
    pub fn check_scans(&self) -> Result<()> {
        let check = || {
            ensure!(self.has_scans(), "has no 3D scans; list them in scans.csv as `time,file`");
            let camera = self.camera.as_ref().ok_or_else(|| {
                Error::bad_input("has scans but no camera.toml; make one with `vantage calibrate camera` and then `vantage calibrate laser`")
            })?;
            let ((first, last), scans) = (self.span(), &self.scans);
            ensure!(
                self.moments.iter().any(|moment| moment.scan.is_some() && !moment.pictures.is_empty()),
                "the times of the pictures ({first:.3} to {last:.3} s) and of the scans ({:.3} to {:.3} s) do not overlap; give both on one clock",
                scans[0].time,
                scans[scans.len() - 1].time
            );
            camera.check_placed()
        };
        check().map_err(|error| error.in_file(&self.path))
    }

    /// Checks that the laser's scans and the pictures, if there are both, are on one clock.
    pub(crate) fn check_laser(&self) -> Result<()> {
        let ((first, last), entries) = (self.span(), &self.laser.entries);
        let Some((start, end)) =
            entries.first().zip(entries.last()).map(|(first, last)| (first.steady_time, last.steady_time))
        else {
            return Ok(());
        };
        if start <= last + 1.0 && end >= first - 1.0 {
            return Ok(());
        }
        let message = format!(
            "the times of the pictures ({first:.3} to {last:.3} s) and of the 2D scans ({start:.3} to {end:.3} s) do not overlap; give both on one clock"
        );
        Err(Error::bad_input(message).in_file(&self.path))
    }

    /// Checks that there are pictures.
    #[doc(hidden)]
    pub fn check_pictures(&self) -> Result<()> {
        if self.has_pictures() {
            Ok(())
        } else {
            Err(Error::bad_input("has no pictures, which this needs; give a recording with a camera")
                .in_file(&self.path))
        }
    }
}
