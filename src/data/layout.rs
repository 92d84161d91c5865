//! What a user says outright about a table.

use std::fmt;

use super::number::Mark;
use crate::error::{Error, Result};

/// How [`load_table`](crate::functions::load_table) reads a table. What is not said is found from the file.
///
/// ```
/// use l2o::TableLayout;
/// use l2o::functions::load_table;
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("sales.csv");
/// std::fs::write(&path, "2022,2023\n10,20\n30,40\n").unwrap();
/// let latest = load_table(&path, &TableLayout::default().header(true).columns(["2023"]));
/// l2o::Model::new().constant("latest", latest)?;
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TableLayout {
    pub(crate) columns: Option<Selection>,
    pub(crate) header: Option<bool>,
    pub(crate) decimal: Option<char>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    Names(Vec<String>),
    Positions(Vec<usize>),
}

impl TableLayout {
    /// Reads the columns with these names, in this order, and no others.
    #[must_use]
    pub fn columns(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: Some(Selection::Names(names.into_iter().map(Into::into).collect())), ..self }
    }

    /// Reads the columns at these positions, counted from 0 over all of the file's columns.
    #[must_use]
    pub fn columns_at(self, positions: impl IntoIterator<Item = usize>) -> Self {
        Self { columns: Some(Selection::Positions(positions.into_iter().collect())), ..self }
    }

    /// Says whether the table's first row names its columns.
    #[must_use]
    pub fn header(self, has_header: bool) -> Self {
        Self { header: Some(has_header), ..self }
    }

    /// Says whether the decimal mark is `'.'` or `','`.
    #[must_use]
    pub fn decimal(self, mark: char) -> Self {
        Self { decimal: Some(mark), ..self }
    }

    pub(crate) fn is_silent(&self) -> bool {
        *self == Self::default()
    }

    /// The names that were asked for, if any were.
    pub(super) fn names(&self) -> &[String] {
        match &self.columns {
            Some(Selection::Names(names)) => names,
            _ => &[],
        }
    }

    pub(super) fn mark(&self) -> Option<Mark> {
        self.decimal.map(|mark| if mark == ',' { Mark::Comma } else { Mark::Point })
    }

    pub(super) fn check(&self) -> Result<()> {
        let is_empty = match &self.columns {
            Some(Selection::Names(names)) => names.is_empty(),
            Some(Selection::Positions(positions)) => positions.is_empty(),
            None => false,
        };
        if is_empty {
            Err(Error::new("`columns` is empty").with_hint("name a column, or leave `columns` out to read them all"))
        } else if self.header == Some(false) && !self.names().is_empty() {
            Err(Error::new("a table without a header has no names for its columns")
                .with_hint("give their positions, as in `columns = [0, 2]`"))
        } else if self.decimal.is_some_and(|mark| !['.', ','].contains(&mark)) {
            Err(Error::new("the decimal mark is a point or a comma").with_hint(r#"write `decimal = ","`"#))
        } else {
            Ok(())
        }
    }

    /// Refuses to be applied to what has neither columns nor a header.
    pub(super) fn require_silent(&self, file: &str) -> Result<()> {
        if self.is_silent() {
            return Ok(());
        }
        Err(Error::new(format!("{file}: this is a bare array, so it takes no `columns`, `header` or `decimal`"))
            .with_hint("load it whole and index it, as in `[:, [0, 2]]`"))
    }
}

/// The arguments of `load` after the file's name, each with its comma. Saved solvers find their tables by this text.
impl fmt::Display for TableLayout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.columns {
            Some(Selection::Names(names)) => write!(f, r#", columns = ["{}"]"#, names.join(r#"", ""#))?,
            Some(Selection::Positions(positions)) => write!(f, ", columns = {positions:?}")?,
            None => {}
        }
        self.header.iter().try_for_each(|header| write!(f, ", header = {header}"))?;
        self.decimal.iter().try_for_each(|mark| write!(f, r#", decimal = "{mark}""#))
    }
}
