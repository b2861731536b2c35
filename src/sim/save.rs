//! Writes a simulation as a recording, and never over anyone else's.
//!
//! A manifest beside the recording holds a checksum of each file. A later run may replace or remove only the files
//! that still match it.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Simulation;
use crate::error::{Error, Result};
use crate::io::formats::clouds::pcd;
use crate::io::formats::output::{Outputs, make_folder};
use crate::io::formats::{camera_toml, carmen, odometry_csv, sonar, trajectories};
use crate::io::recording::recording_files;
use crate::sensor::Frame;

const MANIFEST: &str = "simulated.json";
const TRUTH: &str = "truth.tum";
/// How many frames are rendered at once, and so held in memory.
const BATCH: usize = 32;

impl Simulation {
    /// Writes a recording into a folder, with the true poses in `truth.tum`.
    ///
    /// It replaces an earlier simulation that is as it was written, and refuses a folder with any other recording.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        save_with_progress(self, folder.as_ref(), &|| ())
    }
}

/// [`Simulation::save`], calling `tick` after each frame.
#[doc(hidden)]
pub fn save_with_progress(run: &Simulation, folder: &Path, tick: &(dyn Fn() + Sync)) -> Result<()> {
    make_folder(folder)?;
    // Rendering is slow, so refuse before it. `commit` looks again.
    replaceable_files(folder)?;
    let mut draft = Draft { folder, outputs: Outputs::default(), manifest: Manifest::default() };
    write_frames(run, &mut draft, tick)?;
    let with_odometry = run.moments.iter().filter(|moment| moment.has_odometry);
    let odometry: Vec<_> = with_odometry.map(|moment| (moment.time, moment.odometry)).collect();
    draft.write("odometry.csv", &|out| odometry_csv::write(out, &odometry))?;
    draft.write_bytes("camera.toml", camera_toml::to_text(&run.camera).as_bytes())?;
    draft.write(TRUTH, &|out| trajectories::write(out, &run.truth().into_iter().collect()))?;
    draft.commit()
}

/// A frame, and its pictures as JPEG files.
struct Encoded {
    frame: Frame,
    jpegs: Vec<Vec<u8>>,
}

fn write_frames(run: &Simulation, draft: &mut Draft, tick: &(dyn Fn() + Sync)) -> Result<()> {
    let is_turned = run.scanner.as_ref().is_some_and(|scanner| scanner.turns() != [[0.0; 2]]);
    let encode = |number: usize| {
        let frame = run.rendered(number, &run.moments[number]);
        let jpegs = frame.shots.iter().map(|shot| shot.picture.to_jpeg(88)).collect();
        tick();
        Encoded { frame, jpegs }
    };
    let mut picture_rows = String::new();
    let mut scan_rows = String::new();
    let mut sweeps = Vec::new();
    let mut sonar_rows = Vec::new();
    for first in (0..run.moments.len()).step_by(BATCH) {
        let batch: Vec<_> = (first..run.moments.len().min(first + BATCH)).into_par_iter().map(encode).collect();
        for (number, Encoded { frame, jpegs }) in (first..).zip(batch) {
            let time = run.moments[number].time;
            let odometry = run.moments[number].odometry;
            for (nth, (shot, jpeg)) in frame.shots.iter().zip(jpegs).enumerate() {
                let suffix = if is_turned { format!("-{nth}") } else { String::new() };
                let name = format!("images/{number:06}{suffix}.jpg");
                draft.write_bytes(&name, &jpeg)?;
                let [pan, tilt] = shot.pan_tilt;
                let angles = if is_turned { format!(",{pan:.9},{tilt:.9}") } else { String::new() };
                picture_rows += &format!("{time:.6},{name}{angles}\n");
            }
            if let Some(scan) = frame.scan() {
                let name = format!("scans/{number:06}.pcd");
                draft.write(&name, &|out| pcd::write(out, scan))?;
                scan_rows += &format!("{time:.6},{name}\n");
            }
            sweeps.extend(frame.lasers().first().map(|scan| carmen::Sweep { time, scan: scan.clone(), odometry }));
            sonar_rows.extend(frame.sonar().map(|scan| (time, scan.clone())));
        }
    }
    if !picture_rows.is_empty() {
        let angles = if is_turned { ",pan,tilt" } else { "" };
        draft.write("images.csv", &|out| write!(out, "time,file{angles}\n{picture_rows}"))?;
    }
    if !scan_rows.is_empty() {
        draft.write("scans.csv", &|out| write!(out, "time,file\n{scan_rows}"))?;
    }
    if let Some(laser) = run.laser {
        draft.write("laser.clf", &|out| {
            sweeps.iter().try_for_each(|sweep| carmen::write(out, sweep, laser.max_range))
        })?;
    }
    if let Some((_, first)) = sonar_rows.first() {
        draft.write("sonar.toml", &|out| sonar::write_ring(out, &first.ring))?;
        draft.write("sonar.csv", &|out| sonar::write(out, &sonar_rows))?;
    }
    Ok(())
}

