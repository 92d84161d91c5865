//! How each file was read, as `l2o check` shows it.

use serde_json::{Value, json};

use super::output::count;
use crate::data::Reading;

/// The most names or skipped parts that a person is shown.
const SHOWN: usize = 12;

/// What a file gave.
#[derive(Clone, Copy)]
pub enum Contents {
    Array,
    Instances,
}

pub fn as_json(reading: &Reading, contents: Contents) -> Value {
    let Reading { path, dims, header, skipped, notes } = reading;
    let (size, value) = match contents {
        Contents::Array => ("shape", json!(dims)),
        Contents::Instances => ("instances", json!(dims[0])),
    };
    json!({ "file": path.to_string_lossy(), size: value, "header": header, "skipped": skipped, "notes": notes })
}

pub fn as_rows(reading: &Reading, contents: Contents) -> Vec<Vec<String>> {
    let Reading { path, dims, header, skipped, notes } = reading;
    let size = match contents {
        Contents::Array => format!("shape {dims:?}"),
        Contents::Instances => count(dims[0], "instance"),
    };
    let mut rows = vec![
        ("file", format!("{}: {size}", path.display())),
        ("  header", listed(header, "none")),
        ("  skipped", listed(skipped, "nothing")),
    ];
    rows.extend((!notes.is_empty()).then(|| ("  read as", notes.join("; "))));
    rows.into_iter().map(|(name, text)| vec![name.to_owned(), text]).collect()
}

fn listed(items: &[String], none: &str) -> String {
    match items.len() {
        0 => none.to_owned(),
        1..=SHOWN => items.join(", "),
        all => format!("{} and {} more", items[..SHOWN].join(", "), all - SHOWN),
    }
}
