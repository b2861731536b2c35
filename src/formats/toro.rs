//! The lines of TORO's pose graphs, turned into g2o's terms.

use nalgebra::{Isometry3, Matrix6, UnitQuaternion, Vector6};

use super::g2o::{Item, Line, Words, id, symmetric};
use super::text::numbers;
use crate::error::Result;
use crate::geometry::Pose2;

/// None if the tag is not TORO's.
pub(super) fn parse_line(tag: &str, mut words: Words) -> Result<Option<Line>> {
    let in_space = |values: &[f64]| {
        Isometry3::from_parts(
            [values[0], values[1], values[2]].into(),
            UnitQuaternion::from_euler_angles(values[3], values[4], values[5]),
        )
    };
    Ok(Some(match tag {
        "VERTEX2" | "VERTEX" => {
            let (id, [x, y, yaw]) = (id(&mut words)?, numbers(words, "VERTEX2 id x y yaw")?);
            Line::Planar(Item::Vertex(id, Pose2::new(x, y, yaw)))
        }
        "EDGE2" | "EDGE" => {
            let (ids, [x, y, yaw, xx, xy, yy, tt, xt, yt]) =
                ((id(&mut words)?, id(&mut words)?), numbers(words, "EDGE2 a b x y yaw xx xy yy tt xt yt")?);
            Line::Planar(Item::Edge(ids, Pose2::new(x, y, yaw), symmetric(&[xx, xy, xt, yy, yt, tt])))
        }
        "VERTEX3" => Line::Spatial(Item::Vertex(
            id(&mut words)?,
            in_space(&numbers::<6>(words, "VERTEX3 id x y z roll pitch yaw")?),
        )),
        "EDGE3" => {
            const LAYOUT: &str = "EDGE3 a b x y z roll pitch yaw, then 21 of information or none";
            let ids = (id(&mut words)?, id(&mut words)?);
            let (pose, information) = if words.clone().count() == 6 {
                (in_space(&numbers::<6>(words, LAYOUT)?), Matrix6::identity())
            } else {
                numbers::<27>(words, LAYOUT).map(|values| (in_space(&values), symmetric(&values[6..])))?
            };
            // TORO weighs small angles, which are twice a quaternion's vector part.
            let angles = Matrix6::from_diagonal(&Vector6::new(1.0, 1.0, 1.0, 2.0, 2.0, 2.0));
            Line::Spatial(Item::Edge(ids, pose, angles * information * angles))
        }
        _ => return Ok(None),
    }))
}
