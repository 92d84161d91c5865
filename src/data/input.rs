//! Reading a file within a limit, and decoding it however it was saved.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};
use crate::limits;

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    read_within(path, limits::FILE_BYTES)
}

/// The text of a file in any common encoding, with `\n` for every line end.
pub fn read_text(path: &Path, limit_bytes: usize) -> Result<String> {
    decode(read_within(path, limit_bytes)?).map_err(|error| error.within(path.display()))
}

fn read_within(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let unreadable = |error: io::Error| {
        let (cause, hint) = match error.kind() {
            _ if path.is_dir() => ("it is a folder".to_owned(), "name a file inside it"),
            ErrorKind::NotFound => ("there is no such file".to_owned(), "check the name and the folder"),
            _ => (error.to_string(), "check the path and the file's permissions"),
        };
        Error::new(format!("cannot read {}: {cause}", path.display())).with_hint(hint)
    };
    let too_large = || {
        Error::new(format!("{} is past the limit of {limit} bytes", path.display()))
            .with_hint("check that this is the right file, or split it")
    };
    let file = File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > limit as u64 {
        return Err(too_large());
    }
    // A pipe or device reports no size and may never end.
    let mut bytes = Vec::with_capacity(size as usize);
    file.take((limit as u64).saturating_add(1)).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > limit { Err(too_large()) } else { Ok(bytes) }
}

pub fn decode(bytes: Vec<u8>) -> Result<String> {
    let text = match *bytes.as_slice() {
        [0xFF, 0xFE, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, _, ..] => utf32(&bytes, u32::from_be_bytes),
        _ => match utf16_order(&bytes) {
            Some(order) => order.decode_without_bom_handling_and_without_replacement(&bytes).map(String::from),
            None => Some(String::from_utf8(bytes).unwrap_or_else(|error| legacy(error.as_bytes()))),
        },
    };
    let Some(mut text) = text.filter(|text| !text.contains('\0')) else {
        return Err(Error::new("the file is not text, or it is cut short").with_hint("save it as UTF-8 text"));
    };
    text.drain(..text.len() - text.trim_start_matches('\u{FEFF}').len());
    // DOS programs end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches('\u{1A}').len());
    if text.contains('\r') {
        text = text.replace("\r\n", "\n");
        text = text.replace('\r', "\n");
    }
    Ok(text)
}

/// Without a byte-order mark, UTF-16 shows in the zero halves of its ASCII characters.
fn utf16_order(bytes: &[u8]) -> Option<&'static Encoding> {
    let zeros = |half| bytes.iter().take(4096).skip(half).step_by(2).filter(|&&byte| byte == 0).count();
    let enough = bytes.len().min(4096) / 4;
    match bytes {
        [0xFF, 0xFE, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] => Some(UTF_16BE),
        _ if zeros(1) > enough => Some(UTF_16LE),
        _ if zeros(0) > enough => Some(UTF_16BE),
        _ => None,
    }
}

fn utf32(bytes: &[u8], code_point: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else { return None };
    units.iter().map(|&unit| char::from_u32(code_point(unit))).collect()
}

/// Keeps what is valid UTF-8, since a file edited on two systems holds both encodings.
fn legacy(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text
}
