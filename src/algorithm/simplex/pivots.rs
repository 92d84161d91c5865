//! One instance's basis, and the dual and primal steps that change it.

use std::sync::Arc;

use super::ranges::{Blocker, Ranges};
use super::tableau::{Room, Tableau};
use super::updates::Updates;
use crate::algorithm::pivoting::Segment;
use crate::problem::Problem;
use crate::problem::point::Point;

/// The eta vectors of one solve hold at most so many numbers, but there is room for a number of pivots in this range.
const ETA_ENTRIES: usize = 4_000_000;
const PIVOTS: (usize, usize) = (100, 3000);
/// In the dual phase each range is widened by up to so many tolerances, so that no two ratios tie.
const PERTURBATION: f64 = 1e3;
/// The work of a step beside its vectors, and of placing a member at the start or in the answer.
const STEP_WORK: f64 = 3000.0;
const MEMBER_WORK: f64 = 100.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Pivoted,
    Solved,
    Infeasible,
    Unbounded,
    /// It has no room for another pivot.
    Full,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Dual,
    Primal,
}

pub struct Pivots {
    pub tableau: Arc<Tableau>,
    pub updates: Updates,
    phase: Phase,
    /// The variable at each position, with its segment.
    pub basis: Vec<(usize, Segment)>,
    /// By position: the values within their segments.
    pub primal: Ranges,
    /// By variable: the multipliers between their slopes. A basic one's range is the whole line.
    pub dual: Ranges,
    /// By member. Only those of held ones are up to date.
    pub values: Vec<f64>,
    multipliers: Vec<f64>,
    /// The true range of each held variable's multiplier.
    slopes: Vec<Option<[f64; 2]>>,
    /// The variable that the last step moved, and the sign of that move.
    last_move: (usize, f64),
    /// Steps that made no pivot count too, so that no solve goes on for ever.
    steps_left: usize,
    room: Room,
}

impl Pivots {
    pub fn new(tableau: Arc<Tableau>) -> Self {
        let capacity =
            (ETA_ENTRIES / tableau.basic().max(1)).clamp(PIVOTS.0, PIVOTS.1).min(PIVOTS.0 + 4 * tableau.variables);
        Self::with_capacity(tableau, capacity)
    }

    pub fn with_capacity(tableau: Arc<Tableau>, pivots: usize) -> Self {
        Self {
            updates: Updates::new(tableau.basic(), pivots),
            phase: Phase::Dual,
            basis: Vec::with_capacity(tableau.basic()),
            primal: Ranges::new(tableau.basic()),
            dual: Ranges::new(tableau.variables),
            values: vec![0.0; tableau.members.len()],
            multipliers: vec![0.0; tableau.members.len()],
            slopes: vec![None; tableau.variables],
            last_move: (0, 0.0),
            steps_left: 0,
            room: tableau.new_room(),
            tableau,
        }
    }

    /// Puts an instance on the tableau's basis, and returns the work of that.
    pub fn start(&mut self, problem: Problem) -> f64 {
        let Tableau { members, held, variables, rows, columns, .. } = &*self.tableau;
        self.updates.clear();
        self.basis.clear();
        self.phase = Phase::Dual;
        self.steps_left = 2 * PIVOTS.1 + variables;
        for (v, member) in members.iter().enumerate() {
            let subdifferential = member.subdifferential(problem);
            if (*held..*variables).contains(&v) {
                let segment = subdifferential.segment_near(member.piece);
                self.primal.set_range(v - held, segment.start, segment.end);
                self.dual.set_range(v, f64::NEG_INFINITY, f64::INFINITY);
                self.slopes[v] = None;
                self.multipliers[v] = segment.level;
                self.basis.push((v, segment));
                continue;
            }
            self.values[v] = subdifferential.knot_near(member.piece);
            if v < *held {
                let [below, above] = *self.slopes[v].insert(subdifferential.slopes_at(self.values[v]));
                self.dual.set_range(v, below, above);
            }
        }
        self.tableau.follow(&mut self.values, &mut self.room);
        self.tableau.balance(&mut self.multipliers, &problem.data.linear, &mut self.room);
        self.primal.value.copy_from_slice(&self.values[*held..*variables]);
        self.dual.value.copy_from_slice(&self.multipliers[..*variables]);
        self.primal.weight.copy_from_slice(&rows.weights);
        self.dual.weight[..*held].copy_from_slice(&columns.weights);
        self.dual.weight[*held..].fill(1.0);
        self.primal.set_tolerance();
        self.dual.set_tolerance();
        let work = 2.0 * self.tableau.solve_work() + MEMBER_WORK * members.len() as f64;
        self.widen_ranges();
        work
    }

    /// Shifts the costs so that the basis is dual feasible.
    fn widen_ranges(&mut self) {
        const GOLDEN: f64 = std::f64::consts::GOLDEN_RATIO - 1.0;
        let Ranges { value, low, high, tolerance, .. } = &mut self.dual;
        let mut share = 0.0;
        for ((&value, low), high) in value.iter().zip(low).zip(high).take(self.tableau.held) {
            share += if share < 1.0 - GOLDEN { GOLDEN } else { GOLDEN - 1.0 };
            let margin = (1.0 + share) * PERTURBATION * *tolerance;
            *low = low.min(value - margin.max(*low - value));
            *high = high.max(value + margin.max(value - *high));
        }
    }

