//! The forms in which a learned Moreau envelope stands in for some terms of the objective.

mod sites;
mod stages;

use std::sync::Arc;

use self::sites::Sites;
use self::stages::substitute;
use super::builder::Builder;
use super::form::Owner;
use super::passes::{finish, lower};
use super::rows::Entries;
use super::{Form, ProblemData, Target};
use crate::error::Result;
use crate::linalg::dense;
use crate::model::affine::{Affine, Coef, Graph};
use crate::model::{Model, Node};
use crate::net::{ConvexNet, Network};
use crate::prox::Block;

pub use sites::Inputs;
pub use stages::Stages;

/// Tells the lowering to keep only the enveloped terms, or only the rest.
pub struct Cut {
    sites: Sites,
    pub keeps_terms: bool,
    /// The row behind each input, where the rest is kept.
    rows: Vec<Affine>,
}

impl Cut {
    fn new(sites: Sites, keeps_terms: bool) -> Self {
        Self { rows: vec![Affine::default(); sites.arguments.len()], sites, keeps_terms }
    }

    pub fn keeps(&self, function: &Node) -> bool {
        self.sites.contains(function) == self.keeps_terms
    }

    /// Puts a column, or nothing, in the place of each input among a node's arguments.
    pub fn sever(&mut self, node: &Node, args: &mut [Entries]) {
        for (k, arg) in args.iter_mut().enumerate() {
            let Some(inputs) = self.sites.inputs_of(node, k) else { continue };
            inputs.iter().enumerate().for_each(|(at, &input)| self.rows[input as usize] = arg.row(at));
            let stand_in = |&input: &u32| if self.keeps_terms { Affine::column(input) } else { Affine::default() };
            *arg = Entries::Rows(inputs.iter().map(stand_in).collect::<Vec<_>>().into());
        }
    }
}

/// Numbers that are loaded after the model's parameters. The builder must be new.
fn extra_inputs(builder: &mut Builder, count: usize) -> impl Fn(usize) -> Coef + use<> {
    let first = builder.program.reserve(count);
    move |k| Coef { scale: 1.0, slot: (first + k) as u32 }
}

/// One network, and the blocks that it serves.
#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    /// Of [`Stages::blocks`].
    pub members: Vec<usize>,
    /// The penalty on each input, which the network was trained for.
    pub penalty: Vec<f64>,
    pub net: ConvexNet,
    /// Which of a block's numbers differ between blocks or instances, and the network that reads them.
    pub features: Vec<usize>,
    pub context: Option<Network>,
}

/// Its rows are a form's first: for each part, the first input of every member, then the second, and so on.
pub struct Envelope {
    pub stages: Arc<Stages>,
    pub parts: Vec<Part>,
    /// Of each row: its input, its penalty, and a typical state.
    pub inputs: Vec<usize>,
    pub penalty: Vec<f64>,
    pub centre: Vec<f64>,
    /// A typical size of the whole objective, most of which the form no longer has.
    pub size: f64,
}

type Prox = dyn Fn(&[f64], &mut [f64]) + Send + Sync;

/// What an instance adds to an envelope.
#[derive(Clone, Default)]
pub struct Conditions {
    stages: Option<Box<ProblemData>>,
    /// Of each block whose network has a context.
    offsets: Vec<f64>,
    /// The exact prox, which runs in the networks' place to gather their training data.
    pub exact: Option<Arc<Prox>>,
}

impl Envelope {
    pub fn new(stages: Arc<Stages>, parts: Vec<Part>, size: f64) -> Self {
        let mut inputs = Vec::new();
        let mut penalty = Vec::new();
        let mut centre = Vec::new();
        for (part, j) in parts.iter().flat_map(|part| (0..part.penalty.len()).map(move |j| (part, j))) {
            inputs.extend(part.members.iter().map(|&member| stages.blocks[member].inputs[j]));
            penalty.resize(inputs.len(), part.penalty[j]);
            centre.resize(inputs.len(), part.net.scaling.centre[j]);
        }
        Self { stages, parts, inputs, penalty, centre, size }
    }

    pub fn rows(&self) -> usize {
        self.inputs.len()
    }

    /// The squared fixed-point residual has the units of the objective.
    pub fn error(&self, squared_residual: f64) -> f64 {
        (squared_residual / self.size).sqrt()
    }

    pub fn work(&self) -> f64 {
        self.parts.iter().map(|part| part.members.len() as f64 * part.net.work()).sum()
    }

