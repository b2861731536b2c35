//! The one error type. Each error names the file, the place in it, and the mend.

use std::fmt;
use std::path::{Path, PathBuf};

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The broad cause of an [`Error`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system could not read or write a file.
    Io,
    /// A file, frame or option is malformed, or past a stated limit.
    BadInput,
    /// The input is well formed but does not determine an answer.
    NoResult,
    /// Options do not go together, or do not suit the map or the number of recordings.
    Conflict,
}

/// What went wrong, where, and what to do about it.
#[derive(Debug, Clone)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    file: Option<PathBuf>,
    line: Option<usize>,
}

impl Error {
    fn new(kind: ErrorKind, message: String) -> Self {
        Self { kind, message, file: None, line: None }
    }

    /// An error of the kind [`ErrorKind::BadInput`], as a [module](crate::atlas::Module) of your own may need.
    pub fn bad_input(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::BadInput, message.into())
    }

    pub(crate) fn no_result(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NoResult, message.into())
    }

    pub(crate) fn conflict(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Conflict, message.into())
    }

    pub(crate) fn without_opencv() -> Self {
        let message = "this build has no OpenCV; install its packages (on Debian: libopencv-dev clang libclang-dev pkg-config) and run `cargo install --path . --features opencv`";
        Self::bad_input(message)
    }

    /// Fails unless OpenCV was built in.
    pub(crate) fn require_opencv() -> Result<()> {
        if cfg!(feature = "opencv") { Ok(()) } else { Err(Self::without_opencv()) }
    }

    pub(crate) fn reading(file: &Path, cause: &std::io::Error) -> Self {
        let message = match cause.kind() {
            std::io::ErrorKind::NotFound => "no such file or folder; check the path".into(),
            _ => format!("cannot be read ({cause}); check the path and its permissions"),
        };
        Self::new(ErrorKind::Io, message).in_file(file)
    }

    pub(crate) fn writing(file: &Path, cause: impl fmt::Display) -> Self {
        let message = format!("cannot be written ({cause}); check the path, its permissions and the free space");
        Self::new(ErrorKind::Io, message).in_file(file)
    }

    /// Names the file, unless a more specific one is named already.
    pub(crate) fn in_file(mut self, file: &Path) -> Self {
        self.file.get_or_insert_with(|| file.to_owned());
        self
    }

    pub(crate) fn at_line(mut self, line: usize) -> Self {
        self.line = Some(line);
        self
    }

    /// The broad cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file at fault, if there is one.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }

    /// The line at fault, counted from 1, if the file is text.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(out, "{}, line {line}: ", file.display())?,
            (Some(file), None) => write!(out, "{}: ", file.display())?,
            (None, Some(line)) => write!(out, "line {line}: ")?,
            (None, None) => {}
        }
        out.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// Returns a bad-input error unless the condition holds. A NaN fails every comparison, so it is caught too.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::error::Error::bad_input(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;

/// Fails unless a setting is within its bounds.
pub(crate) fn check_range(key: &str, value: f64, low: f64, high: f64) -> Result<()> {
    ensure!((low..=high).contains(&value), "`{key}` is {value}; give a value from {low} to {high}");
    Ok(())
}
