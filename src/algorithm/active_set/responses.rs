//! How the solution without its prox rows answers to each multiplier and to each number that varies.
//!
//! The answer is a sum of these responses. Each one's residuals are measured once, so the residuals of a sum are
//! bounded by a few multiplications, in place of the products that a check takes.

use crate::algorithm::pivoting::Pivoting;
use crate::compile::{Form, ProblemData};
use crate::kkt::{Factor, Kkt};
use crate::linalg::kernels::{LANES, add_chosen_columns, inner_product, larger, largest_weighted};
use crate::linalg::vectorised::vectorised;
use crate::linalg::{Pattern, dense};
use crate::problem::Problem;
use crate::problem::point::Point;
use crate::termination::quality::Quality;

const MOST_ROWS: usize = 4000;
/// The work that set-up may spend on them: about a second.
const SET_UP_WORK: f64 = 8e9;
/// The responses of the variables are stored only up to this many entries.
const MOST_ENTRIES: usize = 2_000_000;

/// The work of an entry of a response, the entries that beginning one is worth, and the work of an entry of the answer.
const ENTRY_WORK: f64 = 1.5;
const COLUMN_ENTRIES: usize = 20;
const COPY_WORK: f64 = 15.0;

type Lanes = [f64; LANES];

/// The responses are numbered: each prox row's multiplier, each input, and last the numbers that do not vary.
pub struct Responses {
    rows: usize,
    /// The linear costs, and then the equalities, that vary.
    costs: Vec<usize>,
    levels: Vec<usize>,
    /// Of the prox rows, negated for a multiplier. It ends after those where the inputs are too many.
    of_rows: Vec<f64>,
    /// Of the variables and the equalities' multipliers, where that is cheaper than a solve.
    of_variables: Vec<f64>,
    /// Of each, in equilibrated units: the largest primal and dual residual, with room for rounding, and the
    /// 1-norm of the multipliers.
    errors: Vec<[f64; 3]>,
    /// The scale of each row, the inverse of each column's, and the cost's.
    units: Vec<f64>,
    shrink: Vec<f64>,
    cost: f64,
    /// The most that the stopping test takes for 1 on every row, and on every column, in those units.
    floors: [f64; 2],
}

impl Responses {
    pub fn new(kkt: &Kkt, factor: &Factor, problem: Problem, apart: &[usize]) -> Option<Self> {
        let Problem { form, scaling, .. } = problem;
        let rows = form.prox_rows;
        let order = kkt.ldl.order();
        let solve_work = kkt.ldl.solve_work();
        (rows <= MOST_ROWS && kkt.dual_hessian_work(rows) <= SET_UP_WORK).then_some(())?;
        let costs: Vec<usize> = (0..form.width).filter(|&j| form.cost_varies(j)).collect();
        let levels: Vec<usize> = form.equalities().filter(|&i| form.level_varies(i)).collect();
        let least = |values: &mut dyn Iterator<Item = f64>| values.fold(f64::INFINITY, f64::min);
        let floors = [
            least(&mut form.row_unit.iter().zip(&scaling.row).map(|(unit, scale)| unit * scale)),
            least(&mut scaling.column.iter().copied()),
        ];

        let mut stored = Self {
            rows,
            costs,
            levels,
            of_rows: Vec::new(),
            of_variables: Vec::new(),
            errors: Vec::new(),
            floors,
            units: scaling.row.clone(),
            cost: scaling.cost,
            shrink: scaling.column.iter().map(|scale| 1.0 / scale).collect(),
        };

        let inputs = stored.costs.len() + stored.levels.len() + 1;
        let check_work = 2.0 * form.matrix.product_work() + form.quadratic.product_work();
        let has_inputs = ENTRY_WORK * ((inputs * rows) as f64) < 2.0 * solve_work + check_work;
        let has_variables = has_inputs
            && (rows + inputs) * order <= MOST_ENTRIES
            && ENTRY_WORK * (((inputs + rows / 4) * order) as f64) < solve_work + 3.0 * check_work;
        let count = if has_inputs { rows + inputs } else { rows };
        let mut solved = vec![[0.0; LANES]; order];
        let mut read = vec![[0.0; LANES]; rows];
        for first in (0..count).step_by(LANES) {
            let members: Vec<usize> = (first..count.min(first + LANES)).collect();
            let mut pushes = vec![[0.0; LANES]; order];
            kkt.push_rows(problem.matrices().rows, first..rows.min(first + LANES), &mut pushes);
            members.iter().filter(|&&k| k >= rows).for_each(|&k| stored.push_input(kkt, problem, k, &mut pushes));
            solved.copy_from_slice(&pushes);
            kkt.solve(factor, &mut solved);
            if has_variables {
                stored.refine(kkt, factor, problem, &members, &pushes, &mut solved);
            }
            kkt.read_rows(problem.matrices().rows, &solved, &mut read);
            apart.iter().for_each(|&i| read[i] = [0.0; LANES]);
            members.iter().for_each(|&k| stored.of_rows.extend(read.iter().map(|entry| entry[k % LANES])));
        }
        Some(stored)
    }

