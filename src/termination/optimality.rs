//! The test that every answer must pass to be called optimal.

use super::quality::{Floors, Quality, UNBALANCED};
use super::{membership, written};
use crate::compile::{Cones, Form, ProblemData};
use crate::linalg::kernels::{larger, largest_weighted, reduce};
use crate::linalg::{Sums, dense};
use crate::problem::Problem;
use crate::problem::point::{Point, ROUNDING};
use crate::problem::scaling::{NOISE, Scaling};

/// Rounding above this share of the objective may hide a gap.
const BLUR: f64 = 1e-9;
/// A small cost or bound is taken at its word only down to this share of the usual ones.
const FAINTEST: f64 = 1e-6;

/// Variables that are this many times larger than the data ask for may have run off along a flat direction.
const RUN_AWAY: f64 = 1e3;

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

fn largest_ratio(values: &[f64], scales: &[f64]) -> f64 {
    reduce(values, scales, |value, scale| (value / scale).abs(), larger)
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
    /// The stopping test: the residuals on the form, and on the model as written once the form's constraints hold.
    pub fn judge(&mut self, problem: Problem) -> Quality {
        let (quality, floors) = self.measure(problem);
        if quality.primal <= problem.tolerance && !problem.form.definitions.is_empty() {
            return written::assess(problem, self, quality, floors);
        }
        quality
    }

    /// Goes through every part of the test, which grows this thread's scratch to what any point needs.
    pub fn rehearse(&mut self, problem: Problem) {
        let (quality, floors) = self.measure(problem);
        written::excludes_origin(problem.form, problem.data);
        written::assess(Problem { tolerance: -1.0, ..problem }, self, quality, floors);
    }

    /// The residuals on the form alone.
    pub fn assess(&mut self, problem: Problem) -> Quality {
        self.measure(problem).0
    }

    /// Computes the residuals in the model's units, each against the size of its own terms.
    ///
    /// Terms below 1 count as 1, unless the whole problem is smaller than that in equilibrated units.
    /// A bound that is not reached counts for nothing.
    fn measure(&mut self, problem: Problem) -> (Quality, Floors) {
        let Problem { form, data, scaling, .. } = problem;
        self.rows.start_from(&data.offset);
        form.matrix.add_product(&data.matrix, &self.x, &mut self.rows);
        self.gradient.start_from(&data.linear);
        // `P` is symmetric, and this way round the product skips the zeros of a sparse answer.
        form.quadratic.add_transposed_product(&data.quadratic, &self.x, &mut self.gradient);
        let along_x = |vector: &[f64]| crate::linalg::kernels::inner_product(&self.x, vector);
        let linear = along_x(&data.linear);
        let quadratic = along_x(&self.gradient.value) - linear;
        form.matrix.add_transposed_product(&data.matrix, &self.y, &mut self.gradient);

        let weighted = |values: &[f64], sizes: &[f64]| {
            reduce(values, sizes, |value, size| value.abs() * size, |sum, term| sum + term)
        };
        // The two rows of a rotated cone cancel by design, so their size says nothing of the model's, and excuses nothing.
        let tips =
            form.blocks.iter().filter(|block| block.is_rotated).map(|block| block.rows.start..block.rows.start + 2);
        let of_tips: f64 = tips.map(|rows| weighted(&self.y[rows.clone()], &self.rows.size[rows])).sum();
        let of_columns = weighted(&self.x, &self.gradient.size);
        let of_rows = (weighted(&self.y, &self.rows.size) - of_tips).max(0.0);
        let products = of_columns + of_rows;
        let [primal_scale, dual_scale, gap_scale] = self.scales(form, data, scaling, products);
        let primal_scale = if form.cones == Cones::Balanced { primal_scale.min(1.0) } else { primal_scale };
        let terms = self.terms(form, data, |i| form.row_unit[i].min(primal_scale / scaling.row[i]));
        let dual = self.worst_slope(form, data, scaling, dual_scale);

        let objective = 0.5 * quadratic + linear + data.constant + terms.value;
        // A large constant must not make the gap look small, and nor must large terms that cancel.
        let size = objective.abs().min(quadratic.abs().max(linear.abs()).max(terms.size));
        let is_blurred = ROUNDING * (products + terms.size) > BLUR * size;
        let along = along_x(&self.gradient.value).abs();
        // Far along a direction in which `P` is flat, rounding hides a gap as large as the objective, so there it counts against.
        let gap = if is_blurred && self.has_run_away(problem) {
            terms.slack + along + f64::EPSILON * products
        } else {
            let doubted = |j: usize| is_blurred || (j >= form.variables().end && !form.definitions.is_empty());
            let unexplained = larger(self.untaken_descent(form, data, doubted), along - ROUNDING * of_columns);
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
    fn worst_slope(&self, form: &Form, data: &ProblemData, scaling: &Scaling, scale: f64) -> f64 {
        let mut worst = Worst::default();
        let sums = self.gradient.value.iter().zip(&self.gradient.size);
        for ((residual, &size), (unit, cost)) in sums.zip(scaling.column.iter().zip(&data.linear)) {
            if residual.abs() <= worst.largest * size && residual.is_finite() {
                continue;
            }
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
    fn untaken_descent(&self, form: &Form, data: &ProblemData, doubted: impl Fn(usize) -> bool) -> f64 {
        let Sums { value: slopes, size: sizes } = &self.gradient;
        let gain = |j: usize| {
            let slope = (slopes[j].abs() - ROUNDING * sizes[j]).max(0.0);
            let columns = &form.quadratic.columns[form.quadratic.row(j)];
            let diagonal =
                columns.binary_search(&(j as u32)).map_or(0.0, |k| data.quadratic[form.quadratic.starts[j] + k]);
            slope * if diagonal > 0.0 { 0.5 * slope / diagonal } else { self.x[j].abs() }
        };
        (0..form.width).filter(|&j| slopes[j].abs() > UNBALANCED * sizes[j] || doubted(j)).map(gain).fold(0.0, larger)
    }

    /// In equilibrated units.
    fn largest_variable(&self, scaling: &Scaling) -> f64 {
        largest_ratio(&self.x, &scaling.column)
    }

    fn has_run_away(&self, problem: Problem) -> bool {
        problem.form.quadratic.len() > 0 && self.largest_variable(problem.scaling) > RUN_AWAY * problem.demand()
    }

    /// The sizes of the variables, of the multipliers and of the objective in equilibrated units. The data stand in for a point
    /// near zero. `terms` sums the products of the variables and the multipliers with what they meet.
    fn scales(&self, form: &Form, data: &ProblemData, scaling: &Scaling, terms: f64) -> [f64; 3] {
        let levels = (0..form.rows())
            .flat_map(|i| {
                let offset = data.offset[i];
                [data.lower[i] - offset, data.upper[i] - offset, offset]
                    .map(|level| if level.abs() > NOISE { level.abs() * scaling.row[i] } else { 0.0 })
            })
            .filter(|&level| level > NOISE);
        let costs = data.linear.iter().zip(&scaling.column).map(|(cost, scale)| (cost * scale).abs());
        let costs = costs
            .chain(data.weight.iter().zip(&scaling.row).map(|(weight, scale)| weight / scale))
            .filter(|&cost| cost > 0.0);
        // The constants and values in a function's graph are not in the model's units.
        let (rows, columns) =
            if form.definitions.is_empty() { (0..form.rows(), 0..form.width) } else { (0..0, form.variables()) };
        let variables = largest_ratio(&self.x[columns.clone()], &scaling.column);
        let primal = largest_weighted(&self.rows.size[rows.clone()], &scaling.row[rows]).max(variables);
        let dual = largest_weighted(&self.gradient.size[columns.clone()], &scaling.column[columns]);
        // A function can hold the solution near the origin and yet off it, which no datum shows.
        let usual = |size: f64| if size > primal && written::excludes_origin(form, data) { primal } else { size };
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

    fn terms(&self, form: &Form, data: &ProblemData, floor: impl Fn(usize) -> f64) -> Terms {
        let s = &self.rows.value;
        let mut terms = Terms::default();
        // Equilibration cannot see through a function to the units of the variable that bounds it.
        let doubts_units = !form.definitions.is_empty() && form.cones == Cones::Fixed;
        form.bounded_rows().for_each(|i| {
            let violation = larger(data.lower[i] - s[i], s[i] - data.upper[i]).max(0.0 * s[i]);
            if violation <= terms.violation.largest * self.rows.size[i] && violation.is_finite() {
                return;
            }
            let level = if doubts_units { s[i].max(data.lower[i]).min(data.upper[i]) - data.offset[i] } else { 0.0 };
            terms.violation.add(violation, self.rows.size[i].max(beside(level, floor(i))));
        });
        form.box_rows().for_each(|i| terms.slack += (self.y[i] * (s[i] - self.z[i])).abs());
        form.equalities().for_each(|i| terms.slack += (self.y[i] * (s[i] - data.upper[i])).abs());
        for group in &form.scalars {
            let [s, y, z, weights, widths] =
                [s, &self.y, &self.z, &data.weight, &data.width].map(|all| &all[group.rows.clone()]);
            group.function.with_known(
                #[inline(always)]
                |function| {
                    for i in 0..s.len() {
                        let value =
                            |at: f64| if weights[i] == 0.0 { 0.0 } else { weights[i] * function.value(at, widths[i]) };
                        let at_s = value(s[i].max(function.lower_limit()));
                        terms.add(at_s, value(z[i]), y[i] * (s[i] - z[i]));
                    }
                },
            );
        }
        for block in &form.blocks {
            let [s, y, z, sizes] = [s, &self.y, &self.z, &self.rows.size].map(|all| &all[block.rows.clone()]);
            let weight = data.weight[block.rows.start];
            let allowed = sizes.iter().copied().fold(floor(block.rows.start), larger);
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
