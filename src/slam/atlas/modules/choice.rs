//! Which modules there are, and which of them combine.

use serde::{Deserialize, Serialize};

use super::accompanied::Accompanied;
use super::appearance::AppearanceModule;
use super::fusion::FusionModule;
use super::lines::LineModule;
use super::scan::ScanModule;
use super::sonar::SonarModule;
use super::video::VideoModule;
use super::visual_submap::VisionFrontEnd;
use crate::camera::Rig;
use crate::error::{Error, Result, ensure};
use crate::frontend::appearance::extract::CameraFrontEnd;
use crate::frontend::features::FeatureKind;
use crate::frontend::video::extract::VideoFrontEnd;
use crate::sensor::Sensor;
use crate::slam::atlas::engine::Engine;
use crate::slam::atlas::framework::Atlas;
use crate::slam::atlas::slam::AtlasOptions;
use crate::slam::fusion::front_end::FusionFrontEnd;
use crate::slam::fusion::register::RegistrationMethod;

/// One of Vantage's own modules.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ModuleKind {
    /// A camera, with Mini-SLAM for each map. Beside a range module it closes and vetoes that one's loops.
    Appearance,
    /// A 2D laser, by matching whole scans.
    Scan,
    /// A 2D laser, by the lines of walls.
    Lines,
    /// A ring of sonars, with odometry. Beside [`Self::Lines`] it confirms that one's loops and finds others.
    Sonar,
    /// A camera and a 3D scanner, in six degrees of freedom.
    #[serde(rename = "3dvf")]
    Fusion,
    /// A camera at video rate, by points, lines and vanishing points, in six degrees of freedom.
    Video,
}

impl ModuleKind {
    /// As `--module` has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Appearance => "appearance",
            Self::Scan => "scan",
            Self::Lines => "lines",
            Self::Sonar => "sonar",
            Self::Fusion => "3dvf",
            Self::Video => "video",
        }
    }

    pub(crate) fn sensors(self) -> &'static [Sensor] {
        match self {
            Self::Appearance | Self::Video => &[Sensor::Camera],
            Self::Scan | Self::Lines => &[Sensor::Laser],
            Self::Sonar => &[Sensor::Sonar],
            Self::Fusion => &[Sensor::Camera, Sensor::Scanner],
        }
    }
}

/// An atlas of these modules, which are sorted. The options get the features that the modules settle on.
pub fn engine_for(modules: &[ModuleKind], rig: Option<&Rig>, options: &mut AtlasOptions) -> Result<Box<dyn Engine>> {
    use ModuleKind::{Appearance, Fusion, Lines, Scan, Sonar, Video};
    let seed = options.seed;
    let camera = || {
        ensure!(options.features.kind != FeatureKind::Nch, "nch features give no geometry; choose other features");
        rig.ok_or_else(|| Error::bad_input("the modules appearance, video and 3dvf need a camera; give its rig"))
    };
    let vision = |watches_floor: bool| {
        Ok::<_, Error>(VisionFrontEnd {
            front_end: CameraFrontEnd::new(camera()?, &options.features, watches_floor)?.into(),
            features: options.features.clone(),
            seed,
        })
    };
    let sonar = SonarModule { grouping: options.grouping, seed };
    Ok(match modules[..] {
        [Scan] => Box::new(Atlas::new(ScanModule)),
        [Lines] => Box::new(Atlas::new(LineModule)),
        [Appearance] => Box::new(Atlas::new(AppearanceModule { vision: vision(true)?, rig: camera()?.clone() })),
        [Appearance, Scan] => Box::new(Atlas::new(Accompanied(ScanModule, vision(false)?))),
        [Appearance, Lines] => Box::new(Atlas::new(Accompanied(LineModule, vision(false)?))),
        [Sonar] => Box::new(Atlas::new(sonar)),
        [Lines, Sonar] => Box::new(Atlas::new(Accompanied(LineModule, sonar))),
        [Appearance, Sonar] => Box::new(Atlas::new(Accompanied(sonar, vision(false)?))),
        [Video] => {
            let front_end = VideoFrontEnd::new(camera()?, &options.features)?;
            options.features = front_end.features.clone();
            Box::new(Atlas::new(VideoModule { front_end, seed }))
        }
        [Fusion] => {
            camera()?.camera.check_placed()?;
            let front_end = FusionFrontEnd::new(camera()?, &options.features, RegistrationMethod::Clouds)?;
            options.features = front_end.features.clone();
            Box::new(Atlas::new(FusionModule { front_end, seed }))
        }
        _ => {
            return Err(Error::bad_input(
                "these modules do not combine; give one, lines with sonar, or appearance with scan, lines or sonar",
            ));
        }
    })
}