    fn push_input(&self, kkt: &Kkt, Problem { form, data, .. }: Problem, k: usize, pushes: &mut [[f64; LANES]]) {
        let (columns, equalities) = kkt.positions();
        let input = k - self.rows;
        let mut push = |at: u32, value: f64| pushes[at as usize][k % LANES] = value;
        match (self.costs.get(input), input.checked_sub(self.costs.len()).and_then(|at| self.levels.get(at))) {
            (Some(&j), _) => push(columns[j], -1.0),
            (_, Some(&i)) => push(equalities[i - self.rows], 1.0),
            _ => {
                (0..form.width).filter(|&j| !form.cost_varies(j)).for_each(|j| push(columns[j], -data.linear[j]));
                let fixed = form.equalities().filter(|&i| !form.level_varies(i));
                fixed.for_each(|i| push(equalities[i - self.rows], data.upper[i] - data.offset[i]));
            }
        }
    }

    /// Takes the regularisation out of some responses, measures what is left, and stores their variables.
    fn refine(
        &mut self,
        kkt: &Kkt,
        factor: &Factor,
        problem: Problem,
        members: &[usize],
        pushes: &[Lanes],
        solved: &mut [Lanes],
    ) {
        let Problem { form, scaling, .. } = problem;
        let (columns, equalities) = kkt.positions();
        let mut rest = residuals(kkt, problem, pushes, solved).0;
        kkt.solve(factor, &mut rest);
        solved.as_flattened_mut().iter_mut().zip(rest.as_flattened()).for_each(|(own, change)| *own += change);
        let (rest, sizes) = residuals(kkt, problem, pushes, solved);
        // Neither the sum of all responses nor a row's own sum can round by more than this share of its terms.
        let rounding = (form.width + form.rows()) as f64 * f64::EPSILON;
        for (lane, &k) in members.iter().enumerate() {
            let error = |positions: &[u32], scales: &[f64]| {
                let each = positions
                    .iter()
                    .zip(scales)
                    .map(|(&at, scale)| (rest[at as usize][lane].abs() + rounding * sizes[at as usize][lane]) * scale);
                each.fold(0.0, larger)
            };
            let norm = |positions: &[u32], scales: &[f64]| {
                positions.iter().zip(scales).map(|(&at, scale)| (solved[at as usize][lane] / scale).abs()).sum::<f64>()
            };
            let x_sum = norm(columns, &scaling.column);
            let own = if k < self.rows { 1.0 / scaling.row[k] } else { 0.0 };
            let primal = error(equalities, &scaling.row[self.rows..]) + rounding * x_sum;
            self.errors.push([
                primal,
                error(columns, &scaling.column),
                own + norm(equalities, &scaling.row[self.rows..]),
            ]);
            let sign = if k < self.rows { -1.0 } else { 1.0 };
            self.of_variables.extend(columns.iter().chain(equalities).map(|&at| sign * solved[at as usize][lane]));
        }
    }

    /// A column of `S`.
    pub fn column(&self, j: usize) -> &[f64] {
        &self.of_rows[j * self.rows..][..self.rows]
    }

    pub fn has_variables(&self) -> bool {
        !self.errors.is_empty()
    }

    fn inputs<'a>(&'a self, data: &'a ProblemData) -> impl Iterator<Item = f64> + 'a {
        let levels = self.levels.iter().map(|&i| data.upper[i] - data.offset[i]);
        self.costs.iter().map(|&j| data.linear[j]).chain(levels).chain([1.0])
    }

    fn input_count(&self) -> usize {
        self.costs.len() + self.levels.len() + 1
    }

    /// Writes `s₀` and returns the work of that, if the inputs' responses are stored.
    pub fn write_free_rows(&self, form: &Form, data: &ProblemData, s: &mut [f64]) -> Option<f64> {
        (self.has_variables() || self.of_rows.len() > self.rows * self.rows).then_some(())?;
        s.copy_from_slice(&data.offset[..form.prox_rows]);
        dense::with_scratch(self.input_count(), |inputs| {
            inputs.iter_mut().zip(self.inputs(data)).for_each(|(own, input)| *own = input);
            add_chosen_columns(s, inputs, &|k| self.column(self.rows + k));
        });
        Some(ENTRY_WORK * (self.input_count() * (self.rows + COLUMN_ENTRIES)) as f64)
    }

