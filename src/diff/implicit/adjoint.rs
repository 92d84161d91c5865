//! The adjoint of the linearised conditions: from a loss's derivative by the solution to that by the parameters.
//!
//! With `K (x̂, λ̂) = (x̄ + Aᵀz̄, T ȳ)` and `ŷ = Tᵀλ̂ − z̄`, the derivatives by the form's numbers are
//!
//! ```text
//! q̄ = −x̂,    P̄ = −x̂ xᵀ,    b̄ = −ŷ,    Ā = −y x̂ᵀ − ŷ xᵀ,    weight: slope · (ȳ − A x̂),    active bound: λ̂
//! ```
//!
//! The optimal value's derivative is the Lagrangian's, with the solution held still. It adds `x` to `−x̂` and `y` to `−ŷ`.

use std::cell::{OnceCell, RefCell};

use super::conditions::Conditions;
use super::face::{Face, slope_within};
use super::faint::Faint;
use super::generic::probe;
use super::pin::{Level, Pin};
use super::refinement::{Refinement, Solved};
use crate::compile::DataBars;
use crate::diff::bars::PointBars;
use crate::diff::seed::FlatSeed;
use crate::linalg::dense::largest_magnitude;
use crate::linalg::kernels::add_scaled;
use crate::prox::Scalar;
use crate::solve::samples::Parameters;

/// A response under this share of its cause, in equilibrated units, is rounding.
pub const NOISE: f64 = 1e-10;
/// The residual that an adjoint is solved to, as a share of each equation's terms.
const ADJOINT_ERROR: f64 = 1e-12;
/// A power's curvature is infinite at 0 for an exponent under 2, but it gives way to any finite force. Beside springs it
/// counts as this many times theirs, so that it is not taken for a constraint.
const STIFFEST: f64 = 1e4;
/// Over a move by the first share of the solution, a gradient changes by the second only across a kink.
const KINK_REACH: f64 = 1e-12;
const KINK_JUMP: f64 = 1e-4;

/// A doubtful pin, which the system holds only elastically.
#[derive(Clone)]
pub struct Spring {
    pub pin: Pin,
    pub stiffness: f64,
}

/// The conditions linearised at a solution.
pub struct Linearisation<'a> {
    pub face: Face,
    pub refinement: Refinement<'a>,
    pub springs: Vec<Spring>,
    faint: Faint,
    pub parameters: &'a RefCell<&'a mut Parameters>,
    units: OnceCell<Vec<f64>>,
}

/// What a loss owes to the form's point and numbers, before the point answers to the numbers.
pub struct Loss {
    pub point: PointBars,
    pub data: DataBars,
    /// The derivative by the form's own objective.
    pub objective: f64,
}

impl<'a> Linearisation<'a> {
    pub fn new(face: Face, refinement: Refinement<'a>, parameters: &'a RefCell<&'a mut Parameters>) -> Self {
        let faint = Faint::new(refinement.system.conditions, &face);
        Self { face, refinement, springs: Vec::new(), faint, parameters, units: OnceCell::new() }
    }

    pub fn conditions(&self) -> &'a Conditions<'a> {
        self.refinement.system.conditions
    }

    /// Linearises at `face` with springs in the place of their pins.
    pub fn with_springs(&self, mut face: Face, springs: Vec<Spring>) -> Option<Self> {
        let conditions = self.conditions();
        let data = &*conditions.data;
        for together in springs.chunk_by(|a, b| a.pin.mode == b.pin.mode) {
            let Spring { pin, stiffness } = &together[0];
            let mut curvature = 0.0;
            if let Some((row, function)) = pin.row.and_then(|row| Some((row, conditions.form.function_of(row)?))) {
                let weight = data.weight[row];
                match pin.level {
                    // The linear piece is the one that is kept, and the pin adds the other's stiffness.
                    Level::Width(side) => face.z[row] = side * data.width[row],
                    _ if pin.has_kink => {
                        face.z[row] = 0.0;
                        face.slopes[row] = slope_within(function, 0.0, 0.0, pin.multiplier, weight);
                    }
                    _ if face.is_at_cusp(conditions, row) && weight > 0.0 => curvature = STIFFEST * stiffness,
                    _ => curvature = face.curvature(conditions, row),
                }
            }
            face.stiffness[pin.mode] = curvature + together.len() as f64 * stiffness;
        }
        for &mode in &face.blocks.cusps {
            face.stiffness[mode] = face.stiffness[mode].min(STIFFEST * self.refinement.system.unit_stiffness(mode));
        }
        let refinement = Refinement::new(conditions, &face, face.stiffness.clone())?;
        Some(Self { springs, ..Self::new(face, refinement, self.parameters) })
    }

