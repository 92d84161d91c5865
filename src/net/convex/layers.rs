//! What the networks of two layers share: each is evaluated one block at a time, and has its own adjoint.

use super::{ConvexNet, Scaling};
use crate::linalg::kernels::{axpy, dot};
use crate::linalg::vectorised::vectorised;

pub trait Layers: Clone {
    /// What the adjoint needs of the forward pass.
    type Trace;

    fn inputs(&self) -> usize;

    /// How many of its numbers a block's offsets are added to.
    fn offset_len(&self) -> usize;

    /// Writes the gradient at `u`. `offsets` may be empty.
    fn gradient(&self, u: &[f64], offsets: &[f64], out: &mut [f64]) -> Self::Trace;

    /// From the derivative by the gradient, adds to that by `u`, and to those by the weights, which `bars` holds in a
    /// network of the same shape. The derivative by the offsets is that by the numbers which they are added to.
    fn adjoint(&self, u: &[f64], trace: &Self::Trace, out_bar: &[f64], u_bar: &mut [f64], bars: Option<&mut Self>);

    fn prox(&self, scaling: &Scaling, q: &[f64], offsets: &[f64], z: &mut [f64]) {
        let inputs = self.inputs();
        let count = q.len() / inputs;
        let mut gradient = [0.0; ConvexNet::MOST_INPUTS];
        vectorised!(|_| for block in 0..count {
            let u = scaling.of_block(q, block);
            self.gradient(&u[..inputs], of_block(offsets, block, count), &mut gradient[..inputs]);
            for (j, gain) in scaling.gain.iter().enumerate() {
                z[j * count + block] = q[j * count + block] - gradient[j] / gain;
            }
        })
    }

    fn pull_back(&self, scaling: &Scaling, q: &[f64], offsets: &[f64], z_bar: &[f64], q_bar: &mut [f64]) {
        let inputs = self.inputs();
        let count = q.len() / inputs;
        for block in 0..count {
            let u = &scaling.of_block(q, block)[..inputs];
            let [mut gradient, mut gradient_bar, mut u_bar] = [[0.0; ConvexNet::MOST_INPUTS]; 3];
            let trace = self.gradient(u, of_block(offsets, block, count), &mut gradient[..inputs]);
            (0..inputs).for_each(|j| gradient_bar[j] = -z_bar[j * count + block] / scaling.gain[j]);
            self.adjoint(u, &trace, &gradient_bar[..inputs], &mut u_bar[..inputs], None);
            (0..inputs).for_each(|j| q_bar[j * count + block] += u_bar[j] * scaling.gain[j]);
        }
    }
}

impl Scaling {
    #[inline(always)]
    fn of_block(&self, q: &[f64], block: usize) -> [f64; ConvexNet::MOST_INPUTS] {
        let count = q.len() / self.gain.len();
        let mut u = [0.0; ConvexNet::MOST_INPUTS];
        for (j, (centre, gain)) in self.centre.iter().zip(&self.gain).enumerate() {
            u[j] = (q[j * count + block] - centre) * gain;
        }
        u
    }
}

#[inline(always)]
fn of_block(offsets: &[f64], block: usize, count: usize) -> &[f64] {
    let len = offsets.len() / count;
    &offsets[block * len..][..len]
}

/// `out += matrix · x`, for a matrix stored by rows.
#[inline(always)]
pub(super) fn add_product(out: &mut [f64], matrix: &[f64], x: &[f64]) {
    for (out, row) in out.iter_mut().zip(matrix.chunks_exact(x.len())) {
        *out += dot(row, x);
    }
}

/// `out += matrixᵀ · x`
#[inline(always)]
pub(super) fn add_transposed_product(out: &mut [f64], matrix: &[f64], x: &[f64]) {
    for (&x, row) in x.iter().zip(matrix.chunks_exact(out.len())) {
        axpy(out, x, row);
    }
}

/// `matrix += left · rightᵀ`
#[inline(always)]
pub(super) fn add_outer_product(matrix: &mut [f64], left: &[f64], right: &[f64]) {
    for (&left, row) in left.iter().zip(matrix.chunks_exact_mut(right.len())) {
        axpy(row, left, right);
    }
}
