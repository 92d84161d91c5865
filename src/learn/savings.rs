//! What each learned part saves: the counted work of whole solves with it, against that with only it taken away.

use std::sync::Arc;

use super::score::score;
use super::selection::Part;
use crate::algorithm::guide::Guide;
use crate::algorithm::interior_point::Schedule;
use crate::error::Result;
use crate::plan::{Lead, Opening, Stage, Steps};
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;

/// A part in words, and the solvers that could do without it.
type Ablation = (&'static str, Vec<Setup>);

/// What one learned part saves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Saving {
    /// The part in words, such as "the start".
    pub part: String,
    /// Its share of the counted work that a solve would take without it. A loss is negative.
    pub share: f64,
}

pub fn savings(setup: &Setup, instances: &Instances, tolerance: f64) -> Result<Vec<Saving>> {
    let mut ablations = setup.lead.as_deref().map_or_else(|| Ok(Vec::new()), |lead| of_lead(setup, lead))?;
    let steps_answer = setup.program.main == 0 || setup.program.plan.stages[0].start == Opening::Predicted;
    for part in [Part::Start, Part::Metric, Part::Schedule].into_iter().filter(|_| steps_answer) {
        let Some((name, learned)) = part.name().zip(part.taken_from(&setup.first_order.learned)) else { continue };
        let steps = setup.program.steps.with_learned(&setup.model, learned);
        ablations.push((
            name,
            vec![Setup::with_plan(&setup.program.catalogue, steps, setup.scope, setup.program.plan.clone())?],
        ));
    }
    if ablations.is_empty() || instances.len() == 0 {
        return Ok(Vec::new());
    }
    let work_of = |setup: &Setup| score(setup, instances, tolerance).map(|score| score.mean);
    let whole = work_of(setup)?;
    let saving = |(name, others): Ablation| {
        let least = others.iter().try_fold(f64::INFINITY, |least, other| work_of(other).map(|work| work.min(least)))?;
        Ok(Saving { part: name.to_owned(), share: 1.0 - whole / least })
    };
    ablations.into_iter().map(saving).collect()
}

fn of_lead(setup: &Setup, Lead { structure, guide, stages }: &Lead) -> Result<Vec<Ablation>> {
    let with = |guide: Guide, stages: Vec<Stage>| {
        let lead = Some(Arc::new(Lead::new(structure, guide, stages)));
        setup.replanned(Steps { lead, ..Steps::clone(setup) }, setup.scope)
    };
    let starting = |start: Opening| {
        let untrained = |stage: &Stage| Stage {
            start: if stage.start == Opening::Forecast { start } else { stage.start },
            ..stage.clone()
        };
        with(Guide { schedule: guide.schedule.clone(), ..Guide::default() }, stages.iter().map(untrained).collect())
    };
    let mut ablations = Vec::new();
    if guide.forecast.is_some() {
        ablations.push(("the start", vec![starting(Opening::Cold)?, starting(Opening::Typical)?]));
    }
    if !guide.schedule.steps.is_empty() {
        ablations.push((
            "the schedule",
            vec![with(Guide { schedule: Schedule::default(), ..guide.clone() }, stages.clone())?],
        ));
    }
    Ok(ablations)
}
