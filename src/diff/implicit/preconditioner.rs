//! Factorisations of a matrix near to the linearised system's.
//!
//! `K + Δ` is quasi-definite, so one symbolic factorisation serves all faces.

use super::conditions::Conditions;
use super::system::System;
use crate::algorithm::metric::Metric;
use crate::kkt::{Factor, Kkt, Matrices, Weights};
use crate::linalg::Sparse;
use crate::linalg::growing::GrowingLdl;
use crate::linalg::kernels::{add_matrix_product, add_scaled, single};

/// `Δ` in equilibrated units. Rounding can turn a pivot's sign where rows are dependent, and then the next is tried.
const REGULARISATIONS: [f64; 4] = [1e-9, 1e-8, 1e-6, 1e-4];
/// The solves that a derivative takes beyond its own, when it borrows the family's factors.
const EXTRA_SOLVES: f64 = 8.0;

pub struct Preconditioner<'a> {
    pub regularisation: f64,
    /// The diagonal `Δ`.
    pub shift: Vec<f64>,
    factors: Factors<'a>,
}

enum Factors<'a> {
    /// Of `K + Δ`, in which the modes have these stiffnesses.
    Own {
        factor: Factor,
        stiffness: Vec<f64>,
    },
    Borrowed(Borrowed<'a>),
}

/// Where all rows are bounds and the matrices do not vary, the family has factors that hold every row by a spring,
/// and the rows' compliance `S`. Then only the Schur complement of the held rows is left to factor.
struct Borrowed<'a> {
    metric: &'a Metric,
    compliance: &'a [f64],
    held: Vec<usize>,
    /// Of their part of `S`.
    schur: GrowingLdl,
}

impl<'a> Preconditioner<'a> {
    /// Fails only on numbers past all scaling.
    pub fn new(system: &System) -> Option<Self> {
        let mut factor = system.kkt.new_factor();
        for regularisation in REGULARISATIONS {
            let shift = shift(system, regularisation);
            let stiffness = finite_stiffness(system, regularisation);
            if factor_with(system, &mut factor, &shift, &stiffness) {
                return Some(Self { regularisation, shift, factors: Factors::Own { factor, stiffness } });
            }
        }
        None
    }

    /// With the family's factors, where that is less work. Its `Δ` is then only roughly [`Self::shift`].
    pub fn borrowed(system: &System<'a>) -> Option<Self> {
        let first_order = system.conditions.first_order;
        let metric = &first_order.shared.as_ref()?.metric;
        let compliance = first_order.dense_dual_hessian()?;
        let rows = first_order.form().prox_rows;
        let held: Vec<usize> = (0..rows).filter(|&row| system.stiffness[row] > 0.0).collect();
        let work = (held.len().pow(3) / 4) as f64 + EXTRA_SOLVES * (system.kkt.ldl.solve_work() + (rows * rows) as f64);
        if work > system.kkt.ldl.factor_work || held.iter().any(|&row| system.stiffness[row].is_finite()) {
            return None;
        }
        let regularisation = REGULARISATIONS[0];
        let shift = shift(system, regularisation);
        let shift_of = |i: usize, j: usize| if i == j { shift[system.width + held[i]] } else { 0.0 };
        let mut schur = GrowingLdl::with_capacity(held.len());
        schur.factor(held.len(), |i, j| compliance[held[i] * rows + held[j]] - shift_of(i, j)).then_some(())?;
        Some(Self { regularisation, shift, factors: Factors::Borrowed(Borrowed { metric, compliance, held, schur }) })
    }

    /// `(K + Δ)⁻¹ right`
    pub fn apply(&self, system: &System, right: &[f64]) -> Vec<f64> {
        match &self.factors {
            Factors::Own { factor, stiffness } => {
                solve_folded(system, stiffness, right, |work| system.kkt.solve(factor, single(work)))
            }
            Factors::Borrowed(borrowed) => borrowed.apply(system, right),
        }
    }
}

fn shift(system: &System, regularisation: f64) -> Vec<f64> {
    let (columns, modes) = system.unit.split_at(system.width);
    let of_mode =
        |(unit, stiffness): (&f64, &f64)| if stiffness.is_infinite() { -regularisation / (unit * unit) } else { 0.0 };
    columns
        .iter()
        .map(|unit| regularisation / (unit * unit))
        .chain(modes.iter().zip(&system.stiffness).map(of_mode))
        .collect()
}

