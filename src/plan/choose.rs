//! The one place where a method is chosen.

use std::sync::Arc;

use serde::Deserialize;

use super::catalogue::Catalogue;
use super::contest::{Contest, Winner};
use super::cost;
use super::data::{Opening, Plan, Rival, Role, Stage};
use super::steps::Steps;
use super::trial::Trial;
use crate::algorithm::first_order::Scheme;
use crate::algorithm::{clarabel, envelope, interior_point};
use crate::compile::{BlockTerm, Cones, Target};
use crate::error::{Error, Result};
use crate::model::{Method, Recipe};
use crate::problem::Structure;
use crate::prox::Block;

/// What may run beside the main method.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    /// Only the method itself, once more in the instance's own units.
    Named,
    /// Whatever gives an answer soonest.
    Open(Shortcut),
    /// Only what ends on a point of the method's own form, for training to learn from.
    Teacher(Shortcut),
}

/// Whether the best competing algorithm runs ahead of the steps. The names in quotes are those of solver format 1.
#[derive(Clone, Copy, PartialEq, Deserialize)]
pub enum Shortcut {
    /// If it takes less work than they do on the typical instances.
    #[serde(rename = "by_trial")]
    ByTrial,
    #[serde(rename = "steps")]
    Never,
    #[serde(rename = "direct")]
    Always,
    /// From the learned start.
    #[serde(rename = "direct_from_start")]
    Predicted,
}

/// Makes the plan around some `steps`, or else around the first-order method with the least expected work.
pub fn choose(catalogue: &Catalogue, steps: Option<Steps>, scope: Scope) -> Result<(Steps, Plan)> {
    let steps = steps.map_or_else(|| cheapest_steps(catalogue), Ok)?;
    let mut plan = Plan { stages: Vec::new(), passed_over: steps.rival.iter().cloned().collect() };
    let mut main = main_stage(&steps, scope);
    if let Some(surrogate) = &steps.envelope {
        let stage = Stage::new(envelope::NAME, Role::Shortcut, main.form, "it was trained");
        plan.stages.push(Stage { learned: surrogate.parts(), ..stage });
        main.start = Opening::Previous;
    }
    match (scope, &steps.lead) {
        (_, Some(lead)) if steps.recipe.method.is_direct() => main = lead.stages[0].clone(),
        (Scope::Open(_), Some(lead)) => plan.stages.extend_from_slice(&lead.stages),
        _ if steps.recipe.method.is_direct() => main = named_winner(catalogue, &steps, &mut plan)?,
        (Scope::Open(shortcut) | Scope::Teacher(shortcut), _)
            if shortcut != Shortcut::Never && steps.recipe.method.has_steps() =>
        {
            add_shortcut(catalogue, &steps, scope, &mut main, &mut plan)
        }
        _ => {}
    }
    let fallbacks = match scope {
        Scope::Open(_) => fallbacks(&steps, &main),
        Scope::Named => rescaled(&steps, &main).into_iter().collect(),
        Scope::Teacher(_) => Vec::new(),
    };
    plan.stages.push(main);
    plan.stages.extend(fallbacks);
    Ok((steps, plan))
}

fn cheapest_steps(catalogue: &Catalogue) -> Result<Steps> {
    let split = catalogue.structure(Target::Split, Cones::Fixed)?;
    let splitting = Scheme::new(&split, Method::Admm)?;
    let shortcut_work = || {
        let contest = best_contest(catalogue, &split, None);
        contest.winner.as_ref().map_or(f64::INFINITY, |winner| winner.work.unwrap_or(0.0))
    };
    let smooth = || Scheme::new(&catalogue.structure(Target::Smooth, Cones::Fixed)?, Method::ProxGradient);
    let gradient = cost::gradient_steps_may_pay(&splitting, shortcut_work).then(smooth).and_then(Result::ok);
    let steps = |method: Method, scheme: &Arc<Scheme>, why| {
        Steps::on(&catalogue.model, scheme.clone(), Recipe::new(method), why)
    };
    let rival = |method: Method, scheme: &Scheme| {
        Rival::new(method.name(), Some(cost::steps_work(scheme)), "its steps are expected to take more work")
    };
    if let Some(gradient) =
        gradient.as_ref().filter(|gradient| cost::steps_work(gradient) < cost::steps_work(&splitting))
    {
        let why = "the objective is smooth but for simple terms, and gradient steps cost less than factoring";
        return Ok(Steps {
            rival: Some(rival(Method::Admm, &splitting)),
            ..steps(Method::ProxGradient, gradient, why)
        });
    }
    let why = match cost::factors_for_each_solve(&split) {
        true => "it takes any model, and its linear system is cheap enough to factor for each solve",
        false => "it takes any model, and its linear system is factored only once",
    };
    Ok(Steps {
        rival: gradient.map(|scheme| rival(Method::ProxGradient, &scheme)),
        ..steps(Method::Admm, &splitting, why)
    })
}