    pub fn loss(&self, seed: &FlatSeed) -> Loss {
        let conditions = self.conditions();
        let mut y = self.face.y.clone();
        let mut z = self.face.z.clone();
        // A bound that holds without force still has a dual that may grow.
        for Spring { pin, .. } in self.springs.iter().filter(|spring| spring.pin.is_weak()) {
            if let (Some(row), Level::Bound(index)) = (pin.row, pin.level) {
                y[row] += pin.reach.max(f64::MIN_POSITIVE) * if pin.range == Pin::LOWER { -1.0 } else { 1.0 };
                z[row] = conditions.data.level(&conditions.form.bounds[index]);
            }
        }
        let mut data = DataBars::new(conditions.form);
        let point = PointBars::of_seed(conditions.form, &conditions.data, (&z, &y), seed, &mut data);
        Loss { point, data, objective: conditions.form.sense * seed.objective }
    }

    pub fn adjoint(&self, point: &PointBars) -> Solved {
        let conditions = self.conditions();
        let mut right = point.x.clone();
        conditions.form.matrix.add_plain_transposed_product(&conditions.data.matrix, &point.z, &mut right);
        right.resize(self.refinement.system.width, 0.0);
        right.append(&mut self.face.to_modes(&point.y));
        if largest_magnitude(&right) == 0.0 {
            return Solved { vector: right, error: 0.0, is_inconsistent: false };
        }
        self.refinement.solve(right, ADJOINT_ERROR)
    }

    /// The adjoint of a weighted sum of some pins' stretches.
    pub fn adjoint_of_stretches(&self, weights: &[(&Pin, f64)]) -> Solved {
        let system = &self.refinement.system;
        let mut right = vec![0.0; system.order()];
        weights.iter().for_each(|&(pin, weight)| system.add_mode(pin.mode, weight, &mut right));
        self.refinement.solve(right, ADJOINT_ERROR)
    }

    /// How much an adjoint's loss falls under a unit force on a spring's mode.
    pub fn give(&self, adjoint: &[f64], spring: &Spring) -> f64 {
        let system = &self.refinement.system;
        adjoint[system.width + spring.pin.mode] / system.stiffness[spring.pin.mode]
    }

    /// The derivative of a loss by the parameters, from its adjoint.
    pub fn gradient(&self, adjoint: &[f64], loss: &Loss) -> Vec<f64> {
        self.to_parameters(self.number_bars(adjoint, Some(loss), &[], &self.faint))
    }

    /// The derivative by the parameters of a weighted sum of some pins' stretches, from its adjoint.
    pub fn gradient_of_stretches(&self, adjoint: &[f64], weights: &[(&Pin, f64)]) -> Vec<f64> {
        self.to_parameters(self.number_bars(adjoint, None, weights, &self.faint))
    }

    /// Whether a function without weight lies on a kink that the loss feels, so that its slope is a matter of rounding.
    pub fn feels_faint_kink(&self, adjoint: &[f64], loss: &Loss) -> bool {
        let conditions = self.conditions();
        if self.faint.is_empty() || largest_magnitude(adjoint) == 0.0 {
            return false;
        }
        let mut moves = probe("faint", conditions.form.width);
        let reach = |(shift, scale): (&mut f64, &f64)| *shift *= KINK_REACH * conditions.primal_scale * scale;
        moves.iter_mut().zip(&conditions.scaling.column).for_each(reach);
        let [ahead, behind] = [1.0, -1.0].map(|side| {
            let mut variables = self.face.x.clone();
            add_scaled(&mut variables, side, &moves);
            let faint = Faint::near(conditions, &self.face, &variables);
            self.to_parameters(self.number_bars(adjoint, Some(loss), &[], &faint))
        });
        let size = self.refinement.system.norm(adjoint);
        let floor = KINK_JUMP * largest_magnitude(&ahead);
        let mut entries = ahead.iter().zip(behind).zip(self.parameter_units());
        entries.any(|((ahead, behind), unit)| (ahead - behind).abs() > KINK_JUMP * (size * unit).max(floor))
    }

