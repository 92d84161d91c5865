//! Replacing a file all at once, so that it is never left half written.

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::error::{Error, Result};

/// As many symbolic links in a row as Linux follows.
const LINKS: usize = 40;

pub struct Output {
    file: BufWriter<File>,
    /// The temporary file and the one it will replace, or `None` for a device or pipe.
    rename: Option<(TempPath, PathBuf)>,
}

pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        let mut output = Output::create(path)?;
        output.write_all(bytes)?;
        output.commit()
    };
    write().map_err(|error| unwritable(path, error))
}

/// Finds out before long work whether its result could be written. Changes nothing.
pub fn check_writable(path: &Path) -> Result<()> {
    // A pipe is not opened: that would wait for a reader, and closing it would end the reader's input.
    let check = || regular_target(path)?.map_or(Ok(()), |target| Output::beside(target).map(drop));
    check().map_err(|error| unwritable(path, error))
}

pub fn unwritable(path: &Path, error: io::Error) -> Error {
    let (cause, hint) = match error.kind() {
        ErrorKind::NotFound => ("its folder does not exist".to_owned(), "create the folder first"),
        ErrorKind::IsADirectory => ("it is a folder".to_owned(), "name a file inside it"),
        _ => (error.to_string(), "check the permissions and the free space, or choose another path"),
    };
    Error::new(format!("cannot write {}: {cause}", path.display())).with_hint(hint).caused_by(&error)
}

impl Output {
    pub fn create(path: &Path) -> io::Result<Self> {
        match regular_target(path)? {
            Some(target) => Self::beside(target),
            None => Ok(Self { file: BufWriter::new(OpenOptions::new().append(true).open(path)?), rename: None }),
        }
    }

    fn beside(target: PathBuf) -> io::Result<Self> {
        // A rename would also replace a file that we may not write.
        let permissions = match OpenOptions::new().write(true).open(&target) {
            Ok(existing) => Some(existing.metadata()?.permissions()),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        // `create_new` gives ordinary permissions, where a temporary file's own are private.
        let temporary =
            tempfile::Builder::new().prefix(".l2o-").make_in(folder(&target), |path| File::create_new(path))?;
        let (file, temporary) = temporary.into_parts();
        if let Some(permissions) = permissions {
            file.set_permissions(permissions)?;
        }
        Ok(Self { file: BufWriter::new(file), rename: Some((temporary, target)) })
    }

    pub fn is_stream(&self) -> bool {
        self.rename.is_none()
    }

    /// A nameless file on the target's disk, since the system's temporary folder may be held in memory.
    pub fn scratch_file(&self) -> io::Result<File> {
        self.rename.as_ref().map_or_else(tempfile::tempfile, |(_, target)| tempfile::tempfile_in(folder(target)))
    }

    pub fn commit(self) -> io::Result<()> {
        let file = self.file.into_inner()?;
        if let Some((temporary, target)) = self.rename {
            file.sync_all()?;
            drop(file);
            temporary.persist(target)?;
        }
        Ok(())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// The regular file, existing or not, that `path` leads to. `None` for a device, a pipe or an open descriptor.
fn regular_target(path: &Path) -> io::Result<Option<PathBuf>> {
    if path.as_os_str().is_empty() {
        return Err(io::Error::other("the name is empty"));
    }
    if path.is_dir() || path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(ErrorKind::IsADirectory.into());
    }
    if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
        return Ok(None);
    }
    let mut target = path.to_owned();
    for _ in 0..LINKS {
        // `/dev/stdout` may lead to a regular file that the shell holds open.
        if target.starts_with("/dev/fd") || target.starts_with("/proc/self/fd") {
            return Ok(None);
        }
        let Ok(link) = fs::read_link(&target) else { return Ok(Some(target)) };
        target = folder(&target).join(link);
    }
    Err(io::Error::other("its symbolic links form a loop"))
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
