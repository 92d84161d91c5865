//! Finding what separates the cells.

use super::cells::Splitter;
use super::rows::comment;
use crate::data::number::Kind;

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
    let mut cells = Vec::new();
    let mut score = |separator| {
        // A quote left open by the sample's end spoils only the last cell.
        let _ = Splitter::new(line, separator).split(line, &mut cells);
        (cells.len() > 1, cells.iter().filter(|cell| Kind::of(cell) == Kind::Number).count())
    };
    // The last wins a tie, which makes `1,5;2,5` two numbers.
    let splitting = b",|;\t".map(|separator| (separator, score(separator))).into_iter();
    let best =
        splitting.filter(|&(_, (splits, numbers))| splits && numbers > 0).max_by_key(|&(_, (_, numbers))| numbers);
    match best {
        Some((separator, _)) => Some(separator),
        None if score(b',').1 > 0 => Some(b','),
        None => (!line.trim().contains([',', ';', '\t']) && score(b' ').1 > 0).then_some(b' '),
    }
}
