//! `vantage info`

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use vantage::internal::{carmen, clouds, g2o, map_version, picture, recording, text, trajectories, vfeat, video};
use vantage::sim::Scene;
use vantage::{Camera, Cloud, Map, Picture, PoseGraph};

use crate::context::{Answer, Context, Fallible, Outcome, about, counted};

/// Say what a file or folder is, and what it holds
#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  vantage info runs/monday")]
pub struct Args {
    /// A recording, map, picture, cloud, camera, scene, feature file, pose graph or trajectory
    file: PathBuf,
    #[command(flatten)]
    flags: crate::input_flags::InputFlags,
}

pub fn run(args: &Args, context: &Context) -> Outcome {
    let topics = recording::topics(&args.file)?;
    let (kind, mut json) = match (describe(&args.file, args, topics.is_some(), context), &topics) {
        // The topics are what a user needs to see to mend it.
        (Err(problem), Some(topics)) => {
            context.warn(problem);
            let total = |key| {
                topics.iter().filter(|topic| topic.counts_as == Some(key)).map(|topic| topic.messages).sum::<usize>()
            };
            (
                "recording",
                ["images", "scans", "laser_scans", "odometry"].into_iter().map(|key| (key, total(key))).collect(),
            )
        }
        (found, _) => found?,
    };
    let line = |(key, value): (&String, &Value)| {
        let shown = match value {
            Value::Null => "none".into(),
            Value::Bool(is_so) => if *is_so { "yes" } else { "no" }.into(),
            Value::String(text) => text.clone(),
            Value::Array(numbers) => numbers
                .iter()
                .map(|number| format!("{:.3}", number.as_f64().unwrap_or_default()))
                .collect::<Vec<_>>()
                .join(", "),
            number => number
                .as_f64()
                .filter(|_| number.is_f64())
                .map_or_else(|| number.to_string(), |value| format!("{value:.3}")),
        };
        format!("\n  {:20}{shown}", key.replace('_', " "))
    };
    let mut text = format!(
        "{}: {kind}{}",
        args.file.display(),
        json.as_object().into_iter().flatten().map(line).collect::<String>()
    );
    for recording::Topic { name, type_name, messages, rate, gaps, longest_gap, .. } in topics.iter().flatten() {
        let rate = rate.map_or(String::new(), |rate| format!(", {rate:.1} a second"));
        let gaps = longest_gap
            .filter(|_| *gaps > 0)
            .map_or(String::new(), |longest| format!(", {} of up to {longest:.2} s", counted(*gaps, "gap")));
        text += &format!("\n  {name}: {type_name}, {}{rate}{gaps}", counted(*messages, "message"));
    }
    topics.into_iter().for_each(|topics| json["topics"] = json!(topics));
    json["kind"] = kind.into();
    Ok(Answer { text, json })
}

fn describe(path: &Path, args: &Args, is_bag: bool, context: &Context) -> Fallible<(&'static str, Value)> {
    let name = path.to_string_lossy().to_lowercase();
    let extension = name.trim_end_matches(".gz").rsplit('.').next().unwrap_or_default();
    let has_key = |key: &str| text::read_toml::<toml::Table>(path).map(|table| table.contains_key(key));
    Ok(match extension {
        _ if path.join("map.vmap").is_file() => ("map", map(path)?),
        _ if is_bag || !path.is_file() || carmen::is_log(path) || video::is_video(path) => {
            let recording = args.flags.open(path, context)?;
            let checked = match () {
                () if recording.has_scans() => recording.check_scans(),
                () if recording.has_odometry() => recording.check_odometry(),
                () => Ok(()),
            };
            checked.unwrap_or_else(|problem| context.warn(problem));
            ("recording", json!(recording::contents(&recording)))
        }
        "vmap" => ("map", map(path)?),
        "toml" if has_key("visits")? => {
            ("scene", json!({ "frames": Scene::open(path)?.simulate(None, 0)?.frames().len() }))
        }
        "toml" if has_key("bearings_deg")? => ("sonar ring", json!({ "transducers": recording::transducers(path)? })),
        "toml" if has_key("distance_scale")? => {
            ("odometry model", toml::from_str(&vantage::OdometryModel::open(path)?.to_string())?)
        }
        "toml" if vantage::Settings::open(path).is_ok() => ("settings", json!({})),
        "toml" | "yaml" | "yml" | "xml" | "json" | "ini" => {
            let camera = Camera::open(path)?;
            ("camera", json!({ "model": camera.model_name(), "width": camera.width(), "height": camera.height() }))
        }
        _ if g2o::is_graph(path) => {
            let graph = PoseGraph::open(path)?;
            let dimensions = if graph.is_planar() { 2 } else { 3 };
            (
                "pose graph",
                json!({ "dimensions": dimensions, "vertices": graph.ids().len(), "edges": graph.edge_count() }),
            )
        }
        "tum" | "txt" | "csv" | "kitti" => {
            let trajectory = trajectories::read(path)?;
            let (count, distance) = (trajectory.poses().len(), trajectory.length());
            let (start, end) = (trajectory.poses()[0].0, trajectory.poses()[count - 1].0);
            (
                "trajectory",
                json!({ "poses": count, "start_time": start, "duration": end - start, "distance": distance }),
            )
        }
        _ if clouds::is_cloud(path) => ("cloud", cloud(&Cloud::open(path)?)),
        _ if vfeat::is_vfeat(path) => {
            let frames = vfeat::read(path)?;
            let features: usize = frames.iter().map(|frame| frame.1.keypoints.len()).sum();
            ("features", json!({ "frames": frames.len(), "features": features }))
        }
        _ if picture::is_picture(path) => {
            let picture = Picture::open(path)?;
            ("picture", json!({ "width": picture.width(), "height": picture.height(), "channels": picture.channels() }))
        }
        _ => return Err(about(path, UNKNOWN).into()),
    })
}

const UNKNOWN: &str = "is of no kind that Vantage knows; give a recording, a picture, a cloud, or a .vmap, .vfeat, .g2o, .toml or .tum file";

fn map(path: &Path) -> Fallible<Value> {
    let map = Map::open(path)?;
    Ok(json!({
        "version": map_version(path)?,
        "method": map.method(),
        "degrees_of_freedom": map.degrees_of_freedom(),
        "recordings": map.recording_count(),
        "frames": (0..map.recording_count()).map(|recording| map.trajectory(recording).count()).sum::<usize>(),
        "submaps": map.submaps().len(),
        "landmarks": map.submaps().iter().map(|submap| submap.points.len() + submap.lines.len()).sum::<usize>(),
        "edges": map.edge_count(),
        "key_frames": map.key_frame_poses().len(),
        "features": map.feature_count(),
        "loops": map.loop_count(),
        "parts": map.part_count(),
        "scans": if map.has_scans() { map.key_frame_poses().len() } else { 0 },
        "laser_scans": map.laser_scan_count(),
        "sonar_features": map.sonar_feature_count(),
        "partial": map.is_partial(),
    }))
}

fn cloud(cloud: &Cloud) -> Value {
    let points = || cloud.returns().map(|(_, point)| point);
    let [low, high] = [points().reduce(|a, b| a.inf(&b)), points().reduce(|a, b| a.sup(&b))]
        .map(|corner| corner.map(<[f64; 3]>::from));
    json!({
        "points": cloud.points().len(),
        "valid_points": points().count(),
        "colour": cloud.colours().is_some(),
        "reflectance": cloud.reflectance().is_some(),
        "lowest": low,
        "highest": high,
        "viewpoint": cloud.viewpoint().map(<[f64; 3]>::from),
    })
}
