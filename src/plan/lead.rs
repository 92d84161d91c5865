//! The first stages of a plan, where training has chosen them.

use std::sync::Arc;

use super::data::{Opening, Stage};
use crate::algorithm::Learns;
use crate::algorithm::guide::Guide;
use crate::compile::Cones;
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

    /// `None` for a stage that has learned nothing.
    pub fn guide_of(&self, stage: &Stage) -> Option<&Guide> {
        let has_learned = stage.start == Opening::Forecast || scheduled_steps(stage, &self.guide) > 0;
        (has_learned && stage.units == Cones::Fixed).then_some(&self.guide)
    }

    /// What it has learned, in words.
    pub fn parts(&self) -> impl Iterator<Item = String> {
        self.stages.iter().flat_map(|stage| stage.learned.iter().map(|part| format!("{part} for {}", stage.algorithm)))
    }
}

fn learns(stage: &Stage, what: Learns) -> bool {
    stage.entry().is_some_and(|entry| entry.learns == what)
}

fn scheduled_steps(stage: &Stage, guide: &Guide) -> usize {
    if learns(stage, Learns::Path) { guide.schedule.steps.len() } else { 0 }
}

fn parts_of(stage: &Stage, guide: &Guide) -> Vec<String> {
    let forecast = guide.forecast.as_ref().filter(|_| stage.start == Opening::Forecast);
    let start = forecast.map(|forecast| match learns(stage, Learns::Bases) {
        true => format!("start at the nearest of {} bases", guide.anchors.len()),
        false => forecast.describe(),
    });
    let steps = scheduled_steps(stage, guide);
    start
        .into_iter()
        .chain((steps > 0).then(|| format!("schedule of {steps} step{}", if steps == 1 { "" } else { "s" })))
        .collect()
}
