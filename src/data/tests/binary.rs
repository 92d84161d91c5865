use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::{array, array_in, assert_refused, fields, instances};
use crate::data::instances_in;

fn raw_npy(descr: &str, order: &str, shape: &str, entries: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), entries].concat()
}

pub fn npy(shape: &str, values: &[f64]) -> Vec<u8> {
    raw_npy("<f8", "False", shape, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
}

pub fn npz(method: CompressionMethod, arrays: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in arrays {
        archive.start_file(format!("{name}.npy"), SimpleFileOptions::default().compression_method(method)).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn every_real_type_is_read() {
    let long_double: u128 = if cfg!(target_arch = "x86_64") { 0xC000_A000 << 48 } else { 0xC000_4000 << 96 };
    for (descr, bytes, value) in [
        (">f8", &(-2.5_f64).to_be_bytes()[..], -2.5),
        ("<f4", &0.25_f32.to_le_bytes(), 0.25),
        ("<f2", &[0x00, 0xC1], -2.5),
        ("<f2", &[0x01, 0x00], 1.0 / 16_777_216.0),
        ("<f2", &[0x00, 0x7C], f64::INFINITY),
        ("<f16", &long_double.to_le_bytes(), -2.5),
        ("<i8", &(-7_i64).to_le_bytes(), -7.0),
        (">i4", &(-7_i32).to_be_bytes(), -7.0),
        ("<i2", &(-7_i16).to_le_bytes(), -7.0),
        ("|i1", &[0xFF], -1.0),
        ("|u1", &[0xFF], 255.0),
        (">u2", &[1, 0], 256.0),
        ("|b1", &[1], 1.0),
    ] {
        assert_eq!(array("a.npy", raw_npy(descr, "False", "()", bytes)), (vec![], vec![value]), "{descr}");
    }
}

#[test]
fn python_2_axes_are_read() {
    assert_eq!(array("a.npy", npy("(1L, 2L)", &[1.0, 2.0])), (vec![1, 2], vec![1.0, 2.0]));
}

#[test]
fn fortran_order_is_turned_into_rows() {
    let matrix = raw_npy("|u1", "True", "(2, 3)", &[1, 4, 2, 5, 3, 6]);
    assert_eq!(array("a.npy", matrix), (vec![2, 3], vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    let stack = raw_npy("|u1", "True", "(2, 2, 2)", &[0, 4, 2, 6, 1, 5, 3, 7]);
    let table = instances_in("a.npy", stack, &fields(&[("A", &[2, 2])])).unwrap();
    assert_eq!(table.given(1, 0), Some(&[4.0, 5.0, 6.0, 7.0][..]));
}

#[test]
fn archives_are_read_compressed_or_not() {
    for method in [CompressionMethod::Stored, CompressionMethod::Deflated] {
        let (effort, x0) = (npy("(2,)", &[0.5, 1.5]), npy("(2, 2)", &[1.0, 2.0, 3.0, 4.0]));
        assert_eq!(array("a.npz", npz(method, &[("arr_0", effort.clone())])), (vec![2], vec![0.5, 1.5]));
        let note = raw_npy("<U1", "False", "()", b"a\0\0\0");
        let table = instances("a.npz", npz(method, &[("x0", x0), ("note", note), ("effort", effort)])).unwrap();
        assert_eq!(table.columns, [Some(vec![0.5, 1.5]), Some(vec![1.0, 2.0, 3.0, 4.0]), None]);
        assert_eq!(table.describe(1), "a.npz, instance 2");
    }
}

#[test]
fn bad_arrays_are_refused() {
    for (bytes, words) in [
        (npy("(2, 2)", &[1.0, 2.0, f64::NAN, 4.0]), "a.npy: the entry [1, 0] is NaN"),
        (npy("(40000000,)", &[1.0]), "cut short"),
        (npy("(1,)", &[1.0, 2.0]), "bytes follow"),
        (npy("(99999, 99999)", &[]), "past the limit"),
        (npy("(9999999999999, 9999999999999)", &[]), "malformed"),
        (b"\x93NUMPY\x02\x00\xFF\xFF\xFF\xFF".to_vec(), "malformed"),
        (raw_npy("<c16", "False", "()", &[0; 16]), "not real numbers"),
        (npy("(0xFFFFFFFFFF, 0xFFFFFFFFFF)", &[]), "malformed"),
        (npy(&format!("{}{}", "[".repeat(99), "]".repeat(99)), &[]), "not real numbers"),
        (b"1,2".to_vec(), "not a NumPy file"),
    ] {
        assert_refused(array_in("a.npy", bytes), words);
    }
}

#[test]
fn bad_archives_are_refused() {
    let stored = |arrays: &[_]| npz(CompressionMethod::Stored, arrays);
    let (pair, x0) = (npy("(2,)", &[1.0, 2.0]), npy("(1, 2)", &[1.0, 2.0]));
    assert_refused(array_in("a.npz", stored(&[("a", pair.clone()), ("b", pair.clone())])), "holds 2: `a`, `b`");
    assert_refused(instances("a.npy", &pair), "which parameter");
    assert_refused(instances("a.npz", stored(&[("efort", pair.clone())])), "did you mean `effort`?");
    assert_refused(instances("a.npz", stored(&[("A", pair.clone())])), "array `A`: the shape [2] does not hold");
    assert_refused(instances("a.npz", stored(&[("effort", pair.clone()), ("x0", x0)])), "count of instances is 1");
    assert_refused(instances("a.npz", stored(&[("effort", npy("(9999999999,)", &[]))])), "past the limit");

    let mut flipped = stored(&[("effort", pair)]);
    let entry = flipped.windows(8).position(|bytes| bytes == 2.0_f64.to_le_bytes()).unwrap();
    flipped[entry] ^= 1;
    assert_refused(instances("a.npz", flipped), "damaged");
}
