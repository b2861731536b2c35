//! The flags that say how to read a recording, and with which camera.

use std::path::{Path, PathBuf};

use vantage::{Camera, Recording};

use crate::context::{Context, about};

const HEADING: &str = "How the input is read";

#[derive(Debug, Default, clap::Args)]
#[group(skip)]
pub struct CameraFlags {
    /// Camera file of any format, in place of a recording's camera.toml
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    pub camera: Option<PathBuf>,
    /// Which of that file's cameras [default: the first]
    #[arg(long, value_name = "NAME", requires = "camera", help_heading = HEADING)]
    pick: Option<String>,
    /// The pictures' size, if that file lacks it
    #[arg(long, value_name = "WxH", value_parser = dimensions, requires = "camera", help_heading = HEADING)]
    size: Option<(usize, usize)>,
}

#[derive(Debug, Default, clap::Args)]
#[group(skip)]
pub struct InputFlags {
    #[command(flatten)]
    pub camera: CameraFlags,
    /// Which topic to use, where a ROS recording has several of one kind; give it once for each kind
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    topic: Vec<String>,
    /// How long to film with a live camera (/dev/videoN or camera:N), or how much of a video to use
    #[arg(long, value_name = "S", help_heading = HEADING)]
    seconds: Option<f64>,
    /// Seconds to add to the pictures' times, or `auto` to find that from the turns [default: auto for a video, else 0]
    #[arg(long, value_name = "S|auto", allow_negative_numbers = true, value_parser = time_offset, help_heading = HEADING)]
    time_offset: Option<TimeOffset>,
    /// Leave out the recording's odometry
    #[arg(long, conflicts_with = "time_offset", help_heading = HEADING)]
    no_odometry: bool,
}

#[derive(Debug, Clone, Copy)]
enum TimeOffset {
    Auto,
    Seconds(f64),
}

fn time_offset(text: &str) -> Result<TimeOffset, &'static str> {
    if text == "auto" {
        Ok(TimeOffset::Auto)
    } else {
        text.parse().map(TimeOffset::Seconds).or(Err("give seconds, or `auto`"))
    }
}

impl CameraFlags {
    pub fn camera(&self, context: &Context) -> vantage::Result<Option<Camera>> {
        self.camera.as_ref().map(|file| open_camera(file, self.pick.as_deref(), self.size, context)).transpose()
    }
}

impl InputFlags {
    pub fn open(&self, recording: &Path, context: &Context) -> vantage::Result<Recording> {
        self.open_skipping(recording, false, context)
    }

    /// With the odometry model that a flag names, if one does.
    pub fn open_with_model(
        &self,
        recording: &Path,
        model: Option<&Path>,
        context: &Context,
    ) -> vantage::Result<Recording> {
        let model = model.map(vantage::OdometryModel::open).transpose()?;
        Ok(model.iter().fold(self.open_skipping(recording, model.is_some(), context)?, Recording::with_odometry_model))
    }

    pub fn open_skipping(&self, recording: &Path, own_model: bool, context: &Context) -> vantage::Result<Recording> {
        let mut options = vantage::RecordingOptions::default();
        options.skip_odometry_model = own_model;
        (options.camera, options.topics, options.seconds) =
            (self.camera.camera(context)?, self.topic.clone(), self.seconds);
        let opened = Recording::open_with(recording, &options)?;
        opened.warnings().iter().for_each(|warning| context.warn(warning));
        let opened = if self.no_odometry { opened.with_odometry(Vec::new()) } else { opened };
        match self.time_offset.or((opened.is_video() && opened.has_odometry()).then_some(TimeOffset::Auto)) {
            None => Ok(opened),
            Some(TimeOffset::Seconds(seconds)) => opened.with_time_offset(seconds),
            Some(TimeOffset::Auto) => {
                let _spinner = context.spinner("comparing clocks");
                let seconds = opened.find_time_offset(context.seed)?;
                context.warn(about(recording, format!("by their turns, {seconds:.3} s is added to the pictures' times; --time-offset {seconds:.3} skips this search")));
                opened.with_time_offset(seconds)
            }
        }
    }
}

pub fn open_camera(
    file: &Path,
    name: Option<&str>,
    size: Option<(usize, usize)>,
    context: &Context,
) -> vantage::Result<Camera> {
    let (camera, names) = Camera::open_one(file, name, size)?;
    if names.len() > 1 && name.is_none() {
        context.warn(about(
            file,
            format!("has the cameras {}. The first is used; --pick chooses another.", names.join(", ")),
        ));
    }
    Ok(camera)
}

/// Two whole numbers, as in `9x6`.
pub fn dimensions(text: &str) -> Result<(usize, usize), &'static str> {
    let parsed = text.split_once(['x', 'X', '×']).and_then(|(a, b)| a.trim().parse().ok().zip(b.trim().parse().ok()));
    parsed.ok_or("give two whole numbers with an x between them")
}
