//! The nearest move that keeps some limits at given values.
//!
//! A bound that is held drops its column. Equalities and short rows enter a sparse system, which is factored again only
//! when what it holds, or the Jacobian, has changed. Long inequalities border that system, so that it outlasts them.

use std::sync::Arc;

use super::iterate::Iterate;
use super::problem::SmoothProblem;
use super::saddle::Saddle;
use crate::error::Result;
use crate::kkt::Factor;
use crate::linalg::growing::GrowingLdl;
use crate::linalg::kernels::add_scaled;
use crate::model::circuit::Dependence;

/// How much rows of unit length give way, which lets them be dependent. The larger values follow a failed factorisation.
const GIVE: [f64; 3] = [1e-11, 1e-8, 1e-5];
const SHORTEST_BORDER_ROW: usize = 24;
const MOST_BORDER_ROWS: usize = 1000;
const MOST_BORDER_ENTRIES: usize = 10_000_000;

/// Where a limit is held.
#[derive(Clone, Copy, PartialEq)]
pub enum Hold {
    Free,
    Lower,
    Upper,
    /// Its ends meet.
    Fixed,
}

pub struct FaceSystem {
    pub saddle: Saddle,
    /// The limits in the border.
    border: Vec<usize>,
    pub equalities_vary: bool,
}

impl FaceSystem {
    pub fn new(problem: &SmoothProblem) -> Result<Self> {
        let mut room = MOST_BORDER_ROWS.min(MOST_BORDER_ENTRIES / problem.len());
        let (border, inner): (Vec<usize>, Vec<usize>) = (0..problem.rows.len()).partition(|&row| {
            let is_border =
                room > 0 && !problem.rows[row].is_equality && problem.jacobian.row(row).len() >= SHORTEST_BORDER_ROW;
            room -= usize::from(is_border);
            is_border
        });
        let may_be_fixed =
            |row: usize| problem.rows[row].is_equality && problem.row_dependence(row) != Dependence::Linear;
        Ok(Self {
            equalities_vary: inner.iter().copied().any(may_be_fixed),
            saddle: Saddle::new(problem, inner, &[])?,
            border: border.into_iter().map(|row| problem.width + row).collect(),
        })
    }
}

struct Factored {
    factor: Factor,
    /// The columns that were free and the rows that were held.
    is_coupled: Vec<bool>,
    edition: Option<u64>,
}

pub struct Face {
    pub held: Vec<Hold>,
    system: Arc<FaceSystem>,
    /// One for the equalities alone, which instances share if they can, and one for any other face.
    factored: [Factored; 2],
    border: Border,
    packed: Vec<f64>,
    gaps: Vec<f64>,
}

/// The Schur complement of the border's held rows.
struct Border {
    /// The factorisation and the Jacobian that all else here is for.
    source: Option<(usize, u64)>,
    /// For each row that `is_known`: the system's response to it, and that response's product with every row.
    is_known: Vec<bool>,
    responses: Vec<f64>,
    products: Vec<f64>,
    held: Vec<usize>,
    factor: GrowingLdl,
    multipliers: Vec<f64>,
}

impl Face {
    pub fn new(problem: &SmoothProblem, system: &Arc<FaceSystem>) -> Self {
        let len = problem.len();
        let count = system.border.len();
        let ldl = &system.saddle.kkt.ldl;
        let border = Border {
            source: None,
            is_known: vec![false; count],
            responses: vec![0.0; count * len],
            products: vec![0.0; count * count],
            held: Vec::with_capacity(count),
            factor: GrowingLdl::with_capacity(count),
            multipliers: Vec::with_capacity(count),
        };
        Self {
            held: vec![Hold::Free; len],
            system: system.clone(),
            factored: [0; 2].map(|_| Factored {
                factor: system.saddle.kkt.new_factor(),
                is_coupled: vec![false; len],
                edition: None,
            }),
            border,
            packed: vec![0.0; ldl.order()],
            gaps: vec![0.0; len],
        }
    }

    /// Holds only the limits whose ends meet.
    pub fn release(&mut self, at: &Iterate) {
        self.held
            .iter_mut()
            .enumerate()
            .for_each(|(k, hold)| *hold = if at.is_fixed(k) { Hold::Fixed } else { Hold::Free });
    }