    /// Takes the shifts back, which moves the multipliers of the held variables.
    fn restore_ranges(&mut self) {
        let shifts = self.basis.iter().map(|&(v, segment)| segment.level - self.dual.value[v]).enumerate();
        let shifts = shifts.filter(|(_, shift)| shift.abs() > self.dual.tolerance);
        // Combinations are judged in equilibrated units, whatever those of the costs.
        let unit = self.dual.tolerance.max(f64::MIN_POSITIVE);
        self.updates.write_row(
            &self.tableau,
            shifts.map(|(position, shift)| (position, shift / unit)),
            &mut self.dual.direction,
        );
        self.dual.advance(-unit);
        for (v, slopes) in self.slopes.iter().enumerate() {
            if let &Some([below, above]) = slopes {
                self.dual.set_range(v, below, above);
            }
        }
        self.phase = Phase::Primal;
    }

    pub fn take_work(&mut self) -> f64 {
        STEP_WORK
            + [&mut self.updates.work, &mut self.primal.work, &mut self.dual.work]
                .map(std::mem::take)
                .iter()
                .sum::<f64>()
    }

    pub fn step(&mut self, problem: Problem) -> Outcome {
        if self.phase == Phase::Dual {
            match self.primal.worst() {
                Some((position, sign)) => return self.dual_step(problem, position, sign),
                None => self.restore_ranges(),
            }
        }
        self.dual.worst().map_or(Outcome::Solved, |(variable, sign)| self.primal_step(problem, variable, sign))
    }

    fn may_step(&mut self) -> bool {
        self.steps_left = self.steps_left.saturating_sub(1);
        self.steps_left > 0 && !self.updates.is_full()
    }

    /// The basic variable at a position lies beyond its segment, so its multiplier moves on towards the next slope.
    fn dual_step(&mut self, problem: Problem, position: usize, sign: f64) -> Outcome {
        if !self.may_step() {
            return Outcome::Full;
        }
        let (leaving, segment) = self.basis[position];
        let knot = if sign > 0.0 { segment.end } else { segment.start };
        let beyond = self.segment_from(problem, leaving, knot, sign);
        let longest = (sign * (beyond.level - self.dual.value[leaving])).max(0.0);
        self.find_row(position);
        self.last_move = (leaving, sign);
        let Some(Blocker { index: entering, length, is_rising }) = self.dual.first_blocker(-sign, longest) else {
            if longest.is_infinite() {
                return Outcome::Infeasible;
            }
            self.dual.advance(-sign * longest);
            self.place(position, leaving, beyond);
            return Outcome::Pivoted;
        };
        self.dual.advance(-sign * length);
        self.find_column(entering);
        let change = (knot - self.primal.value[position]) / self.primal.direction[position];
        let segment = self.segment_from(problem, entering, self.values[entering], if is_rising { 1.0 } else { -1.0 });
        self.exchange(problem, position, knot, (entering, segment), change);
        Outcome::Pivoted
    }

    /// The multiplier of a held variable lies beyond its range, so its value moves on towards the next knot.
    fn primal_step(&mut self, problem: Problem, entering: usize, sign: f64) -> Outcome {
        if !self.may_step() {
            return Outcome::Full;
        }
        let segment = self.segment_from(problem, entering, self.values[entering], sign);
        let next_knot = if sign > 0.0 { segment.end } else { segment.start };
        let longest = sign * (next_knot - self.values[entering]);
        self.find_column(entering);
        self.last_move = (entering, sign);
        let Some(Blocker { index: position, length, is_rising }) = self.primal.first_blocker(sign, longest) else {
            if longest.is_infinite() {
                return Outcome::Unbounded;
            }
            self.primal.advance(sign * longest);
            self.hold(problem, entering, next_knot);
            return Outcome::Pivoted;
        };
        self.find_row(position);
        self.dual.advance((segment.level - self.dual.value[entering]) / self.dual.direction[entering]);
        let knot = if is_rising { self.primal.high[position] } else { self.primal.low[position] };
        self.exchange(problem, position, knot, (entering, segment), sign * length);
        Outcome::Pivoted
    }

    fn segment_from(&self, problem: Problem, variable: usize, knot: f64, sign: f64) -> Segment {
        self.tableau.members[variable].subdifferential(problem).around(knot)[usize::from(sign > 0.0)]
    }

    pub fn find_row(&mut self, position: usize) {
        self.updates.write_row(&self.tableau, std::iter::once((position, 1.0)), &mut self.dual.direction);
        self.dual.find_support();
    }

    pub fn find_column(&mut self, variable: usize) {
        self.updates.write_column(&self.tableau, variable, &mut self.primal.direction);
        self.primal.find_support();
    }

