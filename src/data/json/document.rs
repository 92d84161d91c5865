//! Walking JSON with `serde_json`. A value is a slice of the source, so an error can point at it.

use std::borrow::Cow;
use std::cell::{Cell, OnceCell};
use std::fmt;

use serde::de::{self, Deserializer as _, MapAccess, SeqAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;

use crate::data::source::Source;
use crate::error::{Error, Result};
use crate::limits;

pub struct Document<'a> {
    pub source: &'a Source,
    /// The source as strict JSON with the same offsets, made at the first syntax error.
    mended: OnceCell<String>,
    depth: Cell<usize>,
}

impl<'a> Document<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, mended: OnceCell::new(), depth: Cell::new(0) }
    }

    fn strict(&self) -> &str {
        self.mended.get().map_or(self.source.text(), String::as_str)
    }

    /// `serde_json` refuses `inf`, `.5`, comments and trailing commas, so bare words become `111` and the rest spaces.
    fn mend(&self) -> Result<String> {
        let text = self.source.text();
        let is_blank = |c: char| c.is_whitespace() || c == '\u{FEFF}';
        let mut strict = text.as_bytes().to_vec();
        let mut at = 0;
        let mut depth = 0_usize;
        let mut last = b'[';
        let mut comma = None;
        while let Some(&byte) = strict.get(at) {
            let rest = &text[at..];
            let mut length = 1;
            match byte {
                b' ' | b'\n' => {}
                b'"' => {
                    while let Some(&inner) = strict.get(at + length).filter(|&&inner| inner != b'"') {
                        length += 1 + usize::from(inner == b'\\');
                    }
                    length += 1;
                }
                b'[' | b'{' if depth == limits::NESTING => return Err(self.too_deep(rest)),
                b'[' | b'{' => depth += 1,
                b']' | b'}' => {
                    depth = depth.saturating_sub(1);
                    comma.filter(|_| last == b',').into_iter().for_each(|comma| strict[comma] = b' ');
                }
                b',' if depth == 0 && last == b'}' => strict[at] = b' ',
                b',' => comma = (!matches!(last, b'[' | b'{')).then_some(at),
                b':' => {}
                b'/' | b'`' if rest.starts_with("//") || rest.starts_with("```") => {
                    length = rest.find('\n').unwrap_or(rest.len());
                    strict[at..at + length].fill(b' ');
                }
                _ => {
                    let is_plain = |byte: &u8| matches!(byte, b'0'..=b'9' | b'.' | b'-');
                    length = rest.bytes().take_while(is_plain).count().max(rest.ceil_char_boundary(1));
                    strict[at..at + length].fill(if rest.starts_with(is_blank) { b' ' } else { b'1' });
                }
            }
            last = if matches!(strict[at], b' ' | b'\n') { last } else { byte };
            at += length;
        }
        Ok(String::from_utf8(strict).expect("only whole characters are replaced"))
    }

    /// The outermost values, with their syntax checked.
    pub fn values(&self) -> impl Iterator<Item = Result<&'a str>> {
        let mut values = Deserializer::from_str(self.strict()).into_iter();
        let mut count = 0;
        std::iter::from_fn(move || {
            let mut value = values.next()?;
            if value.is_err() && self.mended.get().is_none() {
                let mended = match self.mend() {
                    Ok(mended) => self.mended.get_or_init(|| mended),
                    Err(error) => return Some(Err(error)),
                };
                values = Deserializer::from_str(mended).into_iter();
                value = values.nth(count)?;
            }
            count += 1;
            Some(value.map(|value| self.written(value)).map_err(|error| self.malformed(&error)))
        })
    }

    /// Calls `each` with the keys and values of an object, or with empty keys and the items of a list.
    pub fn for_each(&self, parent: &str, mut each: impl FnMut(&'a str, &'a str) -> Result<()>) -> Result<()> {
        if self.depth.replace(self.depth.get() + 1) == limits::NESTING {
            return Err(self.too_deep(parent));
        }
        let strict = &self.strict()[parent.as_ptr().addr() - self.source.text().as_ptr().addr()..][..parent.len()];
        let mut outcome = Ok(());
        let visitor = Children(|key: Option<&RawValue>, value: &RawValue| {
            outcome = each(key.map_or("", |key| self.written(key)), self.written(value));
            outcome.is_ok()
        });
        let parsed = Deserializer::from_str(strict).deserialize_any(visitor);
        self.depth.set(self.depth.get() - 1);
        outcome.and_then(|()| parsed.map_err(|error| self.malformed(&error)))
    }

    fn written(&self, value: &RawValue) -> &'a str {
        &self.source.text()[value.get().as_ptr().addr() - self.strict().as_ptr().addr()..][..value.get().len()]
    }

    fn too_deep(&self, value: &str) -> Error {
        let error = Error::new(format!("brackets are nested past the limit of {}", limits::NESTING));
        self.source.locate(first(value), error.with_hint("an array has at most two axes"))
    }

    fn malformed(&self, error: &serde_json::Error) -> Error {
        let text = self.source.text();
        if error.is_eof() {
            let error = Error::new("the text ends early").with_hint("close every bracket; a file may be cut short");
            return self.source.locate(&text[text.len()..], error);
        }
        let above: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let rest = &text[text.floor_char_boundary((above + error.column()).saturating_sub(1))..];
        let message = error.to_string();
        let error = Error::new(message.split(" at line ").next().unwrap_or_default());
        self.source.locate(first(rest), error.with_hint(r#"JSON is written [1, 2] or {"p": 1, "x": [2, 3]}"#))
    }
}

/// The first character.
pub fn first(text: &str) -> &str {
    &text[..text.ceil_char_boundary(1)]
}

/// The inside of a string, or any other value as it is.
pub fn unquoted(value: &str) -> &str {
    value.strip_prefix('"').map_or(value, |inside| inside[..inside.len() - 1].trim())
}

/// The text of a key. Any other value is taken as it is written.
pub fn decode(key: &str) -> Cow<'_, str> {
    let Some(inside) = key.strip_prefix('"').and_then(|key| key.strip_suffix('"')) else { return key.into() };
    let decoded = key.contains('\\').then(|| serde_json::from_str(key).ok()).flatten();
    decoded.map_or(Cow::Borrowed(inside), Cow::Owned)
}

/// Streams children to a function until it returns false.
struct Children<F>(F);

impl<'de, F: FnMut(Option<&RawValue>, &RawValue) -> bool> Visitor<'de> for Children<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list or an object")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<(), A::Error> {
        while let Some(item) = list.next_element()? {
            self.0(None, item).then_some(()).ok_or_else(|| de::Error::custom("stopped"))?;
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut object: A) -> Result<(), A::Error> {
        while let Some((key, value)) = object.next_entry()? {
            self.0(Some(key), value).then_some(()).ok_or_else(|| de::Error::custom("stopped"))?;
        }
        Ok(())
    }
}
