//! A primal-dual point, and the test that every answer must pass to be called optimal.

use super::certificate::Judged;
use super::scaling::Scaling;
use super::splitting::prox;
use super::{membership, written};
use crate::compile::{Cones, Form, Numbers};
use crate::linalg::kernels::larger;
use crate::linalg::{Sums, dense};

/// Data below this are taken for the rounding of zero, and say nothing of a model's units.
pub const NOISE: f64 = 1e-15;
/// The share of a sum's terms that rounding may leave in it.
pub const ROUNDING: f64 = 1e-14;

/// Rounding above this share of the objective may hide a gap.
const BLUR: f64 = 1e-9;
/// A slope above this share of its terms has met nothing that balances it.
pub const UNBALANCED: f64 = 1e-3;
/// A small cost or bound is taken at its word only down to this share of the usual ones.
const FAINTEST: f64 = 1e-6;

/// Variables that are this many times larger than the data ask for may have run off along a flat direction.
const RUN_AWAY: f64 = 1e3;

pub struct Point {
    pub x: Vec<f64>,
    /// A multiplier for every row. On the prox rows it is a subgradient of `g` at `z`.
    pub y: Vec<f64>,
    pub z: Vec<f64>,
    /// `Ax + b` and `Px + q + Aᵀy`, as of the last [`Self::assess`].
    pub rows: Sums,
    pub gradient: Sums,
}

/// Residuals as multiples of what a tolerance of 1 allows: the point is optimal to any tolerance above all three.
#[derive(Clone, Copy, Debug)]
pub struct Quality {
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
    pub objective: f64,
}

impl Quality {
    pub const UNKNOWN: Self = Self { primal: f64::NAN, dual: f64::NAN, gap: f64::NAN, objective: f64::NAN };

    /// Infinite where anything is not a number.
    pub fn error(&self) -> f64 {
        if (self.primal + self.dual + self.gap + self.objective).is_finite() {
            self.primal.max(self.dual).max(self.gap)
        } else {
            f64::INFINITY
        }
    }
}

/// What the test takes for small at one point.
#[derive(Clone, Copy)]
pub struct Floors {
    /// The size of the variables, in equilibrated units.
    pub variables: f64,
    /// Likewise of the multipliers.
    pub multipliers: f64,
    /// What the gap is measured against.
    pub objective: f64,
    /// The objective's own size, which may be less.
    pub own_objective: f64,
}

/// The largest of some ratios, or NaN if any is.
#[derive(Default)]
struct Worst {
    largest: f64,
    poison: f64,
}

impl Worst {
    fn add(&mut self, residual: f64, allowed: f64) {
        self.poison += 0.0 * residual;
        if residual > self.largest * allowed {
            self.largest = residual / allowed;
        }
    }

    fn get(&self) -> f64 {
        self.largest + self.poison
    }
}

/// The larger of a scale and the least of some data, or of 1 where none is finite.
fn at_least(scale: f64, mut data: impl Iterator<Item = f64>) -> f64 {
    let least = data.try_fold(f64::INFINITY, |least, next| (next > scale).then(|| least.min(next)));
    least.map_or(scale, |least| if least.is_finite() { least } else { scale.max(1.0) })
}

/// What counts as small beside a cost or a bound, which may be in units of its own.
fn beside(datum: f64, usual: f64) -> f64 {
    if datum == 0.0 { usual } else { (datum.abs() / UNBALANCED).min(usual).max(FAINTEST * usual) }
}

/// What the terms `gᵢ` add to the test.
#[derive(Default)]
struct Terms {
    violation: Worst,
    value: f64,
    size: f64,
    /// `Σ |gᵢ(s) − gᵢ(z) − y·(s − z)|`, which bounds their share of the gap without any cancelling.
    slack: f64,
}

impl Terms {
    fn add(&mut self, at_s: f64, at_z: f64, linearised: f64) {
        self.value += at_s;
        self.size += at_s.abs();
        self.slack += (at_s - at_z - linearised).abs();
    }
}

impl Point {
    pub fn new(form: &Form) -> Self {
        let (x, y, z) = (vec![0.0; form.width], vec![0.0; form.rows()], vec![0.0; form.prox_rows]);
        Self { x, y, z, rows: Sums::zeros(form.rows()), gradient: Sums::zeros(form.width) }
    }

    /// A copy that is good only for [`Self::copy_from`].
    pub fn without_residuals(&self) -> Self {
        Self { x: self.x.clone(), y: self.y.clone(), z: self.z.clone(), rows: Sums::zeros(0), gradient: Sums::zeros(0) }
    }

