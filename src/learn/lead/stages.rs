//! Puts the trained algorithms in order.

use std::cmp::Ordering;

use super::practice::{Practice, Runner};
use super::starts::Candidate;
use crate::learn::score::Score;

use crate::algorithm::Learns;
use crate::model::Method;
use crate::plan::{Lead, Opening, Role, Stage, UNDERSTUDY, cost};

/// The budgets that are tried for an algorithm with an interior point behind it, against that one's mean work.
const BUDGET_SHARES: [f64; 4] = [0.25, 0.5, 1.0, 2.0];

const WHY: &str = "it took the least work on held-out instances";

/// The best algorithm alone, or the best other one with the interior point behind it.
pub fn choose(candidates: &[Candidate], practice: &Practice, named: Option<Method>) -> Lead {
    let by_score = |a: &&Candidate, b: &&Candidate| a.score.value.total_cmp(&b.score.value);
    let ends_inside = |own: &&Candidate| own.runner.untrained.ends_inside();
    let best = candidates.iter().min_by(by_score).expect("a lead is trained only with a candidate");
    let structure = &best.runner.structure;
    let (role, budget) = match named {
        Some(_) => (Role::Main, cost::named_budget(structure)),
        None => (Role::Shortcut, cost::shortcut_budget(structure)),
    };
    let alone =
        || Lead::new(structure, best.runner.guide.clone(), vec![stage(&best.runner, role, budget, best.score, WHY)]);
    let first = candidates.iter().filter(|own| !ends_inside(own)).min_by(by_score);
    let (Some(first), Some(behind), None) = (first, candidates.iter().find(ends_inside), named) else { return alone() };

    // The two share one forecast, which the simplex can use only with anchors of its own.
    let shared = behind.runner.guide.forecast.as_ref().filter(|_| first.runner.entry.learns != Learns::Bases);
    let own = shared.map_or_else(|| first.untrained.clone(), |forecast| first.untrained.with_forecast(forecast));
    // Those that are handed over are unusual, so the typical start is no help to them.
    let cold = Runner { opening: Opening::Cold, ..behind.untrained.clone() };
    let trained = if behind.runner.guide.forecast.is_some() { &behind.runner } else { &cold };
    let pairs = [(&first.runner, &cold), (&own, trained), (&first.untrained, trained)];
    let budgets = |behind: Score| {
        let usual = cost::pivoting_budget(first.score.mean, behind.mean);
        BUDGET_SHARES.map(|share| share * behind.mean).into_iter().filter(move |&own| own < usual).chain([usual]).rev()
    };
    let tried = pairs.into_iter().flat_map(|(first, behind)| {
        let of_behind = practice.score(behind);
        budgets(of_behind).map(move |own| {
            (practice.score_stages(&[(first, own), (behind, practice.patience)]), first, own, behind, of_behind)
        })
    });
    // A shorter tail must not be bought with a slower usual instance.
    let usual = practice.score(&first.untrained).median;
    let rank = |score: &Score| (score.median > usual, score.value);
    match tried.min_by(|a, b| rank(&a.0).partial_cmp(&rank(&b.0)).unwrap_or(Ordering::Equal)) {
        Some((score, first, own, behind, of_behind)) if !ends_inside(&best) || rank(&score) < rank(&best.score) => {
            let guide = if behind.guide.forecast.is_some() { &behind.guide } else { &first.guide }.clone();
            let stages = vec![
                stage(first, role, own.min(budget), score, WHY),
                stage(behind, Role::Fallback, budget, of_behind, UNDERSTUDY),
            ];
            Lead::new(structure, guide, stages)
        }
        _ => alone(),
    }
}

fn stage(runner: &Runner, role: Role, budget: f64, score: Score, why: &str) -> Stage {
    let stage = Stage::new(runner.entry.name, role, runner.structure.form.target, why);
    Stage { start: runner.opening, budget: Some(budget), work: Some(score.mean), ..stage }
}
