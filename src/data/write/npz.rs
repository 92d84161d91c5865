//! Records as a `.npz` archive, one array a cell.
//!
//! An archive holds one array after another, but records arrive across all of them. So each array's bytes
//! collect in memory, and move in chunks to one scratch file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use npyz::{DType, WriteOptions, WriterBuilder};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::record::{Cell, Column, Content};

const BUFFER_BYTES: usize = 8 << 20;

pub struct Spool {
    file: File,
    arrays: Vec<Pending>,
}

/// Each entry is an `f64`. For a text that is its length in bytes, and the bytes follow.
#[derive(Default)]
struct Pending {
    buffer: Vec<u8>,
    /// The offset and length of each earlier buffer in the file.
    chunks: Vec<(u64, usize)>,
    /// The most characters in a text, if there are texts.
    text_width: Option<usize>,
    has_numbers: bool,
    /// Whether anything but counts has come.
    needs_floats: bool,
}

impl Spool {
    pub fn new(file: File) -> Self {
        Self { file, arrays: Vec::new() }
    }

    pub fn push(&mut self, record: &[Cell]) -> io::Result<()> {
        self.arrays.resize_with(record.len(), Pending::default);
        for (array, cell) in self.arrays.iter_mut().zip(record) {
            array.push(&cell.content);
            if array.has_numbers && array.text_width.is_some() {
                return Err(io::Error::other(format!("`{}` holds both texts and numbers", cell.name)));
            }
        }
        if self.arrays.iter().map(|array| array.buffer.len()).sum::<usize>() > BUFFER_BYTES {
            for array in &mut self.arrays {
                array.chunks.push((self.file.stream_position()?, array.buffer.len()));
                self.file.write_all(&array.buffer)?;
                array.buffer.clear();
            }
        }
        Ok(())
    }

    pub fn write_archive(mut self, out: &mut impl Write, columns: &[Column], count: usize) -> io::Result<()> {
        let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
        let mut archive = ZipWriter::new_stream(out);
        let mut chunk = Vec::new();
        for (array, column) in self.arrays.iter().zip(columns) {
            archive.start_file(format!("{}.npy", column.name), options)?;
            let dtype = DType::Plain(array.descr().parse().map_err(io::Error::other)?);
            let shape: Vec<_> = [count].iter().chain(&column.dims).map(|&axis| axis as u64).collect();
            WriteOptions::new_header_only().dtype(dtype).shape(&shape).writer(&mut archive).write_header_only()?;
            for &(offset, length) in &array.chunks {
                chunk.resize(length, 0);
                self.file.seek(SeekFrom::Start(offset))?;
                self.file.read_exact(&mut chunk)?;
                array.write_entries(&mut archive, &chunk)?;
            }
            array.write_entries(&mut archive, &array.buffer)?;
        }
        archive.finish()?;
        Ok(())
    }
}

impl Pending {
    fn push(&mut self, content: &Content) {
        let mut put = |value: f64| self.buffer.extend(value.to_le_bytes());
        match *content {
            Content::Count(count) => put(count as f64),
            Content::Numbers { values, .. } => values.iter().copied().for_each(put),
            Content::Missing { .. } => (0..content.entries()).for_each(|_| put(f64::NAN)),
            Content::Text(_) | Content::Texts(_) => {
                let text = content.flat_text();
                put(text.len() as f64);
                self.buffer.extend(text.as_bytes());
                self.text_width = self.text_width.max(Some(text.chars().count().max(1)));
            }
        }
        self.has_numbers |= matches!(content, Content::Count(_) | Content::Numbers { .. });
        self.needs_floats |= !matches!(content, Content::Count(_));
    }

    fn descr(&self) -> String {
        match self.text_width {
            Some(width) => format!("<U{width}"),
            None if self.needs_floats => "<f8".to_owned(),
            None => "<i8".to_owned(),
        }
    }

    fn write_entries(&self, out: &mut impl Write, mut spooled: &[u8]) -> io::Result<()> {
        if self.text_width.is_none() && self.needs_floats {
            return out.write_all(spooled);
        }
        while let Some((first, rest)) = spooled.split_first_chunk() {
            // The NaN of a missing text becomes the length 0.
            let number = f64::from_le_bytes(*first) as usize;
            spooled = rest;
            if let Some(width) = self.text_width {
                let text = String::from_utf8_lossy(&rest[..number]);
                let padded = text.chars().chain(std::iter::repeat('\0')).take(width);
                out.write_all(&padded.flat_map(|c| u32::from(c).to_le_bytes()).collect::<Vec<_>>())?;
                spooled = &rest[number..];
            } else {
                out.write_all(&(number as i64).to_le_bytes())?;
            }
        }
        Ok(())
    }
}