    /// Whether any parameter stretches any of these pins. A degeneracy that is built into the model is often out of
    /// their reach.
    pub fn is_stretched<'p>(&self, pins: impl ExactSizeIterator<Item = &'p Pin>) -> bool {
        let shares = probe("stretches", pins.len());
        let unit = |pin: &Pin| self.refinement.system.unit_stiffness(pin.mode).sqrt();
        let weights: Vec<_> = pins.zip(shares).map(|(pin, share)| (pin, share * unit(pin))).collect();
        let rates = self.gradient_of_stretches(&self.adjoint_of_stretches(&weights).vector, &weights);
        rates.iter().zip(self.parameter_units()).any(|(rate, unit)| rate.abs() > NOISE * unit)
    }

    /// How hard each parameter pushes on the conditions, in equilibrated units. Rounding is relative to this.
    pub fn parameter_units(&self) -> &[f64] {
        self.units.get_or_init(|| {
            let stretches: Vec<_> = self.springs.iter().map(|spring| (&spring.pin, spring.stiffness.sqrt())).collect();
            let [first, second] = ["units", "units again"]
                .map(|purpose| self.gradient_of_stretches(&self.refinement.probe(purpose), &stretches));
            first.iter().zip(second).map(|(first, second)| first.hypot(second)).collect()
        })
    }

    pub fn to_parameters(&self, bars: DataBars) -> Vec<f64> {
        let conditions = self.conditions();
        let mut parameters = self.parameters.borrow_mut();
        let mut gradient = vec![0.0; parameters.values.len()];
        conditions.form.pull_back(&conditions.data, bars, &mut gradient);
        parameters.pull_back(&mut gradient);
        gradient
    }

    fn number_bars(&self, adjoint: &[f64], loss: Option<&Loss>, stretches: &[(&Pin, f64)], faint: &Faint) -> DataBars {
        let conditions = self.conditions();
        let form = conditions.form;
        let face = &self.face;
        let objective = loss.map_or(0.0, |loss| loss.objective);
        let mut bars = loss.map_or_else(|| DataBars::new(form), |loss| loss.data.clone());
        let forces = &adjoint[self.refinement.system.width..];
        let x = faint.x(face);
        let x_hat = faint.follow(conditions, &adjoint[..form.width]);
        let mut by_modes = forces.to_vec();
        stretches.iter().for_each(|&(pin, weight)| by_modes[pin.mode] -= weight);
        let mut y_hat = face.to_rows(&by_modes);
        loss.iter().for_each(|loss| add_scaled(&mut y_hat[..form.prox_rows], -1.0, &loss.point.z));
        add_scaled(&mut y_hat, -objective, &face.y);

        bars.constant += objective;
        add_scaled(&mut bars.linear, -1.0, &x_hat);
        add_scaled(&mut bars.linear, objective, x);
        add_scaled(&mut bars.offset, -1.0, &y_hat);
        bars.add_to_quadratic(form, -1.0, &x_hat, x);
        bars.add_to_quadratic(form, 0.5 * objective, x, x);
        bars.add_to_matrix(form, -1.0, &face.y, &x_hat);
        bars.add_to_matrix(form, -1.0, &y_hat, x);
        if form.functions_vary() {
            self.add_to_functions(&mut bars, &x_hat, loss, faint);
        }
        self.add_to_bounds(&mut bars, forces, objective);
        for spring in &self.springs {
            let bar = spring.stiffness * self.give(adjoint, spring) - objective * spring.pin.multiplier;
            add_to_level(conditions, &mut bars, &spring.pin, bar);
        }
        stretches.iter().for_each(|&(pin, weight)| add_to_level(conditions, &mut bars, pin, -weight));
        bars
    }

    /// The derivatives by the functions' weights and widths.
    fn add_to_functions(&self, bars: &mut DataBars, x_hat: &[f64], loss: Option<&Loss>, faint: &Faint) {
        let Conditions { form, data, .. } = self.conditions();
        let objective = loss.map_or(0.0, |loss| loss.objective);
        let (z, slopes) = faint.arguments(&self.face);
        let mut yields = vec![0.0; form.prox_rows];
        form.matrix.add_plain_product(&data.matrix, x_hat, &mut yields);
        loss.iter().for_each(|loss| add_scaled(&mut yields, -1.0, &loss.point.y[..form.prox_rows]));
        // Zero times an infinite slope or value is zero here.
        let times = |factor: f64, value: f64| if factor == 0.0 { 0.0 } else { factor * value };
        for group in &form.scalars {
            for row in group.rows.clone() {
                let width = data.width[row];
                let is_held = self.face.stiffness[row].is_infinite() && z[row] == self.face.z[row];
                let given = if is_held { 0.0 } else { yields[row] };
                bars.weight[row] += times(objective, group.function.value(z[row], width)) - times(given, slopes[row]);
                if group.function == Scalar::Huber && z[row].abs() >= width {
                    let by_width = objective * (z[row].abs() - width) - given * z[row].signum();
                    bars.width[row] += 2.0 * data.weight[row] * by_width;
                }
            }
        }
        for block in form.blocks.iter().filter(|block| !block.function.is_cone()) {
            let rows = block.rows.clone();
            let value = if objective == 0.0 { 0.0 } else { block.function.value(&z[rows.clone()]) };
            let given: f64 = rows.map(|row| times(yields[row], slopes[row])).sum();
            bars.weight[block.rows.start] += objective * value - given;
        }
    }

    /// The derivatives by the bounds of the held rows.
    fn add_to_bounds(&self, bars: &mut DataBars, forces: &[f64], objective: f64) {
        let Conditions { form, data, .. } = self.conditions();
        let face = &self.face;
        for row in form.bounded_rows().filter(|&row| face.stiffness[face.mode_of(row)].is_infinite()) {
            let own_force = if data.weight[row] > 0.0 { data.weight[row] * face.slopes[row] } else { 0.0 };
            let held = face.y[row] - own_force;
            let bar = forces[face.mode_of(row)] - if held.is_finite() { objective * held } else { 0.0 };
            if face.z[row] == data.upper[row] {
                bars.upper[row] += bar;
            } else if face.z[row] == data.lower[row] {
                bars.lower[row] += bar;
            }
        }
    }
}

fn add_to_level(conditions: &Conditions, bars: &mut DataBars, pin: &Pin, bar: f64) {
    match (pin.level, pin.row) {
        (Level::Bound(index), _) => bars.add_to_bound(&conditions.form.bounds[index], bar),
        (Level::Width(side), Some(row)) => bars.width[row] += side * bar,
        _ => {}
    }
}
