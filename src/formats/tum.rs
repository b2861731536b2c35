//! TUM trajectories (`time x y z qx qy qz qw`), and the `.relations` files of Kümmerle et al. (2009).

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion};

use super::text;
use crate::error::{Error, Result, ensure};
use crate::geometry::trajectory::Trajectory;
use crate::sensor::MAX_COORDINATE;

/// A pose from a position and a quaternion `x y z w`, which rounding may have left a little off unit length.
pub fn pose_from(position: [f64; 3], xyzw: [f64; 4]) -> Result<Isometry3<f64>> {
    ensure!(
        position.iter().all(|metres| metres.abs() < MAX_COORDINATE),
        "the position {position:?} is beyond {MAX_COORDINATE:e} m; give metres"
    );
    let quaternion = Quaternion::from(xyzw);
    ensure!(
        (quaternion.norm() - 1.0).abs() < 0.05,
        "the rotation {xyzw:?} is not of unit length; give a quaternion as x y z w"
    );
    Ok(Isometry3::from_parts(position.into(), UnitQuaternion::new_normalize(quaternion)))
}

fn read_rows<T>(path: &Path, layout: &str, parse: impl Fn([f64; 8]) -> Result<T>) -> Result<Vec<T>> {
    let text = text::read(path)?;
    let row = |(number, line): (usize, &str)| {
        // Commas separate the numbers only where nothing else does; otherwise they are decimal commas.
        let spaced = line
            .split(|c: char| c.is_whitespace() || c == ';')
            .map(|word| word.trim_end_matches(','))
            .filter(|word| !word.is_empty());
        let values = if spaced.clone().count() > 1 {
            text::numbers(spaced, layout)
        } else {
            text::numbers(line.trim().split(','), layout)
        };
        values.and_then(&parse).map_err(|error| error.in_file(path).at_line(number))
    };
    let rows: Vec<T> = text::content_lines(&text).map(row).collect::<Result<_>>()?;
    if rows.is_empty() {
        Err(Error::bad_input(format!("has no rows; give lines of `{layout}`")).in_file(path))
    } else {
        Ok(rows)
    }
}

/// Reads a trajectory, in time order.
pub fn read(path: &Path) -> Result<Trajectory> {
    let pose = |[time, x, y, z, qx, qy, qz, qw]: [f64; 8]| Ok((time, pose_from([x, y, z], [qx, qy, qz, qw])?));
    Ok(read_rows(path, "time x y z qx qy qz qw", pose)?.into_iter().collect())
}

/// Reads true motions: two times, and the second pose as seen from the first.
pub fn read_relations(path: &Path) -> Result<Vec<(f64, f64, Isometry3<f64>)>> {
    read_rows(path, "time_a time_b x y z roll pitch yaw", |[from, to, x, y, z, roll, pitch, yaw]| {
        Ok((from, to, Isometry3::from_parts([x, y, z].into(), UnitQuaternion::from_euler_angles(roll, pitch, yaw))))
    })
}

/// Writes a trajectory, with times to the microsecond.
pub fn write(out: &mut dyn Write, trajectory: &Trajectory) -> io::Result<()> {
    trajectory.poses().iter().try_for_each(|(time, pose)| {
        let ([x, y, z], [qx, qy, qz, qw]): ([f64; 3], [f64; 4]) =
            (pose.translation.into(), pose.rotation.coords.into());
        writeln!(out, "{time:.6} {x:.6} {y:.6} {z:.6} {qx:.9} {qy:.9} {qz:.9} {qw:.9}")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read_text(text: &str) -> Result<Trajectory> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path())
    }

    #[test]
    fn reads_any_separator_and_names_a_short_line() {
        let clean = "976052890.244111 1.500000 2.000000 0.000000 0.000000000 0.000000000 0.600000000 0.800000000\n";
        for text in [
            clean.into(),
            clean.replace(' ', ","),
            clean.replace(' ', ", "),
            format!("# poses\n\n{}", clean.replace('.', ",").replace(' ', ";")),
        ] {
            let mut written = Vec::new();
            write(&mut written, &read_text(&text).unwrap()).unwrap();
            assert_eq!(String::from_utf8(written).unwrap(), clean);
        }
        assert_eq!(read_text(&format!("{clean}1 2 3")).unwrap_err().line(), Some(2));
        assert!(read_text("").is_err() && read_text("0 0 0 0 0 0 0 0").is_err());
    }
}
