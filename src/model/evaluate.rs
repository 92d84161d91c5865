//! The value of one operation, and its reverse-mode derivative.

use super::atoms::has_kink;
use super::bilinear::{Bilinear, product_sizes};
use super::linear::{Linear, running_pairs};
use super::node::{Node, Op, Ref};
use crate::linalg::kernels::add_scaled;
use crate::linalg::{Value, dense};

/// The values of a node's arguments: constants hold their own, and the rest lie in `slots`.
pub struct Inputs<'a> {
    pub args: &'a [Ref],
    pub offsets: &'a [usize],
    pub slots: &'a [f64],
}

impl<'a> Inputs<'a> {
    pub fn constants(args: &'a [Ref]) -> Self {
        Self { args, offsets: &[], slots: &[] }
    }

    #[inline]
    pub fn get(&self, k: usize) -> &'a [f64] {
        match self.args[k].value() {
            Some(value) => value.stored(),
            None => &self.slots[self.offsets[k]..][..self.args[k].len()],
        }
    }

    /// Visits the entries of a square matrix argument as (row, column, position).
    fn for_each_entry(&self, k: usize, mut visit: impl FnMut(usize, usize, usize)) {
        if let Some(Value::Sparse(matrix)) = self.args[k].value() {
            return matrix.iter().enumerate().for_each(|(at, (_, (i, j)))| visit(i, j, at));
        }
        let n = self.args[k].shape.as_matrix().1;
        (0..n * n).for_each(|at| visit(at / n, at % n, at));
    }
}

impl Op {
    /// Whether a sparse constant may stay sparse as an argument.
    pub(super) fn reads_sparse(&self) -> bool {
        matches!(self, Self::Bilinear(Bilinear::Matrix) | Self::QuadForm { .. })
    }
}

/// A sum in four strands, which do not wait for one another.
fn total(values: &[f64]) -> f64 {
    let (fours, rest) = values.as_chunks::<4>();
    let strands = fours.iter().fold([0.0; 4], |sums, four| std::array::from_fn(|k| sums[k] + four[k]));
    strands.iter().chain(rest).fold(0.0, |sum, value| sum + value)
}

impl Node {
    fn is_dense_product(&self) -> bool {
        self.op == Op::Bilinear(Bilinear::Matrix)
            && !self.args.iter().any(|arg| matches!(arg.value(), Some(Value::Sparse(_))))
    }

    /// Names and draws get their values from the [`Program`](super::Program) instead.
    pub(super) fn evaluate(&self, out: &mut [f64], inputs: &Inputs) {
        let args = &self.args;
        out.fill(0.0);
        match &self.op {
            Op::Constant(_) | Op::Parameter(_) | Op::Variable(_) | Op::Draw(_) => {}
            Op::Linear(Linear::Sum(axis)) if *axis != Some(0) && args[0].len() > 0 => {
                let lines = inputs.get(0).chunks(args[0].len() / out.len());
                out.iter_mut().zip(lines).for_each(|(out, line)| *out = total(line));
            }
            Op::Linear(Linear::Add(subtracted)) if args.iter().all(|arg| arg.len() == out.len()) => {
                subtracted.iter().enumerate().for_each(|(k, &is_subtracted)| {
                    add_scaled(out, if is_subtracted { -1.0 } else { 1.0 }, inputs.get(k))
                });
            }
            Op::Bilinear(Bilinear::Entrywise) if args.iter().any(|arg| arg.len() == 1) => {
                let (scalar, array) = if args[0].len() == 1 { (0, 1) } else { (1, 0) };
                add_scaled(out, inputs.get(scalar)[0], inputs.get(array));
            }
            Op::Linear(linear) => {
                let mut current = (usize::MAX, [].as_slice());
                linear.for_each(args, self.shape, |at, k, from, weight| {
                    if current.0 != k {
                        current = (k, inputs.get(k));
                    }
                    out[at] += weight * current.1[from];
                });
            }
            Op::Bilinear(_) if self.is_dense_product() => {
                dense::matmul(out, inputs.get(0), inputs.get(1), product_sizes(args[0].shape, args[1].shape));
            }
            Op::Bilinear(product) => {
                let left = inputs.get(0);
                let right = inputs.get(1);
                product.for_each(&args[0], &args[1], self.shape, |at, i, j| out[at] += left[i] * right[j]);
            }
            Op::Cumsum { axis } => {
                out.copy_from_slice(inputs.get(0));
                running_pairs(self.shape, *axis).for_each(|(at, before)| out[at] += out[before]);
            }
            Op::QuadForm { .. } => {
                let x = inputs.get(0);
                let matrix = inputs.get(1);
                inputs.for_each_entry(1, |i, j, at| out[0] += x[i] * matrix[at] * x[j]);
            }
            Op::Call(call) => dense::with_scratch(call.group_len(args), |group| {
                for (at, out) in out.iter_mut().enumerate() {
                    call.for_each_member(self, at, |member, k, from| group[member] = inputs.get(k)[from]);
                    *out = call.atom.value(group);
                }
            }),
            Op::Matrix(function) => function.evaluate(out, inputs.get(0), args[0].shape),
        }
    }

