//! The scalar end of the parameter program: sums of products of slots, made as coefficients combine.

use std::ops::Range;

use crate::linalg::kernels::{add_scaled, inner_product};
use crate::linalg::vectorised::vectorised;
use crate::model::Program;
use crate::model::affine::{Affine, Coef, Term};

#[derive(Default)]
pub struct Products {
    sums: Vec<Sum>,
    scales: Vec<f64>,
    factors: Vec<[u32; 2]>,
    stretches: Vec<Stretch>,
}

/// Consecutive sums. Unless it has no `steps`, each is one product, whose two factors lie so many slots after those of the
/// one before. That is an entrywise product of arrays, and vectorises.
struct Stretch {
    sums: Range<usize>,
    steps: Option<[u32; 2]>,
}

struct Sum {
    output: u32,
    /// Its terms end here, and begin where those of the sum before it end.
    end: u32,
    /// The terms are constants times consecutive slots: an inner product.
    is_run: bool,
}

impl Products {
    pub fn len(&self) -> usize {
        self.scales.len()
    }

    /// `Σ a·b`, in a new slot unless it is a multiple of one that exists.
    pub fn sum(&mut self, program: &mut Program, pairs: impl IntoIterator<Item = (Coef, Coef)>) -> Coef {
        let first = self.scales.len();
        for (a, b) in pairs.into_iter().filter(|(a, b)| !a.is_zero() && !b.is_zero()) {
            let factors = [a.slot.max(b.slot), a.slot.min(b.slot)];
            match self.scales[first..].last_mut() {
                Some(scale) if self.factors.last() == Some(&factors) => *scale += a.scale * b.scale,
                _ => {
                    self.scales.push(a.scale * b.scale);
                    self.factors.push(factors);
                }
            }
        }
        match self.factors[first..] {
            [] => Coef::ZERO,
            [[slot, 0]] => {
                self.factors.truncate(first);
                self.scales.pop().filter(|&scale| scale != 0.0).map_or(Coef::ZERO, |scale| Coef { scale, slot })
            }
            ref terms => {
                let is_run =
                    terms.len() >= 8 && (terms[0][0]..).zip(terms).all(|(slot, factors)| *factors == [slot, 0]);
                let output = program.reserve(1) as u32;
                self.sums.push(Sum { output, end: self.scales.len() as u32, is_run });
                self.extend_stretches();
                Coef { scale: 1.0, slot: output }
            }
        }
    }

    pub fn times(&mut self, program: &mut Program, a: Coef, b: Coef) -> Coef {
        match (a.varies(), b.varies()) {
            _ if a.is_zero() || b.is_zero() => Coef::ZERO,
            (_, false) => a.scaled(b.scale),
            (false, true) => b.scaled(a.scale),
            (true, true) => self.sum(program, [(a, b)]),
        }
    }

    /// Sorts a row's terms, adds up those on one column and drops zeros.
    pub fn merge(&mut self, program: &mut Program, row: &mut Affine) {
        if !row.0.is_sorted_by(|a, b| a.column < b.column) {
            row.0.sort_by_key(|term| (term.column, term.coef().slot));
            let same_column = row.0.chunk_by(|a, b| a.column == b.column);
            let merged = same_column.map(|terms| {
                Term::new(terms[0].column, self.sum(program, terms.iter().map(|term| (term.coef(), Coef::ONE))))
            });
            row.0 = merged.collect();
        }
        row.0.retain(|term| !term.coef().is_zero());
    }

    fn terms(&self, k: usize) -> (&[f64], &[[u32; 2]]) {
        let range = k.checked_sub(1).map_or(0, |before| self.sums[before].end as usize)..self.sums[k].end as usize;
        (&self.scales[range.clone()], &self.factors[range])
    }

    /// How the factors of a sum that is one product follow those of the sum before it, if a stretch from `first` can hold both.
    fn steps_to(&self, k: usize, first: usize) -> Option<[u32; 2]> {
        let ([before], [own]) = (self.terms(k - 1).1, self.terms(k).1) else { return None };
        let steps = [own[0].wrapping_sub(before[0]), own[1].wrapping_sub(before[1])];
        let is_next = self.sums[k].output == self.sums[k - 1].output + 1;
        (is_next && own[0] < self.sums[first].output && matches!(steps, [1, 0] | [0, 1] | [1, 1])).then_some(steps)
    }