fn main_stage(steps: &Steps, scope: Scope) -> Stage {
    let scheme = &*steps.first_order.scheme;
    let method = steps.recipe.method;
    let is_predicted =
        steps.first_order.learned.start.is_some() || steps.descent_net.as_ref().is_some_and(|net| net.start.is_some());
    let stage = Stage {
        start: if is_predicted { Opening::Predicted } else { Opening::Cold },
        learned: steps.own_parts(),
        ..Stage::new(method.name(), Role::Main, scheme.structure.form.target, steps.why)
    };
    let budget = match scope {
        Scope::Named => cost::lone_steps_budget(scheme),
        Scope::Open(_) => cost::backed_steps_budget(scheme),
        Scope::Teacher(_) => cost::teaching_budget(scheme),
    };
    match method {
        Method::Clarabel => Stage { work: Some(clarabel::expected_work(&scheme.structure)), ..stage },
        Method::Descent => stage,
        _ => Stage { budget: Some(budget), work: Some(cost::steps_work(scheme)), ..stage },
    }
}

/// The contest on the presolved form, or else on the steps' own. Where that has no winner, and the form has a maximum that no competitor takes as a
/// block, it is the one on the cone form, which states that in plain rows.
fn best_contest(catalogue: &Catalogue, structure: &Arc<Structure>, named: Option<Method>) -> Arc<Contest> {
    let may_presolve = structure.form.gains_by_presolve && (structure.is_parametric || named.is_some());
    if let Some(Ok(presolved)) = may_presolve.then(|| catalogue.structure(Target::Presolved, Cones::Fixed))
        && let contest = catalogue.contest(&presolved, named)
        && contest.winner.is_some()
    {
        return contest;
    }
    let own = catalogue.contest(structure, named);
    let is_maximum = |block: &BlockTerm| matches!(block.function, Block::Max | Block::NormInf | Block::SumLargest(_));
    let may_help = (structure.is_parametric || named.is_some()) && structure.form.blocks.iter().any(is_maximum);
    match (own.winner.is_none() && may_help).then(|| catalogue.structure(Target::Cone, Cones::Fixed)) {
        Some(Ok(cones)) => catalogue.contest(&cones, named),
        _ => own,
    }
}

/// The form on which the competing algorithms run, if any does.
pub fn contested_form(catalogue: &Catalogue, named: Option<Method>) -> Result<Option<Arc<Structure>>> {
    let contest = best_contest(catalogue, &catalogue.structure(Target::Split, Cones::Fixed)?, named);
    Ok(contest.winner.as_ref().map(|winner| winner.structure.clone()))
}

fn stage_of(winner: &Winner, role: Role, budget: f64, why: &str) -> Stage {
    let stage = Stage::new(winner.entry.name, role, winner.structure.form.target, why);
    Stage { start: winner.start, budget: Some(budget), work: winner.work.or(winner.algorithm.expected_work()), ..stage }
}

/// The main stage for a method that stands for several algorithms.
fn named_winner(catalogue: &Catalogue, steps: &Steps, plan: &mut Plan) -> Result<Stage> {
    let method = steps.recipe.method;
    let contest = best_contest(catalogue, steps.structure(), Some(method));
    plan.passed_over.extend_from_slice(&contest.rivals);
    if let Some(winner) = &contest.winner {
        return Ok(stage_of(winner, Role::Main, cost::named_budget(&winner.structure), steps.why));
    }
    let needs = match method {
        Method::ActiveSet => {
            "bounds, `abs` and `pos`, beside a strictly convex quadratic, one with terms on single variables only, or a linear objective under fixed matrices"
        }
        _ => {
            "scalar functions, norms, maxima, `log_sum_exp`, second-order, exponential and power cones, and small semidefinite matrices"
        }
    };
    let model = &*catalogue.model;
    Err(Error::new(format!("`{method}` cannot take this model"))
        .with_hint(format!("it takes {needs}; `admm` takes any model"))
        .at(model.block_span.as_ref().filter(|_| model.recipe.as_ref() == Some(&steps.recipe))))
}

