use super::{array, array_in, assert_refused};
use crate::linalg::Value;

#[test]
fn tables_as_people_save_them_equal_the_clean_one() {
    for text in [
        "1.5,-2,3000\n4,5,6\n",
        "1.5, -2, 3e3,\r\n\r\n4, 5, 6,\r\n,,,\r\n",
        "1,5;-2;3.000\n4;5;6",
        "1,5\t−2\t3\u{A0}000\n4\t5\t6",
        "\"1.5\",\"-2\",\"3,000\"\n\"4\", \"5\" ,\"6\"",
        "\"1,5\",-2,3000\n４,5,6",
        "# saved by numpy\n  1.5  -2 3000 \n4 5 6\n",
        "sep=|\n1.5|-2|3000\n4|5|6",
        "```csv\n1.5,-2,3000\n4,5,6\n```",
        "Prices; daily, in \"euros\"\n\n1.5,-2,3000\n4,5,6",
        "Prices,,\n,,\na,b,c\n(kg),(m),(s)\n1.5,-2,3000\n4,5,6",
        "1y,2y,5y\n1.5,-2,3000\n4,5,6",
        ",a,b,c\n0,1.5,-2,3000\n1,4,5,6",
        ",0,1,2\n0,1.5,-2,3000\n1,4,5,6",
        ",2020,2021,2022\nnorth,1.5,-2,3000\nsouth,4,5,6",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,3000\n\"2\",4,5,6",
        "Date,a,b,c\n45000,1.5,-2,3000\n45001,4,5,6",
        "date,0,1,2\n2024-01-01,1.5,-2,3000\n2024-01-02,4,5,6",
        "01.02.2024;1,5;-2;3000\n02.02.2024;4;5;6",
        "1 Jan 2024,1.5,-2,3000\n2 Jan 2024,4,5,6",
        "a,note,b,c\n1.5,\"two\nlines\",-2,3000\n4,,5,6",
        ",1.5,-2,3000\n,4,5,6",
        " \"a, \"\"b\"\",\", 1.5, -2, \"3,000\"\n# c,\"\n\u{FEFF}d,4,5,6",
    ] {
        assert_eq!(array("a.csv", text), (vec![2, 3], vec![1.5, -2.0, 3000.0, 4.0, 5.0, 6.0]), "{text}");
    }
}

#[test]
fn one_row_or_column_is_a_vector() {
    for text in ["0,1,2", "0\n1\n2", "Title\n\"\"\nprice\n0\n1\n2", ",0\n0,0\n1,1\n2,2", "sep=;\nprice\n0,0\n1,0\n2,0"]
    {
        assert_eq!(array("a.csv", text), (vec![3], vec![0.0, 1.0, 2.0]), "{text}");
    }
    assert_eq!(array("a.txt", "-inf"), (vec![1], vec![f64::NEG_INFINITY]));
    assert_eq!(array("a.csv", "0,1\n1,0"), (vec![2, 2], vec![0.0, 1.0, 1.0, 0.0]));
    assert_eq!(array("a.tsv", "1.234\t5.678"), (vec![2], vec![1.234, 5.678]));
    assert_eq!(array("piped", "[[1], [\"2\"],]"), (vec![2, 1], vec![1.0, 2.0]));
}

