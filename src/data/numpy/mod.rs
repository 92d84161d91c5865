//! NumPy's `.npy` files and `.npz` archives of them.

mod element;
mod npy;

use std::io::{Cursor, Read};

use zip::ZipArchive;
use zip::result::ZipError;

pub use npy::MAGIC;

use super::kind::Kind;
use super::names::{self, Names};
use super::source::quoted;
use super::table::{Field, Table};
use crate::error::{Error, Result};
use crate::linalg::{Array, Shape};
use npy::Npy;

pub fn read_npz_array(bytes: &[u8]) -> Result<Array> {
    let (mut archive, names) = open(bytes)?;
    if let [(index, _)] = names[..] {
        return read_array(archive.by_index(index).map_err(damaged)?);
    }
    let listed = names::first_few(names.iter().map(|(_, name)| quoted(name)));
    Err(Error::new(format!("one array is needed, but the archive holds {}: {listed}", names.len()))
        .with_hint("save the array alone with numpy.save, or a sparse matrix with scipy.io.mmwrite"))
}

pub fn read_npy_instances(bytes: &[u8], fields: &[Field], table: &mut Table) -> Result<()> {
    if fields.len() != 1 {
        return Err(Error::new("a .npy file does not say which parameter it gives")
            .with_hint(format!("name the arrays with numpy.savez; {}", names::list(fields))));
    }
    read_field(bytes, fields, 0, table)
}

pub fn read_npz_instances(bytes: &[u8], fields: &[Field], table: &mut Table) -> Result<()> {
    let (mut archive, arrays) = open(bytes)?;
    let names = Names::new(fields);
    let mut unknown = Vec::new();
    for (index, name) in &arrays {
        let entry = archive.by_index(*index).map_err(damaged)?;
        let result = match names.find_whole(name)? {
            Some(field) => read_field(entry, fields, field, table),
            None => kind_of(entry).map(|kind| unknown.push((name, kind))),
        };
        result.map_err(|error| error.within(format_args!("array {}", quoted(name))))?;
    }
    let left_out = names::left_out(fields, |field| table.columns[field].is_some());
    table.reading.skipped.extend(unknown.iter().map(|(name, _)| format!("array {} (no parameter)", quoted(name))));
    names::check_unknown(unknown.iter().map(|(name, kind)| (name.as_str(), *kind)), &left_out)
        .map_err(|(_, error)| error)
}

fn kind_of(reader: impl Read) -> Result<Kind> {
    Ok(match Npy::open_if_real(reader)? {
        Ok(_) => Kind::Number,
        // The letter after the byte order says that the type is complex.
        Err(name) if name.get(1..2) == Some("c") => Kind::Damaged,
        Err(_) => Kind::Label,
    })
}

pub fn read_array(reader: impl Read) -> Result<Array> {
    let array = Npy::open(reader)?;
    Ok(Array::new(Shape::from_dims(&array.dims)?, array.read_values()?))
}

fn read_field(reader: impl Read, fields: &[Field], index: usize, table: &mut Table) -> Result<()> {
    let array = Npy::open(reader)?;
    let field = &fields[index];
    let count = match array.dims.split_first() {
        Some((&count, each)) if field.fits(each) => count,
        _ if field.fits(&array.dims) => 1,
        _ => {
            let cause = format!("the shape {:?} does not hold instances of the shape {}", array.dims, field.shape);
            return Err(Error::new(cause).with_hint("put the instances along the first axis"));
        }
    };
    if table.columns[index].is_some() {
        return Err(Error::new(format!("`{}` is given twice", field.name)).with_hint("remove one of the arrays"));
    }
    if let Some(other) = table.columns.iter().position(Option::is_some).filter(|_| count != table.count) {
        let cause =
            format!("its count of instances is {count}, but that of `{}` is {}", fields[other].name, table.count);
        return Err(Error::new(cause).with_hint("make the first axes equal, or give a shared value with --set"));
    }
    table.count = count;
    table.columns[index] = Some(Vec::new());
    table.check_room(count)?;
    table.columns[index] = Some(array.read_values()?);
    Ok(())
}

type Archive<'a> = ZipArchive<Cursor<&'a [u8]>>;

/// The archive, with the index and name of each array in it.
fn open(bytes: &[u8]) -> Result<(Archive<'_>, Vec<(usize, String)>)> {
    let archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.has_duplicate_names() {
        return Err(Error::new("two arrays have the same name").with_hint("write the file again with numpy.savez"));
    }
    let mut arrays = Vec::new();
    for (index, file) in archive.file_names().enumerate() {
        arrays.extend(file.map_err(damaged)?.strip_suffix(".npy").map(|name| (index, name.to_owned())));
    }
    if arrays.is_empty() {
        return Err(
            Error::new("the archive holds no NumPy arrays").with_hint("unpack it, or write it with numpy.savez")
        );
    }
    Ok((archive, arrays))
}

fn damaged(error: ZipError) -> Error {
    Error::new(format!("the archive cannot be read: {error}")).with_hint("it may be cut short; write it again")
}
