//! What a cell holds, judged by its own text.

use super::number::{Number, is_among, is_digits};
use super::source::quoted;
use crate::error::Error;

/// From the most like a number to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// Under one decimal mark or both.
    Number,
    /// It begins as a number does, and may be meant as one: `12 kg`, `(3)`, `1/2`, but also `3M`.
    Damaged,
    /// Empty, or a word for a missing value.
    Gap,
    /// A name, a date or a time.
    Label,
}

const GAPS: [&str; 30] = [
    "", "nan", "-nan", "na", "n/a", "n.a.", "n.a", "n/d", "n.d.", "k.a.", "#n/a", "#na", "#nv", "<na>", "nat", "null",
    "none", "nil", "missing", "unknown", "tbd", "-", "--", "–", "—", "?", ".", "..", "...", "$-",
];

/// What people and Python put before a number that is still meant as one.
const PREAMBLES: [&str; 8] = ["approx", "about ", "ca.", "np.float64", "np.float32", "np.int64", "tensor(", "array("];

/// In English, German, French and Spanish.
const MONTHS: &str = "january february march april may june july august september october november december \
    januar februar märz mrz mai juni juli oktober dezember \
    janvier février mars avril juin juillet août septembre octobre novembre décembre \
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre";

impl Kind {
    pub fn of(text: &str) -> Self {
        if Number::parse_either(text).is_some() {
            Self::Number
        } else if is_gap(text) {
            Self::Gap
        } else if Figures::of(text).is_some_and(|figures| !figures.are_a_name() && !is_date(text)) {
            Self::Damaged
        } else {
            Self::Label
        }
    }
}

/// A text that begins with figures, cut at their two ends.
pub struct Figures<'a> {
    pub before: &'a str,
    pub figures: &'a str,
    pub after: &'a str,
}

impl<'a> Figures<'a> {
    pub fn of(text: &'a str) -> Option<Self> {
        let bare = PREAMBLES.iter().find_map(|preamble| text.strip_prefix(preamble)).or(price(text)).unwrap_or(text);
        let bare = bare.trim_start_matches(|c: char| !c.is_alphanumeric());
        let after = bare.trim_start_matches(|c: char| c.is_numeric() || c.is_whitespace() || ".,;'’".contains(c));
        let before = &text[..text.len() - bare.len()];
        let figures = &bare[..bare.len() - after.len()];
        (!figures.is_empty()).then_some(Self { before, figures, after })
    }

    /// As in `#1`, `2nd`, `7-Eleven`, `7203.T`, `2024-05-01`, `3f9a` and pandas' interval `(0, 10]`.
    fn are_a_name(&self) -> bool {
        let Self { before, figures, after } = *self;
        if matches!((before, after), ("(" | "(-", "]") | ("[" | "[-", ")")) || (before == "#" && is_digits(figures)) {
            return true;
        }
        if !before.is_empty() || !is_digits(figures.trim_end_matches('.')) {
            return false;
        }
        let is_ordinal = is_among(after.split(' ').next().unwrap_or(after), &["st", "nd", "rd", "th"]);
        let word = if figures.ends_with('.') { Some(after) } else { after.strip_prefix(['-', '_']) };
        let is_joined_to_word = word.is_some_and(|word| word.starts_with(char::is_alphabetic));
        let is_code = after.contains(char::is_numeric) && !self.go_on_as_a_number();
        is_ordinal || is_joined_to_word || is_code
    }

    /// As in `1/2`, `1_000`, `10^3`, `1+2j` and `5m3`.
    fn go_on_as_a_number(&self) -> bool {
        let after = self.after;
        let is_grouped = after.starts_with('_') && after.split('_').skip(1).all(|group| group.len() == 3);
        is_grouped
            || self.fraction().is_some()
            || after.starts_with(['^', '+', '*', '×', '±', '%'])
            || ["j", "m2", "m3"].iter().any(|end| after.ends_with(end))
    }

    /// The two parts of `3/4`, which may as well be a day and a month.
    pub fn fraction(&self) -> Option<(u32, u32)> {
        let part = |text: &str| text.parse().ok().filter(|_| text.len() <= 3 && !text.starts_with('0'));
        part(self.figures).zip(part(self.after.strip_prefix('/')?))
    }