#[test]
fn gaps_and_doubts_are_refused() {
    for (text, words) in [
        ("date,a,b\n2024-01-01,,1\n2024-01-02,2,3", "a.csv, line 2, column `a`: the value is empty"),
        ("date,a,b\n2024-01-01,,\n2024-01-02,2,3", "line 2, column `a`: the value is empty"),
        ("a,b,c\n1,,2\n3,,4", "line 2, column `b`"),
        (",2,3", "line 1, column 1"),
        (",5\n1,2\n2,3", "line 1, column 1"),
        ("a\n1\n\"\"\n2", "line 3, column `a`"),
        ("nan\n1\n2", "line 1, column 1: `nan` is not a number"),
        ("#N/A,1\n2,3", "`#N/A` is not a number"),
        ("1,2\n3,x", "line 2, column 2: `x`"),
        ("1,x,3", "column 2: `x`"),
        ("12 kg\n1\n2", "`12 kg`"),
        ("price\nroughly 1.5\n2", "line 2, column 1: this could be the column's name"),
        ("1,2,3\n4,5", "line 2: the row ends at column 2"),
        ("1,2\n3,4,5", "line 2: the row ends at column 3"),
        ("a,b\n1,5,2,5", "line 2: the row ends at column 4"),
        ("1,2,3\n4,5,6\n7;8;9", "line 3"),
        ("1 23\t5 67", "no numbers"),
        ("1.234;2\n3;4", "`1.234` could be 1.234 or 1234"),
        ("\"1,234\",2", "`1,234` could be 1234 or 1.234"),
        ("1.5;2,5", "one decimal mark"),
        ("price\n1,5\n2,5", "sep=;"),
        ("0,1,2\n1.5,2.5,3.5", "pandas"),
        (",a\n7.5,1\n3,2", "could be an index"),
        ("name,a\nx,1\ny,2\nTotal,3", "line 4: the last row looks like totals"),
        ("1,\"2\n3,4", "never closed"),
        ("\"a,1\n\"b\",2\nc,3", "line 1: a quote is never closed"),
        ("a,b\n", "no numbers"),
        ("", "empty"),
        ("a\0b\0\0\0\0c", "not text"),
    ] {
        assert_refused(array_in("a.csv", text.into()), words);
    }
}

#[test]
fn matrix_market_in_every_layout() {
    for (text, expected) in [
        ("coordinate real general\n% note\n\n2 2 3\n2 1 3\n1 2 1.5\n1 2 0.5", [0.0, 2.0, 3.0, 0.0]),
        ("coordinate integer symmetric\n2 2 2\n1 1 1\n2 1 3", [1.0, 3.0, 3.0, 0.0]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 3", [0.0, -3.0, 3.0, 0.0]),
        ("Coordinate Pattern Symmetric\n2 2 1\n1 2", [0.0, 1.0, 1.0, 0.0]),
        ("coordinate real symmetric\n2 2 0", [0.0; 4]),
        ("array real general\n2 2\n1\n3\n2\n4", [1.0, 2.0, 3.0, 4.0]),
        ("array real symmetric\n2 2\n1\n2\n4", [1.0, 2.0, 2.0, 4.0]),
        ("array real skew-symmetric\n2 2\n3", [0.0, -3.0, 3.0, 0.0]),
    ] {
        let text = format!("%%MatrixMarket matrix {text}");
        assert_eq!(array("a.mtx", &text), (vec![2, 2], expected.to_vec()), "{text}");
        assert!(matches!(array_in("a.mtx", text.into()), Ok(Value::Sparse(matrix)) if matrix.is_csr()));
    }
    assert_eq!(array("a.mtx", "%%MatrixMarket matrix coordinate real general\n0 3 0"), (vec![0, 3], vec![]));
    assert_eq!(array("a.mtx", "%%MatrixMarket matrix array real general\n3 0"), (vec![3, 0], vec![]));
}

#[test]
fn broken_matrix_market_is_refused() {
    for (text, words) in [
        ("coordinate complex general\n1 1 0", "complex"),
        ("coordinate real general\n2 2 2\n1 1 1", "2 entries are announced, but 1 follow"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1", "line 4: there are more entries"),
        ("coordinate real general\n2 2 1\n0 1 1", "the row `0` is not from 1 to 2"),
        ("coordinate real general\n2 2 1\n1 1", "line 3: the value is empty"),
        ("coordinate real general\n2 2 1\n1 1 nan", "`nan` is not a number"),
        ("coordinate real general\n2 2 2\n1 1 inf\n1 1 -inf", "add up to NaN"),
        ("coordinate real general\n99999999999 2 0", "past the limit"),
        ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1", "both triangles"),
        ("array real symmetric\n2 3", "square"),
    ] {
        assert_refused(array_in("a.mtx", format!("%%MatrixMarket matrix {text}").into()), words);
    }
}
