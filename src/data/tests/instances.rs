use super::{assert_refused, fields, instances};
use crate::data::instances_in;

#[test]
fn files_as_people_save_them_equal_the_clean_one() {
    let csv = [
        "effort,x0[0],x0[1]\n0.5,1,2\n1.5,3,4\n",
        "X0 [ 1 ] ; Effort ;x0_0;\r\n2;0,5;1;\r\n\r\n4;1,5;3;\r\n;;;",
        "Runs, May\nRows,2\neffort,9\n\ndate,effort,x0［0］,x0(1),note\n1 May 2024,0.5,1,2,\"a, b\"\n2 May 2024,1.5,3,4,",
        ",effort,x0_0,x0_1\n7,0.5,1,2\n3,1.5,3,4",
        "id\teffort\tx0_0\tx0_1\t#cost\n7\t0.5\t1\t2\t9\n3\t1.5\t3\t4\t9",
        "# effort x0[0] x0[1]\n0.5 1 2\n# later\n1.5 3 4",
    ];
    let json = [
        r#"[{"effort": 0.5, "x0": [1, 2]}, {"X0": [[3], [4]], "\u0065ffort": "1.5", "note": "a", "id": 7},]"#,
        "{\"effort\": 0.5, \"x0\": [1, 2]},\n{\"effort\": +1.5, \"x0\": [3., 4,], // last\n}",
        "// runs\n{\"effort\": 0.5, \"x0\": [1, 2]}\n\n{\"effort\": 1.5, \"x0\": [3, 4]}\n",
    ];
    for (name, text) in csv.map(|text| ("a.csv", text)).into_iter().chain(json.map(|text| ("a.json", text))) {
        let table = instances(name, text).unwrap_or_else(|error| panic!("{text}\n{error}"));
        assert_eq!(table.count, 2);
        assert_eq!(table.columns, [Some(vec![0.5, 1.5]), Some(vec![1.0, 2.0, 3.0, 4.0]), None], "{text}");
    }
}

#[test]
fn matrix_entries_have_many_spellings() {
    let table = instances("a.csv", "A[1,1],\"A[0, 1]\",a_1_0,A[0][0]\n4,2,3,1").unwrap();
    assert_eq!(table.given(0, 2), Some(&[1.0, 2.0, 3.0, 4.0][..]));
}

#[test]
fn similar_parameters_stay_distinct() {
    let fields = fields(&[("q", &[]), ("Q", &[]), ("x", &[1]), ("x_1", &[]), ("max_speed", &[])]);
    let table = instances_in("a.csv", "Q,q,x_1,x_0,Max Speed,extra\n2,1,4,3,5,6".into(), &fields).unwrap();
    assert_eq!(table.columns, [1.0, 2.0, 3.0, 4.0, 5.0].map(|value| Some(vec![value])));
}

#[test]
fn commas_under_one_name_are_decimal_marks() {
    assert_eq!(instances("a.csv", "effort\n1,5\n2\n2,25").unwrap().columns[0], Some(vec![1.5, 2.0, 2.25]));
    assert_refused(instances("a.csv", "effort\n1,234"), "could be");
}

