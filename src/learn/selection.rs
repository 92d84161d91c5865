//! Choices by counted work on sample instances: which method, and which learned parts to keep.

use super::plan::Baseline;
use crate::error::Result;
use crate::model::{Method, Recipe};
use crate::solve::engine::Engine;
use crate::solve::instances::Instances;
use crate::solve::learned::{Learned, Routing, Start};
use crate::solve::structure::Structure;
use crate::solve::{Options, Solver, Status};

/// A component must save this share of the work to be kept.
const LEAST_GAIN: f64 = 0.02;

/// The mean counted work and iterations of a solver. An instance that it leaves open counts with all that it spent.
pub fn measure(engine: &Engine, instances: &Instances, tolerance: f64) -> Result<Baseline> {
    let options = Options { tolerance, ..Options::default() };
    let mut each = instances
        .solve(engine, &options, |_, solution| (solution.status, solution.iterations as f64, solution.work))?;
    each.retain(|(status, ..)| !matches!(status, Status::Infeasible | Status::Unbounded));
    let count = each.len().max(1) as f64;
    let (iterations, work) = each
        .iter()
        .fold((0.0, engine.family.work().check), |sum, each| (sum.0 + each.1 / count, sum.1 + each.2 / count));
    Ok(Baseline { iterations, work, direct_work: None })
}

impl Solver {
    /// The untrained solver to start from: the one at hand, or where no method is named, the one with the least work.
    pub(super) fn choose_method(&self, pilot: &Instances, notes: &mut Vec<String>) -> Result<(Engine, Baseline)> {
        let (engine, tolerance) = (self.engine.with_learned(Learned::default()), self.options.tolerance);
        let mut baseline = measure(&engine, pilot, tolerance)?;
        let routed = engine.with_learned(Learned { routing: Routing::Direct, ..Learned::default() }).routed();
        baseline.direct_work =
            routed.direct.is_some().then(|| measure(&routed, pilot, tolerance)).transpose()?.map(|direct| direct.work);
        let other = if engine.recipe.method == Method::Admm { Method::ProxGradient } else { Method::Admm };
        let structure = (engine.hands_over && self.trained.is_none())
            .then(|| Structure::new(&engine.model, &Recipe::new(other)).ok())
            .flatten();
        let Some(structure) = structure else { return Ok((engine, baseline)) };
        let rival = Engine::with_parts(engine.model.clone(), structure, Recipe::new(other), Learned::default(), false);
        let rival_baseline = measure(&rival, pilot, tolerance)?;
        let (chosen, passed_over) =
            if rival_baseline.work < baseline.work.min(baseline.direct_work.unwrap_or(f64::INFINITY)) {
                ((rival, rival_baseline), (engine, baseline))
            } else {
                ((engine, baseline), (rival, rival_baseline))
            };
        notes.extend((passed_over.1.work > chosen.1.work).then(|| {
            format!(
                "chose {}: untrained, {} needs {:.1} times its work",
                chosen.0.recipe.method,
                passed_over.0.recipe.method,
                passed_over.1.work / chosen.1.work
            )
        }));
        Ok(chosen)
    }
}

/// Drops components and trained steps, one at a time, for as long as the solver is no slower without them.
pub fn keep_what_pays(
    untrained: &Engine,
    mut learned: Learned,
    instances: &Instances,
    tolerance: f64,
    notes: &mut Vec<String>,
) -> Result<Learned> {
    let work_of = |learned: &Learned| {
        measure(&untrained.with_learned(learned.clone()), instances, tolerance).map(|measured| measured.work)
    };
    let (mut work, has_steps) = (work_of(&learned)?, untrained.recipe.step_count().is_some());
    let without = |learned: &Learned, k: usize| match k {
        0 => learned.start.is_some().then(|| ("the warm start", Learned { start: None, ..learned.clone() })),
        1 => learned.metric.is_some().then(|| ("the metric", Learned { metric: None, ..learned.clone() })),
        2 => (!learned.schedule.is_empty())
            .then(|| ("the schedule", Learned { schedule: Vec::new(), ..learned.clone() })),
        _ => (learned.steps >= 4 && !has_steps).then(|| {
            let steps = learned.steps * 2 / 3;
            (
                "a third of the trained steps",
                Learned { steps, schedule: learned.schedule.iter().take(steps).copied().collect(), ..learned.clone() },
            )
        }),
    };
    for k in [3, 3, 2, 0, 1, 3] {
        let Some((name, smaller)) = without(&learned, k) else { continue };
        let smaller_work = work_of(&smaller)?;
        if smaller_work < work * if k == 3 { 1.0 } else { 1.0 + LEAST_GAIN } {
            notes.extend((k < 3).then(|| format!("dropped {name}, which did not pay for its work")));
            (learned, work) = (smaller, smaller_work);
        }
    }
    if learned.parts().is_empty() || work > (1.0 - LEAST_GAIN) * work_of(&Learned::default())? {
        notes.push("nothing that was learned pays on this family, so the steps stay untrained".into());
        return Ok(Learned::default());
    }
    Ok(learned)
}

/// Puts a direct route ahead of the steps if that takes less work. `start` may guess its active set, even where it
/// did not pay for the steps.
pub fn choose_routing(
    untrained: &Engine,
    learned: Learned,
    start: Option<Start>,
    instances: &Instances,
    tolerance: f64,
    notes: &mut Vec<String>,
) -> Result<Learned> {
    let Some(direct) = untrained.hands_over.then(|| untrained.family.structure.direct()).flatten() else {
        return Ok(learned);
    };
    let work_of = |learned: &Learned| {
        measure(&untrained.with_learned(learned.clone()).routed(), instances, tolerance).map(|measured| measured.work)
    };
    let (stepped, routed) = (
        Learned { routing: Routing::Steps, ..learned.clone() },
        Learned { routing: Routing::Direct, ..learned.clone() },
    );
    let (steps_work, direct_work) = (work_of(&stepped)?, work_of(&routed)?);
    let guided = Learned { routing: Routing::DirectFromStart, start, steps: learned.steps.max(1), ..learned };
    let guided_work = if guided.start.is_some() && direct.takes_guesses() { work_of(&guided)? } else { f64::INFINITY };
    let (best, work, from) = if guided_work < (1.0 - 5.0 * LEAST_GAIN) * direct_work {
        (guided, guided_work, ", from the warm start")
    } else {
        (routed, direct_work, "")
    };
    if steps_work < work {
        return Ok(stepped);
    }
    notes.push(format!(
        "{} runs first{from}: the trained steps need {:.1} times its work, so they only stand behind it",
        direct.method(),
        steps_work / work
    ));
    Ok(best)
}
