//! What all instances of a model share: its form, the choice of linear step, and whatever is factored once.

use std::sync::Arc;

use super::kkt::{Kkt, Metric};
use super::scaling::Scaling;
use super::schedule::Schedule;
use crate::compile::{Form, Numbers};
use crate::error::Result;
use crate::model::Recipe;
use crate::net::Network;

/// Set-up spends at most this much work on a better metric or a dense operator: about a second.
const SET_UP_WORK: f64 = 8e9;
const LARGEST_OPERATOR: usize = 4000;

/// The slots that training fills. Empty, the solver is the classical method.
#[derive(Clone, Debug, Default)]
pub struct Learned {
    /// The number of steps that were trained.
    pub steps: usize,
    /// From the parameters to the first state.
    pub start: Option<Network>,
    /// The penalty of each prox row.
    pub metric: Option<Vec<f64>>,
}

impl Learned {
    /// What there is, in words.
    pub fn parts(&self) -> Vec<String> {
        let start = self.start.as_ref().map(|network| format!("warm start with {} weights", network.weight_count()));
        [start, self.metric.as_ref().map(|_| "shared metric".into())].into_iter().flatten().collect()
    }
}

/// A form with the analysis of its linear system, which no learned part changes.
pub struct Structure {
    pub form: Form,
    pub kkt: Kkt,
    /// The numbers of a typical instance, which never depend on what a user has set.
    pub reference: Numbers,
}

/// What is computed once where the matrices do not vary.
pub struct Shared {
    pub scaling: Scaling,
    pub metric: Metric,
    /// `S = −∂s/∂y` of the problem without its prox rows, where the dense finish can use it.
    pub compliance: Option<Vec<f64>>,
}

pub struct Family {
    pub structure: Arc<Structure>,
    pub plain: bool,
    pub schedule: Schedule,
    pub learned: Learned,
    pub shared: Option<Shared>,
    /// Of one step on a factorisation, one step on the shared metric, and one check.
    pub work: Work,
}

/// Counted in the time of one vectorised multiply-add, about a tenth of a nanosecond.
#[derive(Clone, Copy)]
pub struct Work {
    pub sparse_step: f64,
    pub shared_step: f64,
    pub check: f64,
}

impl Structure {
    pub fn new(form: Form, typical_parameters: Option<&[f64]>) -> Result<Arc<Self>> {
        let mut reference = form.new_numbers();
        if typical_parameters.is_some_and(|values| form.load(&mut reference, values).is_err()) {
            reference = form.new_numbers();
        }
        Ok(Arc::new(Self { kkt: Kkt::new(&form)?, form, reference }))
    }

    /// The work of a step outside its linear system.
    fn prox_work(&self) -> f64 {
        let scalars = self
            .form
            .scalars
            .iter()
            .map(|group| group.rows.len() * if group.function.is_piecewise_quadratic() { 5 } else { 1500 });
        let blocks = self.form.blocks.iter().map(|block| block.function.work(block.rows.len()));
        500.0 + 15.0 * self.form.prox_rows as f64 + scalars.sum::<usize>() as f64 + blocks.sum::<f64>()
    }

    fn sparse_work(&self) -> f64 {
        self.kkt.ldl.solve_work() + 20.0 * self.form.prox_rows as f64
    }

    /// Whether the dense operator repays its making within so many steps.
    pub fn operator_pays(&self, steps: f64) -> bool {
        let (rows, making) = (self.form.prox_rows, self.kkt.compliance_work(self.form.prox_rows));
        let saving = self.sparse_work() - 1.5 * (rows * rows) as f64;
        (1..=LARGEST_OPERATOR).contains(&rows) && making <= SET_UP_WORK && saving * steps > making
    }

