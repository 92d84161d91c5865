//! No damaged file makes a reader panic. `PROPTEST_CASES` turns this into a longer fuzz.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use zip::CompressionMethod;

use super::binary::{npy, npz};
use super::{array_in, instances};
use crate::linalg::Value;

fn samples() -> Vec<(&'static str, Vec<u8>)> {
    let arrays = [("effort", npy("(2,)", &[0.5, 1.5])), ("x0", npy("(2, 2)", &[1.0, 2.0, 3.0, 4.0]))];
    vec![
        ("a.csv", "Title\n\ndate,effort,\"x0[0]\",x0_1\n2024-01-01,0.5,1,2\n2024-01-02,1e3,inf,4\n".into()),
        ("a.csv", "sep=;\n;A[0,0];A[0,1];A[1,0];A[1,1]\n0;1,5;2.000;3;4\n".into()),
        ("a.csv", ",0,1\n0,1,2\n1,3,4\n".into()),
        ("a.csv", "Price,Close,Close\nTicker,effort,3M\nDate,,\n1/2,5%,\"$1,200\"\n2 Jan,True,(3)\n".into()),
        ("a.csv", "# effort,x\n0,05\n1 200,5\n".into()),
        ("a.csv", "\"effort\" \"202301\"\n\"1\" 1,5 2\n\"2\" 3 4\n".into()),
        ("a.json", r#"{"effort": {"0": 1, "1": 2}, "x0[0]": {"0": 1, "1": true}, "x0_1": {"0": 3, "1": 4}}"#.into()),
        ("a.json", r#"{"columns": ["effort", 2], "index": [0], "data": [[1, 2]]}"#.into()),
        ("a.json", r#"{"effort": [1, 2], "x0": [[1, 2], [3, 4]]}"#.into()),
        ("a.txt", "\u{FEFF}# effort\n1 2\n3 4\n".encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("a.json", "[[1, 2.5], [\"inf\", -4]]".into()),
        ("a.json", r#"[{"effort": 1, "x0": [1, 2]}, {"A": [[1, 2], [3, 4]], "note": {"a\n": ["b"]}}]"#.into()),
        ("a.jsonl", "{\"effort\": 1}\n{\"variables\": {\"x0\": [1, 2]}}\n".into()),
        ("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n1 1 1.5\n3 2 -1\n".into()),
        ("a.mtx", "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n".into()),
        ("a.npy", arrays[1].1.clone()),
        ("a.npz", npz(CompressionMethod::Stored, &arrays)),
        ("a.npz", npz(CompressionMethod::Deflated, &arrays[..1])),
    ]
}

/// Where to edit, how many bytes to cut there, and what to put in.
fn edit() -> impl Strategy<Value = (Index, usize, Vec<u8>)> {
    let pieces = ",|;|\t| |\n|\r|\"|\"\"|\\|[|]|{|}|(|)|:|#|# |.|-|0|1|e|é|−|nan|inf|x0|True|18446744073709551615|";
    let piece = select(pieces.split('|').map(|piece| piece.as_bytes().to_vec()).collect::<Vec<_>>());
    let cut = prop_oneof![4 => 0..2_usize, 1 => 0..40_usize];
    (any::<Index>(), cut, prop_oneof![3 => piece, 1 => any::<u8>().prop_map(|byte| vec![byte])])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_reader_panics((name, mut bytes) in select(samples()), edits in prop::collection::vec(edit(), 1..6)) {
        for (place, cut, piece) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(start..bytes.len().min(start + cut), piece);
        }
        match array_in(name, bytes.clone()) {
            Ok(value) => {
                prop_assert!(!value.stored().iter().any(|entry| entry.is_nan()));
                prop_assert!(matches!(value, Value::Sparse(_)) || value.stored().len() == value.shape().len());
            }
            Err(error) => prop_assert!(error.to_string().contains(name) && error.hint().is_some()),
        }
        match instances(name, bytes) {
            Ok(table) => {
                for (column, length) in table.columns.iter().zip([1, 2, 4]) {
                    prop_assert!(column.as_ref().is_none_or(|values| values.len() == table.count * length));
                }
            }
            Err(error) => prop_assert!(error.to_string().contains(name) && error.hint().is_some()),
        }
    }
}
