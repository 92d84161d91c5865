//! What a case may ask for that the three tables cannot hold. Leaving it out would solve another problem.

use super::script::{Row, Script};
use crate::data::source::Source;
use crate::error::{Error, Result};

const READ: [&str; 7] = ["version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline"];
/// Fields that an optimal power flow does not use, or that record one.
const UNUSED: [&str; 6] = ["areas", "dclinecost", "f", "et", "success", "iterations"];
/// Parts of the names of fields that only describe the network.
const DESCRIPTIVE: [&str; 5] = ["name", "coord", "geo", "gentype", "genfuel"];
const DC_LINE_WIDTH: usize = 17;

/// Refuses fields such as `A`, `l` and `u`, `reserves` or `if`, which add constraints or costs. Returns those left unread.
pub fn check_fields<'a>(source: &Source, script: &Script<'a>) -> Result<Vec<&'a str>> {
    let mut unread = Vec::new();
    for assignment in script.assignments.iter().filter(|assignment| !READ.contains(&assignment.field)) {
        let field = assignment.field;
        let is_local = assignment.target == field;
        let is_harmless = UNUSED.contains(&field) || DESCRIPTIVE.iter().any(|part| field.contains(part));
        if assignment.holds_numbers() && !is_local && !is_harmless {
            let error =
                Error::new(format!("`{field}` may add constraints or costs, for which the tables have no place"));
            return Err(source.locate(assignment.target, error.with_hint("remove it, and state it in the model")));
        }
        unread.push(field);
    }
    Ok(unread)
}

pub fn check_dc_lines(source: &Source, script: &Script) -> Result<()> {
    const STATUS: usize = 2;
    if !script.has("dcline") {
        return Ok(());
    }
    if let Some(line) = script.matrix("dcline", STATUS + 1)?.iter().find(|line| line.values[STATUS] != 0.0) {
        let error = Error::new("the tables have no place for a DC line");
        return Err(source.locate(line.text, error.with_hint("replace it by a generator at each end")));
    }
    script.matrix("dcline", DC_LINE_WIDTH).map(drop)
}

/// Refuses a generator whose real and reactive powers are tied to each other.
pub fn check_generator(source: &Source, generator: &Row) -> Result<()> {
    let column = |column: usize| generator.values.get(column).copied().unwrap_or(0.0);
    let [most_q, least_q, most_p, least_p] = [3, 4, 8, 9].map(column);
    let [p1, p2, least_q1, most_q1, least_q2, most_q2] = [10, 11, 12, 13, 14, 15].map(column);
    // The curve is two straight lines, so it cuts the box of limits only if it cuts off a corner.
    let along = |q1: f64, q2: f64, p: f64| if q1 == q2 { q1 } else { q1 + (q2 - q1) * (p - p1) / (p2 - p1) };
    let keeps_corners = |p: f64| along(most_q1, most_q2, p) >= most_q && along(least_q1, least_q2, p) <= least_q;
    let has_curve = p1 != 0.0 || p2 != 0.0;
    let what = if has_curve && !(keeps_corners(least_p) && keeps_corners(most_p)) {
        "this generator's capability curve"
    } else if least_p < 0.0 && most_p == 0.0 && (least_q != 0.0 || most_q != 0.0) {
        "the constant power factor of this dispatchable load"
    } else {
        return Ok(());
    };
    let error = Error::new(format!("the tables have no place for {what}"));
    Err(source.locate(generator.text, error.with_hint("remove it from the row, and state it in the model")))
}

/// Whether a path of `lines` joins two of the `references`, which fixes the angle between them.
pub fn are_joined(references: &[usize], buses: usize, lines: impl Iterator<Item = [usize; 2]>) -> bool {
    let mut parents: Vec<usize> = (0..buses).collect();
    let root = |parents: &mut [usize], mut bus: usize| {
        while parents[bus] != bus {
            parents[bus] = parents[parents[bus]];
            bus = parents[bus];
        }
        bus
    };
    for ends in lines {
        let [from, to] = ends.map(|bus| root(&mut parents, bus));
        parents[from] = to;
    }
    let mut islands: Vec<usize> = references.iter().map(|&bus| root(&mut parents, bus)).collect();
    islands.sort_unstable();
    islands.windows(2).any(|pair| pair[0] == pair[1])
}
