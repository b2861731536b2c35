//! Where a camera is beside a 3D scanner, from pictures and scans of a chessboard (Andreasson B.3).

mod consensus;
mod finder;
mod fit;
mod outline;

use std::f64::consts::PI;

use nalgebra::{Isometry3, Point2, Point3, Vector2, Vector3};

use self::finder::Panel;
use self::fit::{Fit, Sighting};
use super::board::{Board, BoardDetector, Detection};
use super::bundle::Sightings;
use super::start;
use crate::camera::Camera;
use crate::error::{Error, Result, ensure};
use crate::frontend::lidar3d::Voxels;
use crate::geometry::moments::Moments;
use crate::geometry::parallel;
use crate::geometry::statistics::median;
use crate::sensor::{Cloud, Picture};

/// Fewer pairs cannot tell a board from itself after a half turn.
const LEAST_PAIRS: usize = 3;
/// A pair is rejected if it fits this many times worse than the typical one, and worse than so many metres.
const WORST_FIT: (f64, f64) = (3.5, 0.025);
/// The share by which the scans' distances may differ from the pictures' without a warning.
const WORST_SCALE: f64 = 0.02;
/// Standard deviations, in metres and radians, beyond which a direction is undetermined.
const UNDETERMINED: [f64; 2] = [0.02, 0.01];
/// The most pixels and points that are kept of a pair for the report.
const SHOWN_PIXELS: usize = 700_000;
const SHOWN_POINTS: usize = 40_000;

/// Where the beam from the scanner through a point meets the plane z = 0.
fn on_board(scanner: &Point3<f64>, point: &Point3<f64>) -> Point2<f64> {
    (scanner + (point - scanner) * (scanner.z / (scanner.z - point.z)).clamp(0.5, 2.0)).xy()
}

/// One picture and its scan, and what became of them.
#[derive(Debug, Clone)]
pub struct Pair {
    pub name: String,
    pub preview: Vec<u8>,
    /// Thinned.
    pub scan: Vec<Point3<f64>>,
    scanner: Point3<f64>,
    corners: Sightings,
    pub camera_from_board: Option<Isometry3<f64>>,
    /// Once the pairs are solved, only the board.
    pub panels: Vec<Panel>,
    /// Metres off the plane, and off the edges.
    pub misfits: Option<(f64, f64)>,
    pub rejection: Option<String>,
}

/// Finds a camera's place beside a 3D scanner from pairs of a picture and a whole scan, with a chessboard in view of
/// both. The board may be plain, or have a reflective border.
///
/// ```no_run
/// use vantage::{Board, Camera, Cloud, LaserCalibrator, Picture};
/// let mut calibrator = LaserCalibrator::new(Camera::open("camera.toml")?, Board::new(7, 5, 0.095)?, [0.85, 0.61])?;
/// for name in ["left", "right", "high", "low"] {
///     calibrator.push(name, &Picture::open(format!("{name}.jpg"))?, &Cloud::open(format!("{name}.pcd"))?);
/// }
/// calibrator.finish()?.camera.save("placed.toml")?;
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug)]
pub struct LaserCalibrator {
    camera: Camera,
    board: Board,
    size: Vector2<f64>,
    pub(crate) pairs: Vec<Pair>,
}

/// A camera's place beside a scanner, and how far to trust it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LaserCalibration {
    /// The camera, placed in the scans' frame.
    pub camera: Camera,
    /// The standard deviations of its position along x, y and z, in metres.
    pub position_sigmas: [f64; 3],
    /// Those of its rotation about x, y and z, in radians.
    pub rotation_sigmas: [f64; 3],
    /// How far a scanned board's plane typically is from the pictured one's, in metres.
    pub plane_error: f64,
    /// The same for its edges.
    pub edge_error: f64,
    /// What the pairs leave undetermined, and other reasons for doubt.
    pub warnings: Vec<String>,
    pub(crate) pairs: Vec<Pair>,
    pub(crate) size: Vector2<f64>,
}

