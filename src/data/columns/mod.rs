//! Which columns of a table hold its values.
//!
//! A column is skipped only on evidence that it labels the rows. Any other is read, so that a cell that is no number
//! is refused where it stands.

mod profile;

pub use profile::{Count, Profile};

use super::layout::Selection;
use super::names;
use super::reading::Reading;
use super::source::quoted;
use crate::error::{Error, Result, did_you_mean};
use crate::linalg::Shape;

pub struct Column<'a> {
    /// What each row of the header calls it. There are none without a header.
    pub levels: Vec<&'a str>,
    /// The one name by which it is judged, if there is a header.
    pub name: Option<&'a str>,
    pub profile: Profile<'a>,
}

/// The columns of a table, and a way to place an error at the top of one.
pub struct Columns<'a> {
    pub all: Vec<Column<'a>>,
    pub height: usize,
    pub locate: &'a dyn Fn(usize, Error) -> Error,
}

enum Role {
    Values,
    Skipped(&'static str),
}

/// Where a column stands among the values.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    First,
    /// All columns before it are skipped.
    Leading,
    Later,
}

/// The way out of any doubt about a column.
pub const NAME_THE_COLUMNS: &str = "say which to read with `load(…, columns = […])`";

impl Column<'_> {
    pub fn full_name(&self) -> String {
        self.levels.iter().copied().filter(|level| !level.is_empty()).collect::<Vec<_>>().join(" ")
    }

    /// Whether the header leaves it without a name, as pandas and R leave the names of rows.
    fn is_unnamed(&self) -> bool {
        self.name.is_some_and(names::is_blank)
    }

    fn is_named(&self, test: fn(&str) -> bool) -> bool {
        self.name.is_some_and(test)
    }
}

