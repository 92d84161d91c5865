//! The nearest move that keeps some limits at given values.
//!
//! A bound that is held drops its column. Equalities and short rows enter a sparse system, which is factored again only
//! when what it holds, or the Jacobian, has changed. Long inequalities border that system, so that it outlasts them.

use std::sync::Arc;

use super::iterate::Iterate;
use super::problem::Problem;
use super::saddle::Saddle;
use crate::error::Result;
use crate::linalg::Factor;
use crate::linalg::kernels::{add_scaled, inner_product};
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
    pub fn new(problem: &Problem) -> Result<Self> {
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
            saddle: Saddle::new(problem, &inner, Vec::new())?,
            border: border.into_iter().map(|row| problem.width + row).collect(),
            equalities_vary: inner.into_iter().any(may_be_fixed),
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
    /// The rows of the Cholesky factor, packed.
    triangle: Vec<f64>,
    multipliers: Vec<f64>,
}

impl Face {
    pub fn new(problem: &Problem, system: &Arc<FaceSystem>) -> Self {
        let (len, count, ldl) = (problem.len(), system.border.len(), &system.saddle.ldl);
        let border = Border {
            source: None,
            is_known: vec![false; count],
            responses: vec![0.0; count * len],
            products: vec![0.0; count * count],
            held: Vec::with_capacity(count),
            triangle: Vec::with_capacity(count * (count + 1) / 2),
            multipliers: Vec::with_capacity(count),
        };
        Self {
            held: vec![Hold::Free; len],
            system: system.clone(),
            factored: [0; 2].map(|_| Factored {
                factor: ldl.new_factor(),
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
        let (saddle, width) = (&self.system.saddle, at.problem.width);
        let limits = || saddle.limits.iter().map(|&k| (k as usize, self.held[k as usize]));
        let is_equality =
            |k: usize, hold| if k < width { hold == Hold::Fixed } else { at.problem.rows[k - width].is_equality };
        let place = usize::from(limits().any(|(k, hold)| hold != Hold::Free && !is_equality(k, hold)));
        let (own, edition) =
            (&mut self.factored[place], if place == 0 && !self.system.equalities_vary { 0 } else { at.edition });
        let mut is_stale = own.edition.replace(edition) != Some(edition);
        for (k, hold) in limits() {
            let is_coupled = (hold == Hold::Free) == (k < width);
            is_stale |= std::mem::replace(&mut own.is_coupled[k], is_coupled) != is_coupled;
        }
        if is_stale {
            self.border.source = None;
            for give in GIVE {
                let row = |k: usize| if own.is_coupled[k] { -give * at.norms[k].powi(2) } else { -1.0 };
                saddle.fill(&mut own.factor, at, 0, &own.is_coupled, |k| if k < width { 1.0 } else { row(k) });
                at.work += if edition == 0 && place == 0 { 0.0 } else { saddle.ldl.factor_work };
                if saddle.ldl.factor(&mut own.factor, width) {
                    break;
                }
            }
        }
        place
    }

    /// `vector` brings the move that each free column would make, and the move that each held limit must make.
    /// It leaves with the columns' moves and the rows' multipliers.
    pub fn solve(&mut self, at: &mut Iterate, vector: &mut [f64]) {
        let (place, width) = (self.factor(at), at.problem.width);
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
        at.work += self.system.saddle.ldl.solve_work() + 30.0 * vector.len() as f64;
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
        let (rows, border, len) = (&self.system.border, &mut self.border, self.held.len());
        if border.source.replace((place, at.edition)) != Some((place, at.edition)) {
            border.is_known.fill(false);
            border.held.clear();
        }
        // The factor's first rows stay for as long as the same rows are held.
        let held = (0..rows.len()).filter(|&b| self.held[rows[b]] != Hold::Free);
        let kept = held.clone().zip(&border.held).take_while(|(now, before)| now == *before).count();
        border.held.truncate(kept);
        border.triangle.truncate(kept * (kept + 1) / 2);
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
    fn row(&self, i: usize) -> &[f64] {
        &self.triangle[i * (i + 1) / 2..][..=i]
    }

    /// Adds a row to the Cholesky factor.
    fn append(&mut self, b: usize, count: usize, give: f64) {
        let first = self.triangle.len();
        for i in 0..self.held.len() {
            let (row, earlier) = (self.row(i), &self.triangle[first..]);
            self.triangle.push((self.products[b * count + self.held[i]] - inner_product(earlier, &row[..i])) / row[i]);
        }
        let rest = self.products[b * count + b] - inner_product(&self.triangle[first..], &self.triangle[first..]);
        self.triangle.push((rest.max(0.0) + give).sqrt());
        self.held.push(b);
    }

    /// Corrects a solution of the sparse system for the border's held rows.
    fn solve(&mut self, at: &mut Iterate, rows: &[usize], vector: &mut [f64]) {
        let (mut multipliers, len) = (std::mem::take(&mut self.multipliers), vector.len());
        multipliers.clear();
        for (i, &b) in self.held.iter().enumerate() {
            let (row, miss) = (self.row(i), at.rate(rows[b], vector) - vector[rows[b]]);
            multipliers.push((miss - inner_product(&multipliers, &row[..i])) / row[i]);
        }
        for (i, &b) in self.held.iter().enumerate().rev() {
            let (row, multiplier) = (self.row(i), multipliers[i] / self.row(i)[i]);
            add_scaled(&mut multipliers[..i], -multiplier, &row[..i]);
            add_scaled(vector, -multiplier, &self.responses[b * len..][..len]);
            vector[rows[b]] = multiplier;
        }
        at.work += (4 * self.held.len() * len) as f64;
        self.multipliers = multipliers;
    }
}