    /// As in `3M`, `1y` and `10 Yr`, the terms of a loan.
    pub fn are_a_term(&self) -> bool {
        const UNITS: [&str; 8] = ["d", "w", "wk", "m", "mo", "q", "y", "yr"];
        self.before.is_empty() && is_digits(self.figures.trim_end()) && is_among(self.after, &UNITS)
    }
}

/// The amount in `Rs. 12.50` or `RM12,50`: a few letters that may be any currency's, and a number with cents.
fn price(text: &str) -> Option<&str> {
    let amount = text.trim_start_matches(char::is_alphabetic);
    let letters = text[..text.len() - amount.len()].chars().count();
    let amount = amount.trim_start_matches(['.', ' ']);
    let (_, cents) = amount.rsplit_once(['.', ','])?;
    let has_cents = cents.len() == 2 && is_digits(cents) && Number::parse_either(amount).is_some();
    ((1..=3).contains(&letters) && has_cents).then_some(amount)
}

/// Of the dates and times that hold a space or a point: `1.2.24`, `01.02.`, `2 Jan`, `2024 Q1`, `9 AM`.
fn is_date(text: &str) -> bool {
    let parts: Vec<&str> = text.split(' ').next().unwrap_or(text).split('.').collect();
    let is_short = |part: &str| is_digits(part) && part.len() <= 2;
    let is_dotted = match parts[..] {
        [day, month, ""] => is_short(day) && is_short(month),
        [first, month, last] => is_digits(first) && is_short(month) && is_digits(last) && text.len() >= "1.2.24".len(),
        _ => false,
    };
    let has_time = text.as_bytes().windows(3).any(|w| w[1] == b':' && w[0].is_ascii_digit() && w[2].is_ascii_digit());
    let words = || text.split([' ', '.', ',', '-', '/']);
    let ends_in_year = text.contains(char::is_alphabetic) && words().skip(2).last().is_some_and(is_year);
    is_dotted || text.ends_with(['年', '月', '日']) || has_time || ends_in_year || words().any(is_calendar_word)
}

fn is_calendar_word(word: &str) -> bool {
    let word = word.to_lowercase();
    let is_month = word.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(&word));
    let is_part_of_year = word.strip_prefix(['q', 'h', 'w']).is_some_and(is_digits);
    is_month || is_part_of_year || ["am", "pm", "uhr"].contains(&word.as_str())
}

/// Four digits that people would take for a year.
pub fn is_year(text: &str) -> bool {
    text.len() == 4 && is_digits(text) && ("1900"..="2100").contains(&text)
}

fn is_gap(text: &str) -> bool {
    // Spreadsheet errors are `#DIV/0!`, `#NAME?`, `Err:502` and the like, or `####` for a narrow column.
    let is_error = text.starts_with('#') && text.len() > 1 && text.ends_with(['!', '?', '#']);
    is_error || text.starts_with("Err:") || is_among(text, &GAPS)
}

/// A word that answers a question, and so stands for 1 or 0.
pub fn is_answer(text: &str) -> bool {
    is_among(text, &["yes", "no", "y", "n", "t", "f", "on", "off", "ja", "nein", "oui", "non"])
}

/// Why `text` cannot stand where a number must.
pub fn refusal(text: &str) -> Error {
    const FILL: &str = "fill in the value or remove its row; a gap is never read as 0";
    let hint = match Kind::of(text) {
        Kind::Gap if text.is_empty() => return Error::new("the value is empty").with_hint(FILL),
        Kind::Gap => FILL,
        Kind::Number => "use one decimal mark throughout, and no thousands separators",
        Kind::Label if is_answer(text) => "write 1 and 0, or True and False",
        Kind::Damaged if text.starts_with('(') => "write a negative number with a minus sign",
        Kind::Damaged | Kind::Label => "write a plain number such as -1.5, 2e-3 or inf, without units",
    };
    Error::new(format!("{} is not a number", quoted(text))).with_hint(hint)
}
