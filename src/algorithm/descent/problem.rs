//! A model as feasible-direction steps see it: a smooth objective, bounds on columns, and rows between two ends.

use crate::compile::{Origin, Statement};
use crate::error::{Error, Result};
use crate::linalg::Pattern;
use crate::model::circuit::{Circuit, Dependence, Entry, Gradients, Hessian, Recorder};
use crate::model::linear::broadcast_source;
use crate::model::relation::{Comparison, Order};
use crate::model::{Attribute, Facts, Model};

const NO_LOWER: Entry = Entry::constant(f64::NEG_INFINITY);
const NO_UPPER: Entry = Entry::constant(f64::INFINITY);
/// How far the argument of a function is kept from the end of its domain: a column, which is clipped exactly, and a row.
const EDGE_MARGINS: [f64; 2] = [1e-12, 1e-9];

/// `lower ≤ slot ≤ upper`, where the ends hold no variable.
#[derive(Clone, Copy)]
pub struct Condition {
    pub slot: usize,
    pub lower: Entry,
    pub upper: Entry,
    pub is_equality: bool,
    /// Where its dual lies among those of all labels, and the sign that turns its multiplier into that.
    pub dual: Option<(usize, f64)>,
    /// For its lower and its upper end: the `row ≤ 0` of the model that it stands for, and the sign of its slot there.
    pub origins: [Option<(Origin, f64)>; 2],
}

/// Vectors over a problem's *limits* have an entry for each column, then one for each row.
pub struct SmoothProblem {
    pub circuit: Circuit,
    /// The column of each entry of the model's variables.
    pub outputs: Vec<u32>,
    pub width: usize,
    /// The slot of what is minimised.
    pub objective: usize,
    /// −1 where the model maximises, else 1.
    pub sense: f64,
    pub rows: Vec<Condition>,
    /// The affine conditions on at most one column, which become its bounds.
    pub bounds: Vec<Condition>,
    pub jacobian: Pattern,
    pub gradients: Gradients,
    /// The gates under the gradients that are not curved.
    pub affine_gates: Vec<u32>,
    /// Of the Lagrangian. A convex model needs none.
    pub hessian: Hessian,
    /// How the rows depend on the variables, at worst.
    pub dependence: Dependence,
    /// Whether some function is defined on only part of the line.
    pub has_edges: bool,
    pub is_nonconvex: bool,
    /// Of one pass over the circuit and one over the Jacobian, counted in the time of one vectorised multiply-add.
    pub circuit_work: f64,
    pub product_work: f64,
}

impl SmoothProblem {
    pub fn new(model: &Model, is_nonconvex: bool) -> Result<Self> {
        check_constraints(model, is_nonconvex)?;
        let mut recorder = Recorder::new(model)?;
        let sense = if model.objective.as_ref().is_some_and(|objective| objective.maximize) { -1.0 } else { 1.0 };
        let objective = model.objective.as_ref().map_or(Entry::constant(0.0), |own| recorder.entry(&own.node, 0));
        let objective = recorder.slot(objective.times(sense));
        let conditions = conditions(model, &mut recorder);

        let Recorder { circuit, outputs, edges, .. } = recorder;
        let mut roots = if is_nonconvex { Hessian::operands(&circuit) } else { Vec::new() };
        roots.extend(conditions.iter().map(|condition| condition.slot));
        let gradients = Gradients::new(&circuit, roots.iter().copied())?;
        let hessian = if is_nonconvex { Hessian::new(&circuit, &gradients)? } else { Hessian::default() };
        let mut affine_gates = circuit.gates_under(roots);
        affine_gates.retain(|&slot| circuit.dependence(slot as usize) != Dependence::Curved);

        let support = |condition: &Condition| &gradients.pattern.columns[gradients.pattern.row(condition.slot)];
        let is_bound = |own: &Condition| support(own).len() <= 1 && circuit.dependence(own.slot) != Dependence::Curved;
        let (bounds, rows): (_, Vec<_>) = conditions.into_iter().partition(is_bound);
        let mut jacobian = Pattern::default();
        rows.iter().for_each(|row| jacobian.push_row(support(row).iter().copied()));
        Ok(Self {
            width: circuit.columns.len(),
            dependence: rows.iter().map(|row| circuit.dependence(row.slot)).max().unwrap_or(Dependence::Linear),
            has_edges: !edges.is_empty(),
            circuit_work: circuit.work(),
            product_work: jacobian.product_work(),
            circuit,
            outputs,
            objective,
            sense,
            rows,
            bounds,
            jacobian,
            gradients,
            affine_gates,
            hessian,
            is_nonconvex,
        })
    }

    /// The number of limits.
    pub fn len(&self) -> usize {
        self.width + self.rows.len()
    }

    pub fn is_curved(&self) -> bool {
        self.dependence == Dependence::Curved
    }

    pub fn row_dependence(&self, row: usize) -> Dependence {
        self.circuit.dependence(self.rows[row].slot)
    }
}

