//! Tables as programs export them and people type them: read as meant, or refused with the cause.

use super::{array, array_in, assert_refused};
use crate::data::{Reading, TableLayout, value_in};
use crate::error::Result;

fn read(name: &str, text: &str, layout: TableLayout) -> Result<(Vec<usize>, Vec<f64>)> {
    layout.check()?;
    let value = value_in(text.into(), &layout, &mut Reading::of(name))?;
    Ok((value.shape().dims(), value.to_dense()?.into_owned()))
}

#[track_caller]
fn assert_all_give(name: &str, texts: &[&str], dims: &[usize], values: &[f64]) {
    let wanted = (dims.to_vec(), values.to_vec());
    let outcomes = texts.iter().map(|text| (text, read(name, text, TableLayout::default())));
    let faults: Vec<_> = outcomes.filter(|(_, got)| got.as_ref().ok() != Some(&wanted)).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

#[track_caller]
fn assert_all_refused(name: &str, cases: &[(&str, &str)]) {
    let says = |error: &crate::Error, words| format!("{} | {}", error.message(), error.hint().unwrap()).contains(words);
    let outcomes = cases.iter().map(|&(text, words)| (text, words, array_in(name, text.into())));
    let faults: Vec<_> =
        outcomes.filter(|(_, words, got)| !got.as_ref().is_err_and(|error| says(error, *words))).collect();
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn headers_and_labels_of_every_export() {
    let texts = [
        // Price downloads, and pandas with several levels.
        "Price,Close,Close\nTicker,AAA,BBB\nDate,,\n2024-01-02,1.5,2\n2024-01-03,3,4",
        ",Open,Close\n,AAA,AAA\nDatetime,,\n2024-01-02 09:30:00-05:00,1.5,2\n2024-01-02 09:31:00-05:00,3,4",
        ",sales,sales\nyear,2022,2023\nzone,,\nnorth,1.5,2\nsouth,3,4",
        ",x,x\n,a,b\nstep,,\n0,1.5,2\n1,3,4",
        ",x,\n,a,b\nnorth,1.5,2\nsouth,3,4",
        "name,a,b\nunit,kg,1/s\nnorth,1.5,2\nsouth,3,4",
        ",sales,sales\nyear,2022,2023\n0,1.5,2\n1,3,4",
        ",sales,sales\nyear,2022,2023\nnorth,1.5,2\nsouth,3,4",
        // Indices.
        ",a,b\n7,1.5,2\n3,3,4",
        ",,a,b\n0,0,1.5,2\n0,1,3,4",
        ",Unnamed: 0.1,Unnamed: 0,a,b\n0,0,0,1.5,2\n1,1,1,3,4",
        ",level_0,index,a,b\n0,0,0,1.5,2\n1,1,1,3,4",
        "name,id,a,b\nx,11,1.5,2\ny,12,3,4",
        "...1,a,b\n1,1.5,2\n2,3,4",
        // R's `write.table`.
        "\"a\" \"b\"\n\"1\" 1.5 2\n\"2\" 3 4",
        "\"a\" \"b\"\n\"1\" 1,5 2\n\"2\" 3 4,0",
        "\"a\" \"b\"\n\"3M\" 1,5 2\n\"x\" 3,0 4",
        "a\tb\n1\t1.5\t2\n2\t3\t4",
        "\"2022\",\"2023\"\n\"x\",1.5,2\n\"y\",3,4",
        // Numbers as names.
        "ticker,2022,2023\nAAA,1.5,2\nBBB,3,4",
        "Sales\n\nplant,2023,2022\nnorth,1.5,2\nsouth,3,4",
        "Country Name,Country Code,1990,2000\nChad,TCD,1.5,2\nPeru,PER,3,4",
        ",2022,2023\n0,1.5,2\n1,3,4",
        "price,2023\n1.5,2\n3,4",
        "mean,95%\n1.5,2\n3,4",
        ",5%,95%\n0,1.5,2\n1,3,4",
        "#a,b\n1.5,2\n3,4",
        "# id,a,b\n1,1.5,2\n2,3,4",
        // Labels that begin with a digit.
        ",a,b\n3M,1.5,2\n7203,3,4",
        "Apple,1.5,2\n3M,3,4",
        "7-Eleven,1.5,2\n0700.HK,3,4",
        "span,a,b\n6M,1.5,2\n10Y,3,4",
        "room,a,b\n1A,1.5,2\n2C,3,4",
        "band,a,b\n\"(0, 10]\",1.5,2\n\"(10, 20]\",3,4",
        "a,b,company\n1.5,2,3M\n3,4,Apple",
        "# of units,1.5,2\nprice,3,4",
        // Short dates.
        "when,a,b\n1-Jan,1.5,2\n2-Jan,3,4",
        "when,a,b\n1 Jan,1.5,2\n2. Feb,3,4",
        "day,a,b\n1/2,1.5,2\n1/3,3,4",
        "12/31,1.5,2\n1/1,3,4",
        "Tag;a;b\n01.02.;1,5;2\n02.02.;3;4",
        "when,a,b\n2024 Q1,1.5,2\n2024Q2,3,4",
        "when,a,b\n9 AM,1.5,2\n10 AM,3,4",
        "2024 budget\n1.5,2\n3,4",
    ];
    assert_all_give("a.csv", &texts, &[2, 2], &[1.5, 2.0, 3.0, 4.0]);
}

#[test]
fn formatted_numbers_keep_their_values() {
    let grouped = [
        "a;b\n1 200,5;3 400\n-800;600",
        "1 200,5\t3 400\n-800\t600",
        "a,b\n\"$1,200.50\",\"$3,400\"\n($800.00),600",
        "a,b\n\" $1,200.50 \",\"3,400\"\n-$800,$ 600",
        "a;b\n1.200,50 €;3.400 €\n-800,00 €;600 €",
        "a;b\nCHF 1'200.50;USD 3400\nCHF -800;USD 600",
    ];
    assert_all_give("a.csv", &grouped, &[2, 2], &[1200.5, 3400.0, -800.0, 600.0]);
    let shares = ["0.7%,-2%\n0,100%", ",a,b\nx,0.70%,-2.00%\ny,0%,100%", "x;0,7 %;-2 %\ny;0 %;100 %"];
    assert_all_give("a.csv", &shares, &[2, 2], &[0.007, -0.02, 0.0, 1.0]);
    let truths = ["a,b\nTrue,1\nFalse,2", "TRUE,1\nFALSE,2", "a;b\nWAHR;1\nFALSCH;2", "true,count\n1,1\n0,2"];
    assert_all_give("a.csv", &truths, &[2, 2], &[1.0, 1.0, 0.0, 2.0]);
    assert_all_give("a.csv", &["Zins\n0,05\n1,5", "5%\n150%", "5 %\n150 %", "\"0,05\"\n\"1,5\""], &[2], &[0.05, 1.5]);
    assert_all_give("a.csv", &["25%,50%,75%\n1,2,3"], &[3], &[1.0, 2.0, 3.0]);
    assert_all_give("a.csv", &["Preis\n1,5\n2"], &[2], &[1.5, 2.0]);
}

#[test]
fn plain_matrices_are_not_mistaken_for_anything_else() {
    for text in [
        "1,2\n3,4\n5,6",
        "0,1\n0,0",
        "0,1\n-0.5,-0.1",
        "10,20\n30,40\n50,60",
        "11,12\n21,22",
        "1,35\n2,47\n3,12",
        "100,200\n300,400",
        "1 2\n3 4",
        "25,0\n32,1\n47,0",
        "2020,15\n2021,17\n2022,19",
        "1,2,3\n4.5,5,6",
        "2000,2100\n500,600",
        "2020,2021\n2022,2023",
    ] {
        let values: Vec<f64> = text.split([',', ' ', '\n']).map(|cell| cell.parse().unwrap()).collect();
        let height = text.lines().count();
        assert_eq!(array("a.csv", text), (vec![height, values.len() / height], values), "{text}");
    }
    let named =
        ["A,100,101\nB,3,4", "date,index,rate\n2024-01-01,100.0,101\n2024-01-02,3,4", "time,a\ns,kg\n100,101\n3,4"];
    assert_all_give("a.csv", &named, &[2, 2], &[100.0, 101.0, 3.0, 4.0]);
}

#[test]
fn what_could_be_data_is_never_dropped() {
    assert_all_refused(
        "a.csv",
        &[
            ("0,05\n0,03", "belong to the numbers of one"),
            ("0,5\n0,125", "belong to the numbers of one"),
            ("1,5\n2,25\n3,75", "belong to the numbers of one"),
            ("19,99\n24,95\n9,49", "belong to the numbers of one"),
            ("21,5\n22,3\n19,8", "belong to the numbers of one"),
            ("2,5\n1,37\n3,125", "belong to the numbers of one"),
            ("1,200\n13,450", "belong to the numbers of one"),
            ("1 200\n13 450", "the spaces could separate"),
            ("1 200,5\n3 400,2", "belong to the numbers of one"),
            ("2,1%\n3,4%", "belong to the numbers of one"),
            ("2022,2023\n0.1,0.2", "a header of years"),
            ("plant,2010,2020\nA,1,2", "a header of years"),
            ("2023\n0.1\n0.2", "a header of years"),
            ("0\n0.1\n0.2", "pandas"),
            ("1,2,3\n0.1,0.2,0.3", "a header of numbers"),
            ("5%,95%\n1,2", "a header of numbers"),
            ("a,b\n5%,1\n6,2", "`6` stands below percentages"),
            ("a,b\n$5,1\n€6,2", "stands below amounts in $"),
            ("a,b\n1,1\nTrue,2", "stands below plain numbers"),
            ("a,b\n1,yes\n2,no", "write 1 and 0"),
            ("a,b\n12 kg,1\n14 kg,2", "`12 kg` is not a number"),
            ("cost,n\nRs. 12.50,1\nRs. 7.25,2", "`Rs. 12.50` is not a number"),
            ("n,cost\n1,RM12.50\n2,RM7.25", "`RM12.50` is not a number"),
            ("plant,30,60\na,1.5,2.5\nb,3.5,4.5", "a header of numbers"),
            ("load,load\n10,20\n1.5,2.5\n3.5,4.5", "a header of numbers"),
            ("r,x,All\na,1,1\nb,2,2\nAll,3,3", "looks like totals"),
            ("a,b\n1.5K,1\n2M,2", "`1.5K` is not a number"),
            ("a,b\n1/2,1\n3/4,2", "`1/2` is not a number"),
            ("a,b\n1,5 m3\n2,6 m3", "`5 m3` is not a number"),
            ("a,b\n1,1.5 ± 0.2\n2,2.5 ± 0.1", "is not a number"),
            ("a,b\n1,np.float64(1.5)\n2,np.float64(2.5)", "is not a number"),
            ("a,b\n1,\"[1, 2]\"\n2,\"[3, 4]\"", "is not a number"),
            ("a,b\n1,(3)\n2,(4)", "minus sign"),
            ("a,b\n12 kg,13 kg\n1,2", "could belong to the header"),
            ("12 kg,13 kg\n1,2", "could belong to the header"),
            ("name,a\nApple,high\nBoeing,2", "could belong to the header"),
            ("a,b\nn.a.,missing\n1,2", "`n.a.` is not a number"),
            ("g,h,a\nx,y,\nx,z,1", "the value is empty"),
            ("2024-01-01,,\n2024-01-02,1,2", "the value is empty"),
            ("P,C,C\nT,A,B\n2024-01-01,,\n2024-01-02,1,2", "the value is empty"),
            ("id,a\n7,1\n3,2", "could be an index"),
            ("\"\",X,a\n1,1,5\n2,2,6", "could be an index"),
        ],
    );
}

#[test]
fn a_layout_settles_each_doubt() {
    let layout = TableLayout::default;
    let download = "Price,Open,Open,Close\nTicker,A,B,A\nDate,,,\n2024-01-02,1,,3\n2024-01-03,4,5,6";
    for (text, layout, values) in [
        ("2022,2023\n1,2", layout().header(true), vec![1.0, 2.0]),
        ("Title\n2022,2023\n1.5,2", layout().header(true), vec![1.5, 2.0]),
        ("Title\n1,2\n3,4", layout().header(false), vec![1.0, 2.0, 3.0, 4.0]),
        ("2022,2023\n1,2", layout().header(false), vec![2022.0, 2023.0, 1.0, 2.0]),
        ("2022,2023\n1,2\n3,4", layout().columns(["2023"]), vec![2.0, 4.0]),
        ("0\n0.5\n1.5", layout().header(true), vec![0.5, 1.5]),
        ("0\n0.5", layout().header(false), vec![0.0, 0.5]),
        ("10kg,20kg\n1,2", layout().header(true), vec![1.0, 2.0]),
        ("0,05\n1,5", layout().decimal(','), vec![0.05, 1.5]),
        ("1,5\n2,5", layout().columns_at([0, 1]), vec![1.0, 5.0, 2.0, 5.0]),
        ("1.234;2", layout().decimal(','), vec![1234.0, 2.0]),
        ("\"1,234\",2", layout().decimal('.'), vec![1234.0, 2.0]),
        ("id,a,Max Speed\n7,yes,1\n3,no,2", layout().columns(["max_speed", "id"]), vec![1.0, 7.0, 2.0, 3.0]),
        ("1,2,setosa\n3,4,virginica", layout().columns_at([1]), vec![2.0, 4.0]),
        ("Rows,2\nYear,2024\n\nx,y,z\n1,2,3", layout().columns(["z", "x"]), vec![3.0, 1.0]),
        ("# x y\n1 2\n3 4", layout().columns(["y"]), vec![2.0, 4.0]),
        ("#x,y\n1,2\n3,4", layout().columns(["x"]), vec![1.0, 3.0]),
        (download, layout().columns(["Close", "Open A"]), vec![3.0, 1.0, 6.0, 4.0]),
    ] {
        assert_eq!(read("a.csv", text, layout).unwrap_or_else(|error| panic!("{text}\n{error}")).1, values, "{text}");
    }
    for (text, layout, words) in [
        (download, layout().columns(["A"]), "`Open A` at 1, `Close A` at 3"),
        (download, layout().columns(["B"]), "the value is empty"),
        ("price,b\n1,2", layout().columns(["prise"]), "did you mean `price`?"),
        ("a,b\n1,2", layout().columns_at([2]), "from 0 to 1"),
        ("a,b\n1,2", layout().header(false), "`a` is not a number"),
        ("1,2\n3,4", layout().columns(["a"]), "no header"),
        ("a,b\n1,2\n3,2023\n5,6", layout().columns(["2023"]), "no column `2023`"),
        ("1,2", layout().header(true), "no numbers"),
        ("1,2", layout().columns_at([]), "is empty"),
        ("1,2", layout().decimal(';'), "a point or a comma"),
    ] {
        assert_refused(read("a.csv", text, layout), words);
    }
    assert_refused(read("a.json", "[[1, 2]]", layout().columns_at([0])), "bare array");
}

#[test]
fn json_tables_in_every_layout() {
    let texts = [
        r#"{"a": {"0": 1, "1": 3}, "b": {"1": 4, "0": 2}}"#,
        r#"{"a": {"10": 3, "9": 1}, "b": {"10": 4, "9": 2}}"#,
        r#"{"a": {"x": 1, "y": 3}, "b": {"x": 2, "y": 4}}"#,
        r#"{"0": {"a": 1, "b": 2}, "1": {"a": 3, "b": 4}}"#,
        r#"{"2024-01-01": {"a": 1, "b": 2}, "2024-01-02": {"a": 3, "b": 4}}"#,
        r#"{"name": ["x", "3M"], "a": [1, 3], "b": [2, 4]}"#,
        r#"[{"a": true, "b": 2, "note": "x"}, {"b": 4, "a": 3, "note": null}]"#,
        "{\"a\": 1, \"b\": 2}\n{\"a\": 3, \"b\": 4}",
        r#"{"columns": ["a", "b"], "index": [5, 6], "data": [[1, 2], [3, 4]]}"#,
        r#"{"schema": {"primaryKey": ["k"]}, "data": [{"k": 9, "a": 1, "b": 2}, {"k": 5, "a": 3, "b": 4}]}"#,
    ];
    assert_all_give("a.json", &texts, &[2, 2], &[1.0, 2.0, 3.0, 4.0]);
    assert_all_give("a.json", &[r#"{"AAA": 1, "BBB": 0}"#, "[true, false]"], &[2], &[1.0, 0.0]);
    let by_rows = r#"{"x": {"a": 1, "b": 2}, "y": {"a": 3, "b": 4}}"#;
    assert_eq!(read("a.json", by_rows, TableLayout::default().columns(["b"])).unwrap().1, [2.0, 4.0]);
    assert_all_refused(
        "a.json",
        &[
            (r#"{"a": [1, 2], "b": [3]}"#, "equally long"),
            (r#"{"a": {"0": 1, "1": 2}, "b": {"0": 3}}"#, "has no `1`"),
            (r#"[{"a": 1}, {"a": 2, "b": 3}]"#, "has no `b`"),
            (r#"{"a": [1, null]}"#, "`null` is not a number"),
            (r#"{"a": [[1, 2], [3, 4]]}"#, "is not a number"),
            (r#"{"a": 1, "b": [2]}"#, "no table"),
            ("{}", "no numbers"),
        ],
    );
}
