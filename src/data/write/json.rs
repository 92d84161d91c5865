//! A record as one JSON object.

use std::io::{self, Write};

use super::record::{Cell, Content};

pub fn write_json_line(out: &mut impl Write, record: &[Cell]) -> io::Result<()> {
    write_object(out, record)?;
    out.write_all(b"\n")
}

pub fn write_object(out: &mut impl Write, record: &[Cell]) -> io::Result<()> {
    let mut groups = Vec::new();
    // A group stands where its first cell does.
    let members = record.iter().filter(|cell| match cell.group {
        None => !matches!(cell.content, Content::Text("") | Content::Texts([])),
        Some(group) if groups.contains(&group) => false,
        Some(group) => {
            groups.push(group);
            true
        }
    });
    write_sequence(out, *b"{}", members, |out, first| match first.group {
        None => write_member(out, first),
        Some(group) => {
            write_key(out, group)?;
            write_sequence(
                out,
                *b"{}",
                record.iter().filter(|cell| cell.group == first.group && !cell.is_opening()),
                write_member,
            )
        }
    })
}

fn write_sequence<W: Write, T>(
    out: &mut W,
    [open, close]: [u8; 2],
    items: impl Iterator<Item = T>,
    mut write_item: impl FnMut(&mut W, T) -> io::Result<()>,
) -> io::Result<()> {
    out.write_all(&[open])?;
    for (index, item) in items.enumerate() {
        if index > 0 {
            out.write_all(b", ")?;
        }
        write_item(out, item)?;
    }
    out.write_all(&[close])
}

fn write_key(out: &mut impl Write, key: &str) -> io::Result<()> {
    serde_json::to_writer(&mut *out, key)?;
    out.write_all(b": ")
}

fn write_member<W: Write>(out: &mut W, cell: &Cell) -> io::Result<()> {
    write_key(out, cell.name)?;
    match cell.content {
        Content::Text(text) => Ok(serde_json::to_writer(out, text)?),
        Content::Texts(texts) => Ok(serde_json::to_writer(out, texts)?),
        Content::Count(count) => write!(out, "{count}"),
        Content::Numbers { dims, values } => write_array(out, dims, values),
        Content::Missing { .. } => out.write_all(b"null"),
    }
}

fn write_array<W: Write>(out: &mut W, dims: &[usize], values: &[f64]) -> io::Result<()> {
    let Some((&length, inner)) = dims.split_first() else {
        return match values[0] {
            value if value.is_infinite() => write!(out, "\"{value}\""),
            // The shortest digits that read back equal, and null for NaN.
            value => Ok(serde_json::to_writer(out, &value)?),
        };
    };
    let step: usize = inner.iter().product();
    write_sequence(out, *b"[]", 0..length, |out, index| write_array(out, inner, &values[index * step..]))
}