#[test]
fn instances_know_their_place_and_what_they_leave_out() {
    assert_eq!(instances("a.csv", "Title\n\neffort\n1\n\n2").unwrap().describe(1), "a.csv, line 6");
    assert_eq!(instances("a.jsonl", "{}\n\n{\"effort\": 1}").unwrap().describe(1), "a.jsonl, line 3");
    let table = instances("a.json", r#"[{"effort": 1}, {"x0": [2, Infinity]}, {}]"#).unwrap();
    assert_eq!(table.describe(2), "a.json, instance 3");
    assert_eq!([0, 1, 2].map(|instance| table.given(instance, 0)), [Some(&[1.0][..]), None, None]);
    assert_eq!([0, 1, 2].map(|instance| table.given(instance, 1)), [None, Some(&[2.0, f64::INFINITY][..]), None]);
}

#[test]
fn bad_tables_are_refused() {
    for (text, words) in [
        ("effort,x0[0],x0[1]\n1,2,3\n4,,6", "a.csv, line 3, column `x0[0]`: the value is empty"),
        ("effort,x0[0],x0[1]\n1,2", "line 2: the row ends at column 2"),
        ("x0[0],x0[1],\n1,5,2", "line 2, column 3: this value is in a column without a name"),
        ("effort,x0[0]\n1,2", "the column `x0[1]` is missing"),
        ("x0[1],x0[2]\n1,2", "indices start at 0"),
        ("x0\n1", "the columns `x0[0]` to `x0[1]`"),
        ("effort,Effort\n1,2", "columns 1 and 2 give the same entry"),
        ("efort,x0[0],x0[1]\n1,2,3", "did you mean `effort`?"),
        ("efort,x0[0],x0[1]\n,2,3", "did you mean `effort`?"),
        ("efort\n1", "did you mean `effort`?"),
        ("effort,xo_0,xo_1\n1,2,3", "did you mean `x0`?"),
        ("weight,x0[0],x0[1]\n1,2,3", "leaves out `effort`, `A`"),
        ("1,2\n3,4", "no column names a parameter"),
        ("effort;x0_0;x0_1\n", "no instances"),
        ("name,effort\na,1\nTotal,1", "totals"),
    ] {
        assert_refused(instances("a.csv", text), words);
    }
}

#[test]
fn bad_objects_are_refused() {
    for (text, words) in [
        (r#"{"effort": 1, "effort": 2}"#, "given twice"),
        (r#"{"efort": 1, "x0": [1, 2]}"#, "did you mean `effort`?"),
        (r#"{"x0": [1, null]}"#, "a.json, line 1: entry `x0[1]`: `null` is not a number"),
        (r#"{"x0": [1, 2, 3]}"#, "has the shape [3], but the parameter has [2]"),
        (r#"{"A": [1, 2, 3, 4]}"#, "has the shape [4]"),
        (r#"{"x0[0]": 1}"#, "`x0[1]` is missing"),
        (r#"{"effort": 1"#, "the text ends"),
        ("{}\n{\"effort\" 1}\n{}", "a.json, line 2: expected `:`"),
        ("[1, 2]", "must be an object"),
        ("[]", "no instances"),
        ("{}", "names no parameter"),
    ] {
        assert_refused(instances("a.json", text), words);
    }
}

#[test]
fn objects_that_leave_out_a_large_parameter_cannot_exhaust_memory() {
    let text = format!("{}{{\"v\": {:?}}}", "{}\n".repeat(100_000), vec![0; 100_000]);
    assert_refused(instances_in("a.jsonl", text.into(), &fields(&[("v", &[100_000])])), "past the limit");
}

#[test]
fn exports_of_pandas_r_and_numpy_equal_the_clean_one() {
    let csv = [
        "#effort,x0[0],x0[1]\n0.5,1,2\n1.5,3,4",
        "# effort,x0[0],x0[1]\n0.5 1 2\n1.5 3 4",
        "% effort x0[0] x0[1]\n0.5 1 2\n1.5 3 4",
        ",Unnamed: 0.1,Unnamed: 0,effort,x0_0,x0_1\n0,0,0,50%,1,2\n1,1,1,150%,3,4",
        ",,effort,x0_0,x0_1\n0,3M,0.5,1,2\n0,1Y,1.5,3,4",
        "\"effort\" \"x0_0\" \"x0_1\"\n\"1\" 0.5 1 2\n\"2\" 1.5 3 4",
        "Price,Close,Close,Close\nTicker,effort,x0_0,x0_1\nDate,,,\n2024-01-02,0.5,1,2\n2024-01-03,1.5,3,4",
        "effort,x0_0,x0_1\n[J],[m],[m/s]\n0.5,1,2\n1.5,3,4",
        "company,effort,x0_0,x0_1\n3M,0.5,$1,2\nApple,1.5,$3,4",
    ];
    let json = [
        r#"{"effort": {"0": 0.5, "1": 1.5}, "x0": {"1": [3, 4], "0": [1, 2]}, "note": {"0": "a", "1": null}}"#,
        r#"{"p": {"effort": 0.5, "x0": [1, 2]}, "q": {"effort": 1.5, "x0": [3, 4]}}"#,
        r#"{"effort": [0.5, 1.5], "x0": [[1, 2], [3, 4]]}"#,
        r#"{"effort": [0.5, 1.5], "x0[0]": [true, 3], "x0[1]": [2, 4]}"#,
        r#"{"columns": ["x0_1", "x0_0", "effort"], "index": [0, 1], "data": [[2, 1, 0.5], [4, 3, 1.5]]}"#,
    ];
    for (name, text) in csv.map(|text| ("a.csv", text)).into_iter().chain(json.map(|text| ("a.json", text))) {
        let table = instances(name, text).unwrap_or_else(|error| panic!("{text}\n{error}"));
        assert_eq!(table.columns, [Some(vec![0.5, 1.5]), Some(vec![1.0, 2.0, 3.0, 4.0]), None], "{text}");
    }
}

#[test]
fn a_misspelt_name_is_refused_whatever_it_holds() {
    for value in ["True", "high", "5%", "2024-01-01", "NA", ""] {
        assert_refused(instances("a.csv", format!("x0_0,x0_1,efort\n1,2,{value}")), "did you mean `effort`?");
    }
    for value in ["true", "\"high\"", "null", "[]", "{}", "[\"a\"]"] {
        let text = format!(r#"{{"x0": [1, 2], "efort": {value}}}"#);
        assert_refused(instances("a.json", text), "did you mean `effort`?");
    }
    assert_refused(instances("a.csv", "#efort,x0_0,x0_1\n1,2,3"), "did you mean `effort`?");
    assert_refused(instances("a.csv", "#effort,x0_0,x0_1,#cost\n1,2,3,4"), "the whole header");
    assert_refused(instances("a.csv", "effort,9\n\nx0_0,x0_1\n1,2"), "above the header");

    let fields = fields(&[("p", &[]), ("rate", &[]), ("steps", &[])]);
    let read = |text: &str| instances_in("a.csv", text.into(), &fields);
    assert_refused(read("p,step\n1,2"), "did you mean `steps`?");
    assert_eq!(read("p,date,note,name,status\n1,45000,3 faults,b,c").unwrap().columns, [Some(vec![1.0]), None, None]);
}
