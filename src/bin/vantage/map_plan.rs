//! Which method `vantage map` uses, and what it takes from each recording.

use std::path::PathBuf;

use vantage::{Map, Recording, Sensor};

use crate::context::{Context, Fallible, about, counted, usage};
use crate::known_poses::KnownPoses;
use crate::map::{Args, Method, ModuleFlag};

pub struct Plan {
    pub method: Method,
    /// Empty unless the method is Atlas.
    pub modules: Vec<ModuleFlag>,
    /// DP-SLAM is to use a camera and 3D scans.
    is_spatial: bool,
}

impl Plan {
    /// By the flags, or else by the sensors that every recording has.
    pub fn choose(args: &Args, earlier: Option<&Map>, recordings: &[Recording]) -> Fallible<Self> {
        let all = |has: fn(&Recording) -> bool| recordings.iter().all(has);
        let method = args.method.unwrap_or(match earlier {
            _ if !args.module.is_empty() => Method::Atlas,
            _ if args.particle_flags != Default::default() => Method::DpSlam,
            Some(map) if map.has_scans() => Method::Fusion,
            None if all(Recording::has_scans) => Method::Fusion,
            None if all(Recording::has_laser) => Method::Atlas,
            None if all(Recording::has_sonar) && !all(Recording::has_pictures) => Method::Atlas,
            _ => Method::MiniSlam,
        });
        let misplaced = [
            (args.registration.is_some(), Method::Fusion, "--registration is for --method 3dvf"),
            (
                args.relations.is_some() || args.solver.is_some(),
                Method::MiniSlam,
                "--relations and --solver are for --method mini-slam",
            ),
            (
                !args.module.is_empty() || args.no_refine,
                Method::Atlas,
                "--module and --no-refine are for --method atlas",
            ),
            (
                args.particle_flags != Default::default(),
                Method::DpSlam,
                "--proposal, --particles, --no-hierarchy and --grid are for --method dp-slam",
            ),
        ];
        if let Some((.., message)) = misplaced.into_iter().find(|(is_given, owner, _)| *is_given && *owner != method) {
            return Err(usage(message));
        }
        if method == Method::Atlas && earlier.is_some() {
            return Err(usage("an atlas cannot be extended; map all its recordings again together"));
        }
        if method == Method::DpSlam && (earlier.is_some() || recordings.len() > 1 || !args.poses.is_empty()) {
            return Err(usage(
                "dp-slam maps one recording from scratch; for several, --extend or --poses, use another method",
            ));
        }
        let modules = match () {
            () if method != Method::Atlas || !args.module.is_empty() => args.module.clone(),
            () if all(Recording::has_scans) => vec![ModuleFlag::Fusion],
            () if !all(Recording::has_laser) && all(Recording::has_sonar) && !all(Recording::has_pictures) => {
                vec![ModuleFlag::Sonar]
            }
            () if !all(Recording::has_laser) => vec![ModuleFlag::Appearance],
            () if all(Recording::has_pictures) => vec![ModuleFlag::Appearance, ModuleFlag::Scan],
            () => vec![ModuleFlag::Scan],
        };
        if args.grouping.is_some() && !modules.contains(&ModuleFlag::Sonar) {
            return Err(usage("--grouping is for --module sonar"));
        }
        Ok(Self {
            method,
            modules,
            is_spatial: method == Method::DpSlam && all(Recording::has_scans) && !all(Recording::has_laser),
        })
    }

    pub fn uses_laser(&self) -> bool {
        (self.method == Method::DpSlam && !self.is_spatial)
            || self.modules.iter().any(|module| matches!(module, ModuleFlag::Scan | ModuleFlag::Lines))
    }

    pub fn uses_sonar(&self) -> bool {
        self.modules.contains(&ModuleFlag::Sonar)
    }

    pub fn uses_scanner(&self) -> bool {
        self.method == Method::Fusion || self.is_spatial || self.modules.contains(&ModuleFlag::Fusion)
    }

    pub fn uses_camera(&self) -> bool {
        !(self.uses_laser() || self.uses_sonar()) || self.modules.contains(&ModuleFlag::Appearance)
    }

    /// Each recording as the method takes it, with its known poses, all checked before any work starts.
    pub fn inputs(
        &self,
        args: &Args,
        recordings: &[Recording],
        context: &Context,
    ) -> Fallible<Vec<(Recording, KnownPoses)>> {
        if args.poses.len() > 1 && args.poses.len() != recordings.len() {
            let recordings = counted(recordings.len(), "recording");
            return Err(usage(format!(
                "--poses is given {} times for {recordings}; give it once, or once for each",
                args.poses.len()
            )));
        }
        let mut inputs = Vec::new();
        for (number, whole) in recordings.iter().cloned().enumerate() {
            if self.uses_laser() && !whole.has_laser() {
                return Err(about(
                    whole.path(),
                    "has no scans of a 2D laser, which this method needs; add them as laser.clf",
                )
                .into());
            }
            if self.uses_sonar() && !whole.has_sonar() {
                return Err(
                    about(whole.path(), "has no sonar.csv, which the module needs; add it, with sonar.toml").into()
                );
            }
            self.uses_camera().then(|| whole.check_pictures()).transpose()?;
            match whole.check_laser() {
                Err(problem) if self.uses_camera() && self.uses_laser() => return Err(problem.into()),
                Err(problem) if self.uses_camera() => context.warn(problem),
                _ => {}
            }
            let used = [
                (self.uses_camera(), Sensor::Camera),
                (self.uses_scanner(), Sensor::Scanner),
                (self.uses_laser(), Sensor::Laser),
                (self.uses_sonar(), Sensor::Sonar),
            ];
            let taken = whole.only(&used.into_iter().filter(|used| used.0).map(|used| used.1).collect::<Vec<_>>());
            inputs
                .push((taken, KnownPoses::open(args.poses.get(number).or(args.poses.first()).map(PathBuf::as_path))?));
        }
        KnownPoses::check_used(&inputs.iter().map(|(recording, poses)| (poses, recording)).collect::<Vec<_>>())?;
        for (recording, poses) in &inputs {
            self.uses_scanner().then(|| recording.check_scans()).transpose()?;
            let is_by_sight =
                !recording.has_odometry() && (self.method == Method::MiniSlam || self.modules == [ModuleFlag::Video]);
            let is_optional = self.uses_scanner() || self.uses_laser() || is_by_sight;
            match recording.check_odometry() {
                Err(problem) if is_optional && recording.has_odometry() => context.warn(problem),
                Err(problem) if !is_optional && !poses.cover(recording) => return Err(problem.into()),
                _ => {}
            }
        }
        Ok(inputs)
    }
}
