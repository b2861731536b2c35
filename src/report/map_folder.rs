//! The folder that a mapping run writes.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::map_summary::summary;
use super::{atlas_page, map_page, particle_page};
use crate::camera::Camera;
use crate::error::{Error, Result};
use crate::io::formats::output::{Outputs, make_folder};
use crate::io::formats::{camera_toml, clouds, g2o, map_server, trajectories};
use crate::io::store;
use crate::map::{Diagnostics, Mapping};

const MAP_NAME: &str = "map.vmap";
/// The folder for what a run displaces.
const PREVIOUS: &str = "previous";
/// What every run writes.
const RUN_MARKS: [&str; 2] = ["summary.json", "report.html"];
/// The files of which a run writes some number, by their stems and extensions; and those of a run of localisation.
const COUNTED_FILES: [(&str, &str); 7] = [
    ("trajectory", "tum"),
    ("estimated-camera", "toml"),
    ("cloud", "ply"),
    ("grid", "pgm"),
    ("grid", "yaml"),
    ("status", "csv"),
    ("candidates", "csv"),
];

/// A folder for a map, which no other `MapFolder` can have at the same time, in this process or another. Lock it
/// before opening a map that is to be extended in place, or one of two extensions may be lost.
#[derive(Debug)]
pub struct MapFolder {
    path: PathBuf,
    map_name: PathBuf,
    /// The lock ends when this is closed, even by a crash.
    _lock: File,
}

impl MapFolder {
    /// Makes the folder if need be, and locks it. If it is in use, this calls `on_wait` and then waits.
    pub fn lock(path: impl AsRef<Path>, on_wait: impl FnOnce()) -> Result<Self> {
        let path = path.as_ref().to_owned();
        make_folder(&path)?;
        // The map itself is replaced by renaming, which would leave a lock on it behind.
        let name = path.join(".map.lock");
        let lock = File::options().create(true).truncate(false).write(true).open(&name);
        let lock = lock.map_err(|cause| Error::writing(&name, cause))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                on_wait();
                lock.lock().map_err(|cause| Error::writing(&name, cause))?;
            }
            Err(TryLockError::Error(cause)) if cause.kind() != io::ErrorKind::Unsupported => {
                return Err(Error::writing(&name, cause));
            }
            _ => {}
        }
        Ok(Self { path, map_name: MAP_NAME.into(), _lock: lock })
    }

    /// Calls its map by another name than `map.vmap`, as when a renamed map is extended in place.
    #[must_use]
    pub fn with_map_name(self, name: impl AsRef<Path>) -> Self {
        Self { map_name: name.as_ref().to_owned(), ..self }
    }

    /// [`Mapping::save`], losing no map: an extension keeps the one before in `previous`, and a partial map goes into
    /// `partial` if there is another already. Returns the folder that was written.
    pub fn save(&self, mapping: &Mapping) -> Result<PathBuf> {
        let mut folder = self.path.clone();
        if mapping.map.is_partial && folder.join(&self.map_name).exists() {
            folder.push("partial");
        } else if mapping.map.recording_count > mapping.recordings.len() {
            self.keep_previous()?;
        }
        mapping.save_as(&folder, &self.map_name)?;
        Ok(folder)
    }

    /// Copies its map, trajectories, summary and report into `previous` within it.
    pub fn keep_previous(&self) -> Result<()> {
        let previous = self.path.join(PREVIOUS);
        let is_trajectory = |name: &String| is_numbered(name, "trajectory", "tum");
        let mut outputs = Outputs::default();
        for name in file_names(&self.path) {
            if self.map_name == Path::new(&name) || RUN_MARKS.contains(&&*name) || is_trajectory(&name) {
                let copy = |out: &mut dyn Write| io::copy(&mut File::open(self.path.join(&name))?, out).map(drop);
                outputs.write(&previous.join(&name), copy)?;
            }
        }
        let older = file_names(&previous).filter(is_trajectory).map(|name| previous.join(name));
        let older: Vec<PathBuf> = older.filter(|path| !outputs.has(path)).collect();
        outputs.commit()?;
        older.iter().try_for_each(|path| fs::remove_file(path).map_err(|cause| Error::writing(path, cause)))
    }
}

impl Mapping {
    /// What `summary.json` holds.
    pub fn summary_json(&self) -> String {
        format!("{:#}", summary(self))
    }

