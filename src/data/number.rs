//! Numbers as people type them and as spreadsheets format them.

/// The decimal mark. The other of the two may group thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    Point,
    Comma,
}

/// What is written beside a number's figures, or in their place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    Plain,
    /// `5%` is 0.05.
    Percent,
    /// The mark of the currency is dropped.
    Money(&'static str),
    /// `True` is 1 and `False` is 0.
    Truth,
}

#[derive(Clone, Copy, Debug)]
pub struct Number {
    /// Never NaN.
    pub value: f64,
    pub notation: Notation,
}

/// A mark comes before any shorter one that it holds.
const CURRENCIES: [&str; 38] = [
    "US$", "HK$", "NZ$", "CA$", "R$", "A$", "C$", "$", "€", "£", "¥", "￥", "₹", "₩", "₽", "₺", "₪", "円", "元", "zł",
    "Kč", "kr.", "kr", "Fr.", "USD", "EUR", "GBP", "CHF", "JPY", "CNY", "INR", "CAD", "AUD", "SEK", "NOK", "DKK",
    "PLN", "BRL",
];

/// Spreadsheets write truth values in the language of their menus.
const TRUE: [&str; 6] = ["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero"];
const FALSE: [&str; 4] = ["false", "falsch", "faux", "falso"];

impl Number {
    pub fn parse(text: &str, mark: Mark) -> Option<Self> {
        let plain = parse_plain(text, mark).map(|value| Self { value, notation: Notation::Plain });
        plain.or_else(|| Self::truth(text)).or_else(|| Self::percentage(text, mark)).or_else(|| Self::money(text, mark))
    }

    /// Under whichever mark can read it.
    pub fn parse_either(text: &str) -> Option<Self> {
        Self::parse(text, Mark::Point).or_else(|| Self::parse(text, Mark::Comma))
    }

    fn truth(text: &str) -> Option<Self> {
        let is_true = is_among(text, &TRUE);
        (is_true || is_among(text, &FALSE)).then_some(Self { value: f64::from(is_true), notation: Notation::Truth })
    }

    fn percentage(text: &str, mark: Mark) -> Option<Self> {
        let hundredths = parse_plain(text.strip_suffix(['%', '％'])?.trim_end(), mark)?;
        // Dividing by 100 would round twice, and 0.7% would not equal 0.007.
        let value = format!("{hundredths}e-2").parse().ok()?;
        Some(Self { value, notation: Notation::Percent })
    }

    /// Reads `$5`, `-$5`, `5 €`, `CHF 5`, and the accountant's `($5)` for a loss.
    fn money(text: &str, mark: Mark) -> Option<Self> {
        let is_digit = |c: char| c.is_ascii_digit();
        if !text.contains(is_digit) || (text.starts_with(is_digit) && text.ends_with(is_digit)) {
            return None;
        }
        let (currency, (before, after)) =
            CURRENCIES.iter().find_map(|&currency| Some((currency, text.split_once(currency)?)))?;
        // `EUR1` names a column, and `$000` says that one is in thousands.
        let is_name = currency.ends_with(char::is_alphabetic) && is_digits(after) && after.len() <= 2;
        if is_name || after.starts_with("00") || (before.contains(is_digit) && after.contains(is_digit)) {
            return None;
        }
        let amount = [before.trim(), after.trim()].concat();
        let value = match amount.strip_prefix('(').and_then(|amount| amount.strip_suffix(')')) {
            Some(loss) => -parse_plain(loss.trim(), mark).filter(|&loss| loss >= 0.0)?,
            None => parse_plain(&amount, mark)?,
        };
        Some(Self { value, notation: Notation::Money(currency) })
    }
}

/// A number with no table around it to show what a comma or a space would mean.
pub fn parse_alone(text: &str) -> Option<f64> {
    let typed = || {
        let number = Number::parse(text, Mark::Point)?;
        let could_be_a_list = text.contains(' ') && number.notation == Notation::Plain;
        (!could_be_a_list && !text.chars().any(|c| to_ascii(c) == ',')).then_some(number.value)
    };
    text.parse().ok().or_else(typed).filter(|value| !value.is_nan())
}

fn parse_plain(text: &str, mark: Mark) -> Option<f64> {
    let plain = if mark == Mark::Point || !text.contains('.') { text.parse().ok() } else { None };
    plain.or_else(|| parse_typed(text, mark)).filter(|value: &f64| !value.is_nan())
}

fn parse_typed(text: &str, mark: Mark) -> Option<f64> {
    let (decimal, thousands) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    let text: String = text.chars().map(to_ascii).collect();
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
    let sign = if text.starts_with('-') { -1.0 } else { 1.0 };
    if unsigned == "∞" {
        return Some(sign * f64::INFINITY);
    }
    let groups_digits = |c| c == thousands || matches!(c, ' ' | '\u{A0}' | '\u{202F}' | '\u{2009}' | '\'' | '’');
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

/// Whatever the case of its ASCII letters.
pub fn is_among(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| word.eq_ignore_ascii_case(text))
}
