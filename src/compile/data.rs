//! The numbers of one instance of a form, and how parameters become them.

use std::ops::Range;
use std::sync::Arc;

use super::balance::Cones;
use super::envelope::Conditions;
use super::form::{Bound, Form, Side};
use crate::error::{Error, Result};
use crate::linalg::dense;
use crate::linalg::vectorised::vectorised;
use crate::model::affine::Coef;
use crate::model::{Op, Program, Ref};

#[derive(Clone, Default)]
pub struct ProblemData {
    /// The values of `P` and `A`, which instances share unless they vary.
    pub quadratic: Arc<Vec<f64>>,
    pub matrix: Arc<Vec<f64>>,
    pub linear: Vec<f64>,
    pub constant: f64,
    /// One of each of the rest for every row.
    pub offset: Vec<f64>,
    pub weight: Vec<f64>,
    pub width: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub slots: Vec<f64>,
    pub conditions: Conditions,
}

/// The entries of an array that depend on parameters.
#[derive(Default)]
pub struct Varying {
    stretches: Vec<Stretch>,
    /// Each entry is its slot times one of these.
    scales: Vec<f64>,
}

/// Consecutive entries that follow consecutive slots.
#[derive(Clone, Copy)]
struct Stretch {
    at: u32,
    slot: u32,
    len: u32,
}

impl Varying {
    /// Parts an array into its constants and the rest.
    pub fn split(coefs: impl IntoIterator<Item = Coef>) -> (Vec<f64>, Self) {
        let mut varying = Self::default();
        let constant = |(coef, at): (Coef, u32)| {
            if !coef.varies() {
                return coef.scale;
            }
            match varying.stretches.last_mut() {
                Some(last) if (last.at + last.len, last.slot + last.len) == (at, coef.slot) => last.len += 1,
                _ => varying.stretches.push(Stretch { at, slot: coef.slot, len: 1 }),
            }
            varying.scales.push(coef.scale);
            0.0
        };
        (coefs.into_iter().zip(0..).map(constant).collect(), varying)
    }

    pub fn is_empty(&self) -> bool {
        self.scales.is_empty()
    }

    fn touches(&self, range: Range<usize>) -> bool {
        let next = self.stretches.get(self.stretches.partition_point(|own| (own.at + own.len) as usize <= range.start));
        !range.is_empty() && next.is_some_and(|own| (own.at as usize) < range.end)
    }

    /// Each stretch's entries, slots and scales.
    fn parts(&self) -> impl Iterator<Item = (Range<usize>, Range<usize>, &[f64])> {
        self.stretches.iter().scan(self.scales.as_slice(), |rest, &Stretch { at, slot, len }| {
            Some((
                at as usize..(at + len) as usize,
                slot as usize..(slot + len) as usize,
                rest.split_off(..len as usize)?,
            ))
        })
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = usize> {
        self.parts().flat_map(|(_, slots, _)| slots)
    }

    /// Adds the derivatives by the entries to those by the slots.
    pub(super) fn pull_back(&self, values_bar: &[f64], slots_bar: &mut [f64]) {
        for (entries, slots, scales) in self.parts() {
            slots_bar[slots]
                .iter_mut()
                .zip(&values_bar[entries])
                .zip(scales)
                .for_each(|((out, bar), scale)| *out += scale * bar);
        }
    }

    /// Fails with a slot that gives no finite number.
    fn write(&self, values: &mut [f64], slots: &[f64]) -> Result<(), u32> {
        vectorised!(|_| {
            for (entries, own, scales) in self.parts() {
                let values = &mut values[entries];
                let mut is_finite = true;
                for ((value, slot), scale) in values.iter_mut().zip(&slots[own.clone()]).zip(scales) {
                    *value = scale * slot;
                    is_finite &= value.abs() < f64::INFINITY;
                }
                if !is_finite {
                    return Err((own.start + values.iter().take_while(|value| value.is_finite()).count()) as u32);
                }
            }
            Ok(())
        })
    }
}

/// The constant numbers, and what each of the others is.
#[derive(Default)]
pub struct Template {
    pub data: ProblemData,
    pub quadratic: Varying,
    pub matrix: Varying,
    pub linear: Varying,
    pub constant: Varying,
    pub offset: Varying,
    pub weight: Varying,
    pub width: Varying,
    /// The rows whose lower or upper bound varies.
    pub moving_rows: Vec<u32>,
}

impl ProblemData {
    /// A bound in the terms of its row, offset included.
    pub fn level(&self, bound: &Bound) -> f64 {
        bound.value.at(&self.slots) + self.offset[bound.row as usize]
    }
}

impl Form {
    /// Data that [`Self::load`] completes without allocating.
    pub fn new_data(&self) -> ProblemData {
        let conditions = self.envelope.as_ref().map(|envelope| envelope.new_conditions()).unwrap_or_default();
        let mut data = ProblemData { conditions, slots: self.program.slots(), ..self.template.data.clone() };
        for (values, varying) in
            [(&mut data.quadratic, &self.template.quadratic), (&mut data.matrix, &self.template.matrix)]
        {
            if !varying.is_empty() {
                Arc::make_mut(values);
            }
        }
        for block in self.blocks.iter().filter(|block| block.balance.is_some()) {
            block.set_factors(&vec![0.0; block.freedom()], &mut data.slots);
        }
        data
    }

