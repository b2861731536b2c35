//! Calibration from pictures of a chessboard.

use std::collections::BTreeMap;

use nalgebra::Isometry3;

use super::board::{Board, BoardDetector, Detection};
use super::bundle::{Bundle, Fit, Free, Sightings, residuals};
use super::calibration::{CameraCalibration, Parameter, View};
use super::scoring::{held_out_rms, rms};
use super::{LensModel, refit, review, start};
use crate::camera::{Camera, middle};
use crate::error::{Error, Result, ensure};
use crate::geometry::parallel;
use crate::geometry::statistics::median;
use crate::sensor::Picture;

/// Fewer views than this determine no lens.
const MIN_VIEWS: usize = 3;
/// A view is rejected if its typical error is this many times the others', and more than half a pixel.
const OUTLYING: f64 = 4.0;
/// A model that comes later in the order of preference must be better by this factor.
const WORTHWHILE: f64 = 1.05;
/// A model is passed over if its focal length is uncertain by more than this share.
const LOOSEST_FOCAL: f64 = 0.2;

/// Settings for calibration.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct CameraCalibrationOptions {
    /// With none, every model is tried, and the best on held-out views is kept.
    pub model: Option<LensModel>,
    /// The camera looks into a single mirror. A flat board cannot show this.
    pub mirrored: bool,
    /// What finds the board.
    pub detector: BoardDetector,
}

/// Calibrates a camera from pictures of a chessboard, with no first guess.
///
/// ```
/// use vantage::{Board, CameraCalibrationOptions, CameraCalibrator, Camera, LensModel, sim};
/// let (board, truth) = (Board::new(9, 6, 0.03)?, Camera::pinhole(320, 240, [260.0; 2], [160.0, 120.0])?);
/// let mut options = CameraCalibrationOptions::default();
/// options.model = Some(LensModel::Pinhole);
/// let mut calibrator = CameraCalibrator::new(board, options)?;
/// for view in 0..8 {
///     calibrator.push(&format!("view {view}"), &sim::board_picture(&truth, &board, view, 0));
/// }
/// assert!((calibrator.finish()?.parameters[0].value - 260.0).abs() < 2.0);
/// # Ok::<(), vantage::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct CameraCalibrator {
    board: Board,
    options: CameraCalibrationOptions,
    /// Each with its picture's size.
    views: Vec<(View, (usize, usize))>,
    /// The size of each whole board that was seen in place of the stated one.
    other_boards: Vec<(usize, usize)>,
    sample: Option<Picture>,
}

impl CameraCalibrator {
    /// A calibrator with no pictures yet. Fails if this build lacks the detector.
    pub fn new(board: Board, options: CameraCalibrationOptions) -> Result<Self> {
        if options.detector == BoardDetector::OpenCv {
            Error::require_opencv()?;
        }
        Ok(Self { board, options, views: Vec::new(), other_boards: Vec::new(), sample: None })
    }

    /// Takes one picture, and says whether it shows the whole board.
    pub fn push(&mut self, name: &str, picture: &Picture) -> bool {
        self.take(name, Ok((self.look(picture), picture.clone())))
    }

    /// The part of [`Self::push`] that any thread can do.
    pub(crate) fn look(&self, picture: &Picture) -> (Detection, Vec<u8>) {
        let grey = picture.grey();
        (
            self.options.detector.detect(&grey, &self.board),
            grey.shrunk(Picture::factor_to_fit(grey.size(), 350_000)).to_jpeg(60),
        )
    }

    pub(crate) fn take(&mut self, name: &str, looked: Result<((Detection, Vec<u8>), Picture)>) -> bool {
        let mut view = View {
            name: name.into(),
            preview: Vec::new(),
            corners: Vec::new(),
            camera_from_board: Isometry3::identity(),
            residuals: Vec::new(),
            rejection: None,
        };
        let mut size = (0, 0);
        match looked {
            Err(error) => view.rejection = Some(error.to_string()),
            Ok(((detection, preview), picture)) => {
                (view.preview, size) = (preview, picture.size());
                match detection {
                    Detection::Found(pixels) => {
                        view.corners = self.board.corners().zip(pixels).collect();
                        self.sample.get_or_insert(picture);
                    }
                    Detection::Other(columns, rows) => {
                        self.other_boards.push((columns, rows));
                        view.rejection = Some(format!(
                            "it shows {columns}x{rows} inner corners; the rest may be hidden, blurred or out of the picture"
                        ));
                    }
                    Detection::Nothing => view.rejection = Some("no board was found in it".into()),
                }
            }
        }
        self.views.push((view, size));
        !self.views[self.views.len() - 1].0.corners.is_empty()
    }

