//! A basis with its tableau `T`, which tells how the basic rows answer to the held ones. All is in equilibrated units.

use super::lu::Lu;
use crate::algorithm::pivoting::Subdifferential;
use crate::compile::Form;
use crate::linalg::Pattern;
use crate::linalg::vectorised::Fma;
use crate::problem::Problem;

/// An entry below this is taken for the rounding of zero.
pub const NEGLIGIBLE: f64 = 1e-12;
const MOST_ENTRIES: usize = 4_000_000;
/// A line of the tableau is stored without gaps if its entries are at least this share of its span.
const DENSE_SHARE: f64 = 0.2;

/// A row of the form, or beyond those a column: a row that holds the column at zero until another row fixes it.
#[derive(Clone, Copy)]
pub struct Member {
    pub row: usize,
    /// The index of its knot if it is held, and else of its segment.
    pub piece: usize,
}

impl Member {
    pub fn is_equality(self, form: &Form) -> bool {
        form.equalities().contains(&self.row)
    }

    /// Its multiplier as a function of `Ax`.
    #[inline]
    pub fn subdifferential(self, Problem { form, data, scaling, .. }: Problem) -> Subdifferential {
        match scaling.row.get(self.row) {
            Some(&scale) => Subdifferential::of_row(form, data, self.row, scale),
            None => Subdifferential::FLAT,
        }
    }
}

/// The rows or the columns of the tableau.
#[derive(Default)]
pub struct Lines {
    pattern: Pattern,
    values: Vec<f64>,
    /// One more than each line's squared norm: the weights of steepest-edge pricing.
    pub weights: Vec<f64>,
}

impl Lines {
    fn push(&mut self, entries: &[(u32, f64)]) {
        let span = entries.first().zip(entries.last()).map_or(0..0, |(first, last)| first.0..last.0 + 1);
        if entries.len() as f64 >= DENSE_SHARE * span.len() as f64 {
            let first = self.values.len();
            self.values.resize(first + span.len(), 0.0);
            entries.iter().for_each(|&(at, value)| self.values[first + (at - span.start) as usize] = value);
            self.pattern.push_row(span);
        } else {
            self.values.extend(entries.iter().map(|&(_, value)| value));
            self.pattern.push_row(entries.iter().map(|&(at, _)| at));
        }
        self.weights.push(1.0 + entries.iter().map(|(_, value)| value * value).sum::<f64>());
    }

    /// Adds a multiple of a line to a dense vector, and returns the work.
    #[inline(always)]
    pub fn add_to(&self, out: &mut [f64], factor: f64, line: usize, fma: Fma) -> f64 {
        self.pattern.add_row(&self.values, line, factor, out, fma)
    }
}

pub struct Tableau {
    /// The held rows that may leave their knots, then the basic rows, and last the held equalities. The first two kinds are
    /// the *variables*, and a basic one's *position* counts from the first of them.
    pub members: Vec<Member>,
    pub held: usize,
    pub variables: usize,
    /// The members' rows of `A`.
    matrix: Pattern,
    entries: Vec<f64>,
    column_scale: Vec<f64>,
    /// Of the held rows, equalities included.
    lu: Lu,
    pub rows: Lines,
    pub columns: Lines,
}

/// Room for [`Tableau::follow`] and [`Tableau::balance`].
pub struct Room {
    by_column: Vec<f64>,
    scratch: Vec<f64>,
}

impl Tableau {
    /// `None` if the held rows do not fix `x`, or the tableau is too large.
    pub fn new(problem: Problem, held: Vec<Member>, basic: Vec<Member>) -> Option<Self> {
        let Problem { form, scaling, .. } = problem;
        let (equalities, held): (Vec<_>, Vec<_>) = held.into_iter().partition(|member| member.is_equality(form));
        let (square, values) = scaled_rows(problem, held.iter().chain(&equalities));
        let members = [held.as_slice(), &basic, &equalities].concat();
        let (matrix, entries) = scaled_rows(problem, members.iter());
        let mut tableau = Self {
            members,
            held: held.len(),
            variables: held.len() + basic.len(),
            matrix,
            entries,
            column_scale: scaling.column.clone(),
            lu: Lu::new(&square, &values)?,
            rows: Lines::default(),
            columns: Lines::default(),
        };
        tableau.fill()?;
        Some(tableau)
    }

