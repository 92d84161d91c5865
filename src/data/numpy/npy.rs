//! One `.npy` array. Memory grows with the bytes that arrive, never with what the header claims.

use std::io::{self, ErrorKind, Read, Write};

use super::element::Element;
use crate::data::source::quoted;
use crate::error::{Error, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";
const HEADER_BYTES: usize = 1 << 16;
const AXES: usize = 64;
const CHUNK_ENTRIES: usize = 4096;

/// An array whose header has been read, so that its shape can be checked before its values are.
pub struct Npy<R> {
    pub dims: Vec<usize>,
    descr: String,
    is_fortran: bool,
    reader: R,
}

impl<R: Read> Npy<R> {
    pub fn open(mut reader: R) -> Result<Self> {
        let malformed =
            || Error::new("the NumPy header is malformed").with_hint("write the file again with numpy.save");
        let mut start = [0; 8];
        reader.read_exact(&mut start).map_err(unreadable)?;
        let length_bytes = match start.strip_prefix(MAGIC) {
            Some([1, _]) => 2,
            Some([2 | 3, _]) => 4,
            _ => return Err(malformed()),
        };
        let mut length = [0; 4];
        reader.read_exact(&mut length[..length_bytes]).map_err(unreadable)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > HEADER_BYTES {
            return Err(malformed());
        }
        let mut header = vec![0; length];
        reader.read_exact(&mut header).map_err(unreadable)?;
        Self::from_header(&String::from_utf8_lossy(&header).replace('"', "'"), reader).ok_or_else(malformed)
    }

    /// The header is a Python literal: `{'descr': '<f8', 'fortran_order': False, 'shape': (2, 3), }`.
    fn from_header(header: &str, reader: R) -> Option<Self> {
        let value = |key| Some(header.rsplit_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
        let descr = match value("'descr'")?.strip_prefix('\'') {
            Some(text) => text.split_once('\'')?.0,
            None => "record",
        };
        let is_fortran = match value("'fortran_order'")? {
            text if text.starts_with("True") => true,
            text if text.starts_with("False") => false,
            _ => return None,
        };
        let (axes, _) = value("'shape'")?.strip_prefix('(')?.split_once(')')?;
        let axes = axes.split(',').map(str::trim).filter(|axis| !axis.is_empty());
        // Python 2 wrote long integers as `3L`.
        let dims: Vec<usize> = axes.map(|axis| axis.trim_end_matches('L').parse().ok()).collect::<Option<_>>()?;
        dims.iter().try_fold(1_usize, |product, &axis| product.checked_mul(axis.max(1)))?;
        (dims.len() <= AXES).then(|| Self { dims, descr: descr.to_owned(), is_fortran, reader })
    }

    /// Whether the entries are numbers, and not texts, dates or objects.
    pub fn is_real(&self) -> bool {
        Element::from_descr(&self.descr).is_some()
    }

    /// In row-major order, and never NaN.
    pub fn read_values(mut self) -> Result<Vec<f64>> {
        let element = Element::from_descr(&self.descr).ok_or_else(|| {
            Error::new(format!("the entries are of type {}, not real numbers", quoted(&self.descr)))
                .with_hint("convert the array with .astype(float) before saving it")
        })?;
        let count: usize = self.dims.iter().product();
        let (mut values, mut buffer) = (Vec::new(), vec![0; CHUNK_ENTRIES * element.size]);
        while values.len() < count {
            let chunk = &mut buffer[..(count - values.len()).min(CHUNK_ENTRIES) * element.size];
            self.reader.read_exact(chunk).map_err(unreadable)?;
            element.decode(chunk, &mut values);
        }
        // Reading to the end is also what makes an archive verify its checksum.
        if self.reader.read(&mut buffer).map_err(unreadable)? > 0 {
            return Err(Error::new("bytes follow the end of the array").with_hint("save one array to a file"));
        }
        if self.is_fortran {
            values = (0..count).map(|position| values[column_major(position, &self.dims)]).collect();
        }
        match values.iter().position(|value| value.is_nan()) {
            Some(position) => Err(Error::new(format!("the entry {:?} is NaN", indices(position, &self.dims)))
                .with_hint("fill in the value or remove its row; a gap is never read as 0")),
            None => Ok(values),
        }
    }
}

/// Where Fortran order keeps the entry at a row-major position.
fn column_major(mut position: usize, dims: &[usize]) -> usize {
    dims.iter().rev().fold(0, |offset, &axis| {
        let index = position % axis;
        position /= axis;
        offset * axis + index
    })
}

fn indices(mut position: usize, dims: &[usize]) -> Vec<usize> {
    let mut indices = vec![0; dims.len()];
    for (index, &axis) in indices.iter_mut().zip(dims).rev() {
        (*index, position) = (position % axis, position / axis);
    }
    indices
}

fn unreadable(error: io::Error) -> Error {
    let cause = match error.kind() {
        ErrorKind::UnexpectedEof => "the array is cut short".to_owned(),
        _ => format!("the array is damaged: {error}"),
    };
    Error::new(cause).with_hint("write or copy the file again")
}

/// Begins a row-major array, padded so that its entries are aligned as NumPy's are.
pub fn write_header(out: &mut impl Write, descr: &str, dims: &[usize]) -> io::Result<()> {
    let axes: String = dims.iter().map(|axis| format!("{axis},")).collect();
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({axes}), }}");
    let before = MAGIC.len() + 4;
    let length = (before + header.len() + 1).next_multiple_of(64) - before;
    out.write_all(&[MAGIC, &[1, 0], &(length as u16).to_le_bytes()].concat())?;
    writeln!(out, "{header:width$}", width = length - 1)
}
