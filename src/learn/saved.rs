//! A trained solver as one file: the model's text, all that the text took from outside, and what was learned.

use std::collections::{BTreeMap, HashMap};
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::container::{Arrays, damaged};
use crate::algorithm::Predictor;
use crate::algorithm::first_order::{FirstOrder, Learned, LearnedMetric, Scheme};
use crate::algorithm::schedule::Step;
use crate::compile::{self, Form};
use crate::data;
use crate::error::{Result, Text};
use crate::linalg::{Shape, Value};
use crate::model::{Node, Origin, Recipe, Ref, build};
use crate::net::{Layer, Network};
use crate::plan::{Catalogue, Plan, Scope, Shortcut, Steps};
use crate::solve::instances::fingerprint;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solver};

#[derive(Serialize, Deserialize)]
struct Header {
    /// Of the l2o that wrote it.
    version: String,
    /// The name of the model's file, for messages.
    name: String,
    method: String,
    steps: usize,
    tolerance: f64,
    /// Format 1 has only the rule by which its plan is chosen anew.
    #[serde(skip_serializing)]
    routing: Option<Shortcut>,
    plan: Option<Plan>,
    /// Of the form's rows, whose order an envelope and the learned parts of format 1 follow.
    layout: String,
    /// The names of the arrays `value.0`, `value.1`, … and the paths of `file.0`, `file.1`, …
    values: Vec<String>,
    files: Vec<String>,
}

/// Whether a file is meant as a trained solver, by its extension or by how it begins.
pub fn is_saved_solver(path: &Path) -> bool {
    let mut head = [0; 9];
    let is_read = path.is_file() && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut head)).is_ok();
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("safetensors"))
        || (is_read && head[4..] == *b"\0\0\0\0{")
}

/// A fingerprint of the rows' pattern and functions.
fn layout(form: &Form) -> String {
    let groups = form.scalars.iter().map(|group| (group.function.name(), group.rows.end));
    let functions = groups.chain(form.blocks.iter().map(|block| (block.function.name(), block.rows.end)));
    let counts = [form.width, form.scalar_rows, form.prox_rows]
        .into_iter()
        .chain(form.matrix.starts.iter().copied())
        .chain(form.matrix.columns.iter().map(|&column| column as usize))
        .chain(functions.flat_map(|(name, end)| name.bytes().map(usize::from).chain([end])));
    format!("{:016x}", fingerprint(&counts.map(|count| count as f64).collect::<Vec<_>>()))
}

impl Arrays {
    fn put_constants(&mut self, prefix: &str, constants: &BTreeMap<String, Ref>) -> Vec<String> {
        for (k, value) in constants.values().filter_map(|node| node.value()).enumerate() {
            let name = format!("{prefix}.{k}");
            match value {
                Value::Dense(array) => self.put(name, array.shape.dims(), &array.values),
                Value::Sparse(matrix) => {
                    let places = matrix.iter().flat_map(|(_, (row, col))| [row, col]);
                    self.put_counts(
                        format!("{name}.places"),
                        [matrix.rows(), matrix.cols()].into_iter().chain(places).map(|place| place as u64),
                    );
                    self.put_vector(name, matrix.data());
                }
            }
        }
        constants.keys().cloned().collect()
    }

    fn constants(&self, prefix: &str, names: &[String]) -> Result<BTreeMap<String, Ref>> {
        let constant = |k: usize| {
            let (dims, values) = self.get(&format!("{prefix}.{k}"))?;
            let places = format!("{prefix}.{k}.places");
            if !self.has(&places) {
                return Node::array(Shape::from_dims(dims)?, values);
            }
            let places = self.counts(&places)?;
            let mut pairs = places.as_chunks().0.iter().map(|&[row, col]| (row as usize, col as usize));
            let shape = pairs.next().ok_or_else(|| damaged("a sparse constant has no shape"))?;
            build::sparse(shape, pairs.zip(values).map(|((row, col), value)| (row, col, value)).collect())
        };
        names.iter().enumerate().map(|(k, name)| Ok((name.clone(), constant(k)?))).collect()
    }

    pub(super) fn put_network(&mut self, name: &str, network: &Network) {
        self.put_vector(format!("{name}.centre"), &network.centre);
        self.put_vector(format!("{name}.gain"), &network.gain);
        for (k, Layer { weights, bias }) in network.hidden.iter().chain([&network.output]).enumerate() {
            self.put(format!("{name}.{k}.weights"), vec![weights.len() / bias.len().max(1), bias.len()], weights);
            self.put_vector(format!("{name}.{k}.bias"), bias);
        }
    }

