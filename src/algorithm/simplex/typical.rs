//! Finds the optimal basis of the family's mean instance, by the method itself from a crash basis.

use std::sync::Arc;

use super::pivots::{Outcome, Pivots};
use super::tableau::{Member, Tableau};
use crate::problem::{Instance, Problem, Structure};

/// The work that the search may take: about half a second.
const SET_UP_WORK: f64 = 5e9;
/// It makes a new tableau after so many pivots, and expects to make so many.
const PIVOTS_BETWEEN_TABLEAUS: usize = 400;
const USUAL_TABLEAUS: f64 = 4.0;
/// In the crash, a pivot must be at least this, and one in a column without bounds counts for so many times its size.
const LEAST_PIVOT: f64 = 1e-6;
const FREE_COLUMN_BONUS: f64 = 100.0;

pub fn find_typical_tableau(structure: &Arc<Structure>) -> Option<Tableau> {
    let form = &structure.form;
    (USUAL_TABLEAUS * form.width as f64 * structure.check_work <= SET_UP_WORK).then_some(())?;
    let mut instance = Instance::new(structure);
    let has_mean = mean(&structure.examples).is_some_and(|parameters| instance.load(&parameters).is_ok());
    let problem = if has_mean { instance.problem() } else { Problem::typical(structure) };
    find_tableau(problem, Arc::new(crash(problem)?))
}

/// `None` if that takes too long. Where the instance has no solution, it is the basis that shows so.
pub fn find_tableau(problem: Problem, mut tableau: Arc<Tableau>) -> Option<Tableau> {
    let mut work = 0.0;
    loop {
        work += tableau.held as f64 * tableau.solve_work();
        let mut pivots = Pivots::with_capacity(tableau, PIVOTS_BETWEEN_TABLEAUS);
        pivots.start(problem);
        let outcome = std::iter::repeat_with(|| pivots.step(problem)).find(|&outcome| outcome != Outcome::Pivoted)?;
        work += pivots.take_work();
        (work <= SET_UP_WORK).then_some(())?;
        let reached = rebase(problem, &pivots)?;
        if outcome != Outcome::Full {
            return Some(reached);
        }
        tableau = Arc::new(reached);
    }
}

fn mean(instances: &[Vec<f64>]) -> Option<Vec<f64>> {
    let entry = |k: usize| instances.iter().map(|instance| instance[k]).sum::<f64>() / instances.len() as f64;
    Some((0..instances.first()?.len()).map(entry).collect())
}

/// Holds the equalities, then the bounds of single columns, and then whatever rows fix the columns that are left.
fn crash(problem: Problem) -> Option<Tableau> {
    let form = problem.form;
    let member = |row: usize| Member { row, piece: 1 };
    let columns = (form.rows()..form.rows() + form.width).map(member).collect();
    let tableau = Arc::new(Tableau::new(problem, columns, (0..form.rows()).map(member).collect())?);
    let mut pivots = Pivots::with_capacity(tableau, form.width.min(form.rows()));
    pivots.start(problem);

    let lone_column = |row: usize| {
        if let [column] = form.matrix.columns[form.matrix.row(row)] { Some(column as usize) } else { None }
    };
    let mut bonus = vec![FREE_COLUMN_BONUS; form.width];
    (0..form.prox_rows).filter_map(lone_column).for_each(|column| bonus[column] = 1.0);
    let (lone, others): (Vec<_>, Vec<_>) = (0..form.prox_rows).partition(|&row| lone_column(row).is_some());
    let mut open_columns = form.width;
    for row in form.equalities().chain(lone).chain(others) {
        let knot = member(row).subdifferential(problem).knot_near(1);
        let is_fixed = row < form.prox_rows && lone_column(row).is_some_and(|column| bonus[column] == 0.0);
        if open_columns == 0 || is_fixed {
            continue;
        }
        pivots.find_row(row);
        let entries = &pivots.dual.direction;
        let candidates = (0..form.width).filter(|&column| bonus[column] > 0.0 && entries[column].abs() > LEAST_PIVOT);
        let score = |column: usize| bonus[column] * entries[column].abs();
        if let Some(column) = candidates.max_by(|&a, &b| score(a).total_cmp(&score(b))) {
            let segment = pivots.tableau.members[column].subdifferential(problem).segment_near(0);
            pivots.find_column(column);
            pivots.exchange(problem, row, knot, (column, segment), 0.0);
            bonus[column] = 0.0;
            open_columns -= 1;
        }
    }
    rebase(problem, &pivots)
}

/// The tableau of the basis that some pivots have reached. Columns that need holding no more are let go.
fn rebase(problem: Problem, pivots: &Pivots) -> Option<Tableau> {
    let members = &pivots.tableau.members;
    let mut is_basic = vec![false; members.len()];
    let mut basic = Vec::new();
    for &(v, segment) in &pivots.basis {
        is_basic[v] = true;
        if members[v].row < problem.form.rows() {
            basic.push(Member { piece: members[v].subdifferential(problem).index_of_segment(segment), ..members[v] });
        }
    }
    let at_its_knot =
        |v: usize| Member { piece: members[v].subdifferential(problem).index_of_knot(pivots.values[v]), ..members[v] };
    let mut held: Vec<Member> = (0..members.len()).filter(|&v| !is_basic[v]).map(at_its_knot).collect();
    held.sort_by_key(|member| member.row);
    basic.sort_by_key(|member| member.row);
    Tableau::new(problem, held, basic)
}