    /// From the multipliers of the prox rows, which are zero but for those that have `moved`.
    pub fn write_variables(&self, form: &Form, data: &ProblemData, moved: &[usize], point: &mut Point) -> f64 {
        let order = form.width + form.equalities().len();
        let count = moved.len() + self.input_count();
        dense::with_buffers([count, order], |[weights, sum]| {
            let all = moved.iter().map(|&j| point.y[j]).chain(self.inputs(data));
            weights.iter_mut().zip(all).for_each(|(own, weight)| *own = weight);
            let response = |k: usize| moved.get(k).copied().unwrap_or_else(|| self.rows + k - moved.len());
            add_chosen_columns(sum, weights, &|k| &self.of_variables[response(k) * order..]);
            point.x.copy_from_slice(&sum[..form.width]);
            point.y[self.rows..].copy_from_slice(&sum[form.width..]);
        });
        ENTRY_WORK * (count * (order + COLUMN_ENTRIES)) as f64 + COPY_WORK * (form.rows() + form.width) as f64
    }

    /// Upper bounds on the residuals of what [`Self::write_variables`] wrote, if those are within the tolerance.
    pub fn bound_residuals(
        &self,
        problem: Problem,
        pivoting: &Pivoting,
        apart: &[usize],
        point: &mut Point,
    ) -> Option<Quality> {
        let Problem { form, data, tolerance, .. } = problem;
        (form.scalars.is_empty()
            && form.definitions.is_empty()
            && form.doubtful_rows.iter().all(|&i| data.lower[i] <= data.upper[i]))
        .then_some(())?;
        let weights = pivoting.moved().iter().map(|&j| (j, point.y[j])).chain((self.rows..).zip(self.inputs(data)));
        let [mut primal, dual, y_sum] = weights
            .fold([0.0; 3], |sums, (k, weight)| std::array::from_fn(|l| sums[l] + weight.abs() * self.errors[k][l]));
        let misses = pivoting.w.iter().zip(&point.z).zip(&self.units).map(|((w, z), scale)| (w - z).abs() * scale);
        primal += misses.fold(0.0, larger);
        for &i in apart {
            point.z[i] = data.offset[i];
            form.matrix.add_rows(&data.matrix, i, &point.x, &mut point.z[i..=i]);
            (data.lower[i]..=data.upper[i]).contains(&point.z[i]).then_some(())?;
        }
        let size = largest_weighted(&point.x, &self.shrink);
        // Where the gradient vanishes, `xᵀPx = −qᵀx − yᵀAx`.
        let linear = inner_product(&data.linear, &point.x);
        let bounds = pivoting.moved().iter().map(|&i| point.y[i] * (point.z[i] - data.offset[i])).sum::<f64>();
        let levels = [&data.upper, &data.offset].map(|all| inner_product(&point.y[self.rows..], &all[self.rows..]));
        let quadratic = -linear - bounds - (levels[0] - levels[1]);
        let objective = 0.5 * quadratic + linear + data.constant;
        let gap_size = objective.abs().min(quadratic.abs().max(linear.abs())).max((size * size / self.cost).min(1.0));
        let quality = Quality {
            primal: primal / self.floors[0].min(size),
            dual: dual / self.floors[1].min(size / self.cost),
            gap: (form.width as f64 * size * dual + y_sum * primal) / gap_size,
            objective,
        };
        (quality.error() <= tolerance).then_some(quality)
    }
}

/// What some solutions leave of their right-hand sides, without any regularisation, and the sums of the terms' sizes.
fn residuals(
    kkt: &Kkt,
    Problem { form, data, .. }: Problem,
    pushes: &[Lanes],
    solved: &[Lanes],
) -> (Vec<Lanes>, Vec<Lanes>) {
    let (columns, equalities) = kkt.positions();
    let mut rest = pushes.to_vec();
    let mut sizes = pushes.iter().map(|push| push.map(f64::abs)).collect::<Vec<_>>();
    subtract_rows(&form.quadratic, &data.quadratic, (0, columns), columns, solved, [&mut rest, &mut sizes]);
    subtract_rows(&form.matrix, &data.matrix, (form.prox_rows, equalities), columns, solved, [&mut rest, &mut sizes]);
    for (row, &from) in form.equalities().zip(equalities) {
        for (at, j) in form.matrix.entries(row) {
            let to = columns[j] as usize;
            subtract(&mut rest[to], &mut sizes[to], data.matrix[at], &solved[from as usize]);
        }
    }
    (rest, sizes)
}

#[inline(always)]
fn subtract(rest: &mut Lanes, size: &mut Lanes, a: f64, x: &Lanes) {
    for l in 0..LANES {
        rest[l] -= a * x[l];
        size[l] += (a * x[l]).abs();
    }
}

/// For the rows from the first given one, each at its own position.
fn subtract_rows(
    pattern: &Pattern,
    values: &[f64],
    rows: (usize, &[u32]),
    columns: &[u32],
    x: &[Lanes],
    out: [&mut [Lanes]; 2],
) {
    vectorised!(|_| {
        let [rests, sizes] = out;
        for (row, &to) in (rows.0..).zip(rows.1) {
            let mut rest = rests[to as usize];
            let mut size = sizes[to as usize];
            for (at, j) in pattern.entries(row) {
                subtract(&mut rest, &mut size, values[at], &x[columns[j] as usize]);
            }
            rests[to as usize] = rest;
            sizes[to as usize] = size;
        }
    })
}
