//! The flags that say which camera to use.

use std::path::{Path, PathBuf};

use vantage::internal::cameras::{self, Choice};
use vantage::{Camera, Recording};

use crate::context::{Context, about};

#[derive(Debug, Default, clap::Args)]
#[group(skip)]
pub struct CameraFlags {
    /// Camera file of any format, in place of a recording's camera.toml
    #[arg(long, value_name = "FILE")]
    camera: Option<PathBuf>,
    /// Which of that file's cameras [default: the first]
    #[arg(long, value_name = "NAME", requires = "camera")]
    pick: Option<String>,
    /// The pictures' size, if that file lacks it
    #[arg(long, value_name = "WxH", value_parser = dimensions, requires = "camera")]
    size: Option<(usize, usize)>,
}

impl CameraFlags {
    pub fn camera(&self, context: &Context) -> vantage::Result<Option<Camera>> {
        let choice = Choice { name: self.pick.clone(), size: self.size };
        self.camera.as_ref().map(|file| open_camera(file, &choice, context)).transpose()
    }

    pub fn open(&self, recording: &Path, context: &Context) -> vantage::Result<Recording> {
        match self.camera(context)? {
            Some(camera) => Recording::open_with_camera(recording, camera),
            None => Recording::open(recording),
        }
    }
}

pub fn open_camera(file: &Path, choice: &Choice, context: &Context) -> vantage::Result<Camera> {
    let (camera, names) = cameras::read(file, choice)?;
    if names.len() > 1 && choice.name.is_none() {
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
