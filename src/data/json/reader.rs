//! Reading JSON one value at a time. It allows `inf`, numbers in quotes, `//` comments and trailing commas.

use std::borrow::Cow;

use crate::data::number::{self, Kind};
use crate::data::source::{Source, quoted};
use crate::error::{Error, Result};
use crate::limits;

pub struct Reader<'a> {
    source: &'a Source,
    /// Never begins with a space or a comment.
    pub rest: &'a str,
    depth: usize,
}

/// An array while it is read.
struct Nest<'a> {
    name: &'a str,
    values: &'a mut Vec<f64>,
    /// The length of the first list at each depth, once that has ended.
    dims: Vec<Option<usize>>,
    indices: Vec<usize>,
}

impl<'a> Reader<'a> {
    pub fn new(source: &'a Source) -> Self {
        let mut reader = Self { source, rest: source.text(), depth: 0 };
        reader.take(0);
        reader
    }

    pub fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    /// Places `error` at the next character.
    pub fn locate(&self, error: Error) -> Error {
        self.source.locate(&self.rest[..self.rest.ceil_char_boundary(1)], error)
    }

    fn expected(&self, what: &str) -> Error {
        let (found, hint) = match self.rest.chars().next() {
            None => ("the text ends".to_owned(), "close every bracket; a file may be cut short"),
            Some(c) => {
                (format!("found {}", quoted(&c.to_string())), r#"JSON is written [1, 2] or {"p": 1, "x": [2, 3]}"#)
            }
        };
        self.locate(Error::new(format!("expected {what}, but {found}")).with_hint(hint))
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, mut rest) = self.rest.split_at(length);
        loop {
            rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
            if !rest.starts_with("//") && !rest.starts_with("```") {
                self.rest = rest;
                return taken;
            }
            rest = &rest[rest.find('\n').unwrap_or(rest.len())..];
        }
    }

    pub fn eat(&mut self, mark: char) -> bool {
        let found = self.rest.starts_with(mark);
        if found {
            self.take(1);
        }
        found
    }

    fn sequence(&mut self, [open, close]: [char; 2], mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        if self.depth == limits::NESTING {
            let cause = format!("brackets are nested past the limit of {}", limits::NESTING);
            return Err(self.locate(Error::new(cause).with_hint("an array has at most two axes")));
        }
        if !self.eat(open) {
            return Err(self.expected(&format!("`{open}`")));
        }
        self.depth += 1;
        while !self.eat(close) {
            item(self)?;
            if !self.eat(',') && !self.rest.starts_with(close) {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
        }
        self.depth -= 1;
        Ok(())
    }

    /// Calls `item` to read each item of a list.
    pub fn list(&mut self, item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.sequence(['[', ']'], item)
    }

    /// Calls `member` to read each value of an object, with its key decoded and as written.
    pub fn object(&mut self, mut member: impl FnMut(&mut Self, &str, &'a str) -> Result<()>) -> Result<()> {
        self.sequence(['{', '}'], |reader| {
            if !reader.rest.starts_with('"') {
                return Err(reader.expected("a name in double quotes"));
            }
            let written = reader.string()?;
            let key = match written.contains('\\').then(|| serde_json::from_str(written)) {
                Some(Ok(decoded)) => Cow::Owned(decoded),
                _ => Cow::Borrowed(&written[1..written.len() - 1]),
            };
            if reader.eat(':') { member(reader, &key, written) } else { Err(reader.expected("`:`")) }
        })
    }

    /// With its quotes.
    fn string(&mut self) -> Result<&'a str> {
        let mut end = 1;
        loop {
            match self.rest.as_bytes().get(end) {
                Some(b'"') => return Ok(self.take(end + 1)),
                Some(b'\\') => end += 2,
                Some(b'\n') | None => {
                    return Err(self.locate(Error::new("a quote is never closed").with_hint("close it")));
                }
                Some(_) => end += 1,
            }
        }
    }

    /// A number, a word or the inside of a string.
    fn atom(&mut self) -> Result<&'a str> {
        if self.rest.starts_with('"') {
            return self.string().map(|text| text[1..text.len() - 1].trim());
        }
        let ends = |c: char| c.is_whitespace() || matches!(c, ',' | ':' | '[' | ']' | '{' | '}' | '"' | '/');
        match self.rest.find(ends).unwrap_or(self.rest.len()) {
            0 => Err(self.expected("a number")),
            length => Ok(self.take(length)),
        }
    }

    /// Passes any value, and tells what in it is most like a number.
    pub fn skip(&mut self) -> Result<Kind> {
        let mut kind = Kind::Label;
        let mut inner = |reader: &mut Self| {
            kind = kind.min(reader.skip()?);
            Ok(())
        };
        match self.rest.as_bytes().first() {
            Some(b'[') => self.list(inner)?,
            Some(b'{') => self.object(|reader, _, _| inner(reader))?,
            _ => kind = Kind::of(self.atom()?),
        }
        Ok(kind)
    }

    /// Reads nested lists of numbers into `values`, and returns the length of each axis.
    pub fn array(&mut self, name: &str, values: &mut Vec<f64>) -> Result<Vec<usize>> {
        values.clear();
        let mut nest = Nest { name, values, dims: Vec::new(), indices: Vec::new() };
        self.nested(&mut nest)?;
        Ok(nest.dims.into_iter().flatten().collect())
    }

    fn nested(&mut self, nest: &mut Nest) -> Result<()> {
        let (start, source, depth) = (self.rest, self.source, nest.indices.len());
        let ragged = |nest: &Nest| {
            let error =
                Error::new("this differs in length from the ones before").with_hint("make all rows equally long");
            source.locate(&start[..start.ceil_char_boundary(1)], nest.name_entry(error))
        };
        if !start.starts_with('[') {
            let text = self.atom()?;
            nest.push(text).map_err(|error| source.locate(text, nest.name_entry(error)))?;
            return if depth == nest.dims.len() { Ok(()) } else { Err(ragged(nest)) };
        }
        if depth == nest.dims.len() {
            if !nest.values.is_empty() {
                return Err(ragged(nest));
            }
            nest.dims.push(None);
        }
        let mut length = 0;
        self.list(|reader| {
            nest.indices.push(length);
            reader.nested(nest)?;
            nest.indices.pop();
            length += 1;
            Ok(())
        })?;
        if *nest.dims[depth].get_or_insert(length) == length { Ok(()) } else { Err(ragged(nest)) }
    }
}

impl Nest<'_> {
    fn push(&mut self, text: &str) -> Result<()> {
        if self.values.len() == limits::ENTRIES {
            let cause = format!("the array is past the limit of {} entries", limits::ENTRIES);
            return Err(Error::new(cause).with_hint("a large sparse matrix can be loaded from a .mtx file"));
        }
        self.values.push(number::parse_alone(text).ok_or_else(|| number::refusal(text))?);
        Ok(())
    }

    fn name_entry(&self, error: Error) -> Error {
        match (self.name, self.indices.as_slice()) {
            ("", []) => error,
            (name, []) => error.within(format_args!("`{name}`")),
            (name, indices) => error.within(format_args!("entry `{name}{indices:?}`")),
        }
    }
}
