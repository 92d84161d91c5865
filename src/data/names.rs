//! Matching the names of columns, keys and arrays to parameters.

use std::collections::HashMap;

use super::number::{is_digits, to_ascii};
use super::source::quoted;
use super::table::Field;
use crate::error::{Error, Result, did_you_mean};
use crate::linalg::Shape;

pub struct Names<'a> {
    fields: &'a [Field],
    exact: HashMap<String, usize>,
    /// `None` where parameters differ only in case.
    caseless: HashMap<String, Option<usize>>,
}

/// A parameter, with the indices that were written after its name.
pub struct Reference {
    pub field: usize,
    pub indices: Vec<usize>,
}

impl<'a> Names<'a> {
    pub fn new(fields: &'a [Field]) -> Self {
        let (mut exact, mut caseless) = (HashMap::new(), HashMap::new());
        for (index, field) in fields.iter().enumerate() {
            let name = tidy(&field.name);
            caseless.entry(name.to_lowercase()).and_modify(|only| *only = None).or_insert(Some(index));
            exact.insert(name, index);
        }
        Self { fields, exact, caseless }
    }

    /// Reads `p`, `x[0]`, `A[0,1]`, `A[0][1]`, `x_0` or `A_0_1`.
    pub fn find(&self, name: &str) -> Option<Reference> {
        let name = tidy(name);
        self.find_with(&name, |base| self.exact.get(base).copied())
            .or_else(|| self.find_with(&name.to_lowercase(), |base| *self.caseless.get(base)?))
    }

    fn find_with(&self, name: &str, look_up: impl Fn(&str) -> Option<usize>) -> Option<Reference> {
        if let Some(field) = look_up(name) {
            return Some(Reference { field, indices: Vec::new() });
        }
        if let Some((base, brackets)) = name.split_once(['[', '(']) {
            let field = look_up(base.trim_end_matches('_'))?;
            let parts = brackets.split(['[', ']', '(', ')', ',', ';', '_']).filter(|part| !part.is_empty());
            return Some(Reference { field, indices: parts.map(index).collect::<Option<_>>()? });
        }
        let (mut base, mut indices) = (name, Vec::new());
        while indices.len() < 2 {
            let (before, last) = base.rsplit_once('_')?;
            indices.insert(0, index(last)?);
            base = before;
            if let Some(field) = look_up(base).filter(|&field| self.fields[field].shape.dims().len() == indices.len()) {
                return Some(Reference { field, indices });
            }
        }
        None
    }

    /// The parameter that a key or an array's name stands for as a whole.
    pub fn find_whole(&self, name: &str) -> Result<Option<usize>> {
        match self.find(name) {
            Some(Reference { field, indices }) if !indices.is_empty() => {
                let whole = &self.fields[field].name;
                Err(Error::new(format!("{} names one entry of `{whole}`", quoted(name)))
                    .with_hint(format!("give `{whole}` as one array")))
            }
            found => Ok(found.map(|reference| reference.field)),
        }
    }
}

impl Reference {
    /// The row-major position of the entry.
    pub fn position(&self, fields: &[Field]) -> Result<usize> {
        let Field { name, shape } = &fields[self.field];
        match (*shape, self.indices.as_slice()) {
            (_, [] | [0]) if shape.len() == 1 => Ok(0),
            (Shape::Vector(n), &[i]) if i < n => Ok(i),
            (Shape::Matrix(rows, cols), &[i, j]) if i < rows && j < cols => Ok(i * cols + j),
            _ => Err(Error::new(format!("this is no entry of `{name}`, which has the shape {shape}"))
                .with_hint(format!("give {}; indices start at 0", columns_of(&fields[self.field])))),
        }
    }
}

fn index(text: &str) -> Option<usize> {
    is_digits(text).then(|| text.parse().unwrap_or(usize::MAX))
}

/// Joins words by underscores, so that `max speed ` is `max_speed`.
fn tidy(name: &str) -> String {
    let mut tidied = String::with_capacity(name.len());
    for word in name.split(|c: char| c.is_whitespace() || c == '\u{FEFF}').filter(|word| !word.is_empty()) {
        if !tidied.is_empty() {
            tidied.push('_');
        }
        tidied.extend(word.chars().map(to_ascii));
    }
    tidied
}

fn is_one_of(name: &str, words: &[&str]) -> bool {
    words.contains(&tidy(name).to_lowercase().as_str())
}

/// Whether a column of this name numbers the rows.
pub fn is_index(name: &str) -> bool {
    is_one_of(name, &["index", "idx", "id", "row", "#", "no", "no.", "instance", "unnamed:_0"])
}

/// Whether a column of this name dates the rows, even if by serial numbers.
pub fn is_date(name: &str) -> bool {
    is_one_of(name, &["date", "datetime", "timestamp"])
}

/// Whether this name, which is no parameter's, says which instance it is rather than what it holds.
pub fn is_label(name: &str) -> bool {
    const WORDS: [&str; 12] =
        ["name", "label", "sample", "scenario", "case", "step", "t", "time", "hour", "day", "month", "year"];
    is_index(name) || is_date(name) || is_one_of(name, &WORDS) || name.starts_with('#')
}

/// The parameters that would take their defaults.
pub fn left_out(fields: &[Field], is_given: impl Fn(usize) -> bool) -> Vec<&str> {
    let absent = fields.iter().enumerate().filter(|(index, field)| !is_given(*index) && field.shape.len() > 0);
    absent.map(|(_, field)| field.name.as_str()).collect()
}

pub fn suggestion(name: &str, left_out: &[&str]) -> Option<String> {
    let base = name.split(['[', '(']).next().unwrap_or(name).trim();
    let stem = base.trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches('_');
    [base, stem].into_iter().find_map(|name| did_you_mean(name, left_out.iter().copied()))
}

/// Refuses numbers under an unknown name, because they may be meant for a parameter that is left out.
pub fn unknown(name: &str, left_out: &[&str]) -> Error {
    let hint = suggestion(name, left_out).unwrap_or_else(|| {
        let names = first_few(left_out.iter().map(|name| format!("`{name}`")));
        format!("the file leaves out {names}; correct the name, or put # before it to skip it")
    });
    Error::new(format!("{} is not a parameter", quoted(name))).with_hint(hint)
}

/// A hint that lists the parameters.
pub fn list(fields: &[Field]) -> String {
    if fields.is_empty() {
        return "the model has no parameters".to_owned();
    }
    format!("the parameters are {}", first_few(fields.iter().map(|field| format!("`{}`", field.name))))
}

pub fn columns_of(Field { name, shape }: &Field) -> String {
    match shape.len() {
        0 => format!("no column for `{name}`"),
        1 => format!("the column `{name}`"),
        n => format!("the columns `{}` to `{}`", shape.entry_name(name, 0), shape.entry_name(name, n - 1)),
    }
}

pub fn first_few(mut items: impl Iterator<Item = String>) -> String {
    let shown = items.by_ref().take(8).collect::<Vec<_>>().join(", ");
    if items.next().is_some() { shown + ", …" } else { shown }
}
