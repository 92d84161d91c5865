//! Finding what separates the cells.

use super::cells::Splitter;
use super::comment::comment;
use crate::data::kind::Kind;

const SAMPLE_LINES: usize = 200;
const SAMPLE_BYTES: usize = 4096;

/// The separator of Excel's first line `sep=;`, and the text after that line.
pub fn declared(text: &str) -> Option<(u8, &str)> {
    let (first, rest) = text.split_once('\n')?;
    match first.trim_matches('"').as_bytes() {
        [b's', b'e', b'p', b'=', separator @ (b',' | b';' | b'\t' | b'|' | b' '), ..] => Some((*separator, rest)),
        _ => None,
    }
}

/// Judges by a line well into the file, since a title may hold any punctuation.
pub fn detect(text: &str) -> u8 {
    let lines = text.lines().filter(|line| !line.trim().is_empty() && comment(line).is_none());
    let sample: Vec<_> = lines.take(SAMPLE_LINES).map(|line| &line[..line.floor_char_boundary(SAMPLE_BYTES)]).collect();
    let by_numbers = sample.iter().rev().find_map(|line| by_numbers(line));
    by_numbers.or_else(|| b"\t;".iter().copied().find(|&mark| text.as_bytes().contains(&mark))).unwrap_or(b',')
}

/// The separator that yields most numbers, if any yields one.
fn by_numbers(line: &str) -> Option<u8> {
    let line = line.trim_matches(' ');
    // The last wins a tie, which makes `1,5;2,5` two numbers.
    let splits = b",|;\t".map(|separator| Split::of(line, separator));
    let best = splits.iter().filter(|split| split.cells > 1 && split.numbers > 0).max_by_key(|split| split.numbers);
    let by_spaces = Split::of(line, b' ');
    match best {
        None | Some(Split { separator: b',', .. }) if by_spaces.has_decimal_commas(line, &splits[0]) => Some(b' '),
        Some(split) => Some(split.separator),
        // `5 %` is one cell, but `1 200` may be two.
        None if splits[0].numbers > 0 && by_spaces.numbers < 2 => Some(b','),
        None => (!line.trim().contains([',', ';', '\t']) && by_spaces.numbers > 0).then_some(b' '),
    }
}

/// What one separator makes of a line.
struct Split {
    separator: u8,
    cells: usize,
    numbers: usize,
    damaged: usize,
}

impl Split {
    fn of(line: &str, separator: u8) -> Self {
        let mut cells = Vec::new();
        // A quote left open by the sample's end spoils only the last cell.
        let _ = Splitter::new(line, separator).split(line, &mut cells);
        let kinds: Vec<Kind> = cells.iter().map(|cell| Kind::of(cell)).collect();
        let count = |kind| kinds.iter().filter(|&&own| own == kind).count();
        Self { separator, cells: cells.len(), numbers: count(Kind::Number), damaged: count(Kind::Damaged) }
    }

    /// Whether this split by spaces mends what commas break, as in `1,5 2,5`.
    fn has_decimal_commas(&self, line: &str, by_commas: &Self) -> bool {
        let mut with_commas = line.split(' ').filter(|word| word.contains(','));
        let are_inside_numbers = line.contains(',') && with_commas.all(|word| Kind::of(word) == Kind::Number);
        are_inside_numbers && by_commas.damaged > 0 && self.numbers >= by_commas.numbers.max(2)
    }
}
