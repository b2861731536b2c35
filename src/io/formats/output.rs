//! Writing under another name and renaming, so that a failed or killed run leaves the earlier output whole.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

/// Files that are written but not yet in place. Dropping it removes them.
#[derive(Debug, Default)]
pub struct Outputs {
    /// Each draft and the path that it will take.
    staged: Vec<(PathBuf, PathBuf)>,
}

impl Outputs {
    /// A fresh path beside `path` for the caller to fill. It makes the folder if need be.
    pub fn draft_for(&mut self, path: &Path) -> Result<PathBuf> {
        let name = path
            .file_name()
            .filter(|_| !path.is_dir())
            .ok_or_else(|| Error::writing(path, "it is a folder, and a file name is needed"))?;
        if fs::metadata(path).is_ok_and(|about| !about.is_file()) {
            return Err(Error::writing(path, "it is not an ordinary file"));
        }
        if self.has(path) {
            return Err(Error::bad_input("is named for two outputs; give each its own name").in_file(path));
        }
        make_folder(path.parent().unwrap_or(Path::new("")))?;
        let draft = path.with_file_name(format!(".{}.{}.part", name.to_string_lossy(), std::process::id()));
        File::create(&draft).map_err(|cause| Error::writing(path, cause))?;
        self.staged.push((draft.clone(), path.to_owned()));
        Ok(draft)
    }

    /// Writes a draft of `path`.
    pub fn write(&mut self, path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let draft = self.draft_for(path)?;
        let attempt = || {
            let mut out = BufWriter::new(File::create(&draft)?);
            fill(&mut out)?;
            out.flush()
        };
        attempt().map_err(|cause| Error::writing(path, cause))
    }

    /// Whether there is a draft of `path`.
    pub fn has(&self, path: &Path) -> bool {
        self.staged.iter().any(|(_, other)| other == path)
    }

    /// Puts every draft in its place.
    pub fn commit(mut self) -> Result<()> {
        for (draft, path) in &self.staged {
            fs::rename(draft, path).map_err(|cause| Error::writing(path, cause))?;
        }
        self.staged.clear();
        Ok(())
    }
}

impl Drop for Outputs {
    fn drop(&mut self) {
        for (draft, _) in &self.staged {
            // The error that brought us here matters more than a leftover draft.
            let _ = fs::remove_file(draft);
        }
    }
}

/// Writes one file whole or not at all.
pub fn write_file(path: &Path, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut outputs = Outputs::default();
    outputs.write(path, fill)?;
    outputs.commit()
}

/// Makes a folder and those above it.
pub fn make_folder(path: &Path) -> Result<()> {
    if path.is_file() {
        return Err(Error::bad_input("is a file, and a folder is needed here; choose another name").in_file(path));
    }
    fs::create_dir_all(path).map_err(|cause| Error::writing(path, cause))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_run_leaves_the_earlier_files_and_no_drafts() {
        let folder = tempfile::tempdir().unwrap();
        let (first, second) = (folder.path().join("first"), folder.path().join("second"));
        write_file(&first, |out| out.write_all(b"old")).unwrap();
        let mut outputs = Outputs::default();
        outputs.write(&first, |out| out.write_all(b"new")).unwrap();
        assert!(
            outputs
                .write(&second, |_| Err(io::ErrorKind::StorageFull.into()))
                .unwrap_err()
                .to_string()
                .contains("second")
        );
        drop(outputs);
        assert_eq!(fs::read(&first).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