    /// The split form with rows for the networks, on which sMEL-ADMM runs.
    pub fn split_form(self: &Arc<Self>, model: &Model) -> Result<Form> {
        let add = |builder: &mut Builder, rows: Vec<Affine>| {
            builder.free_rows = rows.into_iter().map(|row| builder.admit(row, false)).collect()
        };
        let mut form = self.rest(model, Builder::new(model, Target::Split), add)?;
        form.envelope = Some(self.clone());
        Ok(form)
    }

    /// The prox of all but the enveloped terms, which is the other half of MEL-ADMM. The point whose prox it is
    /// follows the model's parameters.
    pub fn projection_form(&self, model: &Model) -> Result<Form> {
        let mut builder = Builder::new(model, Target::Split);
        let target = extra_inputs(&mut builder, self.rows());
        self.rest(model, builder, |builder, rows| {
            for (k, row) in rows.iter().enumerate() {
                builder.square_terms(&[row - &Affine::fixed(target(k))], Coef::constant(0.5 * self.penalty[k]));
            }
        })
    }

    fn rest(&self, model: &Model, builder: Builder, add: impl FnOnce(&mut Builder, Vec<Affine>)) -> Result<Form> {
        let sites = Sites::find(model, self.stages.taken)?;
        let (mut builder, frame, cut) = lower(model, builder, Some(Cut::new(sites, false)))?;
        let inputs = cut.map(|cut| cut.rows).unwrap_or_default();
        self.stages.domain.iter().for_each(|row| builder.nonneg(substitute(row, &inputs)));
        // A cone that a log-determinant implies goes with it. The objective is evaluated at the end, which checks it.
        for rows in &self.stages.definite {
            builder.block(
                Block::NegLogDet,
                rows.iter().map(|row| substitute(row, &inputs)).collect(),
                Coef::ZERO,
                Owner::default(),
            );
            builder.drop_implied_cones();
            builder.blocks.pop();
        }
        add(&mut builder, self.inputs.iter().map(|&input| inputs[input].clone()).collect());
        finish(builder, frame)
    }

    pub(super) fn new_conditions(&self) -> Conditions {
        let has_context = self.parts.iter().any(|part| part.context.is_some());
        let stages = has_context.then(|| Box::new(self.stages.form.new_data()));
        Conditions { stages, offsets: vec![0.0; self.parts.iter().map(Part::offset_len).sum()], exact: None }
    }

    pub(super) fn condition(&self, conditions: &mut Conditions, parameters: &[f64]) -> Result<()> {
        let Some(data) = conditions.stages.as_deref_mut() else { return Ok(()) };
        self.stages.form.load(data, parameters)?;
        let mut rest = conditions.offsets.as_mut_slice();
        for (part, context) in self.parts.iter().filter_map(|part| Some((part, part.context.as_ref()?))) {
            let offsets = rest.split_off_mut(..part.offset_len()).unwrap_or_default();
            dense::with_buffers([part.features.len(), context.output.bias.len()], |[features, outputs]| {
                for (&member, offsets) in part.members.iter().zip(offsets.chunks_mut(part.net.offset_len().max(1))) {
                    part.read_features(self.stages.blocks[member].data(&self.stages.form, data), features);
                    context.evaluate(features, outputs);
                    part.net.write_offsets(outputs, offsets);
                }
            });
        }
        Ok(())
    }

    /// Each part with its rows and its offsets.
    pub fn layout<'a>(
        &'a self,
        conditions: &'a Conditions,
    ) -> impl Iterator<Item = (&'a Part, std::ops::Range<usize>, &'a [f64])> {
        self.parts.iter().scan((0, conditions.offsets.as_slice()), |(end, offsets), part| {
            let len = part.members.len() * part.penalty.len();
            *end += len;
            Some((part, *end - len..*end, offsets.split_off(..part.offset_len())?))
        })
    }

    pub fn prox(&self, conditions: &Conditions, v: &[f64], z: &mut [f64]) {
        match &conditions.exact {
            Some(exact) => exact(&v[..self.rows()], &mut z[..self.rows()]),
            None => self
                .layout(conditions)
                .for_each(|(part, rows, offsets)| part.net.prox(&v[rows.clone()], offsets, &mut z[rows])),
        }
    }
}

impl Part {
    /// Of all its members.
    fn offset_len(&self) -> usize {
        if self.context.is_some() { self.members.len() * self.net.offset_len() } else { 0 }
    }

    pub fn read_features(&self, data: impl Iterator<Item = f64>, features: &mut [f64]) {
        let mut wanted = self.features.iter().zip(features).peekable();
        for (at, number) in data.enumerate() {
            wanted.next_if(|(index, _)| **index == at).into_iter().for_each(|(_, feature)| *feature = number);
        }
    }
}
