//! Whether a command printed what the book shows.
//!
//! A line `…` stands for any lines. Words must be equal and numbers near, but times and their ratios are free.

/// How near numbers must be.
#[derive(Clone, Copy)]
pub enum Match {
    /// To a thousandth, or to one in the last decimal that is shown.
    Closely,
    /// To a factor of 1.5, or a count of 2, since training takes another course where a processor rounds otherwise.
    Roughly,
}

/// Each command, with the lines under it.
pub fn exchanges(text: &str) -> Vec<(&str, Vec<&str>)> {
    let mut exchanges: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in text.lines() {
        match line.strip_prefix("$ ") {
            Some(command) => exchanges.push((command, Vec::new())),
            None => exchanges.last_mut().expect("a transcript begins with `$`").1.push(line),
        }
    }
    exchanges
}

/// The words and numbers of a line, without punctuation, times and speed-ups.
fn words(line: &str) -> Vec<&str> {
    let mut words = Vec::new();
    for word in line.split(|letter: char| letter.is_whitespace() || ",;:()[]{}%".contains(letter)) {
        match word.trim_end_matches('.') {
            "µs" | "ms" | "s" => drop(words.pop()),
            word if word.is_empty() || word.ends_with('×') => {}
            word => words.push(word),
        }
    }
    words
}

impl Match {
    pub fn holds(self, shown: &[&str], printed: &str) -> bool {
        self.lines(shown, &printed.lines().collect::<Vec<_>>())
    }

    fn lines(self, shown: &[&str], printed: &[&str]) -> bool {
        match (shown, printed) {
            (["…", rest @ ..], _) => (0..=printed.len()).any(|skipped| self.lines(rest, &printed[skipped..])),
            ([first, rest @ ..], [line, others @ ..]) => self.line(first, line) && self.lines(rest, others),
            _ => shown.is_empty() && printed.is_empty(),
        }
    }

    fn line(self, shown: &str, printed: &str) -> bool {
        let (shown, printed) = (words(shown), words(printed));
        shown.len() == printed.len() && shown.iter().zip(printed).all(|(shown, printed)| self.word(shown, printed))
    }

    fn word(self, shown: &str, printed: &str) -> bool {
        let (Ok(wanted), Ok(got)) = (shown.parse::<f64>(), printed.parse::<f64>()) else { return shown == printed };
        let decimals = shown.split_once('.').filter(|_| !shown.contains('e')).map(|(_, decimals)| decimals.len());
        let (share, least) = match self {
            Self::Closely => (1e-3, decimals.map_or(0.0, |count| 1.01 * 0.1_f64.powi(count as i32))),
            Self::Roughly => (1.0 / 3.0, if shown.parse::<i64>().is_ok() { 2.0 } else { 0.0 }),
        };
        wanted == got || (wanted - got).abs() <= (share * wanted.abs().max(got.abs())).max(least).max(1e-5)
    }
}

#[test]
fn a_transcript_tells_a_wrong_answer_from_a_slow_one() {
    let shown = ["status optimal", "…", "x [1.50, 20] in 3.1 µs"];
    assert!(Match::Closely.holds(&shown, "status  optimal\nother\nx  [1.504, 20] in 2 ms"));
    assert!(!Match::Closely.holds(&shown, "status optimal\nx [1.6, 20] in 3.1 µs"));
    assert!(!Match::Closely.holds(&shown, "status stopped\nx [1.5, 20] in 3.1 µs"));
    assert!(Match::Roughly.holds(&shown, "status optimal\nx [1.6, 25] in 3.1 µs"));
    assert!(!Match::Roughly.holds(&shown, "status optimal\nx [1.6, 40] in 3.1 µs"));
}
