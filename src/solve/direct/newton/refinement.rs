//! Makes a Newton direction accurate where the factorisation is not.

use super::Worker;
use crate::compile::{BlockTerm, Form};
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::solve::certificate::Judged;

/// The most conjugate gradient steps for one direction.
pub const REFINEMENTS: usize = 6;

/// Four vectors over the columns, two over the rows, and one over the equalities.
pub fn new_vectors(form: &Form) -> [Vec<f64>; 7] {
    let (width, rows) = (form.width, form.rows());
    [width, width, width, width, rows, rows, form.equalities().len()].map(|len| vec![0.0; len])
}

impl Worker {
    /// `out = D v`, with zeros on the equalities.
    fn weigh(&self, form: &Form, v: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        out.iter_mut().zip(&self.stiffness).zip(v).for_each(|((out, stiffness), v)| *out = stiffness * v);
        for (cone, BlockTerm { rows, .. }) in self.cones.iter().zip(&form.blocks) {
            cone.weigh(&v[rows.clone()], &mut out[rows.clone()]);
        }
    }

    /// Multiplying out `AᵀDA` loses the directions of least curvature to rounding and regularisation. Conjugate
    /// gradients on the factors `A` and `D` find them again, with the factorisation as the preconditioner.
    pub(super) fn refine_direction(&mut self, Judged { form, numbers, .. }: Judged) {
        let mut vectors = std::mem::take(&mut self.refinement);
        let [gradient, correction, direction, product, moves, forces, dy] = &mut vectors;
        direction.fill(0.0);
        gradient.copy_from_slice(&self.base);
        form.quadratic.add_plain_transposed_product(&numbers.quadratic, &self.dx, gradient);
        self.weigh(form, &self.ds, forces);
        forces[form.prox_rows..].copy_from_slice(&self.dy);
        add_scaled(forces, 1.0, &self.y);
        form.matrix.add_plain_transposed_product(&numbers.matrix, forces, gradient);
        let mut last_size = f64::INFINITY;
        for _ in 0..REFINEMENTS {
            correction.copy_from_slice(gradient);
            dy.fill(0.0);
            self.route.system.cancel(&self.factored, form, correction, dy);
            // The equalities' multipliers take their whole part at once, as in projected conjugate gradients.
            add_scaled(&mut self.dy, 1.0, dy);
            forces.fill(0.0);
            forces[form.prox_rows..].copy_from_slice(dy);
            form.matrix.add_plain_transposed_product(&numbers.matrix, forces, gradient);

            let size = -inner_product(gradient, correction);
            direction.iter_mut().zip(&*correction).for_each(|(own, new)| *own = new + size / last_size * *own);
            moves.fill(0.0);
            form.matrix.add_rows(&numbers.matrix, 0, direction, &mut moves[..form.prox_rows]);
            self.weigh(form, moves, forces);
            product.fill(0.0);
            form.quadratic.add_plain_transposed_product(&numbers.quadratic, direction, product);
            form.matrix.add_plain_transposed_product(&numbers.matrix, forces, product);
            let length = size / inner_product(direction, product);
            if !(size > 0.0 && length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(&mut self.dx, length, direction);
            add_scaled(&mut self.ds, length, moves);
            add_scaled(gradient, length, product);
            last_size = size;
        }
        self.refinement = vectors;
    }
}
