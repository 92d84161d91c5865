//! Takes one instance through the stages of a plan, and keeps the best answer.

use std::any::Any;
use std::ops::ControlFlow::{Break, Continue};
use std::sync::Arc;
use std::time::Instant;

use super::error_bound::ErrorBounder;
use super::options::Options;
use super::rescale;
use super::setup::Setup;
use super::solution::Solution;
use crate::algorithm::first_order::FirstOrderWorkspace;
use crate::algorithm::{Budget, End, Flow, Limits, Run, Start, TIME_LIMIT, Workspace, clarabel};
use crate::compile::Cones;
use crate::error::Result;
use crate::model::{Formula, Method};
use crate::plan::{Opening, Prepared, Role, Stage, cost};
use crate::problem::Structure;
use crate::problem::point::{Point, ROUNDING};
use crate::termination::Status;
use crate::termination::quality::Quality;

/// Past this much work in a step, growing the scratch is no cost worth rehearsing for.
const REHEARSAL_WORK: f64 = 1e8;
const REHEARSAL_TOLERANCE: f64 = 1e-3;
/// A conflict between this many constraints needs no shrinking.
const SMALL_CONFLICT: usize = 2;

/// The working memory of one instance at a time.
pub struct Driver {
    /// One for each form that has been used. The first is on that of the steps.
    forms: Vec<FormRun>,
    /// One for each stage that has been used.
    stages: Vec<Option<StageMemory>>,
    /// Of the solve at hand, or else of the last.
    pub limits: Limits,
    /// The stage in progress, and the form of the answer so far.
    current: usize,
    answering_form: usize,
    /// The form whose point is a good start for the next instance.
    warm_form: Option<usize>,
    wants_shortest_conflict: bool,
    wants_error_bound: bool,
    objective_slots: Vec<f64>,
}

struct FormRun {
    run: Run,
    /// What came of loading the instance at hand, if it holds that.
    loaded: Option<Flow>,
    error_bounder: ErrorBounder,
}

impl FormRun {
    fn new(structure: &Arc<Structure>) -> Self {
        Self { run: Run::new(structure), loaded: None, error_bounder: ErrorBounder::default() }
    }
}

struct StageMemory {
    form: usize,
    workspace: Box<dyn Workspace>,
    /// How it ended on the instance at hand, if it has run.
    end: Option<End>,
}

impl Driver {
    pub fn new(setup: &Setup) -> Self {
        let objective = setup.first_order.form().has_shifted_squares().then(|| setup.objective()).flatten();
        let mut driver = Self {
            forms: vec![FormRun::new(setup.structure())],
            stages: setup.program.plan.stages.iter().map(|_| None).collect(),
            limits: Limits::default(),
            current: 0,
            answering_form: 0,
            warm_form: None,
            wants_shortest_conflict: false,
            wants_error_bound: false,
            objective_slots: objective.map(Formula::slots).unwrap_or_default(),
        };
        setup.program.eager_stages().for_each(|index| _ = driver.prepare(setup, index));
        driver
    }

    pub fn solve(
        &mut self,
        setup: &Setup,
        parameters: &[f64],
        options: &Options,
        solution: &mut Solution,
    ) -> Result<()> {
        let began = Instant::now();
        let flow = self.begin(setup, parameters, options)?;
        self.conclude(setup, parameters, flow, solution);
        solution.seconds = began.elapsed().as_secs_f64();
        Ok(())
    }

    /// Takes an instance, and starts the first stage that applies.
    pub fn begin(&mut self, setup: &Setup, parameters: &[f64], options: &Options) -> Result<Flow> {
        let warm_form = self.warm_form.take().filter(|_| options.warm);
        let first = if self.open(setup, parameters, options) { 0 } else { setup.program.main };
        let start = match self.stages[first].as_ref().map(|stage| stage.form) == warm_form {
            true => Start::Warm,
            false if setup.descent.is_some() => Start::Given(&options.start),
            false => setup.program.start(first),
        };
        self.start(setup, first, parameters, start)
    }