fn check_constraints(model: &Model, is_nonconvex: bool) -> Result<()> {
    if model.variables.iter().all(|variable| variable.range.is_empty()) {
        return Err(
            Error::new("the model's variables have no entries for `descent` to move").with_hint("check their sizes")
        );
    }
    let instead = if is_nonconvex { "write the matrix as `L @ L'`, with a variable `L`" } else { "use `admm`" };
    if let Some(variable) = model.variables.iter().find(|variable| variable.attribute == Some(Attribute::Psd)) {
        let error = Error::new(format!("`descent` cannot keep `{}` semidefinite", variable.name));
        return Err(error.with_hint(instead).at(variable.node.span()));
    }
    for constraint in &model.constraints {
        for Comparison { order, sides, .. } in &constraint.comparisons {
            if *order == Order::Semidefinite {
                let error = Error::new("`descent` cannot take a semidefinite order").with_hint(instead);
                return Err(error.at(constraint.span.as_ref()));
            }
            if let Some(side) = sides.iter().find(|side| !is_nonconvex && side.facts.may_be(Facts::ANY_CURVATURE)) {
                let term = side.span().map_or("a constraint".into(), |span| format!("`{}`", span.as_str()));
                return Err(Error::new(format!("`descent` takes only linear constraints, and {term} is curved"))
                    .with_hint("use `admm`; or, if it is smooth, write `nonconvex = true` for a local solution")
                    .at(side.span().or(constraint.span.as_ref())));
            }
        }
    }
    Ok(())
}

/// From the constraints, the variables' signs and the functions' domains.
fn conditions(model: &Model, recorder: &mut Recorder) -> Vec<Condition> {
    let mut conditions = Vec::new();
    let mut next_dual = 0;
    let mut add = |recorder: &mut Recorder, [lower, middle, upper]: [Entry; 3], is_equality, dual, origins| {
        conditions.push(Condition { slot: recorder.slot(middle), lower, upper, is_equality, dual, origins });
    };
    for (constraint, index) in model.constraints.iter().zip(0..) {
        let mut next_origin = Origin::first_of(Statement::Constraint(index));
        for Comparison { order, sides, shape } in &constraint.comparisons {
            let first_origin = next_origin.take((sides.len() - 1) * shape.len());
            for at in 0..shape.len() {
                let origin = |k: usize, sign: f64| Some((first_origin.after(k * shape.len() + at), sign));
                let entries: Vec<Entry> =
                    sides.iter().map(|side| recorder.entry(side, broadcast_source(side.shape, *shape, at))).collect();
                let is_data: Vec<bool> =
                    entries.iter().map(|&entry| recorder.dependence(entry) == Dependence::None).collect();
                let dual = |sign: f64| constraint.label.as_ref().map(|_| (next_dual + at, sign));
                if let [true, _, true] = is_data[..] {
                    add(
                        recorder,
                        [entries[0], entries[1], entries[2]],
                        false,
                        dual(1.0),
                        [origin(0, -1.0), origin(1, 1.0)],
                    );
                    continue;
                }
                for k in 0..entries.len() - 1 {
                    let small = entries[k];
                    let large = entries[k + 1];
                    let is_equality = *order == Order::Equal;
                    let other_end = |end: Entry, open: Entry| if is_equality { end } else { open };
                    let (ends, sign) = match (is_data[k], is_data[k + 1]) {
                        (_, true) => ([other_end(large, NO_LOWER), small, large], 1.0),
                        (true, _) => ([small, large, other_end(small, NO_UPPER)], -1.0),
                        _ => {
                            let zero = Entry::constant(0.0);
                            let difference = recorder.sum(vec![small, large.times(-1.0)]);
                            ([other_end(zero, NO_LOWER), difference, zero], 1.0)
                        }
                    };
                    add(
                        recorder,
                        ends,
                        is_equality,
                        dual(if k + 2 < entries.len() { -sign } else { sign }),
                        [origin(k, sign); 2],
                    );
                }
            }
            next_dual += if constraint.label.is_some() { shape.len() } else { 0 };
        }
    }
    for (variable, index) in model.variables.iter().zip(0..) {
        let (lower, upper, sign) = match variable.attribute {
            Some(Attribute::Nonneg) => (Entry::constant(0.0), NO_UPPER, -1.0),
            Some(Attribute::Nonpos) => (NO_LOWER, Entry::constant(0.0), 1.0),
            _ => continue,
        };
        for at in 0..variable.range.len() {
            let origin = Some((Origin::first_of(Statement::Attribute(index)).after(at), sign));
            add(recorder, [lower, recorder.entry(&variable.node, at), upper], false, None, [origin; 2]);
        }
    }
    // A curved argument is kept in its domain by shortening the steps that leave it.
    for (argument, edge) in recorder.edges.clone() {
        if recorder.dependence(argument) != Dependence::Curved {
            let margin = EDGE_MARGINS[usize::from(!recorder.circuit.columns.contains(&(argument.slot as usize)))];
            add(recorder, [Entry::constant(edge + margin), argument, NO_UPPER], false, None, [None; 2]);
        }
    }
    conditions
}
