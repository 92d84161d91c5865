//! Numbers and tables for a person to read.

use std::io::{self, Write};

/// About six significant digits, without trailing zeros.
pub fn number(value: f64) -> String {
    let trimmed = |digits: &str| digits.trim_end_matches('0').trim_end_matches('.').to_owned();
    match value.abs() {
        0.0 => "0".into(),
        size if !size.is_finite() => value.to_string(),
        size @ 1e-4..1e6 => trimmed(&format!("{value:.*}", (5 - size.log10().floor() as i32).max(1) as usize)),
        _ => format!("{value:.5e}")
            .split_once('e')
            .map(|(digits, exponent)| format!("{}e{exponent}", trimmed(digits)))
            .unwrap_or_default(),
    }
}

pub fn time(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-3 => (seconds * 1e6, "µs"),
        ..1.0 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{value:.*} {unit}", if value < 10.0 { 2 } else { usize::from(value < 100.0) })
}

/// An array on one line, cut short if it is long.
pub fn array(dims: &[usize], values: &[f64]) -> String {
    const SHOWN: usize = 12;
    let list = |values: &[f64]| values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(", ");
    match dims {
        [] => list(values),
        _ if values.len() > SHOWN => format!("[{}, …]  shape {dims:?}", list(&values[..SHOWN / 2])),
        [rows, inner @ ..] if !inner.is_empty() && !values.is_empty() => {
            format!(
                "[{}]",
                values.chunks(values.len() / rows).map(|row| array(inner, row)).collect::<Vec<_>>().join(", ")
            )
        }
        _ => format!("[{}]", list(values)),
    }
}

/// `1 row`, `2 rows`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Rows in aligned columns.
pub fn table(out: &mut dyn Write, rows: &[Vec<String>]) -> io::Result<()> {
    let width = |column: usize| {
        rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    rows.iter().try_for_each(|row| {
        let line: Vec<String> = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect();
        writeln!(out, "{}", line.join("  ").trim_end())
    })
}