    /// Takes an instance, and tells whether the first stage applies to it. If that stage's form refuses it, the main stage's own
    /// form will say what is wrong, if anything is.
    pub fn open(&mut self, setup: &Setup, parameters: &[f64], options: &Options) -> bool {
        self.limits = setup.limits(options);
        self.wants_shortest_conflict = options.shortest_conflict;
        self.wants_error_bound = options.error_bound;
        self.current = 0;
        self.stages.iter_mut().flatten().for_each(|stage| stage.end = None);
        self.forms.iter_mut().for_each(|form| form.loaded = None);
        let form = self.stages[0].as_ref().map(|stage| stage.form).filter(|_| self.limits.steps.is_none());
        form.is_some_and(|form| self.load(form, parameters).is_ok_and(|flow| flow.is_continue()))
    }

    /// The run of an instance that is [open](Self::open), for a caller that takes it through the first stage.
    pub fn first_run(&mut self, setup: &Setup) -> &mut Run {
        let work = setup.program.plan.stages[0].budget.unwrap_or(f64::INFINITY);
        let budget = Budget::new(Limits { work, ..self.limits });
        let (run, _) = self.at_work();
        run.budget = budget;
        run
    }

    /// Finishes the stage in progress, runs further ones until the instance is settled, and writes the answer.
    pub fn conclude(&mut self, setup: &Setup, parameters: &[f64], flow: Flow, solution: &mut Solution) {
        solution.clear();
        let mut end = self.finish(setup, flow, solution);
        for index in self.current + 1..self.stages.len() {
            if self.is_done(setup, index, solution) {
                break;
            }
            if let Some(flow) = self.go_on(setup, index, parameters, end, solution) {
                end = self.finish(setup, flow, solution);
            }
        }
        if solution.status == Status::Infeasible {
            self.shrink_conflict(setup, parameters, solution);
        }
        let is_open = matches!(solution.status, Status::Stopped | Status::Failed) && self.limits.steps.is_none();
        if is_open && self.stages.len() > 1 && self.limits.deadline.has_passed() {
            solution.reason = Some(TIME_LIMIT);
        }
    }

    fn is_done(&self, setup: &Setup, next: usize, solution: &Solution) -> bool {
        let is_fallback = setup.program.plan.stages[next].role == Role::Fallback;
        solution.status.is_settled()
            || self.limits.steps.is_some()
            || if is_fallback { self.limits.deadline.has_passed() } else { solution.status == Status::Feasible }
    }

    /// Starts a stage after one that has ended, unless it does not apply.
    fn go_on(
        &mut self,
        setup: &Setup,
        index: usize,
        parameters: &[f64],
        last: End,
        solution: &mut Solution,
    ) -> Option<Flow> {
        let stage = &setup.program.plan.stages[index];
        let last_form = self.stages[self.current].as_ref()?.form;
        let start = match stage.start {
            Opening::Resumed => return self.resume(setup, stage, solution),
            Opening::Previous if last.hands_on() && self.prepare(setup, index)? == last_form => Start::Warm,
            Opening::Previous if stage.role == Role::Fallback => return None,
            _ => setup.program.start(index),
        };
        self.prepare(setup, index)?;
        self.start(setup, index, parameters, start).ok()
    }

    /// Gives a stage its memory if it has none, and returns its form.
    fn prepare(&mut self, setup: &Setup, index: usize) -> Option<usize> {
        if self.stages[index].is_none() {
            let Prepared { algorithm, structure, .. } = setup.program.stage(index)?;
            let known = self.forms.iter().position(|form| Arc::ptr_eq(&form.run.instance.structure, structure));
            let form = known.unwrap_or_else(|| {
                self.forms.push(FormRun::new(structure));
                self.forms.len() - 1
            });
            self.stages[index] =
                Some(StageMemory { form, workspace: algorithm.clone().workspace(structure), end: None });
        }
        self.stages[index].as_ref().map(|stage| stage.form)
    }

    fn load(&mut self, form: usize, parameters: &[f64]) -> Result<Flow> {
        let FormRun { run, loaded, .. } = &mut self.forms[form];
        loaded.map_or_else(|| Ok(*loaded.insert(run.load(parameters, self.limits.tolerance)?)), Ok)
    }

