//! A safetensors file of named arrays, with a header of ours that holds a format version and a checksum.

use std::collections::{BTreeMap, HashMap};

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};

/// The newest format that this version reads, and the one that it writes.
pub const FORMAT: u64 = 2;
/// The one metadata key. With several, their order and so the file's bytes would vary.
const KEY: &str = "l2o";
/// The checksum is that of the whole file with this in the checksum's place.
const BLANK: &str = "0000000000000000000000000000000000000000000000000000000000000000";

#[derive(Default)]
pub struct Arrays(BTreeMap<String, (Dtype, Vec<usize>, Vec<u8>)>);

pub fn damaged(what: impl std::fmt::Display) -> Error {
    Error::new(format!("the trained solver is damaged: {what}"))
        .with_hint("it was cut short or altered; copy it again, or train it anew")
}

/// The hexadecimal SHA-256 of the file, reading the 64 bytes at `at` as [`BLANK`].
fn checksum(bytes: &[u8], at: usize) -> String {
    let digest = Sha256::new()
        .chain_update(&bytes[..at])
        .chain_update(BLANK)
        .chain_update(&bytes[at + BLANK.len()..])
        .finalize();
    digest.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn find(bytes: &[u8], text: &str) -> Option<usize> {
    bytes.windows(BLANK.len()).position(|window| window == text.as_bytes())
}

impl Arrays {
    pub fn put(&mut self, name: impl Into<String>, dims: Vec<usize>, values: &[f64]) {
        self.0.insert(name.into(), (Dtype::F64, dims, values.iter().flat_map(|value| value.to_le_bytes()).collect()));
    }

    pub fn put_vector(&mut self, name: impl Into<String>, values: &[f64]) {
        self.put(name, vec![values.len()], values);
    }

    pub fn put_singles(&mut self, name: &str, dims: [usize; 2], values: &[f32]) {
        self.0.insert(
            name.into(),
            (Dtype::F32, dims.into(), values.iter().flat_map(|value| value.to_le_bytes()).collect()),
        );
    }

    pub fn put_counts(&mut self, name: impl Into<String>, counts: impl Iterator<Item = u64>) {
        let bytes: Vec<u8> = counts.flat_map(u64::to_le_bytes).collect();
        self.0.insert(name.into(), (Dtype::U64, vec![bytes.len() / 8], bytes));
    }

    pub fn put_text(&mut self, name: &str, text: &str) {
        self.0.insert(name.into(), (Dtype::U8, vec![text.len()], text.into()));
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    fn bytes(&self, name: &str, dtype: Dtype) -> Result<(&[usize], &[u8])> {
        let found = self.0.get(name).filter(|(own, ..)| *own == dtype);
        found
            .map(|(_, dims, bytes)| (dims.as_slice(), bytes.as_slice()))
            .ok_or_else(|| damaged(format!("it lacks the array `{name}`")))
    }

    pub fn get(&self, name: &str) -> Result<(&[usize], Vec<f64>)> {
        self.bytes(name, Dtype::F64)
            .map(|(dims, bytes)| (dims, bytes.as_chunks().0.iter().copied().map(f64::from_le_bytes).collect()))
    }

    pub fn vector(&self, name: &str) -> Result<Vec<f64>> {
        self.get(name).map(|(_, values)| values)
    }

    pub fn singles(&self, name: &str) -> Result<([usize; 2], Vec<f32>)> {
        let (dims, bytes) = self.bytes(name, Dtype::F32)?;
        let dims = dims.try_into().map_err(|_| damaged(format!("`{name}` is no matrix")))?;
        Ok((dims, bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect()))
    }

    pub fn counts(&self, name: &str) -> Result<Vec<u64>> {
        self.bytes(name, Dtype::U64)
            .map(|(_, bytes)| bytes.as_chunks().0.iter().copied().map(u64::from_le_bytes).collect())
    }

    pub fn text(&self, name: &str) -> Result<String> {
        String::from_utf8(self.bytes(name, Dtype::U8)?.1.to_vec()).map_err(damaged)
    }

    pub fn to_bytes(&self, header: &impl Serialize) -> Result<Vec<u8>> {
        let failed = |error| Error::new(format!("cannot write the trained solver: {error}"));
        let views = self.0.iter().map(|(name, (dtype, dims, bytes))| {
            Ok((name, TensorView::new(*dtype, dims.clone(), bytes).map_err(failed)?))
        });
        let metadata = HashMap::from([(
            KEY.to_owned(),
            json!({ "format": FORMAT, "checksum": BLANK, "solver": header }).to_string(),
        )]);
        let mut bytes = safetensors::serialize(views.collect::<Result<Vec<_>>>()?, Some(metadata)).map_err(failed)?;
        let at = find(&bytes, BLANK).expect("the header holds the blank checksum");
        let checksum = checksum(&bytes, at);
        bytes[at..at + BLANK.len()].copy_from_slice(checksum.as_bytes());
        Ok(bytes)
    }

    pub fn from_bytes<H: DeserializeOwned>(bytes: &[u8]) -> Result<(Self, H)> {
        let (_, metadata) = SafeTensors::read_metadata(bytes)
            .map_err(|error| damaged(format!("it is truncated, or is no safetensors file ({error})")))?;
        let Some(own) = metadata.metadata().as_ref().and_then(|metadata| metadata.get(KEY)) else {
            return Err(Error::new("this safetensors file is not a trained solver")
                .with_hint("`l2o train MODEL -o FILE` writes one"));
        };
        let mut own: serde_json::Value = serde_json::from_str(own).map_err(damaged)?;
        match own.get("format").and_then(serde_json::Value::as_u64) {
            Some(1..=FORMAT) => {}
            Some(format @ 1..) => {
                return Err(Error::new(format!(
                    "the trained solver has format version {format}, which is newer than this l2o's {FORMAT}"
                ))
                .with_hint("upgrade l2o, or train the model again with this version"));
            }
            _ => return Err(damaged("it has no format version")),
        }
        let stated = own.get("checksum").and_then(serde_json::Value::as_str).unwrap_or_default();
        if find(bytes, stated).is_none_or(|at| checksum(bytes, at) != stated) {
            return Err(damaged("its checksum does not match"));
        }
        let tensors = SafeTensors::deserialize(bytes).map_err(damaged)?.tensors().into_iter();
        let arrays = Self(
            tensors.map(|(name, view)| (name, (view.dtype(), view.shape().to_vec(), view.data().to_vec()))).collect(),
        );
        Ok((arrays, serde_json::from_value(own["solver"].take()).map_err(damaged)?))
    }
}
