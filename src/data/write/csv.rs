//! Records as CSV, one column an entry.

use std::io::{self, Write};

use super::record::{Cell, Column, Content};

struct Line<'a, W> {
    out: &'a mut W,
    cells: usize,
    is_blank: bool,
}

pub fn write_header(out: &mut impl Write, columns: &[Column]) -> io::Result<()> {
    let mut line = Line { out, cells: 0, is_blank: true };
    for column in columns {
        for position in 0..column.dims.iter().product() {
            line.text(&entry_name(column, position))?;
        }
    }
    line.end()
}

pub fn write_row(out: &mut impl Write, record: &[Cell]) -> io::Result<()> {
    let mut line = Line { out, cells: 0, is_blank: true };
    for Cell { content, .. } in record {
        match *content {
            Content::Text(_) | Content::Texts(_) => line.text(&content.flat_text())?,
            Content::Count(count) => line.text(&count.to_string())?,
            Content::Numbers { values, .. } => values.iter().try_for_each(|&value| line.number(value))?,
            Content::Missing { .. } => (0..content.entries()).try_for_each(|_| line.text(""))?,
        }
    }
    line.end()
}

fn entry_name(Column { name, dims }: &Column, position: usize) -> String {
    let indices: Vec<String> = crate::data::table::indices(position, dims).iter().map(usize::to_string).collect();
    if dims.is_empty() { name.clone() } else { format!("{name}[{}]", indices.join(",")) }
}

impl<W: Write> Line<'_, W> {
    fn begin_cell(&mut self, is_empty: bool) -> io::Result<()> {
        self.cells += 1;
        self.is_blank &= is_empty;
        if self.cells > 1 { self.out.write_all(b",") } else { Ok(()) }
    }

    fn text(&mut self, text: &str) -> io::Result<()> {
        self.begin_cell(text.is_empty())?;
        // `csv` cannot be told to quote the other separators and comment marks that readers look for.
        if text.contains([',', ';', '|', '"', '#', '/', '`', '\t', '\n', '\r']) {
            write!(self.out, "\"{}\"", text.replace('"', "\"\""))
        } else {
            self.out.write_all(text.as_bytes())
        }
    }

    fn number(&mut self, value: f64) -> io::Result<()> {
        self.begin_cell(false)?;
        if value.is_finite() { Ok(serde_json::to_writer(&mut *self.out, &value)?) } else { write!(self.out, "{value}") }
    }

    fn end(self) -> io::Result<()> {
        // Readers skip a blank line, which would lose the record.
        self.out.write_all(if self.is_blank && self.cells == 1 { b"\"\"\n" } else { b"\n" })
    }
}
