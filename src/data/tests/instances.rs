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
        (r#"{"x0[0]": 1}"#, "as one array"),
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
