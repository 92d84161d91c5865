//! How a file was read, for `l2o check` to show.

use std::path::{Path, PathBuf};

use super::source::quoted;

#[derive(Clone, Debug, Default)]
pub struct Reading {
    /// As it was given, with the table of a MATPOWER case.
    pub path: PathBuf,
    /// Of the array, or the one axis of the instances.
    pub dims: Vec<usize>,
    /// The names of the columns that were read, if the file has any.
    pub header: Vec<String>,
    /// Each part of the file that gave no value, with the reason.
    pub skipped: Vec<String>,
    /// How cells were understood that are not plain numbers.
    pub notes: Vec<String>,
}

impl Reading {
    pub(super) fn of(path: impl AsRef<Path>) -> Self {
        Self { path: path.as_ref().to_owned(), ..Self::default() }
    }

    /// The file on the disk.
    pub fn file(&self) -> &Path {
        super::matpower::split(&self.path).map_or(&self.path, |(file, _)| file)
    }

    pub(super) fn name(&self) -> String {
        self.path.display().to_string()
    }

    pub(super) fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// A column without a name goes by its number, from 1 as in errors.
    pub(super) fn skip_column(&mut self, column: usize, name: &str, reason: &str) {
        let name = if name.is_empty() { (column + 1).to_string() } else { quoted(name) };
        self.skipped.push(format!("column {name} ({reason})"));
    }

    /// Instances repeat their keys, and each is listed once.
    pub(super) fn skip_key(&mut self, key: &str) {
        const MOST: usize = 100;
        let entry = format!("key {} (no parameter)", quoted(key));
        if self.skipped.len() < MOST && !self.skipped.contains(&entry) {
            self.skipped.push(entry);
        }
    }

    pub(super) fn skip_line(&mut self, line: usize, reason: &str) {
        self.skipped.push(format!("line {line} ({reason})"));
    }

    pub(super) fn skip_several(&mut self, count: usize, one: &str, several: &str) {
        match count {
            0 => {}
            1 => self.skipped.push(format!("1 {one}")),
            _ => self.skipped.push(format!("{count} {several}")),
        }
    }
}
