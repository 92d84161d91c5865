//! A stage in the instance's own units.
//!
//! The usual forms are prepared once for a whole family, in units that suit ordinary numbers. Where they give no answer,
//! the model is lowered to balanced cones, and the units are fitted to the instance's data and then to each point that
//! a solve reaches, until one passes the test.

mod least_squares;
mod units;

use self::units::Units;
use crate::algorithm::{Budget, End, Limits, Run, Start, Workspace};
use crate::plan::cost;

/// Each round can move a unit by ten orders of magnitude.
const MOST_ROUNDS: usize = 12;
const OUT_OF_RANGE: &str = "its numbers are out of range in any units; rescale the model";

/// The run is left with the last round's point, and the iterations and work of all rounds.
pub fn solve_in_own_units(run: &mut Run, workspace: &mut dyn Workspace, parameters: &[f64], limits: Limits) -> End {
    let structure = run.instance.structure.clone();
    let form = &structure.form;
    let (least_work, most_work) = cost::round_work(&structure);
    let limits = Limits { work: limits.work.min(most_work), ..limits };
    let mut end = End::failed(OUT_OF_RANGE);
    // The factors of the last instance must not decide this one's answer.
    run.instance.data = form.new_data();
    if run.load(parameters, limits.tolerance).is_err() {
        return end;
    }
    let mut units = Units::of(form, &run.instance.data);
    let mut spent = Budget::new(limits);
    for _ in 0..MOST_ROUNDS {
        units.balance(form, &mut run.instance.data);
        if run.load(parameters, limits.tolerance).is_err() {
            end = End::failed(OUT_OF_RANGE);
            break;
        }
        units.write(form, &run.instance.data, &mut run.instance.own_scaling);
        end = run.solve(workspace, Start::Cold, limits);
        spent.iterations += run.budget.iterations;
        spent.work += run.budget.work.max(least_work);
        if end.status().is_settled() || spent.work > cost::ROUNDS_WORK || limits.deadline.has_passed() {
            break;
        }
        let quality = run.point.assess(run.instance.problem());
        if !units.follow(form, &run.instance.data, &run.point, quality) {
            break;
        }
    }
    run.budget = spent;
    end
}
