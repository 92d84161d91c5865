//! Lowers each expression to affine rows, one an entry.
//!
//! A nonlinear function becomes a new column that stands for its value. What that column turns
//! into is decided later, once it is known where the value is used.

use std::collections::HashMap;
use std::rc::Rc;

use super::builder::Builder;
use super::envelope::Cut;
use super::form::Target;
use crate::error::Result;
use crate::model::affine::{Affine, Coef, Term};
use crate::model::bilinear::Bilinear;
use crate::model::linear::{Linear, running_pairs};
use crate::model::node::{identity, postorder};
use crate::model::{Facts, Model, Node, Op, Ref, foreign_symbol};

/// A row is named by a new column where copying it would add more coefficients than this.
const MOST_COPIES: usize = 256;

/// The entries of one expression.
#[derive(Clone)]
pub enum Entries {
    Rows(Rc<Vec<Affine>>),
    /// Without variables: a constant, or the slots from the given one.
    Fixed(Ref, u32),
}

impl Entries {
    /// A sparse constant's position counts its stored entries.
    #[inline]
    pub fn coef(&self, at: usize) -> Coef {
        match self {
            Self::Rows(_) => unreachable!("the convexity rules refuse a product of variables"),
            Self::Fixed(node, first) => match node.value() {
                Some(value) => Coef::constant(value.stored()[at]),
                None if node.facts_at(at) == Facts::ZERO => Coef::ZERO,
                None => Coef { scale: 1.0, slot: first + at as u32 },
            },
        }
    }

    pub fn add_to(&self, row: &mut Affine, at: usize, weight: f64) {
        match self {
            Self::Rows(rows) => row.add_scaled(&rows[at], weight),
            Self::Fixed(..) => row.0.extend(
                Some(self.coef(at))
                    .filter(|coef| !coef.is_zero())
                    .map(|coef| Term::new(Term::CONSTANT, coef.scaled(weight))),
            ),
        }
    }

    pub fn row(&self, at: usize) -> Affine {
        let mut row = Affine::default();
        self.add_to(&mut row, at, 1.0);
        row
    }
}

/// A nonlinear function whose values are the columns from `first`.
pub struct Pending {
    pub node: Ref,
    pub args: Vec<Entries>,
    pub first: u32,
}

pub struct Lowering {
    pub builder: Builder,
    /// Inner functions come before those that use them.
    pub pending: Vec<Pending>,
    pub cut: Option<Cut>,
    /// By node identity, until its last use.
    done: HashMap<usize, Rc<Vec<Affine>>>,
    uses: HashMap<usize, u32>,
}

impl Lowering {
    /// Lowers everything under the model's roots. `outputs` holds the column of each entry of its variables.
    pub fn new(model: &Model, builder: Builder, outputs: &[u32], cut: Option<Cut>) -> Result<Self> {
        let order = postorder(model.roots(), |node| node.has_variables);
        let mut lowering = Self { builder, pending: Vec::new(), cut, done: HashMap::new(), uses: order.uses };
        for node in order.nodes {
            lowering.builder.span = node.span().cloned();
            let rows = match &node.op {
                Op::Variable(_) if lowering.cut.as_ref().is_some_and(|cut| cut.keeps_terms) => {
                    vec![Affine::default(); node.len()]
                }
                Op::Variable(symbol) => {
                    match model.variables.get(symbol.index).filter(|own| identity(&own.node) == identity(node)) {
                        Some(own) => outputs[own.range.clone()].iter().map(|&column| Affine::column(column)).collect(),
                        None => return Err(foreign_symbol(&symbol.name)),
                    }
                }
                _ => lowering.lower(node)?,
            };
            lowering.done.insert(identity(node), Rc::new(rows));
        }
        Ok(lowering)
    }

    /// One use of an argument or root. The last use owns the rows.
    pub fn take(&mut self, node: &Ref) -> Result<Entries> {
        if !node.has_variables {
            let first = if node.value().is_some() { 0 } else { self.builder.program.include(node)? };
            return Ok(Entries::Fixed(node.clone(), first as u32));
        }
        let key = identity(node);
        let left = self.uses.entry(key).and_modify(|uses| *uses -= 1).or_default();
        let rows = if *left == 0 { self.done.remove(&key) } else { self.done.get(&key).cloned() };
        Ok(Entries::Rows(rows.expect("arguments are lowered first")))
    }