    /// Fits the camera. Fails if too few pictures show the board, or the model cannot describe this lens.
    pub fn finish(self) -> Result<CameraCalibration> {
        let sizes = self.views.iter().filter(|(view, _)| view.rejection.is_none()).map(|(_, size)| *size);
        self.check_board(sizes.clone().count())?;
        let (width, height) = commonest(sizes).map_or((2, 2), |(size, _)| size);
        let mut views = Vec::new();
        for (mut view, size) in self.views {
            if view.rejection.is_none() && size != (width, height) {
                view.rejection = Some(format!("it is {}x{}, and the others are {width}x{height}", size.0, size.1));
            }
            views.push(view);
        }
        let like = Camera::pinhole(width, height, [width as f64; 2], middle(width, height))?
            .with_mirroring(self.options.mirrored);
        let base = fit_any_lens(&mut views, &like)?;
        let used: Vec<&View> = views.iter().filter(|view| view.rejection.is_none()).collect();
        let (corners, poses): (Vec<&Sightings>, Vec<_>) =
            used.iter().map(|view| (&view.corners, view.camera_from_board)).unzip();
        let noise = median(used.iter().flat_map(|view| &view.residuals).map(|residual| residual.norm()))
            .unwrap_or(1.0)
            .max(0.02);
        let bundle = |model| Bundle { model, like: &like, views: &corners, free: Free::Everything, knee: 3.0 * noise };
        let rays = refit::rays_at(&base, corners.iter().copied().flatten().step_by(3).map(|corner| corner.1));
        let fitted = |&model: &LensModel| {
            let (fit, _) = bundle(model)
                .solve(Fit { numbers: refit::numbers(&base, &rays, model, usize::MAX)?, poses: poses.clone() });
            let error = if self.options.model.is_some() {
                rms(&bundle(model), &fit)?
            } else {
                held_out_rms(&bundle(model), &fit)?
            };
            (error < 10.0 + 10.0 * noise).then_some((model, fit, error))
        };
        let models = LensModel::ALL.iter().filter(|&&model| self.options.model.is_none_or(|wanted| wanted == model));
        let tried = parallel::filter_map(models, fitted);
        // A model with more freedom than the views can pin down wins by luck, and its numbers mean nothing.
        let is_determined = |(model, fit, error): &&(LensModel, Fit, f64)| {
            bundle(*model).sigmas(fit).is_some_and(|sigmas| sigmas[0] * error < LOOSEST_FOCAL * fit.numbers[0])
        };
        let mut choices: Vec<_> = tried.iter().filter(is_determined).collect();
        if choices.is_empty() {
            choices.extend(&tried);
        }
        let least = choices.iter().map(|entry| entry.2).fold(f64::INFINITY, f64::min);
        let unfit = || {
            Error::no_result(
                "the model cannot describe this lens, which may be too wide for it; leave out --model to try them all",
            )
        };
        let (model, fit, _) = choices.into_iter().find(|entry| entry.2 <= WORTHWHILE * least).ok_or_else(unfit)?;
        let (camera, rms_px) = model.camera(&fit.numbers, &like).zip(rms(&bundle(*model), fit)).ok_or_else(unfit)?;
        let sigmas = bundle(*model).sigmas(fit);
        let parameter = |(slot, name)| Parameter {
            name,
            value: fit.numbers[slot],
            sigma: sigmas.as_ref().map(|sigmas| sigmas[slot] * rms_px / 2_f64.sqrt()),
        };
        let parameters = model.names().into_iter().enumerate().map(parameter).collect();
        place(&mut views, &camera, &fit.poses);
        let held_out_px =
            tried.iter().filter(|_| self.options.model.is_none()).map(|entry| (entry.0, entry.2)).collect();
        let mut calibration = CameraCalibration {
            camera,
            rms_px,
            parameters,
            held_out_px,
            warnings: Vec::new(),
            advice: Vec::new(),
            views,
            sample: self.sample,
        };
        (calibration.warnings, calibration.advice) = review::review(&calibration);
        Ok(calibration)
    }

