//! Whether the marks that seem to separate columns lie inside the numbers of a single one, as in `0,05` and `1 200`.
//!
//! Two columns of whole numbers are written in just the same way, so only their digits can tell.

use super::rows::{Row, Rows};
use crate::data::columns::Count;
use crate::data::kind::is_year;
use crate::data::layout::{Selection, TableLayout};
use crate::data::number::{Mark, Notation, Number, is_digits};
use crate::error::{Error, Result};

/// The rows whose digits are weighed.
const SAMPLE: usize = 1000;

/// Whether to read each row as one number. `rows` are all the file's.
pub fn is_one_column(rows: &Rows, layout: &TableLayout) -> Result<bool> {
    if rows.is_declared || !b", ".contains(&rows.separator) {
        return Ok(false);
    }
    let is_number = |row: &Row| Number::parse_either(row.text()).is_some();
    let mut above = None;
    let mut body = rows.clone().map_while(Result::ok).peekable();
    while let Some(row) = body.next_if(|row| !row.holds_numbers()) {
        above = Some(row);
    }
    let mut sample = Vec::new();
    for row in body {
        if !is_number(&row) {
            return Ok(false);
        }
        sample.extend((sample.len() < SAMPLE).then_some(row));
    }
    let Some(split) = sample.iter().find(|row| row.cells.len() > 1) else { return Ok(false) };
    let first = &sample[0];
    let heading = above.or_else(|| first.comment_header().filter(|names| names.cells.len() > 1));
    let asks_for_second = matches!(&layout.columns, Some(Selection::Positions(all)) if all.iter().any(|&at| at > 0));
    if asks_for_second || heading.as_ref().is_some_and(|row| row.filled_width() > 1) {
        return Ok(false);
    }
    if rows.separator == b',' && layout.mark() == Some(Mark::Comma) {
        return Ok(true);
    }
    let is_named = heading.is_some() && !first.follows_blank && layout.header != Some(false);
    let is_ragged = sample.iter().any(|row| row.cells.len() != first.cells.len());
    let is_padded = sample.iter().any(has_leading_zero);
    if is_named && (is_ragged || is_padded) {
        return Ok(true);
    }
    let are_columns = layout.mark() == Some(Mark::Point) && rows.separator == b',' && !is_ragged && !is_padded;
    if are_columns
        || !(is_named
            || is_ragged
            || is_padded
            || has_split_notation(split)
            || has_even_tails(&sample)
            || has_unlike_tails(&sample))
    {
        return Ok(false);
    }
    let marks = if rows.separator == b',' { "commas" } else { "spaces" };
    let separator = char::from(rows.separator);
    let cause = format!("the {marks} could separate columns, or belong to the numbers of one");
    Err(split.locate(Error::new(cause).with_hint(format!(
        r#"for one column, add a first line `sep=;` or give `load` `decimal = ","`; for more, add `sep={separator}` or give it `columns = [0, 1]`"#
    ))))
}

/// No program writes `05` or `-0` as a whole number.
fn has_leading_zero(row: &Row) -> bool {
    let is_padded = |cell: &&str| matches!(cell.as_bytes(), [b'0', b'0'..=b'9', ..]);
    row.cells[1..].iter().any(is_padded) || (row.cells.len() > 1 && row.cell(0) == "-0")
}

/// As in `$1,200`, `2,5%` and `1 200,5`.
fn has_split_notation(row: &Row) -> bool {
    let is_marked = Number::parse_either(row.text()).is_some_and(|number| number.notation != Notation::Plain);
    is_marked || row.cell(0).contains([' ', '\u{A0}', '\u{202F}', '\''])
}

/// Whether the second cells are more like decimals or thousands than like a column of their own.
fn has_even_tails(rows: &[Row]) -> bool {
    if rows.len() < 2 || rows[0].cells.len() != 2 || rows.iter().all(|row| is_year(row.cell(0))) {
        return false;
    }
    let heads = || rows.iter().map(|row| row.cell(0).trim_start_matches('-'));
    let tails = || rows.iter().map(|row| row.cell(1));
    let digits = |cell: &str| cell.bytes().take_while(u8::is_ascii_digit).count();
    let width = digits(rows[0].cell(1));
    let is_even = tails().all(|tail| digits(tail) == width);
    let is_small_matrix = rows.len() == 2 && is_even && width <= 2;

    let are_quarters = tails().all(|tail| ["5", "25", "50", "75"].contains(&tail));
    let are_below_one = heads().all(|head| head == "0") && !(is_small_matrix && width == 1);
    let are_thousands = is_even && width == 3 && heads().any(|head| head.len() != 3);
    let are_round = tails().all(|tail| tail.ends_with('0'));
    let are_cents = is_even && width >= 2 && width != 3 && !are_round && !Count::of(heads()).counts();
    let are_scientific = tails().all(|tail| tail.contains("E-") || tail.contains("E+"));
    let are_grouped = heads().any(|head| !is_digits(head)) && is_even && width >= 2;
    are_quarters || are_below_one || are_thousands || (are_cents && !is_small_matrix) || are_scientific || are_grouped
}

/// Whether the second cells are tenths beside larger numbers, or decimals whose last zeros a spreadsheet has dropped.
fn has_unlike_tails(rows: &[Row]) -> bool {
    let heads = || rows.iter().map(|row| row.cell(0).trim_start_matches('-'));
    let tails = || rows.iter().map(|row| row.cell(1));
    let are_pairs = rows.iter().all(|row| row.separator == b',' && row.cells.len() == 2 && is_digits(row.cell(1)));
    let are_keys = Count::of(heads()).counts() || heads().all(is_year) || heads().all(|head| head.ends_with('0'));
    if rows.len() < 3 || !are_pairs || are_keys {
        return false;
    }
    let are_flags = tails().all(|tail| ["0", "1"].contains(&tail));
    let are_tenths = tails().all(|tail| tail.len() == 1) && heads().all(|head| head.len() > 1) && !are_flags;
    let are_longer = tails().map(str::len).max() > heads().map(str::len).max();
    are_tenths || (are_longer && tails().all(|tail| !tail.ends_with('0')))
}
