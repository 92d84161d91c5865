//! A plan with its algorithms prepared.

use std::ops::RangeInclusive;
use std::sync::{Arc, OnceLock};

use super::catalogue::Catalogue;
use super::cost;
use super::data::{Opening, Plan, Role, Stage};
use super::steps::Steps;
use super::trial::Trial;
use crate::algorithm::descent::DescentSteps;
use crate::algorithm::{Algorithm, Memory, Start, envelope};
use crate::compile::Cones;
use crate::model::Method;
use crate::problem::Structure;
use crate::problem::point::Point;

pub struct Program {
    pub plan: Plan,
    pub steps: Steps,
    pub catalogue: Arc<Catalogue>,
    /// The index of the main stage.
    pub main: usize,
    prepared: Vec<OnceLock<Option<Prepared>>>,
}

pub struct Prepared {
    pub method: Method,
    pub algorithm: Arc<dyn Algorithm>,
    pub structure: Arc<Structure>,
    typical: Option<Arc<Point>>,
}

impl Program {
    /// `None` if the plan has no main stage that can run.
    pub fn new(catalogue: Arc<Catalogue>, steps: Steps, plan: Plan) -> Option<Self> {
        let main = plan.stages.iter().position(|stage| stage.role == Role::Main)?;
        let prepared = plan.stages.iter().map(|_| OnceLock::new()).collect();
        let program = Self { plan, steps, catalogue, main, prepared };
        program.eager_stages().for_each(|index| _ = program.stage(index));
        program.stage(main).is_some().then_some(program)
    }

    /// Those that are prepared before any instance comes, so that none pays for their set-up.
    pub fn eager_stages(&self) -> RangeInclusive<usize> {
        0..=self.main
    }

    /// `None` if its algorithm does not take the form.
    pub fn stage(&self, index: usize) -> Option<&Prepared> {
        let stage = &self.plan.stages[index];
        let prepare = || self.of_the_steps(stage).or_else(|| self.of_the_list(stage).map(|own| self.guide(stage, own)));
        self.prepared[index].get_or_init(prepare).as_ref()
    }

    /// The start that the plan gives a stage that nothing is handed to.
    pub fn start(&self, index: usize) -> Start<'_> {
        let Some(Prepared { typical, structure, .. }) = self.stage(index) else { return Start::Cold };
        let predictor =
            self.steps.first_order.learned.start.as_ref().filter(|_| Arc::ptr_eq(structure, self.steps.structure()));
        let forecast = self.steps.lead.as_ref().and_then(|lead| lead.guide.forecast.as_deref());
        self.plan.stages[index].start.with(typical.as_deref(), predictor, forecast)
    }

    /// The first stage, if it is a competing algorithm.
    pub fn competitor(&self) -> Option<&Prepared> {
        self.stage(0).filter(|prepared| prepared.method.is_direct())
    }

    /// A stage that runs the steps themselves, with what they have learned.
    fn of_the_steps(&self, stage: &Stage) -> Option<Prepared> {
        let Steps { recipe, first_order, descent, descent_net, .. } = &self.steps;
        let is_own_form = stage.units == Cones::Fixed && stage.form == first_order.form().target;
        let algorithm: Arc<dyn Algorithm> = match descent {
            _ if stage.algorithm == envelope::NAME => self.steps.envelope.clone()?,
            _ if !(is_own_form && recipe.method.has_steps() && stage.algorithm == recipe.method.name()) => return None,
            Some(descent) => Arc::new(DescentSteps {
                descent: descent.clone(),
                net: descent_net.clone().unwrap_or_default(),
                shares: recipe.step_size.clone(),
                written_steps: recipe.step_count(),
                admm: first_order.clone(),
                admm_budget: cost::lone_steps_budget(&first_order.scheme),
            }),
            None => first_order.clone(),
        };
        Some(Prepared { method: recipe.method, algorithm, structure: self.steps.structure().clone(), typical: None })
    }

    /// Gives a stage what it has learned.
    fn guide(&self, stage: &Stage, prepared: Prepared) -> Prepared {
        let guide = self.steps.lead.as_ref().and_then(|lead| lead.guide_of(stage));
        let guided = guide.and_then(|guide| prepared.algorithm.guided(&prepared.structure, guide));
        Prepared { algorithm: guided.unwrap_or(prepared.algorithm), ..prepared }
    }

    fn of_the_list(&self, stage: &Stage) -> Option<Prepared> {
        let entry = stage.entry()?;
        let method = entry.method;
        let named = (stage.role != Role::Shortcut).then_some(method);
        if let Some(winner) =
            self.catalogue.winner(entry.name, stage.form, named).filter(|_| stage.units == Cones::Fixed)
        {
            return Some(Prepared {
                method,
                algorithm: winner.algorithm,
                structure: winner.structure,
                typical: winner.typical,
            });
        }
        let structure = self.catalogue.structure(stage.form, stage.units).ok()?;
        let algorithm = (entry.prepare)(&structure, if named.is_some() { Memory::Ample } else { Memory::Modest })?;
        let needs_typical = matches!(stage.start, Opening::Typical | Opening::Predicted);
        let find_typical =
            || Trial::new(&structure, algorithm.clone()).find_typical(cost::named_trial_budget(&structure));
        let typical = needs_typical.then(find_typical).flatten().map(|typical| typical.point);
        Some(Prepared { method, algorithm, structure, typical })
    }
}
