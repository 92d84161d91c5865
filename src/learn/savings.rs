//! What each learned part saves: the counted work of whole solves with it, against that with only it taken away.

use std::sync::Arc;

use super::selection::{Part, score};
use crate::algorithm::guide::Guide;
use crate::error::Result;
use crate::plan::{Lead, Opening, Stage, Steps};
use crate::solve::instances::Instances;
use crate::solve::setup::Setup;

/// Each part in words, with the share of the work that it saves.
pub fn savings(setup: &Setup, instances: &Instances, tolerance: f64) -> Result<Vec<(String, f64)>> {
    let mut reduced = setup.lead.as_deref().map_or_else(|| Ok(Vec::new()), |lead| without_parts_of(setup, lead))?;
    let steps_answer = setup.program.main == 0 || setup.program.plan.stages[0].start == Opening::Predicted;
    for part in [Part::Start, Part::Metric, Part::Schedule].into_iter().filter(|_| steps_answer) {
        let Some((name, learned)) = part.name().zip(part.taken_from(&setup.first_order.learned)) else { continue };
        let steps = setup.program.steps.with_learned(&setup.model, learned);
        reduced
            .push((name, Setup::with_plan(&setup.program.catalogue, steps, setup.scope, setup.program.plan.clone())?));
    }
    if reduced.is_empty() || instances.len() == 0 {
        return Ok(Vec::new());
    }
    let whole = score(setup, instances, tolerance)?.mean;
    let saving = |(name, without): (&str, Setup)| {
        Ok((name.to_owned(), 1.0 - whole / score(&without, instances, tolerance)?.mean))
    };
    reduced.into_iter().map(saving).collect()
}

fn without_parts_of(setup: &Setup, Lead { structure, guide, stages }: &Lead) -> Result<Vec<(&'static str, Setup)>> {
    let with = |guide: Guide, stages: Vec<Stage>| {
        let lead = Some(Arc::new(Lead::new(structure, guide, stages)));
        setup.replanned(Steps { lead, ..Steps::clone(setup) }, setup.scope)
    };
    let mut reduced = Vec::new();
    if guide.forecast.is_some() {
        let untrained = |stage: &Stage| match stage.start {
            Opening::Forecast => Stage { start: Opening::Typical, ..stage.clone() },
            _ => stage.clone(),
        };
        let guide = Guide { schedule: guide.schedule.clone(), ..Guide::default() };
        reduced.push(("the start", with(guide, stages.iter().map(untrained).collect())?));
    }
    if !guide.schedule.steps.is_empty() {
        reduced.push(("the schedule", with(Guide { schedule: Default::default(), ..guide.clone() }, stages.clone())?));
    }
    Ok(reduced)
}