    /// The pivot, whose row and column have been found: the entering variable moves by `change` and takes the position of one
    /// that is now held at a `knot`.
    pub fn exchange(
        &mut self,
        problem: Problem,
        position: usize,
        knot: f64,
        (entering, segment): (usize, Segment),
        change: f64,
    ) {
        let (leaving, _) = self.basis[position];
        let squared_pivot = self.primal.direction[position].powi(2);
        let row_weight = self.dual.edge() / squared_pivot;
        let column_weight = (1.0 + self.primal.edge()) / squared_pivot;
        self.primal.reweigh(row_weight);
        self.dual.reweigh(column_weight);
        self.primal.weight[position] = row_weight;
        self.dual.weight[leaving] = column_weight;

        self.primal.advance(change);
        self.primal.value[position] = self.values[entering] + change;
        self.updates.push(position, &self.primal.direction);
        self.place(position, entering, segment);
        self.hold(problem, leaving, knot);
        if self.phase == Phase::Dual {
            let multiplier = self.dual.value[leaving];
            self.dual.set_range(
                leaving,
                self.dual.low[leaving].min(multiplier),
                self.dual.high[leaving].max(multiplier),
            );
        }
    }

    fn place(&mut self, position: usize, variable: usize, segment: Segment) {
        self.basis[position] = (variable, segment);
        self.slopes[variable] = None;
        self.primal.set_range(position, segment.start, segment.end);
        self.dual.set_range(variable, f64::NEG_INFINITY, f64::INFINITY);
    }

    fn hold(&mut self, problem: Problem, variable: usize, knot: f64) {
        let [below, above] = self.tableau.members[variable].subdifferential(problem).slopes_at(knot);
        self.values[variable] = knot;
        self.slopes[variable] = Some([below, above]);
        self.dual.set_range(variable, below, above);
    }

    /// Writes the point of the present basis, and returns the work of that.
    pub fn write(&mut self, problem: Problem, point: &mut Point) -> f64 {
        let Problem { form, data, scaling, .. } = problem;
        let Tableau { members, variables, .. } = &*self.tableau;
        self.basis.iter().zip(&self.primal.value).for_each(|(&(v, _), &value)| self.values[v] = value);
        self.tableau.write_columns(&self.values, &mut point.x, &mut self.room);
        self.multipliers[..*variables].copy_from_slice(&self.dual.value);
        self.tableau.balance(&mut self.multipliers, &data.linear, &mut self.room);
        // The test takes it on trust that each multiplier is a subgradient at `z`.
        for ((multiplier, slopes), value) in self.multipliers.iter_mut().zip(&self.slopes).zip(&self.dual.value) {
            *multiplier = slopes.map_or(*value, |[below, above]| value.max(below).min(above));
        }
        for &(v, segment) in &self.basis {
            self.multipliers[v] = segment.level;
            self.values[v] = self.values[v].max(segment.start).min(segment.end);
        }
        for (v, member) in members.iter().enumerate().filter(|(_, member)| member.row < form.rows()) {
            let row = member.row;
            point.y[row] = self.multipliers[v] * scaling.row[row];
            if row < form.prox_rows {
                point.z[row] = exactly_at_knot(problem, row, self.values[v]);
                if let [a] = data.matrix[form.matrix.row(row)]
                    && self.slopes[v].is_some()
                {
                    point.x[form.matrix.columns[form.matrix.starts[row]] as usize] =
                        (point.z[row] - data.offset[row]) / a;
                }
            }
        }
        2.0 * self.tableau.solve_work() + MEMBER_WORK * members.len() as f64
    }

    /// After a dual step that nothing stopped.
    pub fn write_dual_ray(&mut self, Problem { form, scaling, .. }: Problem, ray: &mut [f64]) {
        let (_, sign) = self.last_move;
        self.multipliers.iter_mut().zip(&self.dual.direction).for_each(|(own, entry)| *own = -sign * entry);
        self.tableau.balance(&mut self.multipliers, &[], &mut self.room);
        for (member, multiplier) in
            self.tableau.members.iter().zip(&self.multipliers).filter(|(member, _)| member.row < form.rows())
        {
            ray[member.row] = multiplier * scaling.row[member.row];
        }
    }

    /// After a primal step that nothing stopped.
    pub fn write_primal_ray(&mut self, ray: &mut [f64]) {
        let (entering, sign) = self.last_move;
        self.values.fill(0.0);
        self.values[entering] = sign;
        self.basis.iter().zip(&self.primal.direction).for_each(|(&(v, _), entry)| self.values[v] = sign * entry);
        self.tableau.write_columns(&self.values, ray, &mut self.room);
    }
}

/// A row's value in the model's units. Where it is a knot, no rounding takes it off that.
fn exactly_at_knot(Problem { data, scaling, .. }: Problem, row: usize, value: f64) -> f64 {
    let is_at = |knot: &f64| (knot - data.offset[row]) * scaling.row[row] == value;
    [data.lower[row], data.upper[row], 0.0]
        .into_iter()
        .find(is_at)
        .unwrap_or_else(|| value / scaling.row[row] + data.offset[row])
}