/// What the simulator wrote into a folder.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Manifest {
    /// By each file's path within the folder.
    crc32: BTreeMap<PathBuf, u32>,
}

fn crc32(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

/// A recording that is written but not yet in place.
struct Draft<'a> {
    folder: &'a Path,
    outputs: Outputs,
    manifest: Manifest,
}

impl Draft<'_> {
    fn write(&mut self, name: &str, fill: &dyn Fn(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let mut bytes = Vec::new();
        fill(&mut bytes).map_err(|cause| Error::writing(&self.folder.join(name), cause))?;
        self.write_bytes(name, &bytes)
    }

    fn write_bytes(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        self.manifest.crc32.insert(name.into(), crc32(bytes));
        self.outputs.write(&self.folder.join(name), |out| out.write_all(bytes))
    }

    fn commit(mut self) -> Result<()> {
        self.outputs
            .write(&self.folder.join(MANIFEST), |out| Ok(serde_json::to_writer_pretty(out, &self.manifest)?))?;
        // Leftovers go first, while the old manifest still vouches for them.
        for name in replaceable_files(self.folder)? {
            if !self.manifest.crc32.contains_key(&name) {
                let file = self.folder.join(name);
                fs::remove_file(&file).map_err(|cause| Error::writing(&file, cause))?;
            }
        }
        for name in ["images", "scans"] {
            // This fails unless the folder is empty, when it would pass for a sensor whose files are missing.
            let _ = fs::remove_dir(self.folder.join(name));
        }
        self.outputs.commit()
    }
}

