//! The first stages of a plan, where training has chosen them.

use std::sync::Arc;

use super::data::{Opening, Stage};
use crate::algorithm::guide::Guide;
use crate::algorithm::{interior_point, simplex};
use crate::problem::Structure;

/// Competing algorithms on one form, with what they have learned.
pub struct Lead {
    pub structure: Arc<Structure>,
    pub guide: Guide,
    /// They stand where a contest's winner and its understudy would.
    pub stages: Vec<Stage>,
}

impl Lead {
    pub fn new(structure: &Arc<Structure>, guide: Guide, mut stages: Vec<Stage>) -> Self {
        stages.iter_mut().for_each(|stage| stage.learned = parts_of(stage, &guide));
        Self { structure: structure.clone(), guide, stages }
    }

    /// What it has learned, in words.
    pub fn parts(&self) -> impl Iterator<Item = String> {
        self.stages.iter().flat_map(|stage| stage.learned.iter().map(|part| format!("{part} for {}", stage.algorithm)))
    }
}

fn parts_of(stage: &Stage, guide: &Guide) -> Vec<String> {
    let forecast = guide.forecast.as_ref().filter(|_| stage.start == Opening::Forecast);
    let start = forecast.map(|forecast| match stage.algorithm == simplex::ENTRY.name {
        true => format!("start at the nearest of {} bases", guide.anchors.len()),
        false => forecast.describe(),
    });
    let steps = if stage.algorithm == interior_point::ENTRY.name { guide.schedule.steps.len() } else { 0 };
    start
        .into_iter()
        .chain((steps > 0).then(|| format!("schedule of {steps} step{}", if steps == 1 { "" } else { "s" })))
        .collect()
}