impl LaserCalibration {
    /// How many pairs the result rests on.
    pub fn pairs_used(&self) -> usize {
        self.pairs.len() - self.rejected().count()
    }

    /// Each pair that was left out, by name, and why.
    pub fn rejected(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs.iter().filter_map(|pair| Some((pair.name.as_str(), pair.rejection.as_deref()?)))
    }
}

impl Pair {
    pub(crate) fn unusable(name: &str, reason: String) -> Self {
        let (preview, scan, scanner, corners, panels) = Default::default();
        Self {
            name: name.into(),
            preview,
            scan,
            scanner,
            corners,
            camera_from_board: None,
            panels,
            misfits: None,
            rejection: Some(reason),
        }
    }

    fn sighting(&self) -> Option<Sighting<'_>> {
        let panel = self.panels.first().filter(|_| self.rejection.is_none())?;
        Some(Sighting {
            corners: &self.corners,
            camera_from_board: self.camera_from_board?,
            panel,
            scanner: self.scanner,
        })
    }
}

impl LaserCalibrator {
    /// `size` is the whole board's two sides, in metres. The chessboard must be in its middle.
    pub fn new(camera: Camera, board: Board, size: [f64; 2]) -> Result<Self> {
        let pattern = Vector2::new(board.columns + 1, board.rows + 1).cast() * board.square;
        let size = Vector2::from(size);
        let size = if (size.x - size.y) * (pattern.x - pattern.y) < 0.0 { size.yx() } else { size };
        ensure!(
            (0..2).all(|side| size[side] >= pattern[side] - board.square && size[side] < 10.0),
            "a board of {} by {} m cannot hold {:.3} by {:.3} m of squares, or is over 10 m; give its outer size in metres",
            size.x,
            size.y,
            pattern.x,
            pattern.y
        );
        Ok(Self { camera, board, size, pairs: Vec::new() })
    }

    /// Searches a pair for the board. The name is only for reports.
    pub fn push(&mut self, name: &str, picture: &Picture, scan: &Cloud) {
        self.pairs.push(self.look(name, picture, scan));
    }

    pub(crate) fn look(&self, name: &str, picture: &Picture, scan: &Cloud) -> Pair {
        if let Err(misfit) = self.camera.check_fits("picture", picture.size()) {
            return Pair::unusable(name, misfit.to_string());
        }
        let (pictured, panels) = parallel::join(|| self.board_in(picture), || finder::panels(scan, self.size));
        let rejection = match &pictured {
            _ if scan.returns().next().is_none() => Some("the scan is an empty cloud".into()),
            Err(reason) => Some(reason.clone()),
            Ok(_) if panels.is_empty() => Some(
                "nothing in the scan is flat, free-standing and of the board's size, or has a reflective border".into(),
            ),
            Ok(_) => None,
        };
        let mut thinned = Voxels::new(self.size.min() / 60.0);
        scan.returns().for_each(|(_, point)| thinned.add(point, None));
        let (corners, camera_from_board) = pictured.map_or((Vec::new(), None), |(corners, pose)| (corners, Some(pose)));
        Pair {
            name: name.into(),
            preview: picture.shrunk(Picture::factor_to_fit(picture.size(), SHOWN_PIXELS)).to_jpeg(70),
            scan: thinned.means().step_by(thinned.means().len() / SHOWN_POINTS + 1).map(|mean| mean.0).collect(),
            scanner: scan.viewpoint.unwrap_or_default(),
            corners,
            camera_from_board,
            panels,
            misfits: None,
            rejection,
        }
    }

