//! Functions whose weight is zero, or nearly.
//!
//! The compiler gives a function's value a column, which its graph only bounds and its weight presses against that
//! bound. Without weight the column floats. The derivative by the weight needs the function's own value and slope,
//! so here they are put in the column's place.

use std::borrow::Cow;

use super::conditions::Conditions;
use super::face::{Face, slope_within};
use crate::linalg::dense::largest_magnitude;
use crate::linalg::kernels::add_scaled;

/// A column may float if the forces on it are under this share of the largest.
const FAINT: f64 = 1e-4;
/// The step of a prox that gives a block's subgradient, as a share of its argument.
const SHORT_STEP: f64 = 1e-8;
/// A larger value stands for one outside the function's domain.
const LARGEST_VALUE: f64 = 1e100;

/// A point as the derivatives by weights see it. Empty where that is the face's own.
#[derive(Default)]
pub struct Faint {
    columns: Vec<usize>,
    /// With every function's own value, and with only those of `columns`.
    evaluated: Vec<f64>,
    x: Vec<f64>,
    z: Vec<f64>,
    slopes: Vec<f64>,
}

impl Faint {
    pub fn new(conditions: &Conditions, face: &Face) -> Self {
        Self::near(conditions, face, &face.x)
    }

    /// Takes the functions at `variables`, which lie within rounding of the face's.
    pub fn near(conditions: &Conditions, face: &Face, variables: &[f64]) -> Self {
        let Conditions { form, data, scaling, dual_scale, .. } = conditions;
        let added = form.variables().end..form.width;
        let has_weights = form.functions_vary() || form.matrices_vary() || added.clone().any(|j| form.cost_varies(j));
        if form.definitions.is_empty() || !has_weights {
            return Self::default();
        }
        let mut may_float = form.definitions.columns(form.width);
        // Under a real weight on a strictly convex function, an argument without force lies where the slope is zero.
        for row in (0..form.scalar_rows).filter(|&row| data.weight[row] > FAINT * dual_scale * scaling.row[row]) {
            if form.function_of(row).is_some_and(|function| !function.is_piecewise_quadratic()) {
                form.matrix.entries(row).for_each(|(_, j)| may_float[j] = false);
            }
        }
        let is_faint = |j: usize| face.gradient.size[j] * scaling.column[j] <= FAINT * dual_scale;
        let columns: Vec<usize> = added.filter(|&j| may_float[j] && is_faint(j)).collect();
        if columns.is_empty() {
            return Self::default();
        }

        let mut evaluated = variables.to_vec();
        form.definitions.evaluate(&data.slots, &mut evaluated);
        let mut x = face.x.clone();
        let mut changes = vec![0.0; form.width];
        for &j in &columns {
            if evaluated[j].abs() < LARGEST_VALUE {
                changes[j] = evaluated[j] - x[j];
                x[j] = evaluated[j];
            } else if form.cost_varies(j) {
                x[j] = f64::INFINITY;
            }
        }
        let mut faint = Self { columns, evaluated, x, z: face.z.clone(), slopes: face.slopes.clone() };
        if form.functions_vary() {
            form.matrix.add_plain_product(&data.matrix, &changes, &mut faint.z);
            faint.update_slopes(conditions, face);
        }
        faint
    }

    /// For the outer functions, whose arguments have moved.
    fn update_slopes(&mut self, Conditions { form, data, .. }: &Conditions, face: &Face) {
        for group in &form.scalars {
            for row in group.rows.clone().filter(|&row| self.z[row] != face.z[row]) {
                self.slopes[row] =
                    slope_within(group.function, self.z[row], data.width[row], face.y[row], data.weight[row]);
            }
        }
        for block in form.blocks.iter().filter(|block| !block.function.is_cone()) {
            let z = &self.z[block.rows.clone()];
            if z != &face.z[block.rows.clone()] {
                let slopes = &mut self.slopes[block.rows.clone()];
                let step = (SHORT_STEP * largest_magnitude(z)).max(f64::MIN_POSITIVE);
                block.function.prox(slopes, z, step);
                add_scaled(slopes, -1.0, z);
                slopes.iter_mut().for_each(|slope| *slope /= -step);
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.columns.is_empty()
    }

    pub fn x<'a>(&'a self, face: &'a Face) -> &'a [f64] {
        if self.is_empty() { &face.x } else { &self.x }
    }

    /// The functions' arguments and slopes.
    pub fn arguments<'a>(&'a self, face: &'a Face) -> (&'a [f64], &'a [f64]) {
        if self.is_empty() { (&face.z, &face.slopes) } else { (&self.z, &self.slopes) }
    }

    /// A move in which the floating columns follow their functions.
    pub fn follow<'a>(&self, conditions: &Conditions, moves: &'a [f64]) -> Cow<'a, [f64]> {
        let mut followed = Cow::Borrowed(moves);
        if !self.is_empty() {
            let mut all = moves.to_vec();
            conditions.form.definitions.push_forward(&conditions.data.slots, &self.evaluated, &mut all);
            // An infinite slope matters only where a parameter weighs it.
            let counts = |j: usize| all[j].is_finite() || conditions.form.cost_varies(j);
            self.columns.iter().filter(|&&j| counts(j)).for_each(|&j| followed.to_mut()[j] = all[j]);
        }
        followed
    }
}
