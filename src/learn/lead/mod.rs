//! Trains the stages that answer as a rule: the competing algorithms ahead of the first-order steps.
//!
//! | File | Holds |
//! |---|---|
//! | `practice` | The counted work of some stages, by which every choice here is made |
//! | `examples` | Solved instances |
//! | `subspace`, `regression` | The linear and the network forecast |
//! | `errors` | A forecast's uncertainty |
//! | `anchors` | The bases that the simplex keeps |
//! | `tuning` | The interior point's margins and schedule |
//! | `starts` | The search for each algorithm's best start |
//! | `stages` | Which algorithms run, and with what budget |
//! | `saved` | The arrays of a saved solver |

mod anchors;
mod errors;
mod examples;
mod practice;
mod regression;
mod saved;
mod stages;
mod starts;
mod subspace;
mod tuning;

use std::sync::Arc;

use self::examples::Examples;
use self::practice::{Practice, Runner};
use self::starts::{Candidate, Starts};
use super::score::{PILOT_INSTANCES, Score, score};
use super::settings::{Training, Watch};
use super::supply::{Purpose, Supply};
use super::train::too_few_solvable;
use super::trainer::Trainer;
use crate::algorithm::guide::Guide;
use crate::algorithm::{ALGORITHMS, Entry, Learns, Limits, Memory};
use crate::error::Result;
use crate::model::{Component, Method};
use crate::plan::{Lead, Opening, Trial, contested_form, cost};
use crate::problem::Structure;
use crate::solve::Solver;
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;

/// The most examples, the work of solving them, and the numbers that they may take up.
const MOST_EXAMPLES: usize = 8000;
const SOLVING_WORK: f64 = 1.5e11;
const MOST_NUMBERS: usize = 25_000_000;
const FEWEST_EXAMPLES: usize = 32;
/// The work between two reports of progress.
const PIECE_WORK: f64 = 5e9;
/// Examples are solved to this share of the tolerance, within this range.
const ACCURACY_SHARE: f64 = 0.1;
const ACCURACY: (f64, f64) = (1e-6, 1e-4);
/// One practice takes this work, but has this range of instances.
const PRACTICE_WORK: f64 = 1.5e9;
const PRACTICE_INSTANCES: (usize, usize) = (48, 400);
/// An algorithm gets so many times the untrained solver's mean work for one instance.
const PATIENCE: f64 = 20.0;
/// It is not trained if it takes so many times that work on the first few instances.
const HOPELESS: f64 = 5.0;

/// What the `solver` block asks for. Without any `learn` line, all is tried and only what pays is kept.
#[derive(Clone, Default)]
struct Wanted {
    named: Option<Method>,
    is_automatic: bool,
    start: bool,
    hidden: Option<Vec<usize>>,
    schedule: bool,
}

impl Wanted {
    fn of(setup: &Setup) -> Self {
        let named = Some(setup.recipe.method).filter(|method| method.is_direct());
        let is_automatic = setup.recipe.learn.is_empty();
        let mut wanted = Self { named, is_automatic, start: is_automatic, hidden: None, schedule: is_automatic };
        for component in &setup.recipe.learn {
            match component {
                Component::WarmStart { hidden } => (wanted.start, wanted.hidden) = (true, hidden.clone()),
                _ => wanted.schedule = true,
            }
        }
        wanted
    }

    fn allows(&self, entry: &Entry) -> bool {
        let needs_schedule = self.schedule && !self.is_automatic;
        entry.competes
            && self.named.is_none_or(|named| named == entry.method)
            && (!needs_schedule || entry.learns == Learns::Path)
    }
}

/// A lead, and how many instances it learned from and had to leave out.
pub struct Outcome {
    pub lead: Arc<Lead>,
    pub instances: usize,
    pub left_out: usize,
}