    fn check_board(&self, found: usize) -> Result<()> {
        let (stated, total) = ((self.board.columns, self.board.rows), self.views.len());
        if let Some(((columns, rows), times)) =
            commonest(self.other_boards.iter().copied()).filter(|(_, times)| *times > found)
        {
            let slip = match () {
                () if (columns + 1, rows + 1) == stated => ", which counts inner corners and not squares",
                () if (stated.0 + 1, stated.1 + 1) == (columns, rows) => {
                    ", which already counts inner corners, so take nothing off"
                }
                () => "",
            };
            ensure!(
                found >= MIN_VIEWS && slip.is_empty(),
                "{times} of {total} pictures show a board of {columns}x{rows} inner corners, not {}x{}; give --board {columns}x{rows}{slip}",
                stated.0,
                stated.1
            );
        }
        too_few(self.views.iter().map(|(view, _)| view))
    }
}

fn too_few<'a>(views: impl Iterator<Item = &'a View> + Clone) -> Result<()> {
    let (total, usable) = (views.clone().count(), views.clone().filter(|view| view.rejection.is_none()).count());
    let reasons = views.filter_map(|view| Some(format!("\n  {}: {}", view.name, view.rejection.as_ref()?)));
    let message = format!(
        "{usable} of {total} pictures show the whole board clearly, and at least {MIN_VIEWS} must; take 15 or more, sharp and with a white margin round the board{}",
        reasons.take(20).collect::<String>()
    );
    if usable < MIN_VIEWS { Err(Error::no_result(message)) } else { Ok(()) }
}

fn commonest(sizes: impl Iterator<Item = (usize, usize)>) -> Option<((usize, usize), usize)> {
    let mut counts = BTreeMap::new();
    sizes.for_each(|size| *counts.entry(size).or_insert(0) += 1);
    counts.into_iter().max_by_key(|entry| entry.1)
}

fn place(views: &mut [View], camera: &Camera, poses: &[Isometry3<f64>]) {
    for (view, pose) in views.iter_mut().filter(|view| view.rejection.is_none()).zip(poses) {
        (view.camera_from_board, view.residuals) = (*pose, residuals(camera, &view.corners, pose));
    }
}

/// Fits the one model that suits every lens, rejecting the views that no camera could share with the rest.
fn fit_any_lens(views: &mut [View], like: &Camera) -> Result<Camera> {
    let (model, unfit) = (LensModel::Scaramuzza, || {
        Error::no_result(
            "no camera fits these views; check that they are all from one camera, and that the board is flat",
        )
    });
    let mut numbers = start::lens(
        &views.iter().filter(|view| view.rejection.is_none()).map(|view| &view.corners).collect::<Vec<_>>(),
        like,
    );
    // The second round starts each pose afresh, so that a view which began badly is not blamed for it.
    for round in 0.. {
        let corners: Vec<&Sightings> =
            views.iter().filter(|view| view.rejection.is_none()).map(|view| &view.corners).collect();
        too_few(views.iter())?;
        let camera = model.camera(&numbers, like).ok_or_else(unfit)?;
        let poses = corners
            .iter()
            .map(|view| start::pose(&camera, view).unwrap_or(Isometry3::translation(0.0, 0.0, 1.0)))
            .collect();
        let (fit, _) =
            Bundle { model, like, views: &corners, free: Free::Everything, knee: 0.5 }.solve(Fit { numbers, poses });
        place(views, &model.camera(&fit.numbers, like).ok_or_else(unfit)?, &fit.poses);
        numbers = fit.numbers;
        let typical = |view: &View| median(view.residuals.iter().map(|residual| residual.norm())).unwrap_or(0.0);
        let usual = median(views.iter().filter(|view| view.rejection.is_none()).map(typical)).unwrap_or(0.0);
        let mut has_rejected = false;
        for view in views
            .iter_mut()
            .filter(|view| round > 0 && view.rejection.is_none() && typical(view) > (OUTLYING * usual).max(0.5))
        {
            view.rejection = Some(format!(
                "its corners are {:.1} px off, against {usual:.2} in the others; it may be blurred, bent or from another camera",
                typical(view)
            ));
            has_rejected = true;
        }
        if round > 0 && !has_rejected {
            break;
        }
    }
    model.camera(&numbers, like).ok_or_else(unfit)
}
