//! The choice of a method, and of the sensors that it will read.

use super::atlas::modules::choice::ModuleKind;
use super::atlas::slam::AtlasOptions;
use super::dp_slam::DpSlamOptions;
use super::fusion::slam::FusionOptions;
use super::mini_slam::MiniSlamOptions;
use crate::error::{Error, Result, ensure};
use crate::frontend::features::FeatureOptions;
use crate::map::Map;
use crate::sensor::Sensor;

/// A method of mapping.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// A camera and odometry, in the plane.
    MiniSlam,
    /// 3DVF-SLAM: a camera and a 3D scanner, in six degrees of freedom.
    Fusion,
    /// Many submaps, for an area of any size, from any of the sensors.
    Atlas,
    /// A particle filter over whole maps, from a 2D laser, or a camera and a 3D scanner.
    DpSlam,
}

impl Method {
    /// As `--method` and [`Map::method`] have it.
    pub fn name(self) -> &'static str {
        match self {
            Self::MiniSlam => "mini-slam",
            Self::Fusion => "3dvf",
            Self::Atlas => "atlas",
            Self::DpSlam => "dp-slam",
        }
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::MiniSlam => "Mini-SLAM",
            Self::Fusion => "3DVF-SLAM",
            Self::Atlas => "Atlas",
            Self::DpSlam => "DP-SLAM",
        }
    }

    pub(crate) fn empty_map(self, degrees_of_freedom: usize, features: &FeatureOptions) -> Map {
        Map::empty(self.name(), degrees_of_freedom, features.clone())
    }

    /// Only the method that made a map knows its graph well enough to go on with it.
    pub(crate) fn check_extends(self, map: &Map) -> Result<()> {
        ensure!(
            [Self::MiniSlam, Self::Fusion].iter().any(|method| method.name() == map.method),
            "the map was not made by Mini-SLAM or 3DVF-SLAM, so it cannot be extended; map all its recordings again together"
        );
        match self {
            _ if self.name() == map.method => Ok(()),
            Self::MiniSlam => {
                Err(Error::bad_input("the map was made with a 3D scanner; extend it with a recording that has scans"))
            }
            Self::Fusion => Err(Error::bad_input("the map was made with no 3D scanner; extend it with Mini-SLAM")),
            Self::Atlas | Self::DpSlam => {
                Err(Error::conflict(format!("{} cannot extend a map; leave out --method", self.title())))
            }
        }
    }
}

/// Settings for mapping by any method. The defaults are meant for any robot and building.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct MapperOptions {
    /// The same frames and seed give the same map. It takes the place of each method's own.
    pub seed: u64,
    /// How features are found and matched. These take the place of each method's own; an extended map keeps its own.
    pub features: FeatureOptions,
    /// None to choose by the sensors.
    pub method: Option<Method>,
    /// Atlas's modules; empty to choose by the sensors.
    pub modules: Vec<ModuleKind>,
    /// Used if the method is Mini-SLAM.
    pub mini_slam: MiniSlamOptions,
    /// Used if it is 3DVF-SLAM.
    pub fusion: FusionOptions,
    /// Used if it is Atlas.
    pub atlas: AtlasOptions,
    /// Used if it is DP-SLAM.
    pub dp_slam: DpSlamOptions,
}

/// How a robot will be mapped.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct MappingPlan {
    /// The one asked for, or else the best for the sensors.
    pub method: Method,
    /// Empty unless the method is Atlas with Vantage's own modules.
    pub modules: Vec<ModuleKind>,
    /// The sensors whose readings it uses.
    pub sensors: Vec<Sensor>,
}

impl MappingPlan {
    /// For a robot with these sensors, and the map that is to be extended, if any.
    pub(crate) fn new(sensors: &[Sensor], earlier: Option<&Map>, options: &MapperOptions) -> Result<Self> {
        use Sensor::{Camera, Laser, Scanner, Sonar};
        let has = |sensor: Sensor| sensors.contains(&sensor);
        let method = options.method.unwrap_or(match earlier {
            _ if !options.modules.is_empty() => Method::Atlas,
            Some(map) if map.has_scans() => Method::Fusion,
            None if has(Scanner) => Method::Fusion,
            None if has(Laser) || (has(Sonar) && !has(Camera)) => Method::Atlas,
            _ => Method::MiniSlam,
        });
        if method != Method::Atlas && !options.modules.is_empty() {
            return Err(Error::conflict("--module is for --method atlas"));
        }
        earlier.map_or(Ok(()), |map| method.check_extends(map))?;
        let modules = match method {
            Method::Atlas if !options.modules.is_empty() => options.modules.clone(),
            Method::Atlas if has(Scanner) => vec![ModuleKind::Fusion],
            Method::Atlas if has(Laser) && has(Camera) => vec![ModuleKind::Appearance, ModuleKind::Scan],
            Method::Atlas if has(Laser) => vec![ModuleKind::Scan],
            Method::Atlas if has(Sonar) && !has(Camera) => vec![ModuleKind::Sonar],
            Method::Atlas => vec![ModuleKind::Appearance],
            _ => Vec::new(),
        };
        let is_read = |sensor: &Sensor| modules.iter().any(|module| module.sensors().contains(sensor));
        let sensors = match method {
            Method::MiniSlam => vec![Camera],
            Method::Atlas => [Camera, Scanner, Laser, Sonar].into_iter().filter(is_read).collect(),
            Method::DpSlam if has(Laser) || !has(Scanner) => vec![Laser],
            Method::DpSlam | Method::Fusion => vec![Camera, Scanner],
        };
        Ok(Self { method, modules, sensors })
    }

    pub(crate) fn uses(&self, sensor: Sensor) -> bool {
        self.sensors.contains(&sensor)
    }
}