    fn fill(&mut self) -> Option<()> {
        let mut room = self.new_room();
        let mut values = vec![0.0; self.members.len()];
        let mut rows = vec![Vec::new(); self.basic()];
        let mut column = Vec::new();
        for j in 0..self.held {
            values.fill(0.0);
            values[j] = 1.0;
            self.follow(&mut values, &mut room);
            let responses = &values[self.held..self.variables];
            column.clear();
            column.extend((0..).zip(responses.iter().copied()).filter(|(_, value)| value.abs() > NEGLIGIBLE));
            column.iter().for_each(|&(i, value)| rows[i as usize].push((j as u32, value)));
            self.columns.push(&column);
            (self.columns.values.len() <= MOST_ENTRIES && responses.iter().sum::<f64>().is_finite()).then_some(())?;
        }
        rows.iter().for_each(|row| self.rows.push(row));
        Some(())
    }

    pub fn basic(&self) -> usize {
        self.variables - self.held
    }

    pub fn new_room(&self) -> Room {
        Room { by_column: vec![0.0; self.column_scale.len()], scratch: vec![0.0; self.column_scale.len()] }
    }

    /// Of [`Self::follow`], or of [`Self::balance`].
    pub fn solve_work(&self) -> f64 {
        self.lu.solve_work + self.matrix.product_work()
    }

    /// From the held members' values to the basic ones'.
    pub fn follow(&self, values: &mut [f64], room: &mut Room) {
        self.solve_for_columns(values, room);
        let basic = &mut values[self.held..self.variables];
        basic.fill(0.0);
        self.matrix.add_rows(&self.entries, self.held, &room.by_column, basic);
    }

    /// From the held members' values to `x`, in the model's units.
    pub fn write_columns(&self, values: &[f64], x: &mut [f64], room: &mut Room) {
        self.solve_for_columns(values, room);
        x.iter_mut().zip(&room.by_column).zip(&self.column_scale).for_each(|((x, own), scale)| *x = own * scale);
    }

    fn solve_for_columns(&self, values: &[f64], Room { by_column, scratch }: &mut Room) {
        by_column[..self.held].copy_from_slice(&values[..self.held]);
        by_column[self.held..].copy_from_slice(&values[self.variables..]);
        self.lu.solve(by_column, scratch);
    }

    /// From the basic members' multipliers to the held ones', which cancel them and the `costs`, if there are any.
    pub fn balance(&self, multipliers: &mut [f64], costs: &[f64], Room { by_column, scratch }: &mut Room) {
        by_column.fill(0.0);
        by_column.iter_mut().zip(costs).zip(&self.column_scale).for_each(|((own, cost), scale)| *own = cost * scale);
        multipliers[..self.held].fill(0.0);
        self.matrix.add_plain_transposed_product(&self.entries, &multipliers[..self.variables], by_column);
        self.lu.solve_transposed(by_column, scratch);
        let (variables, equalities) = multipliers.split_at_mut(self.variables);
        variables[..self.held].iter_mut().zip(&*by_column).for_each(|(multiplier, pull)| *multiplier = -pull);
        equalities.iter_mut().zip(&by_column[self.held..]).for_each(|(multiplier, pull)| *multiplier = -pull);
    }
}

fn scaled_rows<'a>(
    Problem { form, data, scaling, .. }: Problem,
    members: impl Iterator<Item = &'a Member>,
) -> (Pattern, Vec<f64>) {
    let mut pattern = Pattern::default();
    let mut values = Vec::new();
    for &Member { row, .. } in members {
        if let Some(column) = row.checked_sub(form.rows()) {
            pattern.push_row([column as u32]);
            values.push(1.0);
        } else {
            pattern.push_row(form.matrix.columns[form.matrix.row(row)].iter().copied());
            values
                .extend(form.matrix.entries(row).map(|(at, j)| scaling.row[row] * data.matrix[at] * scaling.column[j]));
        }
    }
    (pattern, values)
}
