//! The active-set finish: Newton's method on the optimality conditions, from a nearby point.
//!
//! Each row is replaced by the quadratic that its function is where the prox landed: an equality on a
//! bound or kink, nothing on a linear piece. The finish may cycle, so ADMM always stands behind it.

use super::certificate::Judged;
use super::kkt::{Kkt, Metric};
use super::linear_step::{LinearStep, Problem};
use super::point::{Point, Quality};
use super::splitting::prox;
use crate::compile::{Form, Numbers};
use crate::linalg::dense;
use crate::linalg::kernels::add_scaled;

/// The penalty of a row that plays no part, against its usual one.
const VANISHING: f64 = 1e-11;

/// The second derivative of a row's function at `z`, infinite where its multiplier can move and `z` cannot.
pub fn stiffness(form: &Form, numbers: &Numbers, row: usize, z: f64, y: f64) -> f64 {
    let (weight, width, function) = (numbers.weight[row], numbers.width[row], form.function_of(row));
    let (mut least, mut most) = match function.filter(|_| weight > 0.0) {
        Some(function) => function.subgradient(z, width),
        None => (0.0, 0.0),
    };
    (least, most) = (
        if z <= numbers.lower[row] { f64::NEG_INFINITY } else { weight * least },
        if z >= numbers.upper[row] { f64::INFINITY } else { weight * most },
    );
    if least < y && y < most {
        return f64::INFINITY;
    }
    function.filter(|_| weight > 0.0).map_or(0.0, |function| weight * function.curvature(z, width))
}

/// The finish on the sparse system, for any problem without blocks.
pub struct SparseFinish {
    pub point: Point,
    metric: Metric,
    linear: LinearStep,
    stiffness: Vec<f64>,
    v: Vec<f64>,
}

impl SparseFinish {
    pub fn new(form: &Form, kkt: &Kkt) -> Self {
        let [stiffness, v] = [0; 2].map(|_| vec![0.0; form.prox_rows]);
        Self { point: Point::new(form), metric: kkt.new_metric(), linear: LinearStep::new(form, kkt), stiffness, v }
    }

    /// Tries to reach the tolerance from `start`, spending at most `factorisations`, and adds to `work`.
    /// `usual` is the metric by which each round picks its active set.
    pub fn attempt(
        &mut self,
        judged: Judged,
        kkt: &Kkt,
        usual: &Metric,
        start: &Point,
        mut factorisations: usize,
        work: &mut f64,
    ) -> Option<Quality> {
        let Judged { form, numbers, scaling, tolerance } = judged;
        let level = Kkt::level(form, scaling, &usual.penalty);
        let round_work = kkt.ldl.solve_work() + 2.0 * form.matrix.product_work() + form.quadratic.product_work();
        self.point.copy_from(start);
        let mut error = self.point.assess(form, numbers, scaling).error();
        for round in 0..4 * factorisations + 4 {
            let mut has_changed = round == 0;
            for (i, known) in self.stiffness.iter_mut().enumerate() {
                let now =
                    stiffness(form, numbers, i, self.point.z[i], self.point.y[i]).max(VANISHING * usual.penalty[i]);
                has_changed |= now > 1.2 * *known || *known > 1.2 * now;
                self.v[i] = now;
            }
            if has_changed {
                factorisations = factorisations.checked_sub(1)?;
                self.stiffness.copy_from_slice(&self.v);
                self.metric.penalty[..form.prox_rows].copy_from_slice(&self.v);
                *work += kkt.ldl.factor_work;
                kkt.factor(&mut self.metric, form, numbers, scaling, level).then_some(())?;
            }
            *work += round_work;
            let Self { point, linear, metric, v, .. } = self;
            linear.newton(Problem { form, kkt, numbers, metric }, point);
            (0..v.len()).for_each(|i| v[i] = point.z[i] + point.y[i] * usual.inverse[i]);
            prox(form, numbers, &usual.inverse, v, &mut point.z);
            (0..v.len()).for_each(|i| point.y[i] = usual.penalty[i] * (v[i] - point.z[i]));
            point.snap(form, numbers, false);
            let quality = point.judge(judged);
            if quality.error() <= tolerance {
                return Some(quality);
            }
            if !has_changed && quality.error() > 0.5 * error {
                return None;
            }
            error = quality.error();
        }
        None
    }
}

/// The finish on the eliminated problem `s = s_free − S y`, where all prox rows are plain bounds.
/// Each round solves a system only as large as the active set.
pub struct DenseFinish {
    free: Vec<f64>,
    pub s: Vec<f64>,
    pub y: Vec<f64>,
    active: Vec<(usize, f64)>,
    multipliers: Vec<f64>,
    system: Vec<f64>,
}

impl DenseFinish {
    const ROUNDS: usize = 10;

    pub fn new(rows: usize) -> Self {
        let [free, s, y, multipliers] = [0; 4].map(|_| vec![0.0; rows]);
        Self { free, s, y, active: Vec::with_capacity(rows), multipliers, system: vec![0.0; rows * rows] }
    }

    /// From a linear step that took `w` to `s`. On success, `self.s` and `self.y` solve the problem.
    pub fn attempt(
        &mut self,
        Problem { numbers, metric, .. }: Problem,
        compliance: &[f64],
        w: &[f64],
        s: &[f64],
        work: &mut f64,
    ) -> bool {
        let (rows, column) = (s.len(), |j: usize| &compliance[j * s.len()..][..s.len()]);
        self.s.copy_from_slice(s);
        self.free.copy_from_slice(s);
        for j in 0..rows {
            self.y[j] = metric.penalty[j] * (s[j] - w[j]);
            add_scaled(&mut self.free, self.y[j], column(j));
        }
        *work += (rows * rows) as f64;
        for round in 0..=Self::ROUNDS {
            let (mut count, mut is_same) = (0, round > 0);
            let earlier = self.active.len();
            for i in 0..rows {
                let v = self.s[i] + self.y[i] * metric.inverse[i];
                let bound = if v > numbers.upper[i] {
                    numbers.upper[i]
                } else if v < numbers.lower[i] {
                    numbers.lower[i]
                } else {
                    continue;
                };
                is_same &= count < earlier && self.active[count] == (i, bound);
                match self.active.get_mut(count) {
                    Some(entry) => *entry = (i, bound),
                    None => self.active.push((i, bound)),
                }
                count += 1;
            }
            self.active.truncate(count);
            if is_same && count == earlier {
                return true;
            }
            let (system, multipliers) = (&mut self.system[..count * count], &mut self.multipliers[..count]);
            for (k, &(i, bound)) in self.active.iter().enumerate() {
                system[k * count..]
                    .iter_mut()
                    .zip(&self.active[..=k])
                    .for_each(|(entry, &(j, _))| *entry = column(i)[j]);
                // Dependent rows stay near the multipliers that they had.
                let regularisation = 1e-11 * (column(i)[i] + metric.inverse[i]);
                system[k * count + k] += regularisation;
                multipliers[k] = self.free[i] - bound + regularisation * self.y[i];
            }
            *work += (count * (count * count / 4 + 20 * count + rows) + 10 * rows) as f64;
            if round == Self::ROUNDS || !dense::solve_definite(system, multipliers) {
                break;
            }
            self.y.fill(0.0);
            self.s.copy_from_slice(&self.free);
            for (&(i, _), &multiplier) in self.active.iter().zip(multipliers.iter()) {
                self.y[i] = multiplier;
                add_scaled(&mut self.s, -multiplier, column(i));
            }
        }
        false
    }
}
