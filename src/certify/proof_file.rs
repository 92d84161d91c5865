//! A proof on disk. The book's page on proofs states the format.

use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::proof::Proof;
use crate::data;
use crate::error::{Error, Result};
use crate::solve::setup::Setup;

const FORMAT: u64 = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProofFile {
    format: u64,
    /// Format 1 names none.
    #[serde(default)]
    pub solver: Option<Subject>,
    #[serde(flatten)]
    pub progress: Proof,
    #[serde(default)]
    pub distance: Option<Proof>,
}

/// The solver that a proof is about. No digest depends on how the model is compiled, so a later release finds the same.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subject {
    method: String,
    /// Of the model's text, and of its constants.
    model_sha256: String,
    /// Of the learned start and metric, if there are any.
    learned_sha256: Option<String>,
}

fn hexadecimal(digest: Sha256) -> String {
    digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Subject {
    pub fn of(setup: &Setup) -> Self {
        let origin = setup.model.to_origin();
        let mut model = Sha256::new().chain_update(&origin.text.content);
        let is_constant = |name: &String| setup.model.parameters.iter().all(|parameter| parameter.name != *name);
        let given = origin.values.iter().filter(|(name, _)| is_constant(name)).chain(&origin.files);
        for value in given.filter_map(|(_, node)| node.value()) {
            value.for_each_nonzero(|i, j, entry| {
                [i as u64, j as u64, entry.to_bits()].iter().for_each(|word| model.update(word.to_le_bytes()))
            });
        }
        let learned = &setup.first_order.learned;
        let start = learned.start.iter().flat_map(|start| &start.network.output.bias);
        let mut numbers: Vec<f64> = start.chain(learned.metric.iter().flat_map(|own| &own.penalty)).copied().collect();
        numbers.sort_by(f64::total_cmp);
        let digest = numbers.iter().fold(Sha256::new(), |digest, number| digest.chain_update(number.to_le_bytes()));
        Self {
            method: setup.recipe.method.name().into(),
            model_sha256: hexadecimal(model),
            learned_sha256: (!numbers.is_empty()).then(|| hexadecimal(digest)),
        }
    }

    /// In words, what differs first.
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        let parts = [
            (self.method != other.method, "method"),
            (self.model_sha256 != other.model_sha256, "model"),
            (self.learned_sha256 != other.learned_sha256, "training"),
        ];
        parts.into_iter().find_map(|(differs, part)| differs.then_some(part))
    }
}

impl ProofFile {
    pub fn new(solver: Subject, progress: Proof, distance: Option<Proof>) -> Self {
        Self { format: FORMAT, solver: Some(solver), progress, distance }
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let text = serde_json::to_string(self).map_err(|error| Error::new(error.to_string()))?;
        data::write_atomically(path, (text + "\n").as_bytes())
    }

    pub fn read(path: &Path) -> Result<Self> {
        let refusal = |cause: &dyn std::fmt::Display| {
            Error::new(format!("{} is not a proof: {cause}", path.display()))
                .with_hint("`l2o certify MODEL -o FILE` writes one")
        };
        let text = data::read_text(path, crate::limits::MODEL_BYTES)?;
        let saved: Value = serde_json::from_str(&text).map_err(|error| refusal(&error))?;
        if let Some(format) = saved.get("format").and_then(Value::as_u64).filter(|&format| format > FORMAT) {
            let message =
                format!("{} has format version {format}, which is newer than this l2o's {FORMAT}", path.display());
            return Err(Error::new(message).with_hint("upgrade l2o"));
        }
        let file: Self = serde_json::from_value(saved).map_err(|error| refusal(&error))?;
        if file.format > 1 && file.solver.is_none() { Err(refusal(&"it names no solver")) } else { Ok(file) }
    }
}