    /// The corners in metres, and the board's pose with z away from the camera.
    fn board_in(&self, picture: &Picture) -> Result<(Sightings, Isometry3<f64>), String> {
        let pixels = match BoardDetector::Builtin.detect(&picture.grey(), &self.board) {
            Detection::Found(pixels) => pixels,
            Detection::Other(columns, rows) => {
                return Err(format!("the picture shows a grid of {columns}x{rows} inner corners, not the board's"));
            }
            Detection::Nothing => return Err("the whole chessboard is not to be found in the picture".into()),
        };
        let mut corners: Sightings =
            self.board.corners().map(|corner| corner * self.board.square).zip(pixels).collect();
        let mut pose = start::pose(&self.camera, &corners).ok_or("the camera has no rays where the board is")?;
        if (pose * Vector3::z()).dot(&pose.translation.vector) < 0.0 {
            pose *= Isometry3::rotation(Vector3::x() * PI);
            corners.iter_mut().for_each(|corner| corner.0.y = -corner.0.y);
        }
        let pose = fit::board_pose(&self.camera, &corners, pose);
        Ok((corners, pose))
    }

    /// Solves for the camera's place. Fails if fewer than three pairs are usable and agree.
    pub fn finish(mut self) -> Result<LaserCalibration> {
        let mut start = self.choose_panels()?;
        let (solved, covariance) = loop {
            let sightings: Vec<Sighting> = self.pairs.iter().filter_map(Pair::sighting).collect();
            let fitted =
                Fit::new(&self.camera, self.size, &sightings, start).solve().filter(|_| sightings.len() >= LEAST_PAIRS);
            let (solved, covariance) = fitted.ok_or_else(|| self.too_few())?;
            for pair in &mut self.pairs {
                pair.misfits = pair.sighting().map(|sighting| sighting.misfits(&solved, &self.size)).or(pair.misfits);
            }
            start = solved.robot_from_camera;
            if !self.reject_worst() {
                break (solved, covariance);
            }
        };
        let spreads = fit::in_robot_axes(&solved.robot_from_camera, &covariance);
        let [position_sigmas, rotation_sigmas] =
            spreads.map(|spread| spread.covariance.diagonal().map(f64::sqrt).into());
        let (plane_error, edge_error) = self.typical_misfits();
        Ok(LaserCalibration {
            warnings: self
                .scale_warning(&solved.robot_from_camera)
                .into_iter()
                .chain(warnings(&spreads, plane_error.max(edge_error)))
                .collect(),
            camera: self.camera.with_robot_from_camera(solved.robot_from_camera)?,
            position_sigmas,
            rotation_sigmas,
            plane_error,
            edge_error,
            pairs: self.pairs,
            size: self.size,
        })
    }

    /// Leaves each pair with the one panel that is its board, or rejects it. Returns a first `robot_from_camera`.
    fn choose_panels(&mut self) -> Result<Isometry3<f64>> {
        let usable = self
            .pairs
            .iter()
            .filter(|pair| pair.rejection.is_none())
            .filter_map(|pair| Some((pair.camera_from_board?, pair.panels.as_slice())));
        let found = consensus::find(&usable.collect::<Vec<_>>(), &self.size).ok_or_else(|| self.too_few())?;
        if found.is_ambiguous && found.panels.iter().flatten().count() >= LEAST_PAIRS {
            return Err(Error::no_result(
                "the board hardly moves between the pairs, so the camera could as well be upside down; hold it at other places and tilts",
            ));
        }
        for (pair, chosen) in self.pairs.iter_mut().filter(|pair| pair.rejection.is_none()).zip(found.panels) {
            pair.panels = chosen.map(|panel| pair.panels.swap_remove(panel)).into_iter().collect();
            pair.rejection = chosen.is_none().then(|| "the scan has no board where the other pairs say that it must be; it may have moved, or the files may not belong together".into());
        }
        Ok(found.robot_from_camera)
    }

    /// A wrong square or focal length puts every board too far or too near, which the fit hides by moving the camera.
    fn scale_warning(&self, robot_from_camera: &Isometry3<f64>) -> Option<String> {
        let middles = |sighting: Sighting| {
            (
                sighting.panel.robot_from_board * Point3::origin(),
                robot_from_camera * sighting.camera_from_board * Point3::origin(),
            )
        };
        let (scale, sigma) =
            consensus::scale(&self.pairs.iter().filter_map(Pair::sighting).map(middles).collect::<Vec<_>>());
        ((scale - 1.0).abs() > (3.0 * sigma).max(WORST_SCALE)).then(|| format!("The scans put the boards {scale:.3} times as far apart as the pictures do, so the camera's position is off by more than stated. Measure the square again: it may be {:.4} m. Else check the camera file.", scale * self.board.square))
    }

