//! Which of the competing algorithms suits a form. Each is asked whether it takes the form, and what it costs.

use std::sync::Arc;

use super::cost;
use super::data::{Opening, Rival};
use super::trial::Trial;
use crate::algorithm::{ALGORITHMS, Algorithm, Entry, Memory, Start};
use crate::compile::Target;
use crate::model::Method;
use crate::problem::Structure;
use crate::problem::point::Point;

const DEARER: &str = "it took more work on typical instances";

#[derive(Default)]
pub struct Contest {
    pub winner: Option<Winner>,
    pub rivals: Vec<Rival>,
}

#[derive(Clone)]
pub struct Winner {
    pub entry: Entry,
    pub algorithm: Arc<dyn Algorithm>,
    pub structure: Arc<Structure>,
    /// The solution of the typical instance.
    pub typical: Option<Arc<Point>>,
    pub start: Opening,
    /// Its mean on the trial instances, if there are any.
    pub work: Option<f64>,
}

impl Contest {
    /// Without instances to try them on, the first that takes the form wins. So it does among those of a `named` method, if
    /// none solves the instances.
    pub fn hold(structure: &Arc<Structure>, named: Option<Method>) -> Self {
        let mut contest = Self::default();
        let is_plain_form = matches!(structure.form.target, Target::Split | Target::Presolved | Target::Cone);
        if !is_plain_form || (named.is_none() && !cost::is_worth_trials(structure)) {
            return contest;
        }
        let mut untried = None;
        for entry in
            ALGORITHMS.into_iter().filter(|entry| entry.competes && named.is_none_or(|named| named == entry.method))
        {
            let to_beat = contest.winner.as_ref().and_then(|winner| winner.work).unwrap_or(f64::INFINITY);
            let outcome = prepare(entry, structure, named, to_beat).and_then(|candidate| {
                untried.get_or_insert_with(|| candidate.clone());
                try_out(candidate, named, to_beat)
            });
            match outcome.map(|winner| contest.winner.replace(winner)) {
                Ok(beaten) => {
                    contest.rivals.extend(beaten.map(|beaten| Rival::new(beaten.entry.name, beaten.work, DEARER)))
                }
                Err(rival) => contest.rivals.push(rival),
            }
        }
        if contest.winner.is_none() && (named.is_some() || structure.trials.is_empty()) {
            contest.rivals.retain(|rival| untried.as_ref().is_none_or(|first| first.entry.name != rival.algorithm));
            contest.winner = untried;
        }
        contest
    }
}

fn prepare(entry: Entry, structure: &Arc<Structure>, named: Option<Method>, to_beat: f64) -> Result<Winner, Rival> {
    if to_beat < (entry.least_work)(structure) {
        return Err(Rival::new(entry.name, None, "another takes too little work for its set-up to pay"));
    }
    let memory = if named.is_some() { Memory::Ample } else { Memory::Modest };
    let algorithm =
        (entry.prepare)(structure, memory).ok_or_else(|| Rival::new(entry.name, None, "it does not take this form"))?;
    let expected = algorithm.expected_work();
    if named.is_none() && expected.is_some_and(|work| work >= cost::most_expected_work(structure, to_beat)) {
        return Err(Rival::new(entry.name, expected, "it is expected to take too much work to be worth a trial"));
    }
    Ok(Winner { entry, algorithm, structure: structure.clone(), typical: None, start: Opening::Cold, work: None })
}

/// The candidate with its better start, if that takes less work than `to_beat`.
fn try_out(candidate: Winner, named: Option<Method>, to_beat: f64) -> Result<Winner, Rival> {
    let Winner { entry, algorithm, structure, .. } = &candidate;
    let lost = |work: Option<f64>, why: &str| Rival::new(entry.name, work.or(algorithm.expected_work()), why);
    if structure.trials.is_empty() {
        return Err(lost(None, "there is no instance to try it on, and another comes first"));
    }
    let budget = if named.is_some() { cost::named_trial_budget(structure) } else { cost::shortcut_budget(structure) };
    let mut trial = Trial::new(structure, algorithm.clone());
    let typical = trial.find_typical(budget.min(cost::FIRST_TRIAL_PATIENCE * to_beat));
    let typical = typical.ok_or_else(|| lost(None, "it solved no typical instance within its budget"))?;

    let mut best = (typical.work, Opening::Cold);
    if typical.next < structure.trials.len() {
        best.0 = f64::INFINITY;
        let starts = [(Start::Typical(&typical.point), Opening::Typical), (Start::Cold, Opening::Cold)];
        for (start, opening) in starts {
            let work =
                trial.mean_work(typical.next, start, budget.min(cost::TRIAL_PATIENCE * to_beat.min(best.0)), budget);
            best = if work < best.0 { (work, opening) } else { best };
        }
    }
    let (work, start) = best;
    if work >= to_beat {
        // A trial that was cut short shows only that it is dearer.
        return Err(lost(Some(if work < cost::TRIAL_PATIENCE * to_beat { work } else { typical.work }), DEARER));
    }
    Ok(Winner { typical: Some(typical.point), start, work: Some(work), ..candidate })
}