impl Columns<'_> {
    /// The positions to read, in order.
    pub fn choose(&self, selection: Option<&Selection>, reading: &mut Reading) -> Result<Vec<usize>> {
        let (chosen, roles) = match selection {
            None => {
                let roles = self.roles()?;
                ((0..roles.len()).filter(|&column| matches!(roles[column], Role::Values)).collect(), roles)
            }
            Some(selection) => {
                let chosen = self.find_all(selection)?;
                let mut roles: Vec<Role> = self.all.iter().map(|_| Role::Skipped("not asked for")).collect();
                chosen.iter().for_each(|&column| roles[column] = Role::Values);
                (chosen, roles)
            }
        };
        for (position, (column, role)) in self.all.iter().zip(roles).enumerate() {
            if let Role::Skipped(reason) = role {
                reading.skip_column(position, &column.full_name(), reason);
            }
        }
        if self.all.iter().any(|column| !column.levels.is_empty()) {
            reading.header = chosen.iter().map(|&column| self.all[column].full_name()).collect();
        }
        Ok(chosen)
    }

    /// A single row or column is a vector.
    pub fn shape(&self, chosen: &[usize]) -> Result<Shape> {
        let shape = match (self.height, chosen.len()) {
            (0, _) | (_, 0) => return Err((self.locate)(0, no_numbers())),
            (1, n) | (n, 1) => Shape::Vector(n),
            (rows, cols) => Shape::Matrix(rows, cols),
        };
        shape.within_limit().map_err(|error| (self.locate)(0, error))?;
        Ok(shape)
    }

    fn roles(&self) -> Result<Vec<Role>> {
        let may_be_values = |column: &Column| column.profile.numbers > 0 || column.profile.has_damaged();
        let last = self.all.iter().rposition(may_be_values).unwrap_or(0);
        let has_undated = self.all.iter().any(|column| may_be_values(column) && !column.is_named(names::is_date));
        let mut roles = Vec::with_capacity(self.all.len());
        let mut place = Place::First;
        for (position, column) in self.all.iter().enumerate() {
            let role = if column.profile.is_empty() {
                Ok(Self::role_of_empty(column, position > last || (place != Place::Later && self.height > 1)))
            } else if column.is_named(names::is_date) && has_undated {
                Ok(Role::Skipped("dates"))
            } else if column.profile.has_text() {
                self.role_of_text(column, place)
            } else if place != Place::Later && position < last {
                self.role_of_leading_numbers(position, place)
            } else {
                Ok(Role::Values)
            };
            let role = role.map_err(|error| (self.locate)(position, error))?;
            place = if place == Place::Later || matches!(role, Role::Values) { Place::Later } else { Place::Leading };
            roles.push(role);
        }
        Ok(roles)
    }

    /// An empty column among the numbers, or an empty cell before those of a single row, is a gap and no margin.
    fn role_of_empty(column: &Column, is_outside: bool) -> Role {
        let is_margin = is_outside && column.name.is_none_or(names::is_blank);
        if is_margin || column.is_named(names::is_remark) { Role::Skipped("empty") } else { Role::Values }
    }

    fn role_of_text(&self, column: &Column, place: Place) -> Result<Role> {
        let profile = &column.profile;
        let is_leading = place != Place::Later;
        if column.is_named(names::is_identifier) || (is_leading && column.is_unnamed()) {
            return Ok(Role::Skipped("names"));
        }
        if profile.numbers > 0 {
            return Ok(Role::Values);
        }
        // `T` and `F` in a first column are more likely tickers.
        if let Some(answer) = profile.answers().filter(|answer| place != Place::First || answer.len() > 1) {
            let cause = format!("answers such as {} could be values or labels", quoted(answer));
            return Err(Error::new(cause).with_hint(format!("write 1 and 0, or {NAME_THE_COLUMNS}")));
        }
        let is_text = if column.is_named(names::is_remark) {
            true
        } else if column.is_named(names::is_label) && profile.may_be_short_dates() {
            is_leading || self.height > 1
        } else if is_leading {
            profile.reads_as_row_names()
        } else {
            // Without a header or a second row, nothing tells a column of text from a spoilt cell.
            profile.is_mostly_labels() && column.name.is_some() && self.height > 1
        };
        Ok(if is_text { Role::Skipped("text") } else { Role::Values })
    }

    /// Of a column that has only skipped ones before it, and numbers after it.
    fn role_of_leading_numbers(&self, position: usize, place: Place) -> Result<Role> {
        let column = &self.all[position];
        let count = column.profile.count;
        let is_index = if column.is_unnamed() {
            count.is_whole()
        } else if column.is_named(names::is_index) && (place == Place::First || count.is_whole()) {
            // After a column of dates, `index` may be a price index.
            count.rises() && (place == Place::First || count.starts_low() || column.is_named(names::is_identifier))
        } else if self.may_be_old_row_names(position) {
            false
        } else {
            return Ok(Role::Values);
        };
        if is_index {
            return Ok(Role::Skipped("an index"));
        }
        Err(Error::new("this column could be an index or data")
            .with_hint(format!("remove it, give it a name such as `value`, or {NAME_THE_COLUMNS}")))
    }

    /// R calls the row numbers of a file that it reads `X`, and then writes them beside the new ones.
    fn may_be_old_row_names(&self, position: usize) -> bool {
        let column = &self.all[position];
        let is_coordinate = self.all[position + 1].name == Some("Y");
        column.name == Some("X") && position > 0 && column.profile.count.counts_from(1) && !is_coordinate
    }

    fn find_all(&self, selection: &Selection) -> Result<Vec<usize>> {
        let found: Result<Vec<usize>> = match selection {
            Selection::Names(names) => names.iter().map(|name| self.find(name)).collect(),
            Selection::Positions(positions) => positions.iter().map(|&position| self.at(position)).collect(),
        };
        found.map_err(|error| (self.locate)(0, error))
    }

    fn at(&self, position: usize) -> Result<usize> {
        if position < self.all.len() {
            return Ok(position);
        }
        let last = self.all.len().saturating_sub(1);
        Err(Error::new(format!("the table has no column at position {position}"))
            .with_hint(format!("positions run from 0 to {last}; a name goes in quotes")))
    }

    /// By the name in any row of the header, or by those of all rows joined. Case and spacing count only to break a tie.
    fn find(&self, name: &str) -> Result<usize> {
        let matching = |is_same: &dyn Fn(&str) -> bool| -> Vec<usize> {
            let matches =
                |column: &Column| column.levels.iter().any(|level| is_same(level)) || is_same(&column.full_name());
            (0..self.all.len()).filter(|&column| matches(&self.all[column])).collect()
        };
        let mut found = matching(&|own| own == name);
        if found.is_empty() {
            found = matching(&|own| names::are_alike(own, name));
        }
        match found[..] {
            [column] => Ok(column),
            [] => {
                let known: Vec<String> = self.all.iter().map(Column::full_name).filter(|own| !own.is_empty()).collect();
                let levels = self.all.iter().flat_map(|column| column.levels.iter().copied());
                let hint = did_you_mean(name, levels.chain(known.iter().map(String::as_str))).unwrap_or_else(|| {
                    format!("the columns are {}", names::first_few(known.iter().map(|own| quoted(own))))
                });
                Err(Error::new(format!("there is no column {}", quoted(name))).with_hint(hint))
            }
            _ => {
                let each = found.iter().map(|&column| format!("{} at {column}", quoted(&self.all[column].full_name())));
                Err(Error::new(format!("{} columns are called {}", found.len(), quoted(name)))
                    .with_hint(format!("give a full name or a position: {}", names::first_few(each))))
            }
        }
    }
}

pub fn no_numbers() -> Error {
    Error::new("the file holds no numbers").with_hint("write rows of plain numbers, like `1.5,2`")
}
