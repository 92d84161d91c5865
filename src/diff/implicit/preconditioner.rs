//! Factorisations of a matrix near to the linearised system's.
//!
//! The quasi-definite `K + Δ` has an LDLᵀ in any order of elimination (Vanderbei, 1995), so one symbolic
//! factorisation serves all faces.

use super::system::System;
use crate::linalg::Factor;
use crate::linalg::dense;
use crate::linalg::kernels::{add_matrix_product, add_scaled, inner_product, single};
use crate::solve::kkt::{Kkt, Metric};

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
    /// The lower Cholesky factor of their part of `S`.
    cholesky: Vec<f64>,
}

impl<'a> Preconditioner<'a> {
    /// Fails only on numbers past all scaling.
    pub fn new(system: &System) -> Option<Self> {
        let mut factor = system.kkt.ldl.new_factor();
        for regularisation in REGULARISATIONS {
            let shift = shift(system, regularisation);
            let stiffness = fill(system, regularisation, &shift, &mut factor.matrix);
            if system.kkt.ldl.factor(&mut factor, system.width) {
                return Some(Self { regularisation, shift, factors: Factors::Own { factor, stiffness } });
            }
        }
        None
    }

    /// With the family's factors, where that is less work. Its `Δ` is then only roughly [`Self::shift`].
    pub fn borrowed(system: &System<'a>) -> Option<Self> {
        let family = system.conditions.family;
        let metric = &family.shared.as_ref()?.metric;
        let compliance = family.dense_compliance()?;
        let rows = family.form().prox_rows;
        let held: Vec<usize> = (0..rows).filter(|&row| system.stiffness[row] > 0.0).collect();
        let work = (held.len().pow(3) / 4) as f64 + EXTRA_SOLVES * (system.kkt.ldl.solve_work() + (rows * rows) as f64);
        if work > system.kkt.ldl.factor_work || held.iter().any(|&row| system.stiffness[row].is_finite()) {
            return None;
        }
        let regularisation = REGULARISATIONS[0];
        let shift = shift(system, regularisation);
        let mut schur: Vec<f64> =
            held.iter().flat_map(|&i| held.iter().map(move |&j| compliance[i * rows + j])).collect();
        held.iter().enumerate().for_each(|(k, &row)| schur[k * held.len() + k] -= shift[system.width + row]);
        let mut cholesky = vec![0.0; schur.len()];
        (held.is_empty() || dense::cholesky(&mut cholesky, &schur, held.len())).then_some(())?;
        Some(Self {
            regularisation,
            shift,
            factors: Factors::Borrowed(Borrowed { metric, compliance, held, cholesky }),
        })
    }

    /// `(K + Δ)⁻¹ right`
    pub fn apply(&self, system: &System, right: &[f64]) -> Vec<f64> {
        match &self.factors {
            Factors::Own { factor, stiffness } => {
                solve_folded(system, stiffness, right, |work| system.kkt.ldl.solve(factor, single(work)))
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

/// Writes `K + Δ` in the layout of [`Kkt`], and returns the modes' stiffnesses in it.
fn fill(system: &System, regularisation: f64, shift: &[f64], matrix: &mut [f64]) -> Vec<f64> {
    let System { conditions, pattern, values, width, .. } = system;
    let quadratic = &conditions.form.quadratic;
    let ldl = &system.kkt.ldl;
    let diagonal = |node: usize| ldl.diagonal[node] as usize;
    (0..*width).for_each(|column| matrix[diagonal(column)] = system.curvatures[column] + shift[column]);
    system.idle.iter().for_each(|&level| matrix[diagonal(level)] = system.unit[level].powi(-2));
    let mut places = ldl.place.iter();
    for i in 0..quadratic.rows() {
        let entries = quadratic.row(i);
        let above =
            entries.start + quadratic.columns[entries.clone()].partition_point(|&j| j as usize <= i)..entries.end;
        conditions.numbers.quadratic[above]
            .iter()
            .zip(&mut places)
            .for_each(|(&entry, &place)| matrix[place as usize] = entry);
    }

    let mut node = *width;
    let mut regularised = system.stiffness.clone();
    for (mode, stiffness) in regularised.iter_mut().enumerate() {
        let entries = pattern.row(mode);
        // A lone entry is folded into the diagonal, where any finite stiffness is safe.
        if entries.len() != 1 || stiffness.is_infinite() {
            *stiffness = stiffness.min(system.unit_stiffness(mode) / regularisation);
        }
        if let [a] = values[entries.clone()] {
            matrix[diagonal(pattern.columns[entries.start] as usize)] += *stiffness * a * a;
        } else {
            let kept = f64::from(*stiffness > 0.0);
            values[entries].iter().zip(&mut places).for_each(|(a, &place)| matrix[place as usize] = kept * a);
            matrix[diagonal(node)] = if *stiffness > 0.0 { -1.0 / *stiffness } else { -1.0 };
            node += 1;
        }
    }
    regularised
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
        let solve =
            |right: &[f64]| solve_folded(system, penalty, right, |work| system.kkt.solve(self.metric, single(work)));

        // Where the rows would lie with nothing to hold them.
        let mut anchored = right.to_vec();
        anchored[own.clone()].fill(0.0);
        let mut sprung = solve(&anchored);
        let mut positions: Vec<f64> =
            sprung[own.clone()].iter().zip(inverse).map(|(force, inverse)| force * inverse).collect();
        add_matrix_product(single(&mut positions), self.compliance, single(&mut sprung[own.clone()]));

        let mut forces: Vec<f64> = self.held.iter().map(|&row| positions[row] - right[own.start + row]).collect();
        self.solve_held(&mut forces);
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

    fn solve_held(&self, x: &mut [f64]) {
        let rows = || self.cholesky.chunks(self.held.len().max(1)).enumerate();
        for (i, row) in rows() {
            x[i] = (x[i] - inner_product(&row[..i], &x[..i])) / row[i];
        }
        for (i, row) in rows().rev() {
            x[i] /= row[i];
            let known = x[i];
            add_scaled(&mut x[..i], -known, &row[..i]);
        }
    }
}