    pub fn matrices_vary(&self) -> bool {
        self.cones == Cones::Balanced || !(self.template.quadratic.is_empty() && self.template.matrix.is_empty())
    }

    pub fn row_varies(&self, row: usize) -> bool {
        self.template.matrix.touches(self.matrix.row(row))
    }

    pub fn quadratic_varies(&self) -> bool {
        !self.template.quadratic.is_empty()
    }

    /// Whether squares were multiplied out that leave a constant, against which the other terms may cancel.
    pub fn has_shifted_squares(&self) -> bool {
        self.quadratic.len() > 0 && (self.template.data.constant != 0.0 || !self.template.constant.is_empty())
    }

    pub fn cost_varies(&self, column: usize) -> bool {
        self.template.linear.touches(column..column + 1)
    }

    /// Whether a row's offset or bounds do.
    pub fn level_varies(&self, row: usize) -> bool {
        self.offset_varies(row) || self.bounds_of(row).iter().any(|bound| bound.value.varies())
    }

    pub fn offset_varies(&self, row: usize) -> bool {
        self.template.offset.touches(row..row + 1)
    }

    /// Whether any function's weight or width does.
    pub fn functions_vary(&self) -> bool {
        !(self.template.weight.is_empty() && self.template.width.is_empty())
    }

    pub fn weight_varies(&self, row: usize) -> bool {
        self.template.weight.touches(row..row + 1)
    }

    /// The parts that depend on parameters, by name.
    pub fn varying_parts(&self) -> Vec<&'static str> {
        let Template { quadratic, matrix, linear, offset, weight, width, moving_rows, .. } = &self.template;
        let parts = [
            ("quadratic cost", quadratic.is_empty()),
            ("constraint matrix", matrix.is_empty()),
            ("linear cost", linear.is_empty()),
            ("weights", weight.is_empty() && width.is_empty()),
            ("right-hand sides", offset.is_empty() && moving_rows.is_empty()),
        ];
        parts.into_iter().filter(|(_, is_fixed)| !is_fixed).map(|(name, _)| name).collect()
    }

    /// Runs the parameter program on the values of all parameters, in order.
    pub fn load(&self, data: &mut ProblemData, parameters: &[f64]) -> Result<()> {
        data.slots[Program::FIRST_INPUT..][..parameters.len()].copy_from_slice(parameters);
        self.program.run(&mut data.slots);
        self.products.run(&mut data.slots);
        self.write(data).map_err(|slot| {
            self.program.explain_non_finite(&data.slots, self.products.trace_non_finite(&data.slots, slot))
        })?;
        self.envelope.iter().try_for_each(|envelope| envelope.condition(&mut data.conditions, parameters))?;
        let mut computed = self.semidefinite.iter().filter(|(matrix, _)| matrix.symbol().is_none());
        computed.try_for_each(|(matrix, first)| check_semidefinite(matrix, &data.slots[*first..][..matrix.len()]))
    }