/// The modes' stiffnesses in `K + Δ`.
fn finite_stiffness(system: &System, regularisation: f64) -> Vec<f64> {
    let of_mode = |(mode, &stiffness): (usize, &f64)| {
        // A lone entry is folded into the diagonal, where any finite stiffness is safe.
        let is_safe = system.pattern.row(mode).len() == 1 && stiffness.is_finite();
        if is_safe { stiffness } else { stiffness.min(system.unit_stiffness(mode) / regularisation) }
    };
    system.stiffness.iter().enumerate().map(of_mode).collect()
}

fn factor_with(system: &System, factor: &mut Factor, shift: &[f64], stiffness: &[f64]) -> bool {
    let Conditions { form, data, .. } = system.conditions;
    let matrices = Matrices {
        quadratic: Sparse { pattern: &form.quadratic, values: &data.quadratic },
        quadratic_weight: 1.0,
        rows: Sparse { pattern: system.pattern, values: &system.values },
    };
    let weights = Weights {
        row: |mode: usize| stiffness[mode],
        compliance: |mode: usize| 1.0 / stiffness[mode].abs(),
        blocks: None,
        diagonal: |column: usize, sum: f64| match system.idle.binary_search(&column) {
            Ok(_) => system.unit[column].powi(-2),
            Err(_) => sum + shift[column],
        },
    };
    system.kkt.factor(factor, matrices, weights)
}

/// Solves with factors in which the modes have these stiffnesses, and the lone ones are folded in.
fn solve_folded(system: &System, stiffness: &[f64], right: &[f64], solve: impl FnOnce(&mut [f64])) -> Vec<f64> {
    let Kkt { ldl, slots, .. } = system.kkt;
    let (columns, modes) = right.split_at(system.width);
    let lone_entry = |mode: usize| match system.values[system.pattern.row(mode)] {
        [a] => Some(a),
        _ => None,
    };
    let stiff = || (0..modes.len()).filter(|&m| stiffness[m] > 0.0);
    let mut work = vec![0.0; ldl.order()];
    columns.iter().zip(&ldl.position).for_each(|(&entry, &at)| work[at as usize] = entry);
    stiff().for_each(|m| work[slots[m] as usize] += lone_entry(m).map_or(modes[m], |a| stiffness[m] * a * modes[m]));
    solve(&mut work);

    let mut solution = vec![0.0; right.len()];
    solution[..system.width].iter_mut().zip(&ldl.position).for_each(|(entry, &at)| *entry = work[at as usize]);
    for m in stiff() {
        let found = work[slots[m] as usize];
        solution[system.width + m] = lone_entry(m).map_or(found, |a| stiffness[m] * (a * found - modes[m]));
    }
    solution
}

impl Borrowed<'_> {
    fn apply(&self, system: &System, right: &[f64]) -> Vec<f64> {
        let Metric { penalty, inverse, .. } = self.metric;
        let rows = system.conditions.form.prox_rows;
        let own = system.width..system.width + rows;
        let solve = |right: &[f64]| {
            solve_folded(system, penalty, right, |work| system.kkt.solve(&self.metric.factor, single(work)))
        };

        // Where the rows would lie with nothing to hold them.
        let mut anchored = right.to_vec();
        anchored[own.clone()].fill(0.0);
        let mut sprung = solve(&anchored);
        let mut positions: Vec<f64> =
            sprung[own.clone()].iter().zip(inverse).map(|(force, inverse)| force * inverse).collect();
        add_matrix_product(single(&mut positions), self.compliance, single(&mut sprung[own.clone()]));

        let mut forces: Vec<f64> = self.held.iter().map(|&row| positions[row] - right[own.start + row]).collect();
        self.schur.solve(&mut forces);
        for (&row, &force) in self.held.iter().zip(&forces) {
            add_scaled(&mut positions, -force, &self.compliance[row * rows..][..rows]);
            positions[row] -= force * inverse[row];
        }

        // Springs that are anchored so exert just those forces.
        anchored[own.clone()].copy_from_slice(&positions);
        let mut solution = solve(&anchored);
        solution[own.clone()].fill(0.0);
        self.held.iter().zip(forces).for_each(|(&row, force)| solution[own.start + row] = force);
        solution
    }
}
