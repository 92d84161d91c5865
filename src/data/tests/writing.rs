use std::fs;
use std::io::Read;
use std::path::Path;

use super::{assert_refused, fields};
use crate::data::{Cell, Content, Writer, check_writable, read_instances, write_atomically, write_json_line};

fn cell<'a>(group: Option<&'a str>, name: &'a str, content: Content<'a>) -> Cell<'a> {
    Cell { group, name, content }
}

/// An optimal answer and an infeasible one.
fn answers(conflict: &[String]) -> [[Cell<'_>; 6]; 2] {
    let numbers = |dims, values| Content::Numbers { dims, values };
    let answer = |status, conflict, [x, y, limit]: [Content<'static>; 3]| {
        [
            cell(None, "status", Content::Text(status)),
            cell(Some("variables"), "x", x),
            cell(Some("duals"), "limit", limit),
            cell(Some("variables"), "status", y),
            cell(None, "iterations", Content::Count(12)),
            cell(None, "conflict", Content::Texts(conflict)),
        ]
    };
    let solved = [numbers(&[1, 2], &[0.1, -f64::INFINITY]), numbers(&[], &[f64::NAN]), numbers(&[1], &[1e-7])];
    let missing = solved.map(|content| match content {
        Content::Numbers { dims, .. } => Content::Missing { dims },
        other => other,
    });
    [answer("optimal", &[], solved), answer("infeasible", conflict, missing)]
}

fn write_answers(path: &Path) {
    let mut writer = Writer::create(path).unwrap();
    for record in answers(&["λ".to_owned(), "b".to_owned()]) {
        writer.push(&record).unwrap();
    }
    writer.finish().unwrap();
}

#[test]
fn answers_as_json() {
    let mut out = Vec::new();
    for record in answers(&["a\"".to_owned()]) {
        write_json_line(&mut out, &record).unwrap();
    }
    let expected = r#"{"status": "optimal", "variables": {"x": [[0.1, "-inf"]], "status": null}, "duals": {"limit": [1e-7]}, "iterations": 12}
{"status": "infeasible", "variables": {"x": null, "status": null}, "duals": {"limit": null}, "iterations": 12, "conflict": ["a\""]}
"#;
    assert_eq!(String::from_utf8(out).unwrap(), expected);
}

#[test]
fn answers_as_csv() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("answers.csv");
    write_answers(&path);
    let expected = r#"status,"x[0,0]","x[0,1]",duals.limit[0],variables.status,iterations,conflict
optimal,0.1,-inf,1e-7,NaN,12,
infeasible,,,,,12,"λ; b"
"#;
    assert_eq!(fs::read_to_string(path).unwrap(), expected);
}

#[test]
fn another_library_reads_our_npz() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("answers.npz");
    write_answers(&path);
    let mut archive = zip::ZipArchive::new(fs::File::open(path).unwrap()).unwrap();
    let mut open = |name: &str| {
        let mut bytes = Vec::new();
        archive.by_name(name).unwrap().read_to_end(&mut bytes).unwrap();
        npyz::NpyFile::new(std::io::Cursor::new(bytes)).unwrap()
    };
    assert_eq!(open("status.npy").into_vec::<String>().unwrap(), ["optimal", "infeasible"]);
    assert_eq!(open("conflict.npy").into_vec::<String>().unwrap(), ["", "λ; b"]);
    assert_eq!(open("iterations.npy").into_vec::<i64>().unwrap(), [12, 12]);
    assert_eq!(open("x.npy").shape(), [2, 1, 2]);
    assert_eq!(format!("{:?}", open("x.npy").into_vec::<f64>().unwrap()), "[0.1, -inf, NaN, NaN]");
}

#[test]
fn what_is_written_reads_back_equal() {
    let folder = tempfile::tempdir().unwrap();
    let special = [1.234, 0.1 + 0.2, -0.0, 5e-324, f64::MAX, f64::INFINITY, f64::NEG_INFINITY];
    // The archive is large enough to pass through its scratch file.
    for (name, count) in [("a.csv", 50), ("a.jsonl", 50), ("a.json", 50), ("a.NPZ", 200_000)] {
        let values: Vec<f64> = special.into_iter().chain((7..7 * count).map(|n| 1.0 / n as f64)).collect();
        let path = folder.path().join(name);
        let mut writer = Writer::create(&path).unwrap();
        for row in values.chunks(7) {
            let p = cell(None, "p", Content::Numbers { dims: &[], values: &row[..1] });
            let a = cell(Some("variables"), "A", Content::Numbers { dims: &[2, 3], values: &row[1..] });
            writer.push(&[cell(None, "note", Content::Text("# a; \"b\"")), p, a]).unwrap();
        }
        writer.finish().unwrap();

        let table = read_instances(&path, &fields(&[("p", &[]), ("A", &[2, 3])])).unwrap();
        let read = (0..table.count).flat_map(|row| [0, 1].map(|field| table.given(row, field).unwrap())).flatten();
        assert!(read.map(|value| value.to_bits()).eq(values.iter().map(|value| value.to_bits())), "{name}");
    }
}

#[test]
fn an_unfinished_writer_leaves_the_old_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.csv");
    fs::write(&path, "old").unwrap();
    check_writable(&path).unwrap();
    let mut writer = Writer::create(&path).unwrap();
    writer.push(&answers(&[])[0]).unwrap();
    assert!(writer.push(&[]).is_err());
    drop(writer);
    assert_refused(Writer::create(&folder.path().join("a.xlsx")).map(drop), "end the name in .csv");
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);

    assert_refused(check_writable(folder.path()), "it is a folder");
    assert_refused(check_writable(&folder.path().join("nowhere/a.csv")), "its folder does not exist");
}

#[cfg(unix)]
#[test]
fn links_permissions_and_open_descriptors_are_kept() {
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = tempfile::tempdir().unwrap();
    let [plain, target, link] = ["plain", "target", "link"].map(|name| folder.path().join(name));
    let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    let mut open = fs::File::options().read(true).write(true).create_new(true).open(&plain).unwrap();
    symlink("target", &link).unwrap();
    write_atomically(&link, b"first").unwrap();
    assert_eq!(mode(&target), mode(&plain));

    fs::set_permissions(&target, fs::Permissions::from_mode(0o640)).unwrap();
    write_atomically(&link, b"second").unwrap();
    assert_eq!((mode(&target), fs::read(&target).unwrap()), (0o640, b"second".to_vec()));
    assert!(link.is_symlink());

    write_atomically(format!("/dev/fd/{}", open.as_raw_fd()).as_ref(), b"third").unwrap();
    std::io::Seek::rewind(&mut open).unwrap();
    assert_eq!(std::io::read_to_string(open).unwrap(), "third");
}