    /// Whether a function's slopes jump within rounding of its arguments, or within `reach` of them.
    pub(super) fn is_at_kink(&self, inputs: &Inputs, reach: f64) -> bool {
        let Op::Call(call) = &self.op else { return false };
        let len = call.group_len(&self.args);
        !call.atom.is_smooth()
            && dense::with_buffers([len; 3], |[group, moves, slopes]| {
                (0..self.len()).any(|at| {
                    call.for_each_member(self, at, |member, k, from| {
                        group[member] = inputs.get(k)[from];
                        moves[member] = f64::from(self.args[k].value().is_none());
                    });
                    has_kink(&*call.atom, group, moves, reach, slopes)
                })
            })
    }

    /// Adds to `bar`, which is laid out as `inputs.slots`, the derivative by each argument that is not constant.
    pub(super) fn pull_back(&self, bar: &mut [f64], out_bar: &[f64], out: &[f64], inputs: &Inputs) {
        let args = &self.args;
        let varies = |k: usize| args[k].value().is_none();
        let range = |k: usize| inputs.offsets[k]..inputs.offsets[k] + args[k].len();
        if self.is_dense_product() {
            let (m, k, n) = product_sizes(args[0].shape, args[1].shape);
            if varies(0) {
                dense::add_product(&mut bar[range(0)], out_bar, false, inputs.get(1), true, (m, n, k));
            }
            if varies(1) {
                dense::add_product(&mut bar[range(1)], inputs.get(0), true, out_bar, false, (k, m, n));
            }
            return;
        }
        // An entry that nothing depends on passes back zero, even through an infinite bound or slope.
        let mut add = |k: usize, from: usize, seed: f64, slope: f64| {
            if seed != 0.0 && varies(k) {
                bar[inputs.offsets[k] + from] += seed * slope;
            }
        };
        match &self.op {
            Op::Constant(_) | Op::Parameter(_) | Op::Variable(_) | Op::Draw(_) => {}
            Op::Linear(linear) => {
                Linear::for_each(linear, args, self.shape, |at, k, from, weight| add(k, from, out_bar[at], weight));
            }
            Op::Bilinear(product) => {
                let left = inputs.get(0);
                let right = inputs.get(1);
                product.for_each(&args[0], &args[1], self.shape, |at, i, j| {
                    add(0, i, out_bar[at], right[j]);
                    add(1, j, out_bar[at], left[i]);
                });
            }
            Op::Cumsum { axis } => {
                let mut later = out_bar.to_vec();
                running_pairs(self.shape, *axis).rev().for_each(|(at, before)| later[before] += later[at]);
                later.iter().enumerate().for_each(|(at, &sum)| add(0, at, sum, 1.0));
            }
            Op::QuadForm { .. } => {
                let x = inputs.get(0);
                let matrix = inputs.get(1);
                inputs.for_each_entry(1, |i, j, at| {
                    add(0, i, out_bar[0], matrix[at] * x[j]);
                    add(0, j, out_bar[0], matrix[at] * x[i]);
                    add(1, at, out_bar[0], x[i] * x[j]);
                });
            }
            Op::Call(call) => dense::with_scratch(2 * call.group_len(args), |scratch| {
                let (group, slopes) = scratch.split_at_mut(call.group_len(args));
                for (at, &seed) in out_bar.iter().enumerate().filter(|(_, seed)| **seed != 0.0) {
                    call.for_each_member(self, at, |member, k, from| group[member] = inputs.get(k)[from]);
                    slopes.fill(0.0);
                    call.atom.gradient(group, slopes);
                    call.for_each_member(self, at, |member, k, from| add(k, from, seed, slopes[member]));
                }
            }),
            Op::Matrix(function) => function.pull_back(&mut bar[range(0)], out_bar, inputs.get(0), out, args[0].shape),
        }
    }
}