    /// Checks a parameter that is itself the matrix of a quadratic form, so that [`Self::load`] need not.
    pub fn check_parameter(&self, index: usize, values: &[f64]) -> Result<()> {
        let own = self
            .semidefinite
            .iter()
            .find(|(matrix, _)| matches!(&matrix.op, Op::Parameter(symbol) if symbol.index == index));
        own.map_or(Ok(()), |(matrix, _)| check_semidefinite(matrix, values))
    }

    fn write(&self, data: &mut ProblemData) -> Result<(), u32> {
        let template = &self.template;
        let slots = &data.slots;
        for (values, varying) in [(&mut data.quadratic, &template.quadratic), (&mut data.matrix, &template.matrix)] {
            if !varying.is_empty() {
                varying.write(Arc::make_mut(values).as_mut_slice(), slots)?;
            }
        }
        template.linear.write(&mut data.linear, slots)?;
        template.constant.write(std::slice::from_mut(&mut data.constant), slots)?;
        template.offset.write(&mut data.offset, slots)?;
        template.weight.write(&mut data.weight, slots)?;
        template.width.write(&mut data.width, slots)?;
        template.moving_rows.iter().try_for_each(|&row| self.write_bounds(data, row as usize, |_| true))
    }

    pub(super) fn write_bounds(
        &self,
        data: &mut ProblemData,
        row: usize,
        counts: impl Fn(&Bound) -> bool,
    ) -> Result<(), u32> {
        let mut lower = self.function_of(row).map_or(f64::NEG_INFINITY, |function| function.lower_limit());
        let mut upper = f64::INFINITY;
        for bound in self.bounds_of(row).iter().filter(|bound| counts(bound)) {
            let level = data.level(bound);
            if level.is_nan() || (bound.side == Side::Both && level.is_infinite()) {
                return Err(bound.value.slot);
            }
            lower = if bound.side == Side::Upper { lower } else { lower.max(level) };
            upper = if bound.side == Side::Lower { upper } else { upper.min(level) };
        }
        data.lower[row] = lower;
        data.upper[row] = upper;
        Ok(())
    }

    /// Loaded numbers with no objective, and only the bounds of the sources that are `kept`.
    pub fn relaxed(&self, data: &ProblemData, kept: &[bool]) -> ProblemData {
        let mut relaxed = ProblemData {
            quadratic: Arc::new(vec![0.0; self.quadratic.len()]),
            linear: vec![0.0; self.width],
            ..data.clone()
        };
        for row in self.bounded_rows() {
            // These bounds were accepted when the numbers were loaded.
            let _ = self
                .write_bounds(&mut relaxed, row, |bound| bound.owner.source.is_none_or(|source| kept[source as usize]));
        }
        relaxed
    }

    /// Undoes a caller's changes to the objective, before the next [`Self::load`].
    pub fn restore_objective(&self, data: &mut ProblemData) {
        data.linear.copy_from_slice(&self.template.data.linear);
        data.weight.copy_from_slice(&self.template.data.weight);
    }
}

fn check_semidefinite(matrix: &Ref, values: &[f64]) -> Result<()> {
    if dense::is_semidefinite(values, matrix.shape.as_matrix().0) {
        return Ok(());
    }
    Err(Error::new(format!(
        "the matrix of a quadratic form is not positive semidefinite for this value of `{}`",
        matrix.parameter_names().join("`, `")
    ))
    .with_hint("the form is convex only without negative eigenvalues; check how the matrix was estimated or rounded")
    .at(matrix.span()))
}
