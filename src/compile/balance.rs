//! Cones whose rows take their scale from the instance.
//!
//! `x² ≤ t` is the cone `‖(t − 1, 2x)‖ ≤ t + 1`, in which the 1 drowns once `t` is 10¹⁰. The same set is
//! `‖(t/β − β, 2x)‖ ≤ t/β + β` for any `β > 0`, and with `β = √t` all three rows are alike in size. Every cone has such
//! automorphisms. In a balanced form their factors are slots that the solver writes, beside the parameters:
//!
//! | Cone | Rows, with a factor `dₖ` on each | Needs |
//! |---|---|---|
//! | Second-order | `d s` | One factor for all |
//! | Rotated | `d₀a + d₁b`, `d₀a − d₁b`, `2d₂x` | `d₀d₁ = d₂²` |
//! | Power | `d₀x`, `d₁y`, `d₂z` | `d₀ᵃ d₁¹⁻ᵃ = d₂` |
//! | Exponential | `d₁(x + y log(d₂/d₁))`, `d₁y`, `d₂z` | `d₀ = d₁` |
//! | Semidefinite | `dᵢⱼ Sᵢⱼ` | `dᵢᵢ dⱼⱼ = dᵢⱼ²` |

use serde::{Deserialize, Serialize};

use super::builder::Builder;
use super::form::BlockTerm;
use crate::model::affine::{Affine, Coef, Graph, Term};
use crate::prox::{Block, triangle_entries, triangle_order};

/// Whether a form's cones can follow the instance's scale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cones {
    Fixed,
    Balanced,
}

pub struct Balance {
    /// The cone's rows without their factors. Those of a rotated cone are `a`, `b` and `2x`.
    pub rows: Vec<Affine>,
    /// A slot for each row's factor, and then one for the exponential cone's `d₁ log(d₂/d₁)`.
    first_slot: usize,
}

/// The logarithm of a row's factor, as a weighted mean of two of the cone's free logarithms.
pub type Mix = [(usize, f64); 2];

impl Builder {
    /// The rows times their factors.
    pub(super) fn balance(&mut self, cone: Block, mut rows: Vec<Affine>) -> (Vec<Affine>, Balance) {
        rows.iter_mut().for_each(|row| self.merge(row));
        let first_slot = self.program.reserve(rows.len() + 1);
        let factor = |k: usize| Coef { scale: 1.0, slot: (first_slot + k) as u32 };
        let mut scaled: Vec<Affine> = rows.iter().enumerate().map(|(k, row)| self.times(row, factor(k))).collect();
        if cone == Block::Exponential {
            scaled[0].add_scaled(&self.times(&rows[1], factor(rows.len())), 1.0);
        }
        (scaled, Balance { rows, first_slot })
    }
}

impl Balance {
    pub(super) fn renumber(&mut self, renumbered: &[u32]) {
        let terms = self.rows.iter_mut().flat_map(|row| &mut row.0).filter(|term| term.column != Term::CONSTANT);
        terms.for_each(|term| term.column = renumbered[term.column as usize]);
    }
}

impl BlockTerm {
    /// How many of its factors can be chosen freely.
    pub fn freedom(&self) -> usize {
        match self.function {
            Block::SecondOrder if self.is_rotated => 2,
            Block::Power(_) | Block::Exponential => 2,
            Block::Semidefinite => triangle_order(self.rows.len()),
            _ => 1,
        }
    }

    /// How each row's factor follows from the free ones.
    pub fn mixes(&self) -> Vec<Mix> {
        let only = |k: usize| [(k, 1.0), (k, 0.0)];
        let mean = |i: usize, j: usize| [(i, 0.5), (j, 0.5)];
        let rows = 0..self.rows.len();
        match self.function {
            Block::SecondOrder if self.is_rotated => rows.map(|k| if k < 2 { only(k) } else { mean(0, 1) }).collect(),
            Block::Power(share) => vec![only(0), only(1), [(0, share), (1, 1.0 - share)]],
            Block::Exponential => vec![only(0), only(0), only(1)],
            Block::Semidefinite => triangle_entries(self.freedom()).map(|(i, j)| mean(i, j)).collect(),
            _ => rows.map(|_| only(0)).collect(),
        }
    }

    /// Writes a balanced cone's factors, from the logarithms of the free ones.
    pub fn set_factors(&self, logarithms: &[f64], slots: &mut [f64]) {
        let Some(balance) = &self.balance else { return };
        let slots = &mut slots[balance.first_slot..][..=self.rows.len()];
        for (slot, mix) in slots.iter_mut().zip(self.mixes()) {
            *slot = libm::exp(mix.iter().map(|&(k, share)| share * logarithms[k]).sum());
        }
        if self.function == Block::Exponential {
            slots[3] = slots[1] * (logarithms[1] - logarithms[0]);
        }
    }

    /// The factor on its row `k`.
    pub fn factor(&self, slots: &[f64], k: usize) -> f64 {
        self.balance.as_ref().map_or(1.0, |balance| slots[balance.first_slot + k])
    }
}
