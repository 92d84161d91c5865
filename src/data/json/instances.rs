//! Instances as JSON objects: one, a list of them, or one a line.

use std::borrow::Cow;

use super::Nest;
use super::document::{Document, first, unquoted};
use crate::data::names::{self, Names};
use crate::data::number::Kind;
use crate::data::source::{Source, count_lines, quoted};
use crate::data::table::{Field, Table};
use crate::data::write::BARE_GROUP;
use crate::error::{Error, Result};

struct Instances<'a> {
    document: &'a Document<'a>,
    fields: &'a [Field],
    names: Names<'a>,
    table: &'a mut Table,
    nest: Nest,
    /// The keys of the current object that may be misspelt parameters: decoded, as written, and what they hold.
    unknown: Vec<(String, &'a str, Kind)>,
}

pub fn read_instances(source: &Source, fields: &[Field], table: &mut Table) -> Result<()> {
    let document = &Document::new(source);
    let mut instances =
        Instances { document, fields, names: Names::new(fields), table, nest: Nest::default(), unknown: Vec::new() };
    let (mut line, mut counted) = (1, source.text());
    let mut values = document.values();
    while let Some(value) = values.next().transpose()? {
        if value.starts_with('[') && instances.table.count == 0 {
            document.for_each(value, |_, item| instances.read(item))?;
            let Some(next) = values.next() else { break };
            let error = Error::new("text follows the list").with_hint("put all instances in one list");
            return Err(source.locate(first(next?), error));
        }
        let (passed, rest) = counted.split_at(value.as_ptr().addr() - counted.as_ptr().addr());
        (line, counted) = (line + count_lines(passed), rest);
        instances.table.lines.push(line as u32);
        instances.read(value)?;
    }
    Ok(())
}

/// What in a value is most like a number.
fn kind_of(document: &Document, value: &str) -> Result<Kind> {
    if !value.starts_with(['[', '{']) {
        return Ok(Kind::of(unquoted(value)));
    }
    let mut kind = Kind::Label;
    document.for_each(value, |_, inner| kind_of(document, inner).map(|inner| kind = kind.min(inner)))?;
    Ok(kind)
}

fn decode(key: &str) -> Cow<'_, str> {
    let decoded = key.contains('\\').then(|| serde_json::from_str(key).ok()).flatten();
    decoded.map_or(Cow::Borrowed(&key[1..key.len() - 1]), Cow::Owned)
}

impl<'a> Instances<'a> {
    fn read(&mut self, object: &'a str) -> Result<()> {
        let document = self.document;
        let locate = |error| document.source.locate(first(object), error);
        if !object.starts_with('{') {
            let hint = format!(r#"write each as {{"NAME": VALUE, …}}; {}"#, names::list(self.fields));
            return Err(locate(Error::new("an instance must be an object").with_hint(hint)));
        }
        self.table.add_instance().map_err(locate)?;
        self.unknown.clear();
        document.for_each(object, |key, value| {
            // Results nest their variables in an object, and can be read back.
            if value.starts_with('{') && decode(key) == BARE_GROUP {
                document.for_each(value, |key, value| self.member(key, value))
            } else {
                self.member(key, value)
            }
        })?;
        self.check_unknown()
    }

    fn is_given(&self, field: usize) -> bool {
        self.table.given(self.table.count - 1, field).is_some()
    }

    fn member(&mut self, written: &'a str, value: &str) -> Result<()> {
        let (source, key) = (self.document.source, &*decode(written));
        let locate = |error| source.locate(written, error);
        let Some(index) = self.names.find_whole(key).map_err(locate)? else {
            let kind = kind_of(self.document, value)?;
            if kind != Kind::Label && !names::is_label(key) {
                self.unknown.push((key.to_owned(), written, kind));
            }
            return Ok(());
        };
        let field = &self.fields[index];
        if field.shape.len() > 0 && self.is_given(index) {
            let cause = format!("`{}` is given twice", field.name);
            return Err(locate(Error::new(cause).with_hint("remove one of them")));
        }
        if self.nest.read_plain(value).is_none() {
            self.nest.read(self.document, &field.name, value)?;
        }
        let Nest { dims, values, .. } = &self.nest;
        if !field.fits(dims) && (field.shape.len(), values.len()) != (0, 0) {
            let cause = format!("{} has the shape {dims:?}, but the parameter has {}", quoted(key), field.shape);
            let hint = "give the value of one instance, by rows; several instances are a list of objects";
            return Err(locate(Error::new(cause).with_hint(hint)));
        }
        self.table.last_mut(index).map_err(locate)?.copy_from_slice(values);
        Ok(())
    }

    fn check_unknown(&self) -> Result<()> {
        if self.unknown.is_empty() {
            return Ok(());
        }
        let left_out = names::left_out(self.fields, |field| self.is_given(field));
        if left_out.is_empty() {
            return Ok(());
        }
        let near = self.unknown.iter().find(|(key, ..)| names::suggestion(key, &left_out).is_some());
        match near.or_else(|| self.unknown.iter().find(|(.., kind)| *kind != Kind::Gap)) {
            Some((key, written, _)) => Err(self.document.source.locate(written, names::unknown(key, &left_out))),
            None => Ok(()),
        }
    }
}
