//! Squares, powers and their means.

use super::{Affine, Atom, Coef, Facts, Graph, Scalar, Slope, scalar_terms};

/// Also `square`, as the sum over one entry.
#[derive(Debug)]
pub struct SumSquares;

impl Atom for SumSquares {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        Slope::away_from_zero(facts)
    }

    fn value(&self, x: &[f64]) -> f64 {
        x.iter().map(|entry| entry * entry).sum()
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes.iter_mut().zip(x).for_each(|(slope, entry)| *slope = 2.0 * entry);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        out.iter_mut().step_by(x.len() + 1).for_each(|entry| *entry = 2.0);
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        graph.rotated_cone(x, t, &Affine::constant(1.0));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        graph.square_terms(x, weight);
        true
    }
}

/// `‖x‖² / y`, where `y` is the last of a group with `count` entries before it.
#[derive(Debug)]
pub struct QuadOverLin {
    pub count: usize,
}

impl Atom for QuadOverLin {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, member: usize, facts: Facts) -> Slope {
        if member == self.count { Slope::Falling } else { Slope::away_from_zero(facts) }
    }

    fn value(&self, x: &[f64]) -> f64 {
        if x[self.count] < 0.0 { f64::NAN } else { SumSquares.value(&x[..self.count]) / x[self.count] }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let y = x[self.count];
        slopes.iter_mut().zip(x).for_each(|(slope, entry)| *slope = 2.0 * entry / y);
        slopes[self.count] = -self.value(x) / y;
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        let last = self.count;
        let y = x[self.count];
        for i in 0..last {
            let mixed = -2.0 * x[i] / (y * y);
            out[i * x.len() + i] = 2.0 / y;
            out[i * x.len() + last] = mixed;
            out[last * x.len() + i] = mixed;
        }
        out[last * x.len() + last] = 2.0 * self.value(x) / (y * y);
    }

    fn is_perspective(&self) -> bool {
        true
    }

    fn edge(&self, member: usize) -> Option<f64> {
        (member == self.count).then_some(0.0)
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        graph.rotated_cone(&x[..self.count], t, &x[self.count]);
    }
}

/// `xᵖ` for `p` other than 0 and 1: on the whole line for a positive even `p`, else on `x ≥ 0`.
#[derive(Debug)]
pub struct Power(pub f64);

impl Power {
    pub fn is_even(&self) -> bool {
        self.0 > 0.0 && self.0 % 2.0 == 0.0
    }
}

impl Atom for Power {
    fn curvature(&self) -> Facts {
        if (0.0..1.0).contains(&self.0) { Facts::CONCAVE } else { Facts::CONVEX }
    }

    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        match self.0 {
            _ if self.is_even() => Slope::away_from_zero(facts),
            0.0.. => Slope::Rising,
            _ => Slope::Falling,
        }
    }

    fn value(&self, x: &[f64]) -> f64 {
        match self.0 {
            p if p > 0.0 && p.fract() == 0.0 => libm::pow(x[0], p),
            _ if x[0] < 0.0 && !self.is_even() => f64::NAN,
            0.5 => x[0].sqrt(),
            p => libm::pow(x[0].abs(), p),
        }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[0] = self.0 * libm::pow(x[0], self.0 - 1.0);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        out[0] = self.0 * (self.0 - 1.0) * libm::pow(x[0], self.0 - 2.0);
    }

    fn edge(&self, _: usize) -> Option<f64> {
        (!self.is_even()).then_some(0.0)
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let p = self.0;
        let x = &x[0];
        let one = &Affine::constant(1.0);
        match p {
            1.0.. => graph.power_cone(x, t, one, 1.0 / p),
            0.0.. => graph.power_cone(t, x, one, p),
            _ => graph.power_cone(one, t, x, 1.0 / (1.0 - p)),
        }
        if p > 1.0 && !self.is_even() {
            graph.nonneg(x.clone());
        }
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, if self.is_even() { Scalar::EvenPower(self.0) } else { Scalar::Power(self.0) }, x, weight)
    }
}

#[derive(Debug)]
pub struct GeoMean;

impl Atom for GeoMean {
    fn curvature(&self) -> Facts {
        Facts::CONCAVE
    }

    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        libm::exp(x.iter().map(|&entry| libm::log(entry)).sum::<f64>() / x.len() as f64)
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        let share = self.value(x) / x.len() as f64;
        slopes.iter_mut().zip(x).for_each(|(slope, entry)| *slope = share / entry);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        let share = 1.0 / x.len() as f64;
        let value = self.value(x);
        for (at, entry) in out.iter_mut().enumerate() {
            let i = at / x.len();
            let j = at % x.len();
            *entry = value * share * (share - f64::from(i == j)) / (x[i] * x[j]);
        }
    }

    fn edge(&self, _: usize) -> Option<f64> {
        Some(0.0)
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        if let [only] = x {
            graph.nonneg(only.clone());
            return graph.nonneg(only - t);
        }
        let (left, right) = x.split_at(x.len() / 2);
        let [a, b] = [left, right].map(|half| {
            if let [only] = half {
                return only.clone();
            }
            let mean = graph.variable();
            self.graph(graph, half, &mean);
            mean
        });
        graph.power_cone(t, &a, &b, left.len() as f64 / x.len() as f64);
    }
}
