//! The enveloped terms as a form of their own, parted into the independent blocks that a network serves.

use std::collections::{BTreeMap, HashMap};

use super::sites::{Inputs, Sites};
use super::{Cut, extra_inputs};
use crate::compile::assemble::Frame;
use crate::compile::builder::Builder;
use crate::compile::passes::finish;
use crate::compile::rows::Lowering;
use crate::compile::{Form, ProblemData, Target};
use crate::error::{Error, Result};
use crate::linalg::dense;
use crate::model::Model;
use crate::model::affine::{Affine, Coef, Graph, Term};
use crate::net::ConvexNet;
use crate::prox::Block;

pub struct Stages {
    /// `min f(z) + ½ Σ ρᵢzᵢ² − Σ pᵢzᵢ`, whose first columns are the inputs `z`. `ρ` and `p` follow the model's
    /// parameters, so with `p = ρq` its solution is the prox.
    pub form: Form,
    pub inputs: usize,
    pub taken: Inputs,
    pub blocks: Vec<Stage>,
    /// What the terms ask of their inputs alone: rows that are not negative, and matrices that are definite.
    pub(super) domain: Vec<Affine>,
    pub(super) definite: Vec<Vec<Affine>>,
}

#[derive(Default)]
pub struct Stage {
    /// Blocks of one kind differ only in their numbers.
    pub kind: usize,
    pub inputs: Vec<usize>,
    columns: Vec<usize>,
    rows: Vec<usize>,
    cones: Vec<usize>,
}

impl Stages {
    pub fn new(model: &Model) -> Result<Self> {
        Self::taking(model, Inputs::Marked)
    }

    /// With each function's inputs apart, if that is another form and a network can serve it.
    pub fn apart(model: &Model) -> Option<Self> {
        let differs = Sites::find(model, Inputs::Apart).ok()? != Sites::find(model, Inputs::Marked).ok()?;
        differs.then(|| Self::taking(model, Inputs::Apart).ok())?
    }

    pub fn taking(model: &Model, taken: Inputs) -> Result<Self> {
        let sites = Sites::find(model, taken)?;
        let mut builder = Builder::new(model, Target::Split);
        let inputs = sites.arguments.len();
        let arguments = sites.arguments.clone();
        let extra = extra_inputs(&mut builder, 2 * inputs);
        builder.add_columns(inputs);
        let mut lowering = Lowering::new(model, builder, &[], Some(Cut::new(sites, true)))?;
        lowering.objective(model)?;
        lowering.functions()?;
        let mut builder = lowering.builder;
        builder.expand_squares()?;
        for column in 0..inputs {
            builder.quadratic.push((column as u32, column as u32, extra(column)));
            builder.linear_term(&Affine::column(column as u32), extra(inputs + column).scaled(-1.0));
        }
        let is_own = |row: &Affine| {
            row.0
                .iter()
                .all(|term| !term.coef().varies() && (term.column == Term::CONSTANT || (term.column as usize) < inputs))
        };
        let bounded =
            builder.scalars.iter().filter(|term| term.function.lower_limit() == 0.0).map(|term| term.row.clone());
        let limits = builder.limits.iter().filter(|limit| !limit.is_equality).map(|limit| -&limit.row);
        let domain = bounded.chain(limits).filter(is_own).collect();
        let barriers =
            builder.blocks.iter().filter(|block| block.function == Block::NegLogDet && block.rows.iter().all(is_own));
        let definite = barriers.map(|block| block.rows.clone()).collect();

        let form = finish(
            builder,
            Frame { slacks: Vec::new(), outputs: Vec::new(), sense: 1.0, sources: Vec::new(), labels: Vec::new() },
        )?;
        let blocks = independent_blocks(&form, &arguments);
        if let Some(widest) =
            blocks.iter().map(|stage| stage.inputs.len()).max().filter(|&width| width > ConvexNet::MOST_INPUTS)
        {
            return Err(Error::new(format!(
                "this term couples {widest} entries, and an envelope takes at most {}",
                ConvexNet::MOST_INPUTS
            ))
            .with_hint("name a `def` that acts on one entry, row or stage at a time, with `learn envelope(of = NAME)`")
            .at(model.objective.as_ref().and_then(|objective| objective.node.span())));
        }
        Ok(Self { form, inputs, taken, blocks, domain, definite })
    }
}

fn root(parents: &mut [usize], mut column: usize) -> usize {
    while parents[column] != column {
        parents[column] = parents[parents[column]];
        column = parents[column];
    }
    column
}