    pub(super) fn network(&self, name: &str, inputs: usize, outputs: usize) -> Result<Option<Network>> {
        let layer = |k: usize| {
            Ok(Layer {
                weights: self.vector(&format!("{name}.{k}.weights"))?,
                bias: self.vector(&format!("{name}.{k}.bias"))?,
            })
        };
        let mut hidden =
            (0..).take_while(|k| self.has(&format!("{name}.{k}.bias"))).map(layer).collect::<Result<Vec<_>>>()?;
        let Some(output) = hidden.pop() else { return Ok(None) };
        let network = Network {
            centre: self.vector(&format!("{name}.centre"))?,
            gain: self.vector(&format!("{name}.gain"))?,
            hidden,
            output,
        };
        if network.fits(inputs, outputs) {
            Ok(Some(network))
        } else {
            Err(damaged(format!("the network `{name}` does not fit the model")))
        }
    }

    fn put_steps(&mut self, steps: &Steps) {
        steps.lead.iter().for_each(|lead| self.put_lead(lead));
        steps.descent_net.iter().for_each(|net| self.put_descent(net));
        steps.envelope.iter().for_each(|surrogate| self.put_envelope(surrogate));
        self.put_learned(steps.envelope.as_ref().map_or(&steps.first_order, |surrogate| &surrogate.first_order));
    }

    fn put_learned(&mut self, first_order: &FirstOrder) {
        let learned = &first_order.learned;
        let form = first_order.form();
        if learned.follows_rows() {
            self.put_counts("rows", form.origins[..form.prox_rows].iter().map(|origin| origin.code()));
        }
        if let Some(Predictor { network, inverse }) = &learned.start {
            self.put_network("start", network);
            self.put_vector("start.inverse", inverse);
        }
        if let Some(LearnedMetric { penalty, network }) = &learned.metric {
            self.put_vector("metric.penalty", penalty);
            network.iter().for_each(|network| self.put_network("metric", network));
        }
        let steps: Vec<f64> = learned.schedule.iter().flat_map(|step| [step.size, step.momentum]).collect();
        self.put_vector("schedule.penalties", &learned.penalties);
        self.put("schedule", vec![learned.schedule.len(), 2], &steps);
    }

    pub(super) fn learned(&self, steps: usize, tolerance: f64, inputs: usize, scheme: &Scheme) -> Result<Learned> {
        let rows = scheme.structure.form.prox_rows;
        let by_row = |name: &str| {
            Some(self.vector(name)?)
                .filter(|values| values.len() == rows)
                .ok_or_else(|| damaged(format!("`{name}` does not fit the model")))
        };
        let start = self
            .network("start", inputs, scheme.state_len())?
            .map(|network| by_row("start.inverse").map(|inverse| Predictor { network, inverse }))
            .transpose()?;
        let metric = self.has("metric.penalty").then(|| {
            Ok::<_, crate::Error>(LearnedMetric {
                penalty: by_row("metric.penalty")?,
                network: self.network("metric", inputs, rows)?,
            })
        });
        let schedule =
            self.vector("schedule")?.as_chunks().0.iter().map(|&[size, momentum]| Step { size, momentum }).collect();
        let penalties = self.vector("schedule.penalties")?;
        let mut learned = Learned { steps, tolerance, start, metric: metric.transpose()?, schedule, penalties };
        if self.has("rows") {
            learned.reorder(&self.stored_rows("rows", &scheme.structure.form.origins[..rows])?, scheme);
        }
        Ok(learned)
    }

    /// Where each of some rows stands among those that were stored, by what it came from.
    pub(super) fn stored_rows(&self, name: &str, origins: &[compile::Origin]) -> Result<Vec<usize>> {
        let stored: HashMap<u64, usize> = self.counts(name)?.into_iter().zip(0..origins.len()).collect();
        let places: Option<_> = origins.iter().map(|origin| stored.get(&origin.code()).copied()).collect();
        places.ok_or_else(|| damaged("its learned parts are for other rows than its model has"))
    }

