//! Trajectories: TUM's (`time x y z qx qy qz qw`), KITTI's matrices, and tables with a header, such as EuRoC's. Also the
//! `.relations` files of Kümmerle et al. (2009).

use std::io::{self, Write};
use std::path::Path;

use nalgebra::{Isometry3, Quaternion, UnitQuaternion};

use super::table::{self, Column, METRES, TIME};
use super::{g2o, odometry_csv, text};
use crate::error::{Error, Result, ensure};
use crate::geometry::trajectory::Trajectory;
use crate::optim::relax::PoseGraph;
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

const TUM: &str = "time x y z qx qy qz qw";
const COLUMNS: [Column; 8] = [
    TIME,
    Column::new(&["x", "tx", "posx", "positionx", "p_rs_r_x"], METRES),
    Column::new(&["y", "ty", "posy", "positiony", "p_rs_r_y"], METRES),
    Column::new(&["z", "tz", "posz", "positionz", "p_rs_r_z"], METRES),
    Column::new(&["qx", "orientationx", "q_rs_x"], &[]),
    Column::new(&["qy", "orientationy", "q_rs_y"], &[]),
    Column::new(&["qz", "orientationz", "q_rs_z"], &[]),
    Column::new(&["qw", "orientationw", "q_rs_w"], &[]),
];

/// Commas separate the numbers only where nothing else does; otherwise they are decimal commas.
fn words(line: &str) -> Vec<&str> {
    let split = |is_gap: fn(char) -> bool| -> Vec<&str> {
        line.split(is_gap)
            .map(|word| word.trim().trim_end_matches(',').trim_matches('"'))
            .filter(|word| !word.is_empty())
            .collect()
    };
    Some(split(|c| c.is_whitespace() || c == ';'))
        .filter(|words| words.len() > 1)
        .unwrap_or_else(|| split(|c| c == ','))
}

fn rows<const N: usize, T>(text: &str, layout: &str, mut parse: impl FnMut([f64; N]) -> Result<T>) -> Result<Vec<T>> {
    let filled =
        text::content_lines(text).map(|(number, line)| (number, words(line))).filter(|line| !line.1.is_empty());
    // A longer title may be a header that names the columns in another order.
    let is_title = |(_, words): &(usize, Vec<&str>)| words.len() < 7 && words[0].starts_with(char::is_alphabetic);
    let rows = filled.skip_while(is_title).map(|(number, words)| {
        text::numbers(words.into_iter(), layout).and_then(&mut parse).map_err(|error| error.at_line(number))
    });
    rows.collect::<Result<Vec<T>>>().and_then(|rows| {
        ensure!(!rows.is_empty(), "has no rows; give lines of `{layout}`");
        Ok(rows)
    })
}

/// Reads a trajectory in any of the formats, in time order. KITTI's poses are timed 0, 1, 2…, and a graph's by their ids.
pub fn read(path: &Path) -> Result<Trajectory> {
    if g2o::is_graph(path) {
        let graph = PoseGraph::open(path)?;
        let poses: Option<_> = graph.ids().into_iter().map(|id| Some((id as f64, graph.pose(id)?))).collect();
        return poses.ok_or_else(|| {
            Error::bad_input("has vertices with no pose; run `vantage relax` on it first").in_file(path)
        });
    }
    let text = text::read(path)?;
    let pose = |[time, x, y, z, qx, qy, qz, qw]: [f64; 8]| {
        Ok((table::as_seconds(time), pose_from([x, y, z], [qx, qy, qz, qw])?))
    };
    // TUM's own files name their columns in a comment, which need not be laid out as the rows are.
    let is_plain = text::content_lines(&text)
        .next()
        .is_none_or(|first| first.1.trim_start().starts_with(|c: char| c.is_ascii_digit()) && !first.1.contains(','));
    let poses = match text::content_lines(&text).next().map(|first| words(first.1).len()) {
        _ if table::has_header(&text, COLUMNS) && (!is_plain || !text.trim_start().starts_with('#')) => {
            table::parse(&text, COLUMNS, None, |row| {
                pose([
                    row.time()?,
                    row.number(1)?,
                    row.number(2)?,
                    row.number(3)?,
                    row.number(4)?,
                    row.number(5)?,
                    row.number(6)?,
                    row.number(7)?,
                ])
            })
        }
        _ if table::has_header(&text, odometry_csv::COLUMNS) && !table::has_header(&text, COLUMNS) => {
            odometry_csv::poses(&text, None)
                .map(|poses| poses.into_iter().map(|(time, pose)| (time, pose.to_isometry())).collect())
        }
        Some(12) => {
            rows(&text, "a 3x4 matrix, row by row", from_matrix).map(|poses| (0..).map(f64::from).zip(poses).collect())
        }
        _ => rows(&text, TUM, pose),
    };
    let poses: Vec<_> = poses.map_err(|error| error.in_file(path))?;
    if poses.is_empty() {
        return Err(Error::bad_input(format!("has no rows; give lines of `{TUM}`")).in_file(path));
    }
    Ok(poses.into_iter().collect())
}

