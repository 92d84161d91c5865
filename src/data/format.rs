//! Which reader a file needs. Content decides where it can, because a pipe has no extension.

use std::path::Path;

use super::input::decode;
use super::source::Source;
use super::{matrix_market, numpy};
use crate::error::{Error, Result};

pub enum Format {
    Csv(Source),
    Json(Source),
    MatrixMarket(Source),
    Npy(Vec<u8>),
    Npz(Vec<u8>),
}

const CONVERT: &str = "save it as CSV, JSON, .npy, .npz or Matrix Market";

impl Format {
    pub fn detect(name: &str, bytes: Vec<u8>) -> Result<Self> {
        let refuse = |cause: &str, hint| Err(Error::new(format!("{name}: {cause}")).with_hint(hint));
        let extension = extension(Path::new(name));
        let is_zip = matches!(*bytes.as_slice(), [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..]);
        match extension.as_str() {
            _ if bytes.is_empty() => return refuse("the file is empty", "save it again"),
            _ if bytes.starts_with(numpy::MAGIC) => return Ok(Self::Npy(bytes)),
            "xlsx" | "xls" | "ods" => return refuse("a workbook cannot be read", "save the sheet as CSV"),
            _ if is_zip => return Ok(Self::Npz(bytes)),
            "npy" | "npz" => return refuse("this is not a NumPy file", "write it with numpy.save or numpy.savez"),
            _ => {}
        }
        let source = Source::new(name, decode(bytes).map_err(|error| error.within(name).with_hint(CONVERT))?);
        let start = source.text().trim_start();
        Ok(match extension.as_str() {
            _ if start.is_empty() => return refuse("the file is blank", "save it again"),
            _ if matrix_market::has_banner(start) => Self::MatrixMarket(source),
            "mtx" => Self::MatrixMarket(source),
            "json" | "jsonl" | "ndjson" => Self::Json(source),
            "csv" | "tsv" => Self::Csv(source),
            _ if start.starts_with(['[', '{']) => Self::Json(source),
            _ => Self::Csv(source),
        })
    }
}

/// In lower case, and empty where there is none.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}