    fn typical_misfits(&self) -> (f64, f64) {
        let misfits = || self.pairs.iter().filter(|pair| pair.rejection.is_none()).filter_map(|pair| pair.misfits);
        (
            median(misfits().map(|misfit| misfit.0)).unwrap_or(0.0),
            median(misfits().map(|misfit| misfit.1)).unwrap_or(0.0),
        )
    }

    /// Returns whether any pair fits badly enough.
    fn reject_worst(&mut self) -> bool {
        let (plane, edge) = self.typical_misfits();
        let excess = |pair: &Pair| {
            let (off_plane, off_edge) = pair.misfits.filter(|_| pair.rejection.is_none()).unwrap_or_default();
            (off_plane / (WORST_FIT.0 * plane).max(WORST_FIT.1)).max(off_edge / (WORST_FIT.0 * edge).max(WORST_FIT.1))
        };
        let Some(worst) =
            self.pairs.iter_mut().filter(|pair| excess(pair) > 1.0).max_by(|a, b| excess(a).total_cmp(&excess(b)))
        else {
            return false;
        };
        let (off_plane, off_edge) = worst.misfits.unwrap_or_default();
        worst.rejection = Some(format!(
            "the scanned board is {:.0} mm off the pictured one's plane and {:.0} mm off its edges, far more than in the other pairs; it may have moved",
            1e3 * off_plane,
            1e3 * off_edge
        ));
        true
    }

    fn too_few(&self) -> Error {
        let used = self.pairs.iter().filter(|pair| pair.rejection.is_none()).count();
        let reasons: Vec<&String> = self.pairs.iter().filter_map(|pair| pair.rejection.as_ref()).collect();
        let commonest = reasons.iter().max_by_key(|reason| reasons.iter().filter(|other| other == reason).count());
        Error::no_result(format!(
            "{used} of {} pairs are usable, and {LEAST_PAIRS} are needed{}; check --board, --square and --board-size, and hold the board clear of walls",
            self.pairs.len(),
            commonest.map_or(String::new(), |reason| format!(" (most often, {reason})"))
        ))
    }
}

fn warnings([position, rotation]: &[Moments; 2], misfit: f64) -> Vec<String> {
    let weakest = |spread: &Moments| {
        let (axes, along) = (spread.axes(), spread.axes().directions[2]);
        let along = along * along[along.iamax()].signum();
        (
            axes.sigmas[2],
            format!(
                "({:.2}, {:.2}, {:.2}), which is mostly {}",
                along.x,
                along.y,
                along.z,
                ["x", "y", "z"][along.iamax()]
            ),
        )
    };
    const MEND: &str = "Add pairs with the board turned like a diamond, tilted in other directions, and at other places in the picture.";
    let ((metres, along), (radians, about)) = (weakest(position), weakest(rotation));
    let doubts = [
        (
            metres > UNDETERMINED[0],
            format!(
                "The boards leave the camera's position undetermined by {:.0} mm along {along}. {MEND}",
                1e3 * metres
            ),
        ),
        (
            radians > UNDETERMINED[1],
            format!(
                "The boards leave the camera's rotation undetermined by {:.1} degrees about {about}. {MEND}",
                radians.to_degrees()
            ),
        ),
        (
            misfit > WORST_FIT.1,
            format!(
                "Scans and pictures disagree by {:.0} mm even at the best fit. Check the camera file, and measure the square and the board again.",
                1e3 * misfit
            ),
        ),
    ];
    doubts.into_iter().filter(|doubt| doubt.0).map(|doubt| doubt.1).collect()
}
