//! Numbers for a person to read.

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

/// `1 row`, `2 rows`.
pub fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
