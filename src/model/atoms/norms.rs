//! Norms of a vector.

use super::{Affine, Atom, Block, Coef, Facts, Graph, Max, Scalar, Slope, block_term, largest, scalar_terms};
use crate::prox::sign;

/// Also `abs`, as the norm of one entry.
#[derive(Debug)]
pub struct Norm1;

impl Atom for Norm1 {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        Slope::away_from_zero(facts)
    }

    fn value(&self, x: &[f64]) -> f64 {
        x.iter().map(|entry| entry.abs()).sum()
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes.iter_mut().zip(x).for_each(|(slope, &entry)| *slope = sign(entry));
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        if x.len() == 1 {
            return NormInf.graph(graph, x, t);
        }
        let mut rest = t.clone();
        for entry in x.chunks(1) {
            let size = graph.variable();
            NormInf.graph(graph, entry, &size);
            rest.add_scaled(&size, -1.0);
        }
        graph.nonneg(rest);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, Scalar::Abs, x, weight)
    }
}

#[derive(Debug)]
pub struct Norm2;

impl Atom for Norm2 {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        Slope::away_from_zero(facts)
    }

    fn value(&self, x: &[f64]) -> f64 {
        x.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let norm = self.value(x).max(f64::MIN_POSITIVE);
        slopes.iter_mut().zip(x).for_each(|(slope, entry)| *slope = entry / norm);
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        match x.len() {
            0 | 1 => Norm1.graph(graph, x, t),
            _ => graph.cone(Block::SecondOrder, std::iter::once(t).chain(x).cloned().collect()),
        }
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::Norm2, x, weight)
    }
}

#[derive(Debug)]
pub struct NormInf;

impl Atom for NormInf {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        Slope::away_from_zero(facts)
    }

    fn value(&self, x: &[f64]) -> f64 {
        largest(x.iter().map(|entry| entry.abs())).1
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let member = largest(x.iter().map(|entry| entry.abs())).0;
        slopes[member] = sign(x[member]);
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        x.iter().for_each(|entry| Max.graph(graph, &[entry.clone(), -entry], t));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::NormInf, x, weight)
    }
}

/// `(Σ xᵢᵖ)^(1/p)`: a norm for `p > 1`, and concave on `x ≥ 0` for `p < 1`.
#[derive(Debug)]
pub struct PNorm(pub f64);

impl Atom for PNorm {
    fn curvature(&self) -> Facts {
        if self.0 > 1.0 { Facts::CONVEX } else { Facts::CONCAVE }
    }

    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        if self.0 > 1.0 { Slope::away_from_zero(facts) } else { Slope::Rising }
    }

    fn value(&self, x: &[f64]) -> f64 {
        if self.0 < 1.0 && x.iter().any(|&entry| entry < 0.0) {
            return f64::NAN;
        }
        let unit = NormInf.value(x).max(f64::MIN_POSITIVE);
        unit * libm::pow(x.iter().map(|entry| libm::pow(entry.abs() / unit, self.0)).sum(), 1.0 / self.0)
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let norm = self.value(x);
        for (slope, &entry) in slopes.iter_mut().zip(x).filter(|(_, entry)| **entry != 0.0) {
            *slope = sign(entry) * libm::pow(entry.abs() / norm, self.0 - 1.0);
        }
    }

    fn edge(&self, _: usize) -> Option<f64> {
        (self.0 < 1.0).then_some(0.0)
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let p = self.0;
        let mut rest = t.clone();
        for entry in x {
            let share = graph.variable();
            match p {
                1.0.. => graph.power_cone(entry, &share, t, 1.0 / p),
                0.0.. => graph.power_cone(&share, entry, t, p),
                _ => graph.power_cone(t, &share, entry, 1.0 / (1.0 - p)),
            }
            rest.add_scaled(&share, -1.0);
        }
        graph.zero(rest);
    }
}