    /// The stage has its memory.
    fn start(&mut self, setup: &Setup, index: usize, parameters: &[f64], start: Start) -> Result<Flow> {
        let stage = &setup.program.plan.stages[index];
        let budget = stage.budget.filter(|_| self.limits.steps.is_none());
        let limits = Limits { work: budget.unwrap_or(f64::INFINITY), ..self.limits };
        let form = self.memory(index).form;
        let loaded = if stage.units == Cones::Fixed { self.load(form, parameters)? } else { Continue(()) };
        self.current = index;
        let (run, workspace) = self.at_work();
        workspace.load(parameters)?;
        Ok(match stage.units {
            _ if loaded.is_break() => loaded,
            Cones::Fixed => run.start(workspace, start, limits),
            Cones::Balanced => Break(rescale::solve_in_own_units(run, workspace, parameters, limits)),
        })
    }

    /// The main stage goes on from where it stopped. What it has spent is counted once it ends again.
    fn resume(&mut self, setup: &Setup, stage: &Stage, solution: &mut Solution) -> Option<Flow> {
        let main = setup.program.main;
        self.memory(main).end.filter(|end| end.status() == Status::Stopped)?;
        self.current = main;
        let budget = &mut self.at_work().0.budget;
        solution.iterations = solution.iterations.saturating_sub(budget.iterations);
        solution.work -= budget.work;
        budget.limits.work += stage.budget.unwrap_or(f64::INFINITY);
        Some(Continue(()))
    }

    /// Runs the stage in progress to its end, and takes its answer if that is the best so far.
    fn finish(&mut self, setup: &Setup, flow: Flow, solution: &mut Solution) -> End {
        let role = setup.program.plan.stages[self.current].role;
        let (run, workspace) = self.at_work();
        let end = run.finish(workspace, flow);
        let status = end.status();
        solution.iterations += run.budget.iterations;
        solution.work += run.budget.work;
        let is_better = match (status, solution.status) {
            (Status::Failed, Status::Failed) => role == Role::Main,
            (Status::Failed, _) | (Status::Stopped | Status::Feasible, Status::Feasible) => false,
            (Status::Stopped, Status::Stopped) => run.quality.error() < solution.quality.error(),
            _ => true,
        };
        let mut is_good_start = status.has_point() && run.quality.error().is_finite();
        if is_better {
            is_good_start |= self.write(setup, end, solution) == Answer::Own;
        }
        if role != Role::Fallback {
            self.warm_form = is_good_start.then_some(self.memory(self.current).form);
        }
        self.memory(self.current).end = Some(end);
        end
    }

    fn write(&mut self, setup: &Setup, end: End, solution: &mut Solution) -> Answer {
        solution.status = end.status();
        solution.method = setup.program.stage(self.current).map_or(setup.recipe.method, |prepared| prepared.method);
        solution.reason = end.reason;
        solution.stopped_as_asked = end.is_as_asked();
        solution.quality = Quality::UNKNOWN;
        solution.error_bounds.clear();
        self.answering_form = self.memory(self.current).form;
        let (run, workspace) = self.at_work();
        if solution.status == Status::Infeasible {
            solution.in_conflict.copy_from_slice(&run.certificates.in_conflict);
        }
        if !solution.status.has_point() {
            return Answer::Run;
        }
        if let Some(quality) = workspace.write_own_answer(&mut solution.values, &mut solution.duals) {
            solution.quality = quality;
            return Answer::Own;
        }
        solution.quality = run.write_answer(&mut solution.values, &mut solution.duals);
        self.restate_objective(setup, solution);
        if self.wants_error_bound {
            let FormRun { run, error_bounder, .. } = &mut self.forms[self.answering_form];
            error_bounder.write(run, solution);
        }
        Answer::Run
    }

    /// Evaluates the objective as the model writes it, where the form's value may not be that.
    fn restate_objective(&mut self, setup: &Setup, solution: &mut Solution) {
        let instance = &self.forms[self.answering_form].run.instance;
        let form = &instance.structure.form;
        // Short of the optimum, the columns that the compiler added need not agree with what they stand for.
        let is_early = solution.status != Status::Optimal && form.has_added_columns();
        // `(x − 10⁸)²` has no digits left once it is multiplied out.
        let is_cancelled = form.has_shifted_squares()
            && ROUNDING * instance.data.constant.abs() > self.limits.tolerance * solution.objective().abs();
        if (is_early || is_cancelled)
            && let Some(objective) = setup.objective()
        {
            let value = objective.value(instance.parameters(), &solution.values, &mut self.objective_slots);
            solution.quality.objective = if is_early || value.is_finite() { value } else { solution.objective() };
        }
    }

