//! The standard messages, each read from just after its header.

use nalgebra::Isometry3;

use super::Wire;
use crate::camera::{Camera, Model};
use crate::error::{Error, Result, ensure};
use crate::io::formats::clouds::fields::{Builder, Field, Scalar, check_claim};
use crate::io::formats::trajectories::pose_from;
use crate::sensor::{Cloud, LaserScan};

#[derive(Debug, Clone)]
pub struct Header {
    /// Seconds; zero if the driver gave none.
    pub time: f64,
    pub frame: String,
}

fn frame_name(wire: &mut Wire) -> Result<String> {
    Ok(wire.text()?.trim_start_matches('/').into())
}

pub fn header(wire: &mut Wire) -> Result<Header> {
    if !wire.is_cdr {
        wire.u32()?;
    }
    Ok(Header { time: f64::from(wire.u32()?) + 1e-9 * f64::from(wire.u32()?), frame: frame_name(wire)? })
}

/// The child frame and its pose, with which both an `Odometry` and a `TransformStamped` go on.
pub fn pose(wire: &mut Wire) -> Result<(String, Result<Isometry3<f64>>)> {
    Ok((frame_name(wire)?, pose_from(wire.doubles()?, wire.doubles()?)))
}

/// A `LaserScan`, in the laser's own frame.
pub fn sweep(wire: &mut Wire) -> Result<LaserScan> {
    let (first, _, step, _, _, least, most) =
        (wire.f32()?, wire.f32()?, wire.f32()?, wire.f32()?, wire.f32()?, wire.f32()?, wire.f32()?);
    let ranges = wire.list(|wire| wire.f32().map(|range| if range < least { f32::NAN } else { range }))?;
    LaserScan::new(ranges, first.into(), step.into(), if most > 0.0 { most.into() } else { f64::INFINITY })
}

/// A `Range`'s field of view, greatest range and reading.
pub fn range(wire: &mut Wire) -> Result<[f64; 3]> {
    let (_, width, least, most, range) = (wire.u8()?, wire.f32()?, wire.f32()?, wire.f32()?, wire.f32()?);
    Ok([width, most, if range < least { f32::NAN } else { range }].map(f64::from))
}

/// A `CameraInfo`, for raw pictures or for rectified ones; none if the camera is not calibrated.
pub fn camera(wire: &mut Wire, is_rectified: bool) -> Result<Option<Camera>> {
    let (height, width, model, distortion) =
        (wire.u32()? as usize, wire.u32()? as usize, wire.text()?, wire.list(Wire::f64)?);
    let (k, _, p) = (wire.doubles::<9>()?, wire.doubles::<9>()?, wire.doubles::<12>()?);
    // The calibration is of the whole sensor, of which the pictures may show a part, in larger pixels.
    let (bins, corner, (rows, columns)) = (
        [wire.u32()?, wire.u32()?].map(|bin| bin.max(1) as usize),
        [wire.u32()?, wire.u32()?],
        (wire.u32()? as usize, wire.u32()? as usize),
    );
    let (width, height) =
        if rows.min(columns) > 0 { (columns / bins[0], rows / bins[1]) } else { (width / bins[0], height / bins[1]) };
    let is_rectified = is_rectified && p[0] != 0.0;
    let (focal, centre) = if is_rectified { ([p[0], p[5]], [p[2], p[6]]) } else { ([k[0], k[4]], [k[2], k[5]]) };
    let focal = [0, 1].map(|axis| focal[axis] / bins[axis] as f64);
    let centre = [0, 1].map(|axis| (centre[axis] - f64::from(corner[axis]) + 0.5) / bins[axis] as f64 - 0.5);
    let camera = match (model.as_str(), &distortion[..]) {
        _ if k[0] == 0.0 => return Ok(None),
        _ if is_rectified => Camera::pinhole(width, height, focal, centre),
        ("equidistant" | "fisheye", &[a, b, c, d, ..]) => {
            Camera::new(Model::fisheye([a, b, c, d]), width, height, focal, centre)
        }
        (_, terms) if terms.iter().all(|&term| term == 0.0) => Camera::pinhole(width, height, focal, centre),
        ("plumb_bob" | "rational_polynomial" | "radtan", terms) => {
            Camera::pinhole(width, height, focal, centre)?.with_distortion(terms)
        }
        (other, _) => {
            Err(Error::bad_input(format!("has the unknown distortion model {other:?}; give the camera with --camera")))
        }
    };
    camera.map(Some)
}

/// A `PointCloud2`.
pub fn cloud(wire: &mut Wire) -> Result<Cloud> {
    let (height, width) = (wire.u32()? as usize, wire.u32()? as usize);
    let listed = wire.list(|wire| Ok((wire.text()?, wire.u32()? as usize, wire.u8()?, wire.u32()?)))?;
    let (is_big_endian, point_step, row_step, data) =
        (wire.u8()? != 0, wire.u32()? as usize, wire.u32()? as usize, wire.bytes()?);
    let field = |(name, offset, kind, _): &(String, usize, u8, u32)| {
        use Scalar::{Float, Signed, Unsigned};
        let scalars = [Signed(1), Unsigned(1), Signed(2), Unsigned(2), Signed(4), Unsigned(4), Float(4), Float(8)];
        Some((Field::new(name, *scalars.get(usize::from(*kind).checked_sub(1)?)?, 1), *offset))
            .filter(|field| offset + field.0.bytes() <= point_step)
    };
    let (mut fields, offsets): (Vec<Field>, Vec<usize>) = listed.iter().filter_map(field).unzip();
    let count = check_claim(height as u64 * width as u64, point_step.max(1), data.len())?;
    // Some drivers leave the row's length at zero.
    let row_step = row_step.max(width * point_step);
    ensure!(
        count == 0 || (height - 1) * row_step + width * point_step <= data.len(),
        "has fewer rows than it claims; copy the file again"
    );
    let mut builder = Builder::new(&mut fields, count)?;
    for point in 0..count {
        let record = &data[point / width * row_step + point % width * point_step..];
        fields
            .iter()
            .zip(&offsets)
            .for_each(|(field, &offset)| builder.set_binary(point, field, &record[offset..], is_big_endian));
    }
    Ok(builder.finish(&fields))
}