    /// By the newest sum.
    fn extend_stretches(&mut self) {
        let k = self.sums.len() - 1;
        let last = self.stretches.last().map(|last| (last.sums.start, last.steps));
        let steps = last.and_then(|(first, own)| self.steps_to(k, if own.is_some() { first } else { k - 1 }));
        match self.stretches.last_mut() {
            Some(last) if last.steps == steps => last.sums.end += 1,
            Some(last) if last.steps.is_none() => {
                last.sums.end -= 1;
                self.stretches.push(Stretch { sums: k - 1..k + 1, steps });
            }
            _ => self.stretches.push(Stretch { sums: k..k + 1, steps: None }),
        }
    }

    pub fn run(&self, slots: &mut [f64]) {
        for Stretch { sums, steps } in &self.stretches {
            match *steps {
                Some(steps) => self.multiply_entrywise(sums.clone(), steps, slots),
                None => sums.clone().for_each(|k| slots[self.sums[k].output as usize] = self.value(k, slots)),
            }
        }
    }

    fn multiply_entrywise(&self, sums: Range<usize>, steps: [u32; 2], slots: &mut [f64]) {
        let first = self.sums[sums.start].end as usize - 1;
        let (inputs, outputs) = slots.split_at_mut(self.sums[sums.start].output as usize);
        let [a, b] = self.factors[first].map(|slot| &inputs[slot as usize..]);
        let products = outputs[..sums.len()].iter_mut().zip(&self.scales[first..]);
        vectorised!(|_| match steps {
            [1, 0] => products.zip(a).for_each(|((out, scale), a)| *out = scale * a * b[0]),
            [0, 1] => products.zip(b).for_each(|((out, scale), b)| *out = scale * a[0] * b),
            _ => products.zip(a).zip(b).for_each(|(((out, scale), a), b)| *out = scale * a * b),
        });
    }

    fn value(&self, k: usize, slots: &[f64]) -> f64 {
        let (scales, factors) = self.terms(k);
        if self.sums[k].is_run {
            return inner_product(scales, &slots[factors[0][0] as usize..]);
        }
        scales.iter().zip(factors).map(|(scale, &[a, b])| scale * slots[a as usize] * slots[b as usize]).sum()
    }

    pub fn pull_back(&self, slots: &[f64], bar: &mut [f64]) {
        for (k, sum) in self.sums.iter().enumerate().rev() {
            let (scales, factors) = self.terms(k);
            let seed = bar[sum.output as usize];
            if sum.is_run {
                add_scaled(&mut bar[factors[0][0] as usize..][..scales.len()], seed, scales);
            } else if seed != 0.0 {
                for (scale, &[a, b]) in scales.iter().zip(factors) {
                    bar[a as usize] += seed * scale * slots[b as usize];
                    bar[b as usize] += seed * scale * slots[a as usize];
                }
            }
        }
    }

    /// As [`Program::spread_degrees`].
    pub fn spread_degrees(&self, degrees: &mut [u8]) {
        for (k, sum) in self.sums.iter().enumerate() {
            let terms = self.terms(k).1.iter().map(|&[a, b]| degrees[a as usize] + degrees[b as usize]);
            degrees[sum.output as usize] = terms.max().unwrap_or(0).min(2);
        }
    }

    /// Follows a value that is not finite back to a slot of the tensor program, if it comes from one.
    pub fn trace_non_finite(&self, slots: &[f64], mut slot: u32) -> usize {
        while let Ok(k) = self.sums.binary_search_by_key(&slot, |sum| sum.output) {
            match self.terms(k).1.as_flattened().iter().find(|&&factor| !slots[factor as usize].is_finite()) {
                Some(&factor) => slot = factor,
                None => break,
            }
        }
        slot as usize
    }
}