    /// Copies all but the residuals.
    pub fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.y.copy_from_slice(&other.y);
        self.z.copy_from_slice(&other.z);
    }

    /// Moves each variable that is a function's whole argument to the prox's output, so that it lies
    /// in the domain and a sparse answer has exact zeros. A plain method does only the first.
    pub fn snap(&mut self, form: &Form, numbers: &Numbers, is_plain: bool) {
        Self::snapped_rows(form, numbers, is_plain)
            .for_each(|(row, column, a)| self.x[column] = (self.z[row] - numbers.offset[row]) / a);
    }

    /// Moves `z` and `y` by one prox, so that `y` is a subgradient at `z` in spite of rounding.
    pub fn pair_up(&mut self, form: &Form, numbers: &Numbers, scaling: &Scaling) {
        dense::with_buffers([form.prox_rows; 2], |[v, inverse]| {
            for (i, (v, inverse)) in v.iter_mut().zip(&mut *inverse).enumerate() {
                *inverse = 1.0 / scaling.penalty(i);
                *v = self.z[i] + self.y[i] * *inverse;
            }
            prox(form, numbers, inverse, v, &mut self.z);
            v.iter().enumerate().for_each(|(i, v)| self.y[i] = (v - self.z[i]) * scaling.penalty(i));
        });
    }

    /// Each with its column and coefficient.
    pub fn snapped_rows(
        form: &Form,
        numbers: &Numbers,
        is_plain: bool,
    ) -> impl DoubleEndedIterator<Item = (usize, usize, f64)> {
        let groups = form.scalars.iter().filter(move |group| !is_plain || group.function.lower_limit() == 0.0);
        groups.flat_map(|group| group.rows.clone()).filter_map(|row| match numbers.matrix[form.matrix.row(row)] {
            [a] if a != 0.0 => Some((row, form.matrix.columns[form.matrix.starts[row]] as usize, a)),
            _ => None,
        })
    }

    /// The stopping test: the residuals on the form, and on the model as written once the form's constraints hold.
    pub fn judge(&mut self, judged: Judged) -> Quality {
        let (quality, floors) = self.measure(judged.form, judged.numbers, judged.scaling);
        if quality.primal <= judged.tolerance && !judged.form.definitions.is_empty() {
            return written::assess(judged, self, quality, floors);
        }
        quality
    }

    /// Goes through every part of the test, which grows this thread's scratch to what any point needs.
    pub fn rehearse(&mut self, judged: Judged) {
        let (quality, floors) = self.measure(judged.form, judged.numbers, judged.scaling);
        written::excludes_origin(judged.form, judged.numbers);
        written::assess(Judged { tolerance: -1.0, ..judged }, self, quality, floors);
    }

    /// The residuals on the form alone.
    pub fn assess(&mut self, form: &Form, numbers: &Numbers, scaling: &Scaling) -> Quality {
        self.measure(form, numbers, scaling).0
    }

    /// Computes the residuals in the model's units, each against the size of its own terms.
    ///
    /// Terms below 1 count as 1, unless the whole problem is smaller than that in equilibrated units.
    /// A bound that is not reached counts for nothing.
    fn measure(&mut self, form: &Form, numbers: &Numbers, scaling: &Scaling) -> (Quality, Floors) {
        self.rows.start_from(&numbers.offset);
        form.matrix.add_product(&numbers.matrix, &self.x, &mut self.rows);
        self.gradient.start_from(&numbers.linear);
        // `P` is symmetric, and this way round the product skips the zeros of a sparse answer.
        form.quadratic.add_transposed_product(&numbers.quadratic, &self.x, &mut self.gradient);
        let along_x = |vector: &[f64]| crate::linalg::kernels::inner_product(&self.x, vector);
        let linear = along_x(&numbers.linear);
        let quadratic = along_x(&self.gradient.value) - linear;
        form.matrix.add_transposed_product(&numbers.matrix, &self.y, &mut self.gradient);

        let weighted = |values: &[f64], sizes: &[f64]| {
            values.iter().zip(sizes).map(|(value, size)| value.abs() * size).sum::<f64>()
        };
        // The two rows of a rotated cone cancel by design, so their size says nothing of the model's, and excuses nothing.
        let tips =
            form.blocks.iter().filter(|block| block.is_rotated).map(|block| block.rows.start..block.rows.start + 2);
        let of_tips: f64 = tips.map(|rows| weighted(&self.y[rows.clone()], &self.rows.size[rows])).sum();
        let of_columns = weighted(&self.x, &self.gradient.size);
        let of_rows = (weighted(&self.y, &self.rows.size) - of_tips).max(0.0);
        let products = of_columns + of_rows;
        let [primal_scale, dual_scale, gap_scale] = self.scales(form, numbers, scaling, products);
        let primal_scale = if form.cones == Cones::Balanced { primal_scale.min(1.0) } else { primal_scale };
        let terms = self.terms(form, numbers, |i| form.row_unit[i].min(primal_scale / scaling.row[i]));
        let dual = self.worst_slope(form, numbers, scaling, dual_scale);

        let objective = 0.5 * quadratic + linear + numbers.constant + terms.value;
        // A large constant must not make the gap look small, and nor must large terms that cancel.
        let size = objective.abs().min(quadratic.abs().max(linear.abs()).max(terms.size));
        let is_blurred = ROUNDING * (products + terms.size) > BLUR * size;
        let along = along_x(&self.gradient.value).abs();
        // Far along a direction in which `P` is flat, rounding hides a gap as large as the objective, so there it counts against.
        let gap = if is_blurred && self.has_run_away(Judged { form, numbers, scaling, tolerance: 0.0 }) {
            terms.slack + along + f64::EPSILON * products
        } else {
            let doubted = |j: usize| is_blurred || (j >= form.variables().end && !form.definitions.is_empty());
            let unexplained = larger(self.untaken_descent(form, numbers, doubted), along - ROUNDING * of_columns);
            larger(0.0, terms.slack - ROUNDING * (of_rows + terms.size)) + unexplained + f64::EPSILON * of_tips
        };
        let floors = Floors {
            variables: primal_scale,
            multipliers: dual_scale,
            objective: size.max(gap_scale.min(1.0)),
            own_objective: size,
        };
        (Quality { primal: terms.violation.get(), dual, gap: gap / floors.objective, objective }, floors)
    }

    /// The dual residual, where `scale` is the size of the multipliers in equilibrated units.
    fn worst_slope(&self, form: &Form, numbers: &Numbers, scaling: &Scaling, scale: f64) -> f64 {
        let mut worst = Worst::default();
        let sums = self.gradient.value.iter().zip(&self.gradient.size);
        for ((residual, &size), (unit, cost)) in sums.zip(scaling.column.iter().zip(&numbers.linear)) {
            let usual = (scale / unit).min(1.0);
            let floor = match form.cones {
                // Units that were fitted to the instance say better than the model's own what is small.
                Cones::Balanced => scale.min(1.0 / scaling.cost) / unit,
                Cones::Fixed => beside(*cost, usual),
            };
            worst.add(residual.abs(), size.max(floor));
        }
        worst.get()
    }

    /// The most that moving one column might gain, by its own size or as far as its curvature lets it. A slope that
    /// looks small is not, where the column has far to go. Unbalanced columns count, and those that are `doubted`.
    fn untaken_descent(&self, form: &Form, numbers: &Numbers, doubted: impl Fn(usize) -> bool) -> f64 {
        let Sums { value: slopes, size: sizes } = &self.gradient;
        let gain = |j: usize| {
            let slope = (slopes[j].abs() - ROUNDING * sizes[j]).max(0.0);
            let columns = &form.quadratic.columns[form.quadratic.row(j)];
            let diagonal =
                columns.binary_search(&(j as u32)).map_or(0.0, |k| numbers.quadratic[form.quadratic.starts[j] + k]);
            slope * if diagonal > 0.0 { 0.5 * slope / diagonal } else { self.x[j].abs() }
        };
        (0..form.width).filter(|&j| slopes[j].abs() > UNBALANCED * sizes[j] || doubted(j)).map(gain).fold(0.0, larger)
    }

    /// In equilibrated units.
    fn largest_variable(&self, scaling: &Scaling) -> f64 {
        self.x.iter().zip(&scaling.column).map(|(x, scale)| (x / scale).abs()).fold(0.0, larger)
    }

    fn has_run_away(&self, judged: Judged) -> bool {
        judged.form.quadratic.len() > 0 && self.largest_variable(judged.scaling) > RUN_AWAY * judged.demand()
    }

    /// The sizes of the variables, of the multipliers and of the objective in equilibrated units. The data stand in for a point
    /// near zero. `terms` sums the products of the variables and the multipliers with what they meet.
    fn scales(&self, form: &Form, numbers: &Numbers, scaling: &Scaling, terms: f64) -> [f64; 3] {
        let largest = |sizes: &[f64], scales: &[f64]| {
            sizes.iter().zip(scales).map(|(size, scale)| size * scale).fold(0.0, larger)
        };
        let levels = (0..form.rows())
            .flat_map(|i| {
                let offset = numbers.offset[i];
                [numbers.lower[i] - offset, numbers.upper[i] - offset, offset]
                    .map(|level| if level.abs() > NOISE { level.abs() * scaling.row[i] } else { 0.0 })
            })
            .filter(|&level| level > NOISE);
        let costs = numbers.linear.iter().zip(&scaling.column).map(|(cost, scale)| (cost * scale).abs());
        let costs = costs
            .chain(numbers.weight.iter().zip(&scaling.row).map(|(weight, scale)| weight / scale))
            .filter(|&cost| cost > 0.0);
        // The constants and values in a function's graph are not in the model's units.
        let (rows, columns) =
            if form.definitions.is_empty() { (0..form.rows(), 0..form.width) } else { (0..0, form.variables()) };
        let variables = columns.clone().map(|j| (self.x[j] / scaling.column[j]).abs()).fold(0.0, larger);
        let primal = largest(&self.rows.size[rows], &scaling.row).max(variables);
        let dual = largest(&self.gradient.size[columns], &scaling.column);
        // A function can hold the solution near the origin and yet off it, which no datum shows.
        let usual = |size: f64| if size > primal && written::excludes_origin(form, numbers) { primal } else { size };
        if form.quadratic.len() == 0 {
            let dual = at_least(dual, costs);
            // Variables that grow while their multipliers fade, as under a logarithm, must not raise the objective's size.
            return [
                usual(at_least(primal, levels.clone())),
                dual,
                if terms >= 1.0 { terms } else { terms.max(at_least(0.0, levels) * dual) },
            ];
        }
        let primal = usual(at_least(primal, costs.map(|cost| cost * scaling.cost).chain(levels)));
        let dual = dual.max(primal / scaling.cost);
        [primal, dual, primal * dual]
    }

    fn terms(&self, form: &Form, numbers: &Numbers, floor: impl Fn(usize) -> f64) -> Terms {
        let (s, mut terms) = (&self.rows.value, Terms::default());
        // Equilibration cannot see through a function to the units of the variable that bounds it.
        let doubts_units = !form.definitions.is_empty() && form.cones == Cones::Fixed;
        for i in form.bounded_rows() {
            let violation = larger(numbers.lower[i] - s[i], s[i] - numbers.upper[i]).max(0.0 * s[i]);
            let level =
                if doubts_units { s[i].max(numbers.lower[i]).min(numbers.upper[i]) - numbers.offset[i] } else { 0.0 };
            terms.violation.add(violation, self.rows.size[i].max(beside(level, floor(i))));
        }
        form.box_rows().for_each(|i| terms.slack += (self.y[i] * (s[i] - self.z[i])).abs());
        form.equalities().for_each(|i| terms.slack += (self.y[i] * (s[i] - numbers.upper[i])).abs());
        for group in &form.scalars {
            for i in group.rows.clone() {
                let weight = numbers.weight[i];
                let value =
                    |at: f64| if weight == 0.0 { 0.0 } else { weight * group.function.value(at, numbers.width[i]) };
                let at_s = value(s[i].max(group.function.lower_limit()));
                terms.add(
                    at_s,
                    if s[i] == self.z[i] { at_s } else { value(self.z[i]) },
                    self.y[i] * (s[i] - self.z[i]),
                );
            }
        }
        for block in &form.blocks {
            let [s, y, z, sizes] = [s, &self.y, &self.z, &self.rows.size].map(|all| &all[block.rows.clone()]);
            let (weight, allowed) =
                (numbers.weight[block.rows.start], sizes.iter().copied().fold(floor(block.rows.start), larger));
            let value = |at: &[f64]| if weight == 0.0 { 0.0 } else { weight * block.function.value(at) };
            dense::with_scratch(s.len(), |inside| {
                block.function.project_on_domain(inside, s);
                let distance = inside.iter().zip(s).map(|(inside, s)| (inside - s).abs()).fold(0.0, larger) / allowed;
                terms.violation.add(
                    if distance > 0.0 {
                        membership::violation(block, s, sizes, floor(block.rows.start), distance)
                    } else {
                        distance
                    },
                    1.0,
                );
                terms.slack += membership::dual_deficit(block, y, s);
                // An answer that lies outside a cone gains from that, whatever its product with `y` says.
                terms.slack +=
                    y.iter().zip(inside.iter().zip(s)).map(|(y, (inside, s))| y * (s - inside)).sum::<f64>().abs();
                terms.add(
                    value(inside),
                    value(z),
                    y.iter().zip(inside.iter().zip(z)).map(|(y, (inside, z))| y * (inside - z)).sum(),
                );
            });
        }
        terms
    }
}
