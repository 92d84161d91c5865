//! Writing records as they come, in the format that a file's extension names.

mod csv;
mod json;
mod npz;
mod output;
mod record;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub use json::write_json_line;
pub use output::{check_writable, write_atomically};
pub use record::{BARE_GROUP, Cell, Content};

use super::format::extension;
use crate::error::{Error, Result};
use output::{Output, unwritable};
use record::Column;

/// Dropped without [`Writer::finish`], it leaves an existing file as it was.
pub struct Writer {
    path: PathBuf,
    output: Output,
    format: Format,
    /// Taken from the first record.
    columns: Vec<Column>,
    count: usize,
}

enum Format {
    Csv,
    JsonLines,
    JsonList,
    Npz(npz::Spool),
}

impl Writer {
    pub fn create(path: &Path) -> Result<Self> {
        let output = Output::create(path).map_err(|error| unwritable(path, error))?;
        let format = match extension(path).as_str() {
            "csv" => Format::Csv,
            "jsonl" | "ndjson" => Format::JsonLines,
            "json" => Format::JsonList,
            "npz" => Format::Npz(npz::Spool::new(output.scratch_file().map_err(|error| unwritable(path, error))?)),
            "" if output.is_stream() => Format::JsonLines,
            _ => {
                return Err(Error::new(format!("cannot tell which format to write {} in", path.display()))
                    .with_hint("end the name in .csv, .jsonl, .json or .npz"));
            }
        };
        Ok(Self { path: path.to_owned(), output, format, columns: Vec::new(), count: 0 })
    }

    /// Every record must have the cells of the first, in the same order and shapes.
    pub fn push(&mut self, record: &[Cell]) -> Result<()> {
        let is_flat = matches!(self.format, Format::Csv | Format::Npz(_));
        let record = &record.iter().copied().filter(|cell| !(is_flat && cell.is_opening())).collect::<Vec<_>>();
        if self.count == 0 {
            self.columns = Column::all_of(record);
        }
        if record.len() != self.columns.len()
            || !self.columns.iter().zip(record).all(|(column, cell)| column.fits(cell))
        {
            let cause = format!("record {} differs in shape from the first", self.count + 1);
            return Err(Error::new(cause).within(self.path.display()));
        }
        self.write(record).map_err(|error| unwritable(&self.path, error))?;
        self.count += 1;
        Ok(())
    }

    fn write(&mut self, record: &[Cell]) -> io::Result<()> {
        let out = &mut self.output;
        let is_first = self.count == 0;
        match &mut self.format {
            Format::Csv => {
                if is_first {
                    csv::write_header(out, &self.columns)?;
                }
                csv::write_row(out, record)
            }
            Format::JsonLines => write_json_line(out, record),
            Format::JsonList => {
                out.write_all(if is_first { b"[\n" } else { b",\n" })?;
                json::write_object(out, record)
            }
            Format::Npz(spool) => spool.push(record),
        }
    }

    pub fn finish(mut self) -> Result<()> {
        let ending = match self.format {
            Format::Csv | Format::JsonLines => Ok(()),
            Format::JsonList => self.output.write_all(if self.count == 0 { b"[]\n" } else { b"\n]\n" }),
            Format::Npz(spool) => spool.write_archive(&mut self.output, &self.columns, self.count),
        };
        ending.and_then(|()| self.output.commit()).map_err(|error| unwritable(&self.path, error))
    }
}
