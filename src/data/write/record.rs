//! One instance or answer, as the writers see it.

use std::borrow::Cow;
use std::collections::HashSet;

/// The group whose cells go by their own names in flat formats.
pub const BARE_GROUP: &str = "variables";

#[derive(Clone, Copy, Debug)]
pub struct Cell<'a> {
    /// In JSON, the cells of a group nest in one object.
    pub group: Option<&'a str>,
    pub name: &'a str,
    pub content: Content<'a>,
}

#[derive(Clone, Copy, Debug)]
pub enum Content<'a> {
    Text(&'a str),
    Texts(&'a [String]),
    Count(usize),
    /// Row-major.
    Numbers {
        dims: &'a [usize],
        values: &'a [f64],
    },
    Missing {
        dims: &'a [usize],
    },
}

/// A cell's name and shape in the flat formats, CSV and `.npz`.
pub struct Column {
    pub name: String,
    pub dims: Vec<usize>,
}

impl<'a> Cell<'a> {
    /// Makes a group appear in JSON even if no cell joins it. It holds nothing itself.
    pub fn opening(group: &'a str) -> Self {
        Self { group: Some(group), name: "", content: Content::Text("") }
    }

    pub(super) fn is_opening(&self) -> bool {
        self.name.is_empty()
    }
}

impl<'a> Content<'a> {
    pub(super) fn dims(&self) -> &'a [usize] {
        match *self {
            Self::Numbers { dims, .. } | Self::Missing { dims } => dims,
            Self::Text(_) | Self::Texts(_) | Self::Count(_) => &[],
        }
    }

    pub(super) fn entries(&self) -> usize {
        self.dims().iter().product()
    }

    /// Empty unless the content is text.
    pub(super) fn flat_text(&self) -> Cow<'a, str> {
        match *self {
            Self::Text(text) => text.into(),
            Self::Texts(texts) => texts.join("; ").into(),
            _ => "".into(),
        }
    }
}

impl Column {
    pub fn all_of(record: &[Cell]) -> Vec<Self> {
        let taken: HashSet<_> = record.iter().filter(|cell| cell.group.is_none()).map(|cell| cell.name).collect();
        let name = |cell: &Cell| match cell.group {
            Some(group) if group != BARE_GROUP || taken.contains(cell.name) => format!("{group}.{}", cell.name),
            _ => cell.name.to_owned(),
        };
        record.iter().map(|cell| Self { name: name(cell), dims: cell.content.dims().to_vec() }).collect()
    }

    pub fn fits(&self, cell: &Cell) -> bool {
        let is_whole =
            !matches!(cell.content, Content::Numbers { values, .. } if values.len() != cell.content.entries());
        is_whole && cell.content.dims() == self.dims
    }
}