    /// Writes the map, trajectories, loops, graph, cloud, grid, summary and report into a folder, all of them or none.
    /// What an earlier run left there, and this one does not write, is moved into `previous` within it.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_as(folder.as_ref(), MAP_NAME.as_ref())
    }

    fn save_as(&self, folder: &Path, map_name: &Path) -> Result<()> {
        let map = &self.map;
        let mut outputs = Outputs::default();
        store::stage(&mut outputs, &folder.join(map_name), map)?;
        for (number, recording) in self.recordings.iter().enumerate() {
            let path = folder.join(numbered("trajectory", number, "tum"));
            outputs.write(&path, |out| trajectories::write(out, &recording.trajectory))?;
            if let Some(rig) = recording.rig.as_ref().filter(|rig| !rig.notes.is_empty()) {
                let path = folder.join(numbered("estimated-camera", number, "toml"));
                outputs.write(&path, |out| out.write_all(camera_toml::to_text(&rig.camera).as_bytes()))?;
            }
        }
        outputs.write(&folder.join("loops.csv"), |out| write_loops(out, self))?;
        let grids: Vec<_> = (0..map.part_count()).map(|part| map.grid(part)).collect();
        for (part, grid) in grids.iter().enumerate() {
            if let Some(grid) = grid {
                map_server::stage(&mut outputs, &folder.join(numbered("grid", part, "yaml")), grid)?;
            }
            if map.has_scans() {
                clouds::stage(&mut outputs, &folder.join(numbered("cloud", part, "ply")), &map.cloud(part))?;
            }
        }
        let graph = map.solved_graph()?;
        outputs.write(&folder.join("graph.g2o"), |out| g2o::write(out, &graph))?;
        let summary = summary(self);
        outputs.write(&folder.join("summary.json"), |out| writeln!(out, "{summary:#}"))?;
        let grid = grids.first().and_then(Option::as_ref);
        outputs.write(&folder.join("report.html"), |out| match &self.diagnostics {
            Diagnostics::Particles(diagnostics) => particle_page::write(out, self, diagnostics, grid, &summary),
            Diagnostics::Atlas(diagnostics) => atlas_page::write(out, self, diagnostics, grid, &summary),
            Diagnostics::KeyFrames => map_page::write(out, self, grid, &summary),
        })?;
        let leftovers = self.leftovers(folder, &outputs);
        outputs.commit()?;
        // A user's own file may have such a name, so none is deleted.
        let previous = folder.join(PREVIOUS);
        leftovers.iter().try_for_each(|name| {
            make_folder(&previous)?;
            fs::rename(folder.join(name), previous.join(name))
                .map_err(|cause| Error::writing(&previous.join(name), cause))
        })
    }

    /// An earlier run's files that would pass for this one's. In a folder with no earlier run, such files are the user's.
    fn leftovers(&self, folder: &Path, outputs: &Outputs) -> Vec<String> {
        if !RUN_MARKS.iter().all(|name| folder.join(name).is_file()) {
            return Vec::new();
        }
        let is_output =
            |name: &String| COUNTED_FILES.iter().any(|(stem, extension)| is_numbered(name, stem, extension));
        // An estimated camera may have been given to this run as its camera.
        let is_in_use = |path: &Path| {
            path.extension() == Some("toml".as_ref())
                && Camera::open(path).is_ok_and(|camera| self.map.cameras.contains(&camera))
        };
        let is_left = |path: PathBuf| !outputs.has(&path) && !is_in_use(&path);
        file_names(folder).filter(is_output).filter(|name| is_left(folder.join(name))).collect()
    }
}

fn file_names(folder: &Path) -> impl Iterator<Item = String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter(|entry| entry.path().is_file()).filter_map(|entry| entry.file_name().into_string().ok())
}

/// The name of the file for a recording or part, counted from 0.
pub(super) fn numbered(stem: &str, number: usize, extension: &str) -> String {
    if number == 0 { format!("{stem}.{extension}") } else { format!("{stem}.{}.{extension}", number + 1) }
}

fn is_numbered(name: &str, stem: &str, extension: &str) -> bool {
    let number = name.split('.').nth(1).and_then(|middle| middle.parse::<usize>().ok()).unwrap_or(1);
    name == numbered(stem, number.saturating_sub(1), extension)
}

fn write_loops(out: &mut dyn Write, mapping: &Mapping) -> io::Result<()> {
    writeln!(out, "time_a,time_b,recording_a,recording_b,x,y,yaw,similarity,matches,z,roll,pitch")?;
    mapping.loops.iter().try_for_each(|revisit| {
        let shift = revisit.a_from_b.translation;
        let (roll, pitch, yaw) = revisit.a_from_b.rotation.euler_angles();
        write!(
            out,
            "{:.6},{:.6},{},{},",
            revisit.time_a,
            revisit.time_b,
            revisit.recording_a + 1,
            revisit.recording_b + 1
        )?;
        write!(out, "{:.4},{:.4},{yaw:.5},{:.4},{},", shift.x, shift.y, revisit.similarity, revisit.matches)?;
        writeln!(out, "{:.4},{:.5},{:.5}", shift.z, roll + 0.0, pitch + 0.0)
    })
}