fn add_shortcut(catalogue: &Catalogue, steps: &Steps, scope: Scope, main: &mut Stage, plan: &mut Plan) {
    let contest = match scope {
        Scope::Teacher(_) | Scope::Open(Shortcut::Predicted) => catalogue.contest(steps.structure(), None),
        _ => best_contest(catalogue, steps.structure(), None),
    };
    plan.passed_over.extend_from_slice(&contest.rivals);
    let Some(winner) = &contest.winner else { return };
    let mut stage = stage_of(winner, Role::Shortcut, cost::shortcut_budget(&winner.structure), "");
    stage.why = match (scope, winner.work) {
        // An interior point is no state of a splitting.
        (Scope::Teacher(_), _) if winner.algorithm.ends_inside() => return,
        (Scope::Open(Shortcut::ByTrial), Some(work)) => {
            let steps_work = Trial::steps_work(&steps.first_order, work);
            main.work = steps_work;
            if steps_work.is_some_and(|steps_work| steps_work < work) {
                let why = "it took more work than the steps on typical instances";
                return plan.passed_over.push(Rival::new(winner.entry.name, Some(work), why));
            }
            "it took less work than the steps on typical instances"
        }
        (Scope::Open(Shortcut::Always | Shortcut::Predicted), _) => "it took less work than the trained steps",
        _ => "the model's structure suits it",
    }
    .to_owned();
    if scope == Scope::Open(Shortcut::Predicted) && stage.form == main.form {
        stage.start = Opening::Predicted;
    }
    let understudy = (winner.entry.method == Method::ActiveSet && matches!(scope, Scope::Open(_)))
        .then(|| understudy(&contest, &mut stage));
    plan.stages.push(stage);
    plan.stages.extend(understudy);
}

pub const UNDERSTUDY: &str = "it depends little on how many constraints are active";

/// The pivots of an unusual instance can be very many, where an interior point takes its usual few steps.
fn understudy(contest: &Contest, pivoting: &mut Stage) -> Stage {
    let name = interior_point::ENTRY.name;
    let stage = Stage { budget: pivoting.budget, ..Stage::new(name, Role::Fallback, pivoting.form, UNDERSTUDY) };
    let work = contest.rivals.iter().find(|rival| rival.algorithm == name).and_then(|rival| rival.work);
    if let (Some(budget), Some(own), Some(work)) = (&mut pivoting.budget, pivoting.work, work) {
        *budget = budget.min(cost::pivoting_budget(own, work));
    }
    Stage { work, ..stage }
}

/// Clarabel stands behind a method that is not named.
fn fallbacks(steps: &Steps, main: &Stage) -> Vec<Stage> {
    let fallback = |algorithm: &str, why: &str| Stage::new(algorithm, Role::Fallback, Target::Cone, why);
    let mut stages = vec![
        fallback(clarabel::ENTRY.name, "it takes any model, and depends little on its conditioning"),
        Stage {
            start: Opening::Previous,
            budget: Some(cost::AFTER_CLARABEL * cost::backed_steps_budget(&steps.first_order.scheme)),
            ..fallback(Method::Admm.name(), "steps can finish a point that nearly passes")
        },
        Stage { units: Cones::Balanced, ..fallback(clarabel::ENTRY.name, OWN_UNITS) },
    ];
    if steps.recipe.method.has_steps() {
        stages.push(Stage {
            form: main.form,
            start: Opening::Resumed,
            budget: Some(cost::RESUMED_SHARE * cost::lone_steps_budget(&steps.first_order.scheme)),
            ..fallback(&main.algorithm, "nothing else is left")
        });
    }
    stages
}

const OWN_UNITS: &str = "the instance may need units of its own";

/// A named method once more, if it depends on the units.
fn rescaled(steps: &Steps, main: &Stage) -> Option<Stage> {
    let algorithm = match steps.recipe.method {
        Method::Newton => interior_point::ENTRY.name,
        Method::Admm | Method::DouglasRachford | Method::Clarabel if !steps.recipe.plain => &main.algorithm,
        _ => return None,
    };
    Some(Stage {
        units: Cones::Balanced,
        budget: main.budget,
        ..Stage::new(algorithm, Role::Fallback, main.form, OWN_UNITS)
    })
}
