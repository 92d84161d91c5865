//! Instances as JSON objects, alone, in a list or one a line, or as a table by columns.

use super::Nest;
use super::document::{Document, decode, first, unquoted};
use super::frame::{Frame, Members, Outer, all_begin_with, members};
use crate::data::kind::Kind;
use crate::data::names::{self, Names, Reference};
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
    /// The keys of the current instance that name no parameter, and what they hold.
    unknown: Vec<(&'a str, Kind)>,
    /// The parameters that the current instance gives entry by entry, with the key of such an entry.
    piecemeal: Vec<(usize, &'a str)>,
}

pub fn read_instances(source: &Source, fields: &[Field], table: &mut Table) -> Result<()> {
    let document = &Document::new(source);
    let names = Names::new(fields);
    let mut instances =
        Instances { document, fields, names, table, nest: Nest::default(), unknown: Vec::new(), piecemeal: Vec::new() };
    let mut line = 1;
    let mut counted = source.text();
    let mut values = document.values().peekable();
    while let Some(value) = values.next().transpose()? {
        let is_first = instances.table.count == 0;
        if is_first && value.starts_with('[') {
            document.for_each(value, |_, item| instances.read_object(item))?;
            let Some(next) = values.next() else { break };
            let error = Error::new("text follows the list").with_hint("put all instances in one list");
            return Err(source.locate(first(next?), error));
        }
        if is_first
            && value.starts_with('{')
            && values.peek().is_none()
            && let Some(frame) = instances.as_frame(value)?
        {
            return frame.rows.iter().try_for_each(|row| instances.read_row(value, &frame.names, row));
        }
        let (passed, rest) = counted.split_at(value.as_ptr().addr() - counted.as_ptr().addr());
        line += count_lines(passed);
        counted = rest;
        instances.table.lines.push(line as u32);
        instances.read_object(value)?;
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

impl<'a> Instances<'a> {
    /// The table that a file's only object is, unless it is one instance.
    fn as_frame(&mut self, object: &'a str) -> Result<Option<Frame<'a>>> {
        let document = self.document;
        let parts = members(document, object)?;
        let named: Members = parts.iter().copied().filter(|(key, _)| self.names.find(&decode(key)).is_some()).collect();
        if named.iter().any(|(key, value)| self.is_one_value(key, value)) {
            return Ok(None);
        }
        if let Some(frame) = Frame::of_envelope(document, &parts)? {
            return Ok(Some(frame));
        }
        if all_begin_with(&parts, '[') && !named.is_empty() {
            self.table.reading.note("each list is a column");
            return Frame::of_lists(document, &parts).map(Some);
        }
        if !all_begin_with(&parts, '{') || parts.iter().any(|(key, _)| decode(key) == BARE_GROUP) {
            return Ok(None);
        }
        let inner = members(document, parts[0].1)?;
        let outer = match named.is_empty() && inner.iter().any(|(key, _)| self.names.find(&decode(key)).is_some()) {
            true => Outer::Rows,
            false => Outer::Columns,
        };
        Frame::of_objects(document, &parts, outer).map(Some)
    }

    /// Whether `value` is, or is meant as, what `key` names in one instance. A column has one axis more.
    fn is_one_value(&mut self, key: &str, value: &str) -> bool {
        let Some(reference) = self.names.find(&decode(key)).filter(|_| value.starts_with('[')) else {
            return !value.starts_with('{');
        };
        let field = &self.fields[reference.field];
        if self.read_nest(&field.name, value).is_err() {
            return field.shape.len() > 1 && reference.indices.is_empty();
        }
        let dims = &self.nest.dims;
        reference.indices.is_empty() && (field.fits(dims) || dims[0] == 0 || !field.fits(&dims[1..]))
    }

    fn read_nest(&mut self, name: &str, value: &str) -> Result<()> {
        self.nest.indices.clear();
        self.nest.read_plain(value).map_or_else(|| self.nest.read(self.document, name, value), Ok)
    }

    fn read_object(&mut self, object: &'a str) -> Result<()> {
        let document = self.document;
        if !object.starts_with('{') {
            let hint = format!(r#"write each as {{"NAME": VALUE, …}}; {}"#, names::list(self.fields));
            let error = Error::new("an instance must be an object").with_hint(hint);
            return Err(document.source.locate(first(object), error));
        }
        self.begin(object)?;
        document.for_each(object, |key, value| {
            // Results nest their variables in an object, and can be read back.
            if value.starts_with('{') && decode(key) == BARE_GROUP {
                document.for_each(value, |key, value| self.member(key, value))
            } else {
                self.member(key, value)
            }
        })?;
        self.end()
    }

    fn read_row(&mut self, frame: &str, keys: &[&'a str], values: &[&'a str]) -> Result<()> {
        self.begin(frame)?;
        keys.iter().zip(values).try_for_each(|(key, value)| self.member(key, value))?;
        self.end()
    }

    fn begin(&mut self, place: &str) -> Result<()> {
        self.unknown.clear();
        self.piecemeal.clear();
        self.table.add_instance().map_err(|error| self.document.source.locate(first(place), error))
    }

    fn member(&mut self, written: &'a str, value: &str) -> Result<()> {
        let source = self.document.source;
        let key = &*decode(written);
        let locate = |error| source.locate(written, error);
        let Some(reference) = self.names.find(key) else {
            self.unknown.push((written, kind_of(self.document, value)?));
            return Ok(());
        };
        let fields = self.fields;
        let field = &fields[reference.field];
        self.read_nest(&field.name, value)?;
        let range = self.entries_of(&reference, key).map_err(locate)?;
        if !reference.indices.is_empty() && self.piecemeal.iter().all(|&(own, _)| own != reference.field) {
            self.piecemeal.push((reference.field, written));
        }
        let entries = &mut self.table.last_mut(reference.field).map_err(locate)?[range];
        if entries.iter().any(|entry| !entry.is_nan()) {
            let cause = format!("`{}` is given twice", field.name);
            return Err(locate(Error::new(cause).with_hint("remove one of them")));
        }
        entries.copy_from_slice(&self.nest.values);
        Ok(())
    }

    /// Where the numbers that were just read belong among the parameter's entries.
    fn entries_of(&self, reference: &Reference, key: &str) -> Result<std::ops::Range<usize>> {
        let Nest { dims, values, .. } = &self.nest;
        let field = &self.fields[reference.field];
        let expected = if !reference.indices.is_empty() {
            let position = reference.position(self.fields)?;
            if values.len() == 1 {
                return Ok(position..position + 1);
            }
            "an entry is one number".to_owned()
        } else if field.fits(dims) || (field.shape.len(), values.len()) == (0, 0) {
            return Ok(0..values.len());
        } else {
            format!("the parameter has {}", field.shape)
        };
        Err(Error::new(format!("{} has the shape {dims:?}, but {expected}", quoted(key)))
            .with_hint("give the value of one instance, by rows; several instances are a list of objects"))
    }

    fn end(&mut self) -> Result<()> {
        let source = self.document.source;
        for &(index, key) in &self.piecemeal {
            let field = &self.fields[index];
            if let Some(position) = self.table.last_mut(index)?.iter().position(|entry| entry.is_nan()) {
                let error = Error::new(format!("`{}` is missing", field.shape.entry_name(&field.name, position)));
                return Err(
                    source.locate(key, error.with_hint(format!("give every entry, or `{}` as one array", field.name)))
                );
            }
        }
        if self.unknown.is_empty() {
            return Ok(());
        }
        let keys: Vec<_> = self.unknown.iter().map(|&(key, kind)| (decode(key), kind)).collect();
        let left_out = names::left_out(self.fields, |field| self.table.given(self.table.count - 1, field).is_some());
        names::check_unknown(keys.iter().map(|(key, kind)| (&**key, *kind)), &left_out)
            .map_err(|(position, error)| source.locate(self.unknown[position].0, error))?;
        keys.iter().for_each(|(key, _)| self.table.reading.skip_key(key));
        Ok(())
    }
}