impl Solver {
    /// `None` if no competing algorithm comes near the `rival`.
    pub(super) fn train_lead(
        &self,
        rival: &Setup,
        supply: &Supply,
        training: &Training,
        watch: &mut Watch,
    ) -> Result<Option<Outcome>> {
        let wanted = Wanted::of(rival);
        let tolerance = self.options.tolerance;
        let Some(structure) = contested_form(&rival.program.catalogue, wanted.named)? else { return Ok(None) };
        watch.tell("trying the algorithms", 0.0, None);
        let pilot = supply.take(self, Purpose::Training, PILOT_INSTANCES)?;
        let usual = score(rival, &pilot, tolerance)?.mean;
        let patience = PATIENCE * usual;
        let runners = hopeful_runners(&structure, &wanted, &Practice::new(pilot, tolerance, patience), usual);
        // An interior point's answers change smoothly with the parameters, even where they are not unique.
        let Some(teacher) = runners.iter().max_by_key(|runner| runner.untrained.ends_inside()) else { return Ok(None) };
        let accuracy = (ACCURACY_SHARE * tolerance).clamp(ACCURACY.0, ACCURACY.1);
        let limits = Limits::new(accuracy, cost::shortcut_budget(&structure).max(patience));

        let inputs = self.model().parameter_len();
        let practice_count = ((PRACTICE_WORK / usual) as usize).clamp(PRACTICE_INSTANCES.0, PRACTICE_INSTANCES.1);
        let mut unseen = Examples::new(inputs);
        unseen.add(&supply.take(self, Purpose::Validation, practice_count)?, teacher, limits);
        let outputs = structure.form.width + structure.form.rows();
        let most = MOST_NUMBERS / inputs.max(outputs);
        let affordable = ((SOLVING_WORK / usual) as usize).min(MOST_EXAMPLES);
        let drawn = training.samples.filter(|_| training.data.is_none());
        let count = drawn.unwrap_or(affordable).min(most).max(drawn.map_or(FEWEST_EXAMPLES, |_| 1));
        let all = supply.take(self, Purpose::Training, count)?;
        let (examples, tried) = solve_examples(&all, teacher, limits, (PIECE_WORK / usual) as usize, watch);
        if examples.len() < 2 || unseen.len() == 0 {
            return wanted.named.map_or(Ok(None), |_| Err(too_few_solvable(examples.len(), tried)));
        }

        let repeated = (0..unseen.len()).cycle().take(unseen.len().max(PRACTICE_INSTANCES.0));
        let practice = Practice::new(unseen.instances.select(repeated), tolerance, patience);
        let trainer = Trainer::new("forecast", training, watch);
        let starts = Starts::new(self.model(), &practice, &examples, &unseen, &wanted, trainer);
        let candidates: Vec<Candidate> = starts.train(&runners);
        let lead = Arc::new(stages::choose(&candidates, &practice, wanted.named));
        Ok(Some(Outcome { lead, instances: examples.len(), left_out: tried - examples.len() }))
    }
}

/// Each algorithm that takes the form from its better untrained start, if it might come to beat the `usual` work.
fn hopeful_runners(structure: &Arc<Structure>, wanted: &Wanted, pilot: &Practice, usual: f64) -> Vec<Runner> {
    let memory = if wanted.named.is_some() { Memory::Ample } else { Memory::Modest };
    let hopeful = |entry: Entry| {
        let is_demanded = !wanted.is_automatic;
        let untrained = (entry.prepare)(structure, memory)?;
        let typical =
            Trial::new(structure, untrained.clone()).find_typical(pilot.patience).map(|typical| typical.point);
        let cold = Runner {
            entry,
            opening: Opening::Cold,
            guide: Guide::default(),
            structure: structure.clone(),
            untrained,
            typical,
        };
        let from_typical = cold.typical.is_some().then(|| Runner { opening: Opening::Typical, ..cold.clone() });
        let scored = [cold].into_iter().chain(from_typical).map(|runner| (pilot.score(&runner), runner));
        let (Score { mean, .. }, runner) = scored.min_by(|a, b| a.0.value.total_cmp(&b.0.value))?;
        // It is kept behind the pivoting, however slow.
        (is_demanded || mean <= HOPELESS * usual || runner.untrained.ends_inside()).then_some((mean, runner))
    };
    let scored: Vec<_> = ALGORITHMS.into_iter().filter(|entry| wanted.allows(entry)).filter_map(hopeful).collect();
    let has_hope = !wanted.is_automatic || scored.iter().any(|(mean, _)| *mean <= HOPELESS * usual);
    scored.into_iter().filter(|_| has_hope).map(|(_, runner)| runner).collect()
}

/// Also returns how many were tried before any interruption.
fn solve_examples(
    all: &Instances,
    teacher: &Runner,
    limits: Limits,
    piece: usize,
    watch: &mut Watch,
) -> (Examples, usize) {
    let mut examples = Examples::new(all.width);
    let mut tried = 0;
    while tried < all.len() {
        let end = all.len().min(tried + piece.max(PILOT_INSTANCES));
        examples.add(&all.select(tried..end), teacher, limits);
        tried = end;
        if !watch.tell("solving the instances", tried as f64 / all.len() as f64, None) {
            break;
        }
    }
    (examples, tried)
}