fn independent_blocks(form: &Form, arguments: &[usize]) -> Vec<Stage> {
    let mut parents: Vec<usize> = (0..form.width).collect();
    let columns_of = |rows: std::ops::Range<usize>| {
        &form.matrix.columns[form.matrix.starts[rows.start]..form.matrix.starts[rows.end]]
    };
    let groups = form.bounded_rows().map(|row| row..row + 1).chain(form.blocks.iter().map(|block| block.rows.clone()));
    let links =
        groups.clone().flat_map(|rows| columns_of(rows).windows(2).map(|pair| (pair[0] as usize, pair[1] as usize)));
    for (a, b) in links.chain((0..form.width).flat_map(|i| form.quadratic.entries(i).map(move |(_, j)| (i, j)))) {
        let a = root(&mut parents, a);
        let b = root(&mut parents, b);
        parents[a.max(b)] = a.min(b);
    }
    let mut stages: BTreeMap<usize, Stage> = BTreeMap::new();
    (0..form.width).for_each(|column| stages.entry(root(&mut parents, column)).or_default().columns.push(column));
    let first_cone = form.bounded_rows().count();
    for (k, rows) in groups.enumerate() {
        if let Some(&column) = columns_of(rows.clone()).first() {
            let stage = stages.entry(root(&mut parents, column as usize)).or_default();
            stage.rows.extend(rows);
            stage.cones.extend(k.checked_sub(first_cone));
        }
    }
    let mut kinds = HashMap::new();
    let finish = |mut stage: Stage| {
        stage.inputs = stage.columns.iter().copied().filter(|&column| column < arguments.len()).collect();
        let next = kinds.len();
        stage.kind = *kinds.entry(stage.outline(form, arguments)).or_insert(next);
        stage
    };
    stages.into_values().filter(|stage| stage.columns[0] < arguments.len()).map(finish).collect()
}

impl Stage {
    /// All that it is but its numbers.
    fn outline(&self, form: &Form, arguments: &[usize]) -> String {
        let local = |entries: &mut dyn Iterator<Item = (usize, usize)>| {
            entries.map(|(_, j)| self.columns.binary_search(&j)).collect::<Vec<_>>()
        };
        let rows: Vec<_> =
            self.rows.iter().map(|&row| (form.function_of(row), local(&mut form.matrix.entries(row)))).collect();
        let columns: Vec<_> =
            self.columns.iter().map(|&j| (arguments.get(j), local(&mut form.quadratic.entries(j)))).collect();
        format!("{:?}", (rows, columns, self.cones.iter().map(|&k| form.blocks[k].function).collect::<Vec<_>>()))
    }

    /// Its numbers, in an order that all blocks of its kind share.
    pub fn data<'a>(&'a self, form: &'a Form, data: &'a ProblemData) -> impl Iterator<Item = f64> + 'a {
        let ProblemData { offset, weight, width, lower, upper, .. } = data;
        let of_row = move |&row: &usize| {
            [offset, weight, width, lower, upper]
                .map(|all| all[row])
                .into_iter()
                .chain(data.matrix[form.matrix.row(row)].iter().copied())
        };
        let of_column = |&j: &usize| data.quadratic[form.quadratic.row(j)].iter().copied().chain([data.linear[j]]);
        self.rows.iter().flat_map(of_row).chain(self.columns.iter().flat_map(of_column))
    }

    /// Its terms at a solution `x` whose rows are `s`, for numbers without `ρ` and `p`.
    pub fn value(&self, form: &Form, data: &ProblemData, x: &[f64], s: &[f64]) -> f64 {
        let of_column = |&j: &usize| {
            x[j] * (data.linear[j]
                + 0.5 * form.quadratic.entries(j).map(|(at, k)| data.quadratic[at] * x[k]).sum::<f64>())
        };
        let of_row = |&row: &usize| {
            let function = form.function_of(row).filter(|_| data.weight[row] > 0.0)?;
            Some(data.weight[row] * function.value(s[row].max(function.lower_limit()), data.width[row]))
        };
        let of_cone = |&k: &usize| {
            data.weight[form.blocks[k].rows.start] * form.blocks[k].function.value(&s[form.blocks[k].rows.clone()])
        };
        self.columns
            .iter()
            .map(of_column)
            .chain(self.rows.iter().filter_map(of_row))
            .chain(self.cones.iter().map(of_cone))
            .sum()
    }

    /// A curvature that its squares give it in every direction, as a share of the penalties.
    pub fn convexity(&self, form: &Form, data: &ProblemData, penalty: &[f64]) -> f64 {
        let n = self.inputs.len();
        let mut hessian = vec![0.0; n * n];
        for (i, &column) in self.inputs.iter().enumerate() {
            for (at, other) in form.quadratic.entries(column) {
                let Ok(j) = self.inputs.binary_search(&other) else { return 0.0 };
                hessian[i * n + j] = data.quadratic[at] / (penalty[i] * penalty[j]).sqrt();
            }
        }
        dense::with_eigen(&hessian, n, |values, _| values[0].max(0.0))
    }
}

/// A row on the inputs, as one on the columns that the inputs stand for.
pub(super) fn substitute(row: &Affine, inputs: &[Affine]) -> Affine {
    let mut result = Affine::default();
    for term in &row.0 {
        result.add_scaled(inputs.get(term.column as usize).unwrap_or(&Affine::fixed(Coef::ONE)), term.coef().scale);
    }
    result
}