/// The files of an earlier simulation, as paths within the folder. Any other part of a recording is an error.
///
/// The paths come from the folder and not from the manifest, which therefore cannot point at anything else.
fn replaceable_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let refusal = |name: &Path, fault: &str| {
        let name = name.display();
        let message = format!(
            "holds {name}, which {fault}, and would be lost or mixed into the simulation; choose another folder, or move that recording away"
        );
        Error::bad_input(message).in_file(folder)
    };
    let foreign = |name: &Path| refusal(name, "the simulator has no record of writing");
    let read = |name: &Path| fs::read(folder.join(name)).map_err(|cause| Error::reading(&folder.join(name), &cause));
    let mut manifest = Manifest::default();
    if folder.join(MANIFEST).exists() {
        manifest = serde_json::from_slice(&read(MANIFEST.as_ref())?).map_err(|_| foreign(MANIFEST.as_ref()))?;
    }
    let mut names = recording_files(folder)?;
    if folder.join(TRUTH).exists() {
        names.push(TRUTH.into());
    }
    for name in &names {
        let written = manifest.crc32.get(name).ok_or_else(|| foreign(name))?;
        if crc32(&read(name)?) != *written {
            return Err(refusal(name, "has been changed since it was simulated"));
        }
    }
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::Scene;

    const EVERY_SENSOR: &str = "[laser]\n[sonar]\n[scanner]\nlines = 4\nstep_deg = 5.0\n";

    /// A drive of some metres, with a frame at each.
    fn run(sensors: &str, metres: u32, picture_every: u32) -> Simulation {
        let scene = format!(
            "[camera]\nmodel = 'equirectangular'\nwidth = 64\nheight = 32\nrobot_from_camera.translation = [0, 0, 1]\n\
             {sensors}[[walls]]\nclosed = true\ncorners = [[-1, -1], [5, -1], [5, 1], [-1, 1]]\n\
             [[visits]]\npath = [[0, 0], [{metres}, 0]]\nstep = 1.0\npicture_every = {picture_every}"
        );
        Scene::from_toml(&scene).unwrap().simulate(None, metres.into()).unwrap()
    }

    /// Everything under a folder, with the bytes of each file.
    fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut found = BTreeMap::new();
        for entry in fs::read_dir(folder).unwrap() {
            let path = entry.unwrap().path();
            let name = Path::new(path.file_name().unwrap());
            found.insert(name.to_owned(), fs::read(&path).unwrap_or_default());
            if path.is_dir() {
                found.extend(contents(&path).into_iter().map(|(inner, bytes)| (name.join(inner), bytes)));
            }
        }
        found
    }

    fn put(folder: &Path, name: &str) {
        let file = folder.join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, "the user's own").unwrap();
    }

    fn assert_refused(folder: &Path, words: &str) {
        let before = contents(folder);
        let error = run("", 1, 1).save(folder).expect_err(words);
        assert_eq!(error.file(), Some(folder));
        assert!(error.to_string().contains(words) && error.to_string().contains("another folder"), "{error}");
        assert!(contents(folder) == before, "{words}");
    }

    #[test]
    fn a_second_run_leaves_what_it_would_in_a_fresh_folder_and_other_files_stay() {
        for second in [run(EVERY_SENSOR, 3, 1), run(EVERY_SENSOR, 1, 1), run("", 2, 1), run("[sonar]\n", 2, 0)] {
            let used = tempfile::tempdir().unwrap();
            let fresh = tempfile::tempdir().unwrap();
            put(used.path(), "scene.toml");
            run(EVERY_SENSOR, 3, 1).save(&used).unwrap();
            second.save(&fresh).unwrap();
            for name in ["scene.toml", "map/map.vmap", "similarity.png"] {
                put(used.path(), name);
                put(fresh.path(), name);
            }
            second.save(&used).unwrap();
            assert!(contents(used.path()) == contents(fresh.path()), "{:?}", contents(used.path()).keys());
        }
    }

    #[test]
    fn any_part_of_another_recording_is_refused_alone_or_beside_a_simulation() {
        let parts = "images/a.png scans/a.ply images.csv.gz scans.csv odometry.csv.gz odometry.toml mask.png laser.clf \
                     sonar.csv sonar.toml run.bag run.mcap run.db3 run.mp4 rgb.txt image_02/data/0.png image_0/0.png \
                     mav0/cam0/data.csv cam0/data.csv";
        for part in parts.split(' ') {
            for is_simulated in [false, true] {
                let folder = tempfile::tempdir().unwrap();
                if is_simulated {
                    run("", 1, 1).save(&folder).unwrap();
                }
                put(folder.path(), part);
                assert_refused(folder.path(), part.split('/').next().unwrap());
            }
        }
        for part in ["0001.jpg", "camera.toml", TRUTH, MANIFEST] {
            let folder = tempfile::tempdir().unwrap();
            put(folder.path(), part);
            assert_refused(folder.path(), part);
        }
    }

    #[test]
    fn a_simulation_that_has_been_changed_or_has_no_manifest_is_refused() {
        for name in ["images/000002.jpg", "odometry.csv", TRUTH] {
            let folder = tempfile::tempdir().unwrap();
            run("", 2, 1).save(&folder).unwrap();
            put(folder.path(), name);
            assert_refused(folder.path(), "has been changed");
            fs::remove_file(folder.path().join(MANIFEST)).unwrap();
            assert_refused(folder.path(), "no record");
        }
    }

    #[test]
    fn a_file_that_appears_during_the_rendering_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        assert!(save_with_progress(&run("", 1, 1), folder.path(), &|| put(folder.path(), "odometry.csv")).is_err());
        assert_eq!(fs::read(folder.path().join("odometry.csv")).unwrap(), b"the user's own");
    }

    #[test]
    fn a_manifest_cannot_have_other_files_removed() {
        let folder = tempfile::tempdir().unwrap();
        put(folder.path(), "notes.txt");
        let manifest = Manifest { crc32: [("notes.txt".into(), crc32(b"the user's own"))].into() };
        fs::write(folder.path().join(MANIFEST), serde_json::to_vec(&manifest).unwrap()).unwrap();
        run("", 1, 1).save(&folder).unwrap();
        assert!(folder.path().join("notes.txt").exists());
    }
}