    fn lower(&mut self, node: &Ref) -> Result<Vec<Affine>> {
        let mut args = node.args.iter().map(|arg| self.take(arg)).collect::<Result<Vec<_>>>()?;
        self.builder.spend(2 * node.len())?;
        self.cut.iter_mut().for_each(|cut| cut.sever(node, &mut args));
        let mut rows = match &node.op {
            Op::Linear(linear) => self.linear(linear, node, &mut args)?,
            Op::Bilinear(product) => self.product(*product, node, &mut args)?,
            Op::Cumsum { axis } => self.running_sum(*axis, node, &args[0])?,
            _ if self.cut.as_ref().is_some_and(|cut| !cut.keeps(node)) => vec![Affine::default(); node.len()],
            _ => {
                let first = self.builder.add_columns(node.len());
                self.pending.push(Pending { node: node.clone(), args, first });
                (first..first + node.len() as u32).map(Affine::column).collect()
            }
        };
        // A sum with one use is merged by its user, so that a long chain of sums takes linear time.
        if !matches!(node.op, Op::Linear(Linear::Add(_))) || self.uses[&identity(node)] > 1 {
            rows.iter_mut().for_each(|row| self.builder.merge(row));
        }
        Ok(rows)
    }

    /// Names each row that is long and about to be copied often; `copies` tells how often.
    pub fn share(&mut self, entries: &mut Entries, copies: impl Fn(usize) -> usize) -> Result<()> {
        let Entries::Rows(rows) = entries else { return Ok(()) };
        let mut total = 0;
        for at in 0..rows.len() {
            let is_costly = |row: &Affine| row.0.len().saturating_sub(2) * copies(at).saturating_sub(1) > MOST_COPIES;
            if is_costly(&rows[at]) {
                let row = &mut Rc::make_mut(rows)[at];
                self.builder.merge(row);
                if is_costly(row) && self.builder.target != Target::Smooth {
                    *row = self.builder.name(row);
                }
            }
            total += rows[at].0.len() * copies(at);
        }
        self.builder.spend(total)
    }

    fn linear(&mut self, linear: &Linear, node: &Node, args: &mut [Entries]) -> Result<Vec<Affine>> {
        let mut rows = None;
        if let (Linear::Add(subtracted), Entries::Rows(first)) = (linear, &mut args[0])
            && !subtracted[0]
            && node.args[0].shape == node.shape
        {
            rows = Rc::get_mut(first).map(std::mem::take);
        }
        if matches!(linear, Linear::Add(_)) {
            for (entries, arg) in args.iter_mut().zip(&node.args) {
                self.share(entries, |_| node.len() / arg.len().max(1))?;
            }
        } else {
            let mut total = 0;
            linear.for_each(&node.args, node.shape, |_, k, from, _| {
                total += if let Entries::Rows(rows) = &args[k] { rows[from].0.len() } else { 1 }
            });
            self.builder.spend(total)?;
        }
        let skipped = usize::from(rows.is_some());
        let mut rows = rows.unwrap_or_else(|| vec![Affine::default(); node.len()]);
        linear.for_each(&node.args, node.shape, |at, k, from, weight| {
            if k >= skipped {
                args[k].add_to(&mut rows[at], from, weight);
            }
        });
        Ok(rows)
    }

    fn product(&mut self, product: Bilinear, node: &Node, args: &mut [Entries]) -> Result<Vec<Affine>> {
        let side = usize::from(node.args[1].has_variables);
        let left = &node.args[0];
        let right = &node.args[1];
        let fixed = args[1 - side].clone();
        let mut copies = vec![0; node.args[side].len()];
        product.for_each(left, right, node.shape, |_, i, j| {
            copies[[i, j][side]] += usize::from(!fixed.coef([j, i][side]).is_zero())
        });
        self.share(&mut args[side], |at| copies[at])?;

        let Entries::Rows(varying) = &args[side] else { unreachable!("one side holds the variables") };
        let mut rows = vec![Affine::default(); node.len()];
        product.for_each(left, right, node.shape, |at, i, j| {
            let factor = fixed.coef([j, i][side]);
            if !factor.is_zero() {
                rows[at].0.extend(
                    varying[[i, j][side]]
                        .0
                        .iter()
                        .map(|term| Term::new(term.column, self.builder.product(term.coef(), factor))),
                );
            }
        });
        Ok(rows)
    }

    /// A long running sum goes on from a named partial sum, which keeps it linear in size.
    fn running_sum(&mut self, axis: usize, node: &Node, terms: &Entries) -> Result<Vec<Affine>> {
        const LONGEST: usize = 24;
        let mut rows: Vec<Affine> = (0..node.len()).map(|at| terms.row(at)).collect();
        for (at, before) in running_pairs(node.shape, axis) {
            if rows[before].0.len() > LONGEST && self.builder.target != Target::Smooth {
                rows[before] = self.builder.name(&rows[before]);
            }
            rows[at] = &rows[before] + &rows[at];
            self.builder.merge(&mut rows[at]);
            self.builder.spend(rows[at].0.len())?;
        }
        Ok(rows)
    }
}

impl Pending {
    /// The rows that one value of a call depends on.
    pub fn group(&self, call: &crate::model::atoms::Call, at: usize, graph: &mut Builder) -> Vec<Affine> {
        let mut group = Vec::with_capacity(call.group_len(&self.node.args));
        call.for_each_member(&self.node, at, |_, k, from| group.push(self.args[k].row(from)));
        group.iter_mut().for_each(|row| graph.merge(row));
        group
    }
}