    /// Makes sure that the face is factored, and tells in which place.
    fn factor(&mut self, at: &mut Iterate) -> usize {
        let saddle = &self.system.saddle;
        let width = at.problem.width;
        let limits = || saddle.limits.iter().map(|&k| (k as usize, self.held[k as usize]));
        let is_equality =
            |k: usize, hold| if k < width { hold == Hold::Fixed } else { at.problem.rows[k - width].is_equality };
        let place = usize::from(limits().any(|(k, hold)| hold != Hold::Free && !is_equality(k, hold)));
        let own = &mut self.factored[place];
        let edition = if place == 0 && !self.system.equalities_vary { 0 } else { at.edition };
        let mut is_stale = own.edition.replace(edition) != Some(edition);
        for (k, hold) in limits() {
            let is_coupled = (hold == Hold::Free) == (k < width);
            is_stale |= std::mem::replace(&mut own.is_coupled[k], is_coupled) != is_coupled;
        }
        if is_stale {
            self.border.source = None;
            for give in GIVE {
                let row = |k: usize| if own.is_coupled[k] { -give * at.norms[k].powi(2) } else { -1.0 };
                let is_factored =
                    saddle.factor(&mut own.factor, at, &[], &own.is_coupled, |k| if k < width { 1.0 } else { row(k) });
                at.work += if edition == 0 && place == 0 { 0.0 } else { saddle.kkt.ldl.factor_work };
                if is_factored {
                    break;
                }
            }
        }
        place
    }

    /// `vector` brings the move that each free column would make, and the move that each held limit must make.
    /// It leaves with the columns' moves and the rows' multipliers.
    pub fn solve(&mut self, at: &mut Iterate, vector: &mut [f64]) {
        let place = self.factor(at);
        let width = at.problem.width;
        for ((gap, entry), &hold) in self.gaps[..width].iter_mut().zip(&mut *vector).zip(&self.held) {
            *gap = if hold == Hold::Free { 0.0 } else { std::mem::take(entry) };
        }
        let has_gaps = self.gaps[..width].iter().any(|&gap| gap != 0.0);
        if has_gaps {
            at.fill_rates(&mut self.gaps)
        } else {
            self.gaps[width..].fill(0.0)
        }
        for ((entry, gap), &hold) in vector.iter_mut().zip(&self.gaps).zip(&self.held).skip(width) {
            *entry = if hold == Hold::Free { 0.0 } else { *entry - gap };
        }
        self.system.saddle.solve(&self.factored[place].factor, vector, &mut self.packed);
        at.work += self.system.saddle.kkt.ldl.solve_work() + 30.0 * vector.len() as f64;
        self.factor_border(at, place);
        self.border.solve(at, &self.system.border, vector);
        add_scaled(&mut vector[..width], 1.0, &self.gaps[..width]);
    }

    /// Projects the columns of a vector over the limits on the directions along the face.
    pub fn flatten(&mut self, at: &mut Iterate, vector: &mut [f64]) {
        vector.iter_mut().zip(&self.held).filter(|(_, hold)| **hold != Hold::Free).for_each(|(entry, _)| *entry = 0.0);
        self.solve(at, vector);
    }

    fn factor_border(&mut self, at: &Iterate, place: usize) {
        let rows = &self.system.border;
        let border = &mut self.border;
        let len = self.held.len();
        if border.source.replace((place, at.edition)) != Some((place, at.edition)) {
            border.is_known.fill(false);
            border.held.clear();
        }
        // The factor's first rows stay for as long as the same rows are held.
        let held = (0..rows.len()).filter(|&b| self.held[rows[b]] != Hold::Free);
        let kept = held.clone().zip(&border.held).take_while(|(now, before)| now == *before).count();
        border.held.truncate(kept);
        border.factor.truncate(kept);
        for b in held.skip(kept) {
            if !std::mem::replace(&mut border.is_known[b], true) {
                let response = &mut border.responses[b * len..][..len];
                response.fill(0.0);
                at.add_normal(rows[b], 1.0, response);
                (0..at.problem.width).filter(|&j| self.held[j] != Hold::Free).for_each(|j| response[j] = 0.0);
                self.system.saddle.solve(&self.factored[place].factor, response, &mut self.packed);
                let products = &mut border.products[b * rows.len()..][..=b];
                products.iter_mut().zip(rows).for_each(|(product, &k)| *product = at.rate(k, response));
            }
            border.append(b, rows.len(), GIVE[0] * at.norms[rows[b]].powi(2));
        }
    }
}

impl Border {
    fn append(&mut self, b: usize, count: usize, give: f64) {
        let products = &self.products[b * count..];
        self.factor.push(self.held.iter().map(|&earlier| products[earlier]), products[b], give.max(f64::MIN_POSITIVE));
        self.held.push(b);
    }

    /// Corrects a solution of the sparse system for the border's held rows.
    fn solve(&mut self, at: &mut Iterate, rows: &[usize], vector: &mut [f64]) {
        let len = vector.len();
        self.multipliers.clear();
        self.multipliers.extend(self.held.iter().map(|&b| at.rate(rows[b], vector) - vector[rows[b]]));
        self.factor.solve(&mut self.multipliers);
        for (&b, &multiplier) in self.held.iter().zip(&self.multipliers).rev() {
            add_scaled(vector, -multiplier, &self.responses[b * len..][..len]);
            vector[rows[b]] = multiplier;
        }
        at.work += (4 * self.held.len() * len) as f64;
    }
}
