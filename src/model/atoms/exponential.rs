//! Functions that need the exponential cone.

use super::{Affine, Atom, Block, Coef, Facts, Graph, Scalar, Slope, block_term, largest, scalar_terms};

fn one() -> Affine {
    Affine::constant(1.0)
}

#[derive(Debug)]
pub struct Exp;

impl Atom for Exp {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        libm::exp(x[0])
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[0] = self.value(x);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        out[0] = self.value(x);
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        graph.exponential_cone(x[0].clone(), one(), t.clone());
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, Scalar::Exp, x, weight)
    }
}

/// `log(x)`, or `log(1 + x)` without the rounding of the sum.
#[derive(Debug)]
pub struct Log {
    pub of_one_plus: bool,
}

impl Log {
    fn shift(&self) -> f64 {
        f64::from(self.of_one_plus)
    }
}

impl Atom for Log {
    fn curvature(&self) -> Facts {
        Facts::CONCAVE
    }

    fn sign(&self, x: &[Facts]) -> Facts {
        if self.of_one_plus { x[0].sign() } else { Facts::ANY_SIGN }
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        if self.of_one_plus { libm::log1p(x[0]) } else { libm::log(x[0]) }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[0] = 1.0 / (x[0] + self.shift());
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        out[0] = -(x[0] + self.shift()).powi(-2);
    }

    fn edge(&self, _: usize) -> Option<f64> {
        Some(-self.shift())
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        graph.exponential_cone(t.clone(), one(), &x[0] + &Affine::constant(self.shift()));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, Scalar::NegLog, &[&x[0] + &Affine::constant(self.shift())], weight)
    }
}

#[derive(Debug)]
pub struct Entropy;

impl Atom for Entropy {
    fn curvature(&self) -> Facts {
        Facts::CONCAVE
    }

    fn value(&self, x: &[f64]) -> f64 {
        if x[0] == 0.0 { 0.0 } else { -x[0] * libm::log(x[0]) }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[0] = -1.0 - libm::log(x[0]);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        out[0] = -1.0 / x[0];
    }

    fn edge(&self, _: usize) -> Option<f64> {
        Some(0.0)
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        graph.exponential_cone(t.clone(), x[0].clone(), one());
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, Scalar::NegEntropy, x, weight)
    }
}

#[derive(Debug)]
pub struct Logistic;

impl Atom for Logistic {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        x[0].max(0.0) + libm::log1p(libm::exp(-x[0].abs()))
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[0] = 1.0 / (1.0 + libm::exp(-x[0]));
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        let small = libm::exp(-x[0].abs());
        out[0] = small / (1.0 + small).powi(2);
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        LogSumExp.graph(graph, &[x[0].clone(), Affine::default()], t);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, Scalar::Logistic, x, weight)
    }
}

#[derive(Debug)]
pub struct LogSumExp;

impl Atom for LogSumExp {
    fn sign(&self, x: &[Facts]) -> Facts {
        if x.iter().any(|entry| entry.is_nonneg()) { Facts::NONNEG } else { Facts::ANY_SIGN }
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        let top = largest(x.iter().copied()).1;
        if top.is_finite() { top + libm::log(x.iter().map(|entry| libm::exp(entry - top)).sum()) } else { top }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let value = self.value(x);
        slopes.iter_mut().zip(x).for_each(|(slope, entry)| *slope = libm::exp(entry - value));
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        let value = self.value(x);
        let share = |k: usize| libm::exp(x[k] - value);
        for (i, row) in out.chunks_mut(x.len()).enumerate() {
            let own = share(i);
            row.iter_mut().enumerate().for_each(|(j, entry)| *entry = own * (f64::from(i == j) - share(j)));
        }
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let mut rest = one();
        for entry in x {
            let share = graph.variable();
            rest.add_scaled(&share, -1.0);
            graph.exponential_cone(entry - t, one(), share);
        }
        graph.nonneg(rest);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::LogSumExp, x, weight)
    }
}

/// `x·log(x/y)`, plus `y − x` as a divergence.
#[derive(Debug)]
pub struct RelativeEntropy {
    pub divergence: bool,
}

impl Atom for RelativeEntropy {
    fn sign(&self, _: &[Facts]) -> Facts {
        if self.divergence { Facts::NONNEG } else { Facts::ANY_SIGN }
    }

    fn slope(&self, member: usize, _: Facts) -> Slope {
        if member == 1 && !self.divergence { Slope::Falling } else { Slope::Mixed }
    }

    fn value(&self, x: &[f64]) -> f64 {
        let entropy = if x[0] == 0.0 && x[1] >= 0.0 { 0.0 } else { x[0] * (libm::log(x[0]) - libm::log(x[1])) };
        if self.divergence { entropy - x[0] + x[1] } else { entropy }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let linear = f64::from(self.divergence);
        slopes.copy_from_slice(&[libm::log(x[0] / x[1]) + 1.0 - linear, linear - x[0] / x[1]]);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice(&[1.0 / x[0], -1.0 / x[1], -1.0 / x[1], x[0] / (x[1] * x[1])]);
    }

    fn edge(&self, _: usize) -> Option<f64> {
        Some(0.0)
    }

    fn is_perspective(&self) -> bool {
        true
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let linear = if self.divergence { &x[1] - &x[0] } else { Affine::default() };
        graph.exponential_cone(&linear - t, x[0].clone(), x[1].clone());
    }
}