    /// By Clarabel, if the plan has it.
    fn shrink_conflict(&mut self, setup: &Setup, parameters: &[f64], solution: &mut Solution) {
        let is_clarabel = |stage: &Stage| stage.algorithm == clarabel::ENTRY.name && stage.units == Cones::Fixed;
        let is_unhurried = self.wants_shortest_conflict || !setup.structure().is_parametric;
        let solves = cost::conflict_solves(setup.structure(), (!is_unhurried).then_some(solution.work));
        if solves > 0
            && solution.in_conflict.iter().filter(|used| **used).count() > SMALL_CONFLICT
            && let Some(index) = setup.program.plan.stages.iter().position(is_clarabel)
            && let Some(form) = self.prepare(setup, index)
            && self.load(form, parameters).is_ok()
        {
            clarabel::shrink_conflict(&mut self.forms[form].run, self.limits, solves, &mut solution.in_conflict);
        }
    }

    fn memory(&mut self, index: usize) -> &mut StageMemory {
        self.stages[index].as_mut().expect("a stage is given its memory before it runs")
    }

    /// The run and the workspace of the stage in progress.
    fn at_work(&mut self) -> (&mut Run, &mut dyn Workspace) {
        let StageMemory { form, workspace, .. } = self.stages[self.current].as_mut().expect("the stage has its memory");
        (&mut self.forms[*form].run, &mut **workspace)
    }

    /// The same, if that stage takes first-order steps.
    pub fn stepping(&mut self) -> Option<(&mut Run, &mut FirstOrderWorkspace)> {
        let (run, workspace) = self.at_work();
        Some((run, (workspace as &mut dyn Any).downcast_mut()?))
    }

    /// The fixed-point residual of the last first-order step, in the metric's norm.
    pub fn last_residual(&mut self) -> f64 {
        self.stepping().map_or(f64::NAN, |(_, workspace)| workspace.last_residual())
    }

    /// Whether the last solve went past the first stage.
    pub fn has_handed_over(&self) -> bool {
        self.current > 0
    }

    /// The run behind the last answer.
    pub fn answering_run(&self) -> &Run {
        &self.forms[self.answering_form].run
    }

    /// Makes the next warm solve start from a point on the steps' form.
    pub fn warm_from(&mut self, point: &Point) {
        self.forms[0].run.point.copy_from(point);
        self.warm_form = Some(0);
    }

    /// Solves a typical instance roughly, which grows this thread's scratch to what a solve needs.
    pub fn rehearse(&mut self, setup: &Setup, solution: &mut Solution) {
        let structure = setup.structure();
        let factoring = if setup.first_order.shared.is_some() { 0.0 } else { structure.kkt.ldl.factor_work };
        let is_worthwhile = structure.is_parametric
            && setup.recipe.method != Method::Clarabel
            && structure.check_work + factoring < REHEARSAL_WORK;
        let Some(parameters) = structure.typical.as_ref().filter(|_| is_worthwhile) else { return };
        let _ = self.solve(setup, parameters, &Options { steps: Some(1), ..Options::default() }, solution);
        if setup.program.competitor().is_some() || setup.envelope.is_some() {
            let options = Options {
                learned_only: setup.envelope.is_some(),
                tolerance: REHEARSAL_TOLERANCE,
                ..Options::default()
            };
            let _ = self.solve(setup, parameters, &options, solution);
        }
        for FormRun { run, .. } in self.forms.iter_mut().filter(|form| form.loaded.is_some()) {
            run.point.rehearse(run.instance.problem());
        }
        self.warm_form = None;
    }
}

/// Who holds an answer: the run, or the algorithm itself.
#[derive(PartialEq)]
enum Answer {
    Run,
    Own,
}
