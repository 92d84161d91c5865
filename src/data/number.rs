//! Numbers as people type them, and what else a cell may hold.

use super::source::quoted;
use crate::error::Error;

/// The decimal mark. The other of the two may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

/// From the most like a number to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Under one decimal mark or both.
    Number,
    /// Meant as a number: `12 kg`, `$5`, `(3)`.
    Damaged,
    /// Empty, or a word for a missing value.
    Gap,
    /// A name, a date or a time.
    Label,
}

/// Never NaN.
pub fn parse(text: &str, mark: Mark) -> Option<f64> {
    let plain = if mark == Mark::Point || !text.contains('.') { text.parse().ok() } else { None };
    plain.or_else(|| parse_typed(text, mark)).filter(|value: &f64| !value.is_nan())
}

/// A number with no table around it to show what a comma would mean.
pub fn parse_alone(text: &str) -> Option<f64> {
    let typed = || parse_typed(text, Mark::Point).filter(|_| !text.chars().any(|c| to_ascii(c) == ','));
    text.parse().ok().or_else(typed).filter(|value| !value.is_nan())
}

fn parse_typed(text: &str, mark: Mark) -> Option<f64> {
    let (decimal, thousands) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    let text: String = text.chars().map(to_ascii).collect();
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
    let sign = if text.starts_with('-') { -1.0 } else { 1.0 };
    if unsigned == "∞" {
        return Some(sign * f64::INFINITY);
    }
    let groups_digits = |c| c == thousands || matches!(c, '\u{A0}' | '\u{202F}' | '\u{2009}' | '\'' | '’');
    let (whole, fraction) = unsigned.split_once(decimal).unwrap_or((unsigned, ""));
    if fraction.contains(groups_digits) || unsigned.starts_with(['-', '+']) {
        return None;
    }
    if let Some((first, others)) = whole.split_once(groups_digits) {
        let leads = is_digits(first) && first.len() <= 3 && !first.starts_with('0');
        if !leads || !others.split(groups_digits).all(|group| is_digits(group) && group.len() == 3) {
            return None;
        }
    }
    let digits = unsigned.chars().filter(|&c| !groups_digits(c)).map(|c| if c == decimal { '.' } else { c });
    digits.collect::<String>().parse().ok().map(|magnitude: f64| sign * magnitude)
}

/// Folds full-width forms and the typographic minus.
pub fn to_ascii(c: char) -> char {
    match c {
        '\u{FF01}'..='\u{FF5E}' => char::from((c as u32 - 0xFEE0) as u8),
        '\u{2212}' => '-',
        _ => c,
    }
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

impl Kind {
    pub fn of(text: &str) -> Self {
        if is_gap(text) {
            return Self::Gap;
        }
        if parse(text, Mark::Point).or_else(|| parse(text, Mark::Comma)).is_some() {
            return Self::Number;
        }
        let bare = text.trim_start_matches(|c: char| !c.is_alphanumeric());
        let after_figures = bare.trim_start_matches(|c: char| c.is_numeric() || c.is_whitespace() || ".,;".contains(c));
        let is_date = after_figures.contains(char::is_numeric) || is_dotted_date(bare);
        if bare.starts_with(char::is_numeric) && !is_date { Self::Damaged } else { Self::Label }
    }
}

fn is_dotted_date(text: &str) -> bool {
    text.split('.').count() == 3 && text.split('.').all(is_digits) && text.len() >= "1.2.24".len()
}

fn is_gap(text: &str) -> bool {
    const WORDS: [&str; 10] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "?"];
    // Spreadsheet errors are `#DIV/0!`, `#NAME?` and the like, or `####` for a narrow column.
    let is_error = text.starts_with('#') && text.len() > 1 && text.ends_with(['!', '?', '#']);
    is_error || WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// Why `text` cannot stand where a number must.
pub fn refusal(text: &str) -> Error {
    const FILL: &str = "fill in the value or remove its row; a gap is never read as 0";
    let hint = match Kind::of(text) {
        Kind::Gap if text.is_empty() => return Error::new("the value is empty").with_hint(FILL),
        Kind::Gap => FILL,
        Kind::Number => "use one decimal mark throughout, and no thousands separators",
        Kind::Damaged | Kind::Label => "write a plain number such as -1.5, 2e-3 or inf, without units",
    };
    Error::new(format!("{} is not a number", quoted(text))).with_hint(hint)
}
