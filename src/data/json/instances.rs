//! Instances as JSON objects: one, a list of them, or one a line.

use super::reader::Reader;
use crate::data::names::{self, Names};
use crate::data::number::Kind;
use crate::data::source::{Source, count_lines, quoted};
use crate::data::table::{Field, Table};
use crate::data::write::BARE_GROUP;
use crate::error::{Error, Result};

struct Instances<'a> {
    source: &'a Source,
    fields: &'a [Field],
    names: Names<'a>,
    table: &'a mut Table,
    values: Vec<f64>,
    /// The keys of the current object that may be misspelt parameters: decoded, as written, and what they hold.
    unknown: Vec<(String, &'a str, Kind)>,
}

pub fn read_instances(source: &Source, fields: &[Field], table: &mut Table) -> Result<()> {
    let mut reader = Reader::new(source);
    let mut instances =
        Instances { source, fields, names: Names::new(fields), table, values: Vec::new(), unknown: Vec::new() };
    if reader.rest.starts_with('[') {
        reader.list(|reader| instances.read(reader))?;
        if !reader.is_done() {
            return Err(reader.locate(Error::new("text follows the list").with_hint("put all instances in one list")));
        }
    }
    let (mut line, mut counted) = (1, source.text());
    while !reader.is_done() {
        line += count_lines(&counted[..counted.len() - reader.rest.len()]);
        counted = reader.rest;
        instances.table.lines.push(line as u32);
        instances.read(&mut reader)?;
        reader.eat(',');
    }
    Ok(())
}

impl<'a> Instances<'a> {
    fn read(&mut self, reader: &mut Reader<'a>) -> Result<()> {
        if !reader.rest.starts_with('{') {
            let hint = format!(r#"write each as {{"NAME": VALUE, …}}; {}"#, names::list(self.fields));
            return Err(reader.locate(Error::new("an instance must be an object").with_hint(hint)));
        }
        self.table.add_instance().map_err(|error| reader.locate(error))?;
        self.unknown.clear();
        reader.object(|reader, key, written| {
            // Results nest their variables in an object, and can be read back.
            if key == BARE_GROUP && reader.rest.starts_with('{') {
                reader.object(|reader, key, written| self.member(reader, key, written))
            } else {
                self.member(reader, key, written)
            }
        })?;
        self.check_unknown()
    }

    fn is_given(&self, field: usize) -> bool {
        self.table.given(self.table.count - 1, field).is_some()
    }

    fn member(&mut self, reader: &mut Reader<'a>, key: &str, written: &'a str) -> Result<()> {
        let source = self.source;
        let locate = |error| source.locate(written, error);
        let Some(index) = self.names.find_whole(key).map_err(locate)? else {
            let kind = reader.skip()?;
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
        let dims = reader.array(&field.name, &mut self.values)?;
        if !field.fits(&dims) && (field.shape.len(), self.values.len()) != (0, 0) {
            let cause = format!("{} has the shape {dims:?}, but the parameter has {}", quoted(key), field.shape);
            let hint = "give the value of one instance, by rows; several instances are a list of objects";
            return Err(locate(Error::new(cause).with_hint(hint)));
        }
        self.table.last_mut(index).map_err(locate)?.copy_from_slice(&self.values);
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
            Some((key, written, _)) => Err(self.source.locate(written, names::unknown(key, &left_out))),
            None => Ok(()),
        }
    }
}
