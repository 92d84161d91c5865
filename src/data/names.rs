//! Matching the names of columns, keys and arrays to parameters.

use std::collections::HashMap;

use super::kind::Kind;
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
        let mut exact = HashMap::new();
        let mut caseless = HashMap::new();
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
        let mut base = name;
        let mut indices = Vec::new();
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

/// Whether two names differ only in case and spacing.
pub fn are_alike(one: &str, other: &str) -> bool {
    tidy(one).to_lowercase() == tidy(other).to_lowercase()
}

/// Whether this is no name, or one that pandas or R makes up for a column that has none.
pub fn is_blank(name: &str) -> bool {
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    let is_numbered = stem.len() < name.len() && ["Unnamed: ", "level_"].contains(&stem);
    let is_from_r = ["...", "X."].iter().any(|start| name.strip_prefix(start).is_some_and(is_digits));
    name.is_empty() || is_numbered || is_from_r || (name.starts_with("Unnamed: ") && name.contains("_level_"))
}

/// Whether a column of this name numbers the rows.
pub fn is_index(name: &str) -> bool {
    is_one_of(name, &["index", "idx", "id", "row", "#", "no", "no.", "instance", "unnamed:_0", "ticker", "symbol"])
}

/// Whether a column of this name dates the rows, even if by serial numbers.
pub fn is_date(name: &str) -> bool {
    is_one_of(name, &["date", "datetime", "timestamp", "datum", "fecha"])
}

pub fn is_name(name: &str) -> bool {
    is_one_of(name, &["name", "label"])
}

/// Whether a column of this name says what each row is about, even where a cell is `3M` or `7203`.
pub fn is_identifier(name: &str) -> bool {
    const WORDS: [&str; 17] = [
        "ticker", "symbol", "isin", "asset", "company", "firm", "country", "region", "city", "product", "item", "sku",
        "tenor", "term", "maturity", "category", "sector",
    ];
    let last_word = name.rsplit([' ', '_']).next().unwrap_or(name);
    is_one_of(name, &WORDS) || is_one_of(last_word, &["name", "label", "code", "id"])
}

/// Whether a column of this name holds free text.
pub fn is_remark(name: &str) -> bool {
    is_one_of(name, &["note", "notes", "comment", "comments", "remark", "remarks", "description"])
}

/// Whether a row with this label gives the units of the columns.
pub fn is_unit(name: &str) -> bool {
    is_one_of(name, &["unit", "units"]) || (name.starts_with(['(', '[']) && name.ends_with([')', ']']))
}

/// Whether this name, which is no parameter's, says which instance it is rather than what it holds.
pub fn is_label(name: &str) -> bool {
    const WORDS: [&str; 10] = ["sample", "scenario", "case", "step", "t", "time", "hour", "day", "month", "year"];
    let is_made_up = !name.is_empty() && is_blank(name);
    is_index(name) || is_date(name) || is_name(name) || is_one_of(name, &WORDS) || is_made_up || name.starts_with('#')
}

/// Whether a corner cell with this text says what the labels below it are.
pub fn heads_labels(name: &str) -> bool {
    is_identifier(name) || is_label(name)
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

/// Whether values of this kind, under a name that is no parameter's, may be meant for one that is left out.
pub fn may_be_meant(name: &str, kind: Kind, left_out: &[&str]) -> bool {
    if left_out.is_empty() || name.starts_with('#') {
        return false;
    }
    if is_label(name) || (kind != Kind::Number && is_remark(name)) {
        // `date` is no slip for `rate`, but `step` is one for `steps`.
        let is_singular = |own: &&str| own.strip_suffix('s').is_some_and(|own| name.len() > 2 && are_alike(own, name));
        return left_out.iter().any(is_singular);
    }
    kind < Kind::Gap || suggestion(name, left_out).is_some() && (kind == Kind::Gap || is_slip(name, left_out))
}

/// Stricter than a suggestion, since columns of text are common and most have nothing to do with the model.
fn is_slip(name: &str, left_out: &[&str]) -> bool {
    const LETTERS_PER_SLIP: usize = 3;
    let base = tidy(name.split(['[', '(']).next().unwrap_or(name)).to_lowercase();
    let stem = base.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    let allowed = (base.chars().count() / LETTERS_PER_SLIP).clamp(1, 2);
    let is_near = |own: &str| [&base, stem].iter().any(|name| strsim::osa_distance(name, own) <= allowed);
    left_out.iter().any(|own| is_near(&own.to_lowercase()))
}

/// Refuses the likeliest of some unknown names to be meant for a parameter, and gives its position among them.
pub fn check_unknown<'a>(
    unknown: impl Iterator<Item = (&'a str, Kind)>,
    left_out: &[&str],
) -> Result<(), (usize, Error)> {
    let suspects = unknown.enumerate().filter(|&(_, (name, kind))| may_be_meant(name, kind, left_out));
    match suspects.min_by_key(|(_, (name, _))| suggestion(name, left_out).is_none()) {
        Some((position, (name, _))) => Err((position, self::unknown(name, left_out))),
        None => Ok(()),
    }
}

/// Refuses values under an unknown name, because they may be meant for a parameter that is left out.
pub fn unknown(name: &str, left_out: &[&str]) -> Error {
    let meant = suggestion(name, left_out).map(|meant| format!("{meant} If not, put # before the name to skip it"));
    let hint = meant.unwrap_or_else(|| {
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