fn from_matrix(values: [f64; 12]) -> Result<Isometry3<f64>> {
    let matrix = nalgebra::Matrix3x4::from_row_slice(&values);
    let turn: nalgebra::Matrix3<f64> = matrix.fixed_columns::<3>(0).into();
    ensure!(
        turn.is_orthogonal(0.01) && turn.determinant() > 0.0,
        "its 12 numbers hold no rotation; give KITTI's 3x4 matrix row by row, or `{TUM}`"
    );
    pose_from(
        matrix.column(3).into(),
        UnitQuaternion::from(nalgebra::Rotation3::from_matrix_unchecked(turn)).coords.into(),
    )
}

/// Reads true motions: two times, and the second pose as seen from the first.
pub fn read_relations(path: &Path) -> Result<Vec<(f64, f64, Isometry3<f64>)>> {
    let relation = |[from, to, x, y, z, roll, pitch, yaw]: [f64; 8]| {
        Ok((from, to, pose_from([x, y, z], UnitQuaternion::from_euler_angles(roll, pitch, yaw).coords.into())?))
    };
    rows(&text::read(path)?, "time_a time_b x y z roll pitch yaw", relation).map_err(|error| error.in_file(path))
}

/// Writes a trajectory in TUM's format, with times to the microsecond.
pub fn write(out: &mut dyn Write, trajectory: &Trajectory) -> io::Result<()> {
    write_rows(out, trajectory, ' ')
}

/// Writes the same columns under a header.
pub fn write_csv(out: &mut dyn Write, trajectory: &Trajectory) -> io::Result<()> {
    writeln!(out, "{}", TUM.replace(' ', ",")).and_then(|()| write_rows(out, trajectory, ','))
}

fn write_rows(out: &mut dyn Write, trajectory: &Trajectory, gap: char) -> io::Result<()> {
    trajectory.poses().iter().try_for_each(|(time, pose)| {
        let ([x, y, z], [qx, qy, qz, qw]): ([f64; 3], [f64; 4]) =
            (pose.translation.into(), pose.rotation.coords.into());
        writeln!(out, "{time:.6}{gap}{x:.6}{gap}{y:.6}{gap}{z:.6}{gap}{qx:.9}{gap}{qy:.9}{gap}{qz:.9}{gap}{qw:.9}")
    })
}

/// Writes KITTI's matrices, which have no times.
pub fn write_kitti(out: &mut dyn Write, trajectory: &Trajectory) -> io::Result<()> {
    trajectory.poses().iter().try_for_each(|(_, pose)| {
        let cells: Vec<String> =
            pose.to_matrix().transpose().iter().take(12).map(|cell| format!("{cell:.9}")).collect();
        writeln!(out, "{}", cells.join(" "))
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
format!("Run 7\n{clean}"),
            format!("# timestamp tx ty tz qx qy qz qw\n{}", clean.replace(' ', "\t")),
            "Run 7\nQW;Time;X;Y;Z;QX;QY;QZ\n0,8;976052890,244111;1,5;2;0;0;0;0,6\n;;;".into(),
            "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v\n976052890244111000,1.5,2,0,0.8,0,0,0.6,9".into(),
            format!("time,x,y,yaw\n976052890.244111,1.5,2,{}", 2.0 * 0.6_f64.asin()),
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
