//! Splitting a row with `csv`. A cell is a slice of the source, so an error can point at it.

use std::borrow::Cow;
use std::io::{Cursor, SeekFrom};

use csv::{ByteRecord, Position, Reader, ReaderBuilder, Terminator};

use crate::error::{Error, Result};
use crate::limits;

pub struct Splitter<'a> {
    text: &'a str,
    separator: u8,
    reader: Reader<Cursor<Cow<'a, [u8]>>>,
    record: ByteRecord,
}

impl<'a> Splitter<'a> {
    pub fn new(text: &'a str, separator: u8) -> Self {
        let mut builder = ReaderBuilder::new();
        builder.delimiter(separator).terminator(Terminator::Any(b'\n')).flexible(true).buffer_capacity(1024);
        let mut reader = builder.from_reader(Cursor::new(strict(text, separator)));
        // Otherwise the first row would be taken as the header.
        reader.set_byte_headers(ByteRecord::new());
        Self { text, separator, reader, record: ByteRecord::new() }
    }

    /// Puts the first row of `rest`, a tail of the text, in `cells` and returns the text after it.
    pub fn split(&mut self, rest: &'a str, cells: &mut Vec<&'a str>) -> Result<&'a str> {
        cells.clear();
        // `csv` would skip a byte-order mark or a blank line without telling.
        let rest = rest.trim_start_matches('\u{FEFF}');
        let mut at = self.text.len() - rest.len();
        if rest.is_empty() || rest.starts_with('\n') {
            return Ok(rest.get(1..).unwrap_or(rest));
        }
        if rest.len() > limits::ENTRIES {
            let line = rest.lines().next().filter(|line| line.len() > limits::ENTRIES).unwrap_or_default();
            check_count(line.bytes().filter(|&byte| byte == self.separator).count())?;
        }
        if self.reader.position().byte() != at as u64 {
            let position = Position::new().set_byte(at as u64).clone();
            self.reader.seek_raw(SeekFrom::Start(at as u64), position).expect("the text is in memory");
        }
        self.reader.read_byte_record(&mut self.record).expect("the text is in memory");
        check_count(self.record.len())?;

        let strict = &**self.reader.get_ref().get_ref();
        for field in &self.record {
            let is_quoted = strict.get(at) == Some(&b'"');
            let length = if is_quoted { written_length(&strict[at..], field) } else { field.len() };
            let cell = self.text[at..at + length].trim();
            at += length + 1;
            if is_quoted {
                cells.push(unquote(cell, at > strict.len())?);
            } else if length > 0 || self.separator != b' ' {
                cells.push(cell);
            }
        }
        Ok(&self.text[at.min(self.text.len())..])
    }
}

fn check_count(cells: usize) -> Result<()> {
    if cells <= limits::ENTRIES {
        return Ok(());
    }
    Err(Error::new(format!("the row is past the limit of {} cells", limits::ENTRIES)).with_hint("check the line ends"))
}

/// `csv` gives no place for a field, but it drops only quotes.
fn written_length(text: &[u8], field: &[u8]) -> usize {
    let others = field.iter().filter(|&&byte| byte != b'"').count();
    (0..text.len()).filter(|&at| text[at] != b'"').nth(others).unwrap_or(text.len())
}

/// `csv` never refuses an open quote, which would swallow the rows below.
fn unquote(cell: &str, ends_text: bool) -> Result<&str> {
    let is_paired = cell.bytes().filter(|&byte| byte == b'"').count() % 2 == 0;
    match cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')) {
        Some(inside) if is_paired => Ok(inside.trim()),
        _ if !cell.contains('\n') && (is_paired || !ends_text) => Ok(cell),
        _ => Err(Error::new("a quote is never closed").with_hint("close it, or remove it")),
    }
}

/// `csv` cannot read a bare `A[0,1]`, padding before a quote, or tabs among spaces. Mends them, keeping all offsets.
fn strict(text: &str, separator: u8) -> Cow<'_, [u8]> {
    let mut bytes = Cow::Borrowed(text.as_bytes());
    for (at, _) in text.match_indices('[') {
        let after = text[at + 1..].trim_start_matches(|c| matches!(c, '0'..='9' | ',' | ' '));
        let indices = at..text.len() - after.len();
        if after.starts_with(']') && bytes[indices.clone()].contains(&separator) {
            bytes.to_mut()[indices].fill(b'_');
        }
    }
    if separator == b' ' {
        text.match_indices('\t').for_each(|(at, _)| bytes.to_mut()[at] = b' ');
        return bytes;
    }
    for (at, _) in text.match_indices('"') {
        let before = text[..at].trim_end_matches(|c| c == ' ' || (c == '\t' && separator != b'\t'));
        if before.len() < at && before.bytes().next_back().is_none_or(|byte| byte == separator || byte == b'\n') {
            let end = text.len() - text[at..].trim_start_matches('"').len();
            bytes.to_mut()[before.len()..end].rotate_right(end - at);
        }
    }
    bytes
}
