//! One `.npy` array. Memory grows with the bytes that arrive, never with what the header claims.

use std::io::{self, ErrorKind, Read};

use npyz::{DType, NpyHeader, Order, TypeStr};

use super::element::{Decode, decoder};
use crate::data::source::quoted;
use crate::data::table::indices;
use crate::error::{Error, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";
const HEADER_BYTES: usize = 1 << 16;
const AXES: usize = 64;
const CHUNK_ENTRIES: usize = 4096;

/// An array whose header has been read, so that its shape can be checked before its values are.
pub struct Npy<R> {
    pub dims: Vec<usize>,
    element: TypeStr,
    decode: Decode,
    is_fortran: bool,
    reader: R,
}

impl<R: Read> Npy<R> {
    pub fn open(reader: R) -> Result<Self> {
        Self::open_if_real(reader)?.map_err(|name| {
            Error::new(format!("the entries are of type {}, not real numbers", quoted(&name)))
                .with_hint("convert the array with .astype(float) before saving it")
        })
    }

    /// For texts, dates, records and objects, gives the name of the type instead.
    pub fn open_if_real(mut reader: R) -> Result<Result<Self, String>> {
        let Some(header) = read_header(&mut reader)? else { return Ok(Err("record".to_owned())) };
        let DType::Plain(element) = header.dtype() else { return Ok(Err("record".to_owned())) };
        let Some(decode) = decoder(&element) else { return Ok(Err(element.to_string())) };
        let dims = header.shape().iter().map(|&axis| axis as usize).collect();
        Ok(Ok(Self { dims, element, decode, is_fortran: header.order() == Order::Fortran, reader }))
    }

    /// In row-major order, and never NaN.
    pub fn read_values(mut self) -> Result<Vec<f64>> {
        let size = self.element.size_field() as usize;
        let count: usize = self.dims.iter().product();
        let mut values = Vec::new();
        let mut buffer = vec![0; CHUNK_ENTRIES * size];
        while values.len() < count {
            let chunk = &mut buffer[..(count - values.len()).min(CHUNK_ENTRIES) * size];
            self.reader.read_exact(chunk).map_err(unreadable)?;
            (self.decode)(&self.element, chunk, &mut values).map_err(unreadable)?;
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

/// `None` for records. `npyz` trusts a header's length, nesting and axes, so they are checked before it parses.
fn read_header(reader: &mut impl Read) -> Result<Option<NpyHeader>> {
    let malformed = || Error::new("the NumPy header is malformed").with_hint("write the file again with numpy.save");
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes).map_err(unreadable)?;
    let start = if bytes[MAGIC.len()] == 1 { 10 } else { 12 };
    let length = bytes[8..start].iter().rfold(0, |length, &byte| length << 8 | usize::from(byte));
    if !bytes.starts_with(MAGIC) || !(2..=HEADER_BYTES).contains(&length) {
        return Err(malformed());
    }
    bytes.resize(start + length, 0);
    reader.read_exact(&mut bytes[12..]).map_err(unreadable)?;
    // Each level of nesting doubles the time to parse, and only records have more than `{`, `(` and `[ns]`.
    if bytes[start..].iter().filter(|byte| b"{([".contains(byte)).count() > 3 {
        return Ok(None);
    }

    let mut entries = 1_usize;
    // Signs stay in their words, so that a sum is refused.
    let words = bytes[start..].split_mut(|byte| !byte.is_ascii_alphanumeric() && !b"_+-".contains(byte));
    for (axes, word) in words.filter(|word| matches!(word, [b'0'..=b'9' | b'+' | b'-', ..])).enumerate() {
        // Python 2 wrote long integers as `3L`.
        word.last_mut().filter(|last| **last == b'L').into_iter().for_each(|last| *last = b' ');
        let axis = String::from_utf8_lossy(word).trim_end().parse::<usize>().ok().filter(|_| word[0] != b'+');
        entries =
            axis.and_then(|axis| entries.checked_mul(axis.max(1))).filter(|_| axes < AXES).ok_or_else(malformed)?;
    }
    NpyHeader::from_reader(&*bytes).map(Some).map_err(|_| malformed())
}

/// Where Fortran order keeps the entry at a row-major position.
fn column_major(mut position: usize, dims: &[usize]) -> usize {
    dims.iter().rev().fold(0, |offset, &axis| {
        let index = position % axis;
        position /= axis;
        offset * axis + index
    })
}

fn unreadable(error: io::Error) -> Error {
    let cause = match error.kind() {
        ErrorKind::UnexpectedEof => "the array is cut short".to_owned(),
        _ => format!("the array is damaged: {error}"),
    };
    Error::new(cause).with_hint("write or copy the file again")
}