    /// The trained steps of a model.
    fn steps(&self, header: &Header, catalogue: &Catalogue) -> Result<Steps> {
        let model = &*catalogue.model;
        let method = header.method.parse()?;
        let recipe = model.recipe.clone().filter(|recipe| recipe.method == method).unwrap_or(Recipe::new(method));
        if !recipe.nonconvex {
            model.require_convex()?;
        }
        let untrained = Steps::named(catalogue, recipe)?;
        let follows_order =
            self.has("envelope") || (!self.has("rows") && (self.has("start.inverse") || self.has("metric.penalty")));
        if follows_order && layout(untrained.first_order.form()) != header.layout {
            return Err(damaged(format!("the parts that l2o {} learned do not fit its model", header.version)));
        }
        if self.has("envelope") {
            let envelope = Some(Arc::new(self.envelope(model, untrained.structure(), header.tolerance)?));
            let exact = untrained.with_learned(model, Learned { tolerance: header.tolerance, ..Learned::default() });
            return Ok(Steps { envelope, ..exact });
        }
        let inputs = model.parameter_len();
        let learned = self.learned(header.steps, header.tolerance, inputs, &untrained.first_order.scheme)?;
        let descent = untrained.descent.as_ref().map(|descent| self.descent(inputs, descent.problem.width));
        Ok(Steps {
            descent_net: descent.transpose()?.flatten().map(Arc::new),
            lead: self.lead(catalogue)?,
            ..untrained.with_learned(model, learned)
        })
    }
}

impl Solver {
    /// Writes the model, its constants and all that was learned as one safetensors file. An existing file is
    /// replaced whole or not at all. Options and the values of parameters are not saved.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let setup = match &self.trained {
            Some(trained) => trained.unnamed(Shortcut::Never)?,
            None => self.setup.unnamed(Shortcut::ByTrial)?,
        };
        let Origin { text, values, files } = setup.model.to_origin();
        let mut arrays = Arrays::default();
        arrays.put_text("model", &text.content);
        arrays.put_text("history", &serde_json::json!(self.history).to_string());
        arrays.put_counts("seen", self.seen.iter().copied());
        arrays.put_steps(&setup);
        let header = Header {
            version: env!("CARGO_PKG_VERSION").into(),
            name: text.name.rsplit(['/', '\\']).next().unwrap_or_default().to_owned(),
            method: setup.recipe.method.to_string(),
            steps: setup.first_order.learned.steps,
            tolerance: setup.first_order.learned.tolerance,
            routing: None,
            plan: Some(setup.program.plan.clone()),
            layout: layout(setup.first_order.form()),
            values: arrays.put_constants("value", &values),
            files: arrays.put_constants("file", &files),
        };
        if setup.model.origin.is_none() {
            // A model that was built in Rust is stored as its text, which must be one that can be read.
            crate::lang::read(Origin { text, values, files }, None)
                .map_err(|error| error.within("the model cannot be saved as text"))?;
        }
        data::write_atomically(path.as_ref(), &arrays.to_bytes(&header)?)
    }

    /// Reads a solver that [`Self::save`] or `l2o train` wrote.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_bytes(&data::read_bytes(path)?).map_err(|error| error.within(path.display()))
    }

    /// As [`Self::load`], from the file's bytes, such as those of `include_bytes!`.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_bytes_with(bytes, Vec::new())
    }

    /// With some parameters fixed in the model itself, so that they are saved with it.
    pub(crate) fn from_bytes_with(bytes: &[u8], fixed: Vec<(&str, Ref)>) -> Result<Self> {
        let (arrays, header): (_, Header) = Arrays::from_bytes(bytes)?;
        let mut values = arrays.constants("value", &header.values)?;
        let files = arrays.constants("file", &header.files)?;
        let names: Vec<&str> = fixed.iter().map(|(name, _)| *name).collect();
        values.extend(fixed.into_iter().map(|(name, value)| (name.to_owned(), value)));
        let model = crate::lang::read(
            Origin { text: Text::new(header.name.clone(), arrays.text("model")?), values, files },
            None,
        )?;
        names.into_iter().try_for_each(|name| model.find_parameter(name).map(drop))?;
        let catalogue = Catalogue::new(Arc::new(model));
        let steps = arrays.steps(&header, &catalogue)?;
        let scope = match catalogue.model.recipe {
            Some(_) => Scope::Named,
            None => Scope::Open(header.routing.unwrap_or(Shortcut::ByTrial)),
        };
        let setup = Arc::new(match header.plan {
            Some(plan) => Setup::with_plan(&catalogue, steps, scope, plan)?,
            None => Setup::planned(&catalogue, Some(steps), scope)?,
        });
        let mut solver = Self::new(setup.clone(), Some(setup), Options::default())?;
        solver.seen = arrays.counts("seen")?;
        if arrays.has("history") {
            solver.history =
                serde_json::from_str(&arrays.text("history")?).map_err(|_| damaged("its history cannot be read"))?;
        }
        Ok(solver)
    }
}
