//! Makes a Newton direction accurate where the factorisation is not.

use super::Worker;
use crate::compile::{BlockTerm, Form, Numbers};
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::solve::certificate::Judged;

/// The most conjugate gradient steps for one direction.
pub const REFINEMENTS: usize = 12;
/// They end once the residual's size has fallen to this share.
const SETTLED: f64 = 1e-16;
/// The rounds of plain refinement before them, which make up for the equalities' shifts.
const ROUNDS: usize = 3;

/// Four vectors over the columns, two over the rows, and two over the equalities.
pub fn new_vectors(form: &Form) -> [Vec<f64>; 8] {
    let (width, rows) = (form.width, form.rows());
    [width, width, width, width, rows, rows, form.equalities().len(), form.equalities().len()].map(|len| vec![0.0; len])
}

impl Worker {
    /// Adds `P dx + AᵀD ds + Eᵀ dy`, the change of the gradient along a direction.
    fn add_response(
        &self,
        form: &Form,
        numbers: &Numbers,
        [dx, ds, dy]: [&[f64]; 3],
        forces: &mut [f64],
        out: &mut [f64],
    ) {
        forces.iter_mut().zip(&self.stiffness).zip(ds).for_each(|((force, stiffness), ds)| *force = stiffness * ds);
        for (cone, BlockTerm { rows, .. }) in self.cones.iter().zip(&form.blocks) {
            cone.weigh(&ds[rows.clone()], &mut forces[rows.clone()]);
        }
        forces[form.prox_rows..].copy_from_slice(dy);
        form.quadratic.add_plain_transposed_product(&numbers.quadratic, dx, out);
        form.matrix.add_plain_transposed_product(&numbers.matrix, forces, out);
    }

    /// Multiplying out `AᵀDA` loses the directions of least curvature to rounding and regularisation. Conjugate
    /// gradients on the factors `A` and `D` find them again, with the factorisation as the preconditioner.
    pub(super) fn refine_direction(&mut self, Judged { form, numbers, .. }: Judged) {
        let mut vectors = std::mem::take(&mut self.refinement);
        let [gradient, correction, direction, product, moves, forces, dy, direction_y] = &mut vectors;
        for round in 0..=ROUNDS {
            gradient.copy_from_slice(&self.base);
            form.matrix.add_plain_transposed_product(&numbers.matrix, &self.y, gradient);
            self.add_response(form, numbers, [&self.dx, &self.ds, &self.dy], forces, gradient);
            if round == ROUNDS || dy.is_empty() {
                break;
            }
            dy.iter_mut().zip(form.equalities()).for_each(|(excess, i)| *excess = self.s[i] - numbers.upper[i]);
            form.matrix.add_rows(&numbers.matrix, form.prox_rows, &self.dx, dy);
            self.route.system.cancel(&self.factored, form, gradient, dy);
            add_scaled(&mut self.dx, 1.0, gradient);
            add_scaled(&mut self.dy, 1.0, dy);
            form.matrix.add_rows(&numbers.matrix, 0, gradient, &mut self.ds[..form.prox_rows]);
        }

        direction.fill(0.0);
        direction_y.fill(0.0);
        let mut first_size = None;
        let mut last_size = f64::INFINITY;
        for _ in 0..REFINEMENTS {
            correction.copy_from_slice(gradient);
            dy.fill(0.0);
            self.route.system.cancel(&self.factored, form, correction, dy);
            let size = -inner_product(gradient, correction);
            for (own, new) in [(&mut *direction, &*correction), (&mut *direction_y, &*dy)] {
                own.iter_mut().zip(new).for_each(|(own, new)| *own = new + size / last_size * *own);
            }
            moves.fill(0.0);
            form.matrix.add_rows(&numbers.matrix, 0, direction, &mut moves[..form.prox_rows]);
            product.fill(0.0);
            self.add_response(form, numbers, [direction, moves, direction_y], forces, product);
            let length = size / inner_product(direction, product);
            if !(size > SETTLED * *first_size.get_or_insert(size) && length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(&mut self.dx, length, direction);
            add_scaled(&mut self.ds, length, moves);
            add_scaled(&mut self.dy, length, direction_y);
            add_scaled(gradient, length, product);
            last_size = size;
        }
        self.refinement = vectors;
    }
}