    /// The diagonal of `S`, and all of it if asked, or `None` where some row could move at no cost.
    fn compliance(&self, scaling: &Scaling, metric: &mut Metric, whole: bool) -> Option<(Vec<f64>, Vec<f64>)> {
        let Self { form, kkt, reference } = self;
        if form.quadratic.len() == 0 || kkt.compliance_work(form.prox_rows) + kkt.ldl.factor_work > SET_UP_WORK / 4.0 {
            return None;
        }
        (0..form.prox_rows).for_each(|i| metric.penalty[i] = 1e-12 * scaling.penalty(i));
        kkt.factor(metric, form, reference, scaling, 1.0).then_some(())?;
        let (mut diagonal, mut matrix) = (Vec::new(), Vec::new());
        kkt.for_each_compliance(metric, form, reference, |j, entry| {
            diagonal.push(entry(j));
            matrix.extend((0..form.prox_rows).take_while(|_| whole).map(entry));
        });
        diagonal.iter().enumerate().all(|(i, entry)| entry * scaling.penalty(i) < 1e6).then_some((diagonal, matrix))
    }
}

impl Family {
    /// `steps` is how many steps to expect over the family's life, which decides what is worth preparing.
    pub fn new(structure: Arc<Structure>, recipe: &Recipe, learned: Learned, steps: f64) -> Self {
        let Structure { form, .. } = &*structure;
        let check =
            2.0 * form.matrix.product_work() + form.quadratic.product_work() + 80.0 * (form.rows() + form.width) as f64;
        let (prox, sparse) = (structure.prox_work(), structure.sparse_work());
        let work = Work { sparse_step: prox + sparse, shared_step: prox + sparse, check: check + prox };
        let mut family =
            Self { plain: recipe.plain, schedule: Schedule::of(recipe), learned, shared: None, work, structure };
        family.shared = family.share(steps);
        if family.shared.as_ref().is_some_and(|shared| shared.metric.operator.is_some()) {
            family.work.shared_step = prox + 1.5 * family.form().prox_rows.pow(2) as f64;
            family.work.check += 2.0 * sparse;
        }
        family
    }

    pub fn form(&self) -> &Form {
        &self.structure.form
    }

    pub fn kkt(&self) -> &Kkt {
        &self.structure.kkt
    }

    /// Writes the penalties that a solve begins with.
    pub fn first_penalties(&self, scaling: &Scaling, penalty: &mut [f64]) {
        let penalty = &mut penalty[..self.form().prox_rows];
        match &self.learned.metric {
            Some(learned) if learned.iter().all(|value| (1e-100..1e100).contains(value)) => {
                penalty.copy_from_slice(learned)
            }
            _ if self.plain => penalty.fill(1.0),
            _ => penalty.iter_mut().enumerate().for_each(|(i, penalty)| *penalty = scaling.penalty(i)),
        }
    }

    fn share(&self, steps: f64) -> Option<Shared> {
        let Structure { form, kkt, reference } = &*self.structure;
        if form.matrices_vary() {
            return None;
        }
        let (mut scaling, mut metric) = (Scaling::identity(form), kkt.new_metric());
        scaling.equilibrate(form, reference);
        let is_dense = self.structure.operator_pays(steps);
        let finishes_densely = is_dense && form.box_rows().len() == form.prox_rows;
        let is_wanted =
            !self.plain && (finishes_densely || self.learned.metric.is_none()) && steps > form.prox_rows as f64;
        let compliance =
            is_wanted.then(|| self.structure.compliance(&scaling, &mut metric, finishes_densely)).flatten();
        self.first_penalties(&scaling, &mut metric.penalty);
        if let Some((diagonal, _)) = compliance.as_ref().filter(|_| self.learned.metric.is_none()) {
            // Giselsson and Boyd's metric gives the dual problem's curvature a unit diagonal.
            for (penalty, entry) in metric.penalty.iter_mut().zip(diagonal).take(form.scalar_rows) {
                *penalty = 1.0 / entry.max(1e-4 / *penalty);
            }
        }
        let level = Kkt::level(form, &scaling, &metric.penalty);
        kkt.factor(&mut metric, form, reference, &scaling, level).then_some(())?;
        metric.operator = is_dense.then(|| kkt.eliminate(&metric, form, reference));
        Some(Shared { scaling, metric, compliance: compliance.filter(|_| finishes_densely).map(|(_, matrix)| matrix) })
    }
}
