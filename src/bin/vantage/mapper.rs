//! The methods of `vantage map`, behind one type.

use vantage::sonar::Grouping;
use vantage::{AtlasSlam, Frame, FusionSlam, Map, Mapping, MiniSlam, ModuleKind, RegistrationMethod, Rig};

use crate::context::{Context, Fallible};
use crate::map::{Args, GroupingFlag, Method, ModuleFlag, RegistrationFlag};

/// A method at work.
pub enum Mapper {
    MiniSlam(Box<MiniSlam>),
    Fusion(Box<FusionSlam>),
    DpSlam(Box<vantage::DpSlam>),
    /// With the camera that all its recordings must share.
    Atlas(Box<AtlasSlam>, Option<Box<Rig>>),
}

impl Mapper {
    pub fn new(
        method: Method,
        modules: &[ModuleFlag],
        earlier: Option<Map>,
        rig: Option<&Rig>,
        args: &Args,
        context: &Context,
    ) -> Fallible<Self> {
        let (seed, features, camera) =
            (context.seed, args.features.options(context), || rig.ok_or("this method needs pictures"));
        Ok(match method {
            Method::MiniSlam => {
                let mut options = context.settings.mini_slam.clone();
                (options.seed, options.features) = (seed, features);
                options.relations = args.relations.map_or(options.relations, Into::into);
                options.solver = args.solver.map_or(options.solver, Into::into);
                Self::MiniSlam(match earlier {
                    Some(map) => MiniSlam::extend(map, camera()?, options)?.into(),
                    None => MiniSlam::new(camera()?, options)?.into(),
                })
            }
            Method::Atlas => {
                let mut options = context.settings.atlas.clone();
                (options.seed, options.features, options.refine) = (seed, features, options.refine && !args.no_refine);
                options.grouping = args
                    .grouping
                    .map_or(options.grouping, |flag| same_variant!(flag, GroupingFlag => Grouping: Ransac, Hough));
                let kinds: Vec<_> = modules
                    .iter()
                    .map(|flag| same_variant!(flag, ModuleFlag => ModuleKind: Scan, Lines, Sonar, Appearance, Fusion, Video))
                    .collect();
                Self::Atlas(AtlasSlam::new(&kinds, rig, options)?.into(), rig.cloned().map(Box::new))
            }
            Method::DpSlam => {
                let mut options = args.particle_flags.applied_to(context.settings.dp_slam.clone());
                (options.seed, options.features) = (seed, features);
                options.check().map_err(crate::context::usage)?;
                Self::DpSlam(vantage::DpSlam::new(rig, options)?.into())
            }
            Method::Fusion => {
                let mut options = context.settings.fusion.clone();
                (options.seed, options.features) = (seed, features);
                options.registration = args.registration.map_or(
                    options.registration,
                    |flag| same_variant!(flag, RegistrationFlag => RegistrationMethod: Clouds, Icp, Gtls),
                );
                Self::Fusion(match earlier {
                    Some(map) => FusionSlam::extend(map, camera()?, options)?.into(),
                    None => FusionSlam::new(camera()?, options)?.into(),
                })
            }
        })
    }

    pub fn start_recording(&mut self, rig: Option<&Rig>) -> Fallible<()> {
        match (self, rig) {
            (Self::MiniSlam(slam), Some(rig)) => slam.start_recording(rig)?,
            (Self::Fusion(slam), Some(rig)) => slam.start_recording(rig)?,
            (Self::Atlas(slam, first), _) if first.as_deref().map(Rig::camera) == rig.map(Rig::camera) => {
                slam.start_recording()
            }
            _ => return Err(
                "its camera is not the first recording's, and an atlas has one; give --camera, or use another method"
                    .into(),
            ),
        }
        Ok(())
    }

    pub fn push_all(&mut self, frames: impl Iterator<Item = Frame> + Send) -> vantage::Result<()> {
        match self {
            Self::MiniSlam(slam) => slam.push_all(frames),
            Self::Fusion(slam) => slam.push_all(frames),
            Self::DpSlam(slam) => slam.push_all(frames),
            Self::Atlas(slam, _) => slam.push_all(frames),
        }
    }

    pub fn finish(self) -> vantage::Result<Mapping> {
        match self {
            Self::MiniSlam(slam) => slam.finish(),
            Self::Fusion(slam) => slam.finish(),
            Self::DpSlam(slam) => slam.finish(),
            Self::Atlas(slam, _) => slam.finish(),
        }
    }
}
