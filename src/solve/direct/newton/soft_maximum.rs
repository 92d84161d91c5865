//! `log_sum_exp`, which is smooth and so has no pairs.

use super::{Cone, Target};
use crate::solve::gradient::softmax;

/// The most that one step moves two entries apart. Far beyond, the curvature says nothing.
const LONGEST_SPREAD: f64 = 6.0;

pub struct SoftMaximum {
    weight: f64,
    point: Vec<f64>,
    step: Vec<f64>,
    shares: Vec<f64>,
}

impl SoftMaximum {
    pub fn new(len: usize) -> Self {
        let [point, step, shares] = [0; 3].map(|_| vec![0.0; len]);
        Self { weight: 0.0, point, step, shares }
    }
}

impl Cone for SoftMaximum {
    fn degree(&self) -> f64 {
        0.0
    }

    fn start(&mut self, s: &[f64], weight: f64, _: f64, _: f64) {
        self.point.copy_from_slice(s);
        self.weight = weight;
    }

    fn scale(&mut self) -> Option<()> {
        softmax(&self.point, &mut self.shares);
        Some(())
    }

    fn weigh(&self, v: &[f64], out: &mut [f64]) {
        let mean: f64 = self.shares.iter().zip(v).map(|(share, v)| share * v).sum();
        out.iter_mut().zip(&self.shares).zip(v).for_each(|((out, share), v)| *out = self.weight * share * (v - mean));
    }

    fn predict(&mut self, _: &[f64], _: Target, y: &mut [f64]) {
        y.iter_mut().zip(&self.shares).for_each(|(y, share)| *y = self.weight * share);
    }

    fn follow(&mut self, _: &[f64], ds: &[f64], most: f64) -> f64 {
        self.step.copy_from_slice(ds);
        let (least, greatest) = ds
            .iter()
            .fold((f64::INFINITY, f64::NEG_INFINITY), |(least, greatest), &own| (least.min(own), greatest.max(own)));
        most.min(LONGEST_SPREAD / (greatest - least))
    }

    fn product(&self, _: f64) -> f64 {
        0.0
    }

    fn advance(&mut self, share: f64) {
        self.point.iter_mut().zip(&self.step).for_each(|(own, step)| *own += share * step);
    }

    fn write(&self, z: &mut [f64], y: &mut [f64]) {
        z.copy_from_slice(&self.point);
        softmax(z, y);
        y.iter_mut().for_each(|y| *y *= self.weight);
    }
}
