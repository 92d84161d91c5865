use std::fs;

use super::{array, assert_refused};
use crate::data::{TableLayout, load, read_bytes, read_text};
use crate::linalg::{Array, Shape, Value};

#[test]
fn every_encoding_gives_the_same_text() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.l2o");
    let mut files = vec![b"caf\xE9 = 1\r\nb\rc\n".to_vec()];
    for text in ["café = 1\r\nb\rc\n", "\u{FEFF}café = 1\nb\nc\n"] {
        files.push(text.into());
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        files.push(text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect());
        files.push(text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect());
    }
    for bytes in files {
        fs::write(&path, bytes).unwrap();
        assert_eq!(read_text(&path, 100).unwrap(), "café = 1\nb\nc\n");
    }
    assert_refused(read_text(&path, 10), "past the limit of 10 bytes");
    assert_eq!(array("a.csv", b"\xCE\xBB,\xE9\n1,2"), (vec![2], vec![1.0, 2.0]));
}

#[test]
fn what_is_not_a_file_is_named() {
    let folder = tempfile::tempdir().unwrap();
    assert_refused(read_bytes(folder.path()), "it is a folder");
    assert_refused(
        load(&folder.path().join("nowhere.csv"), &TableLayout::default()),
        "nowhere.csv: there is no such file",
    );
    #[cfg(unix)]
    assert_refused(read_text("/dev/zero".as_ref(), 1000), "past the limit");
}

#[test]
fn a_value_is_a_number_an_array_or_a_file() {
    let parse_value = |text: &str| crate::data::parse_value(text).map(|(value, _)| value);
    let dense = |shape, values: &[f64]| Value::Dense(Array::new(shape, values.to_vec()));
    let inf = f64::INFINITY;
    assert_eq!(parse_value(" -2.5e1").unwrap(), dense(Shape::Scalar, &[-25.0]));
    assert_eq!(parse_value("-inf").unwrap(), dense(Shape::Scalar, &[-inf]));
    assert_eq!(parse_value("[]").unwrap(), dense(Shape::Vector(0), &[]));
    assert_eq!(parse_value("[[1, inf], [-Infinity, .5]]").unwrap(), dense(Shape::Matrix(2, 2), &[1.0, inf, -inf, 0.5]));

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("v.CSV");
    fs::write(&path, "1\n2\n").unwrap();
    assert_eq!(parse_value(path.to_str().unwrap()).unwrap(), dense(Shape::Vector(2), &[1.0, 2.0]));

    for text in ["nan", "1,234", "", "nowhere.csv"] {
        assert_refused(parse_value(text), "is not a number, a JSON array or a file");
    }
    assert_refused(parse_value("[1, NaN]"), "entry `[1]`: `NaN` is not a number");
    assert_refused(parse_value("[1, 2"), "the text ends");
    assert_refused(parse_value("[1 2]"), "expected `,` or `]`");
    assert_refused(parse_value("[[[1]]]"), "at most two axes");
    assert_refused(parse_value(&"[".repeat(100_000)), "nested past the limit");
    assert_refused(parse_value(&("[".repeat(100_000) + &"]".repeat(100_000))), "nested past the limit");
    for ragged in ["[[1, 2], [3]]", "[1, [2]]", "[[1], 2]", "[[], 2]", "[[], [1]]", "[[], [[]]]"] {
        assert_refused(parse_value(ragged), "differs in length");
    }
}
