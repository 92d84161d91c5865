//! Which fixed-point iteration runs on a form, and all that is known of it before anything is learned.

use std::sync::{Arc, OnceLock};

use crate::algorithm::metric::{DENSE_ENTRY, Metric};
use crate::algorithm::prox_gradient::composite::{Composite, Curvature};
use crate::algorithm::splitting::Order;
use crate::error::Result;
use crate::model::Method;
use crate::problem::{Problem, Structure, prox_work};

/// Set-up spends at most this much work on a dense operator, about a second, and a quarter of it on a better metric.
const SET_UP_WORK: f64 = 8e9;
const LARGEST_OPERATOR: usize = 4000;
/// In equilibrated units: the penalty that stands for none, and the entry of `S` past which its row moves at no cost.
const NO_PENALTY: f64 = 1e-12;
const FLAT: f64 = 1e6;

/// The work of a splitting step on each prox row, and of a gradient step on each column.
const ROW_WORK: f64 = 25.0;
const COLUMN_WORK: f64 = 50.0;
/// The proxes that a gradient step takes to find an equality's multiplier.
const SEARCHES: f64 = 8.0;
/// A gradient's products skip the zeros of a sparse iterate.
const DENSITY: f64 = 0.6;

pub enum Kind {
    Splitting(Order),
    Gradient(Composite),
}

pub struct Scheme {
    pub structure: Arc<Structure>,
    pub kind: Kind,
    /// For gradient steps, where it does not vary.
    pub curvature: Option<Curvature>,
    /// Of one step, without a dense operator and with one.
    pub step_work: f64,
    pub dense_step_work: f64,
    dual_hessian: OnceLock<Option<DualHessian>>,
}

/// `S = −∂s/∂y` of the problem without its prox rows.
pub struct DualHessian {
    pub diagonal: Vec<f64>,
    /// All of it, where the dense polish can use it.
    pub matrix: Option<Vec<f64>>,
}

impl Kind {
    pub fn composite(&self) -> Option<&Composite> {
        match self {
            Self::Splitting(_) => None,
            Self::Gradient(composite) => Some(composite),
        }
    }

    /// A splitting's answer after `steps` steps is read off one more evaluation, which leaves the state where it is.
    pub fn evaluations(&self, steps: usize) -> usize {
        steps.saturating_add(usize::from(self.composite().is_none()))
    }
}

impl Scheme {
    /// ADMM's, unless the method has steps of another kind.
    pub fn new(structure: &Arc<Structure>, method: Method) -> Result<Arc<Self>> {
        let Structure { form, reference, .. } = &**structure;
        let kind = match method {
            Method::ProxGradient => Kind::Gradient(Composite::new(form, reference)?),
            Method::DouglasRachford => Kind::Splitting(Order::LinearFirst),
            _ => Kind::Splitting(Order::ProxFirst),
        };
        let is_fixed = |composite: &&Composite| {
            !form.matrices_vary() && composite.curved_rows(form).all(|row| !form.weight_varies(row.weight_row))
        };
        let curvature = kind.composite().filter(is_fixed).map(|composite| {
            let mut curvature = Curvature::new(form);
            curvature.find(composite, form, reference);
            curvature
        });

        let prox = prox_work(form);
        let rows = form.prox_rows as f64;
        let step_work = if kind.composite().is_some() {
            let searches = if form.equalities().is_empty() { 1.0 } else { SEARCHES };
            let products = 2.0 * form.matrix.product_work() + form.quadratic.product_work();
            searches * (prox + COLUMN_WORK * form.width as f64) + DENSITY * products
        } else {
            Self::splitting_work(structure)
        };
        Ok(Arc::new(Self {
            structure: structure.clone(),
            kind,
            curvature,
            step_work,
            dense_step_work: prox + DENSE_ENTRY * rows * rows,
            dual_hessian: OnceLock::new(),
        }))
    }

    /// Of one splitting step without a dense operator.
    pub fn splitting_work(Structure { form, kkt, .. }: &Structure) -> f64 {
        prox_work(form) + kkt.ldl.solve_work() + ROW_WORK * form.prox_rows as f64
    }

    /// The length of the state, and so of a learned guess.
    pub fn state_len(&self) -> usize {
        let form = &self.structure.form;
        if self.kind.composite().is_some() { form.width } else { form.prox_rows }
    }

    /// The work that gradient steps spend on each instance to find their `L`.
    pub fn curvature_work(&self) -> f64 {
        let varying = self.kind.composite().filter(|_| self.curvature.is_none());
        varying.map_or(0.0, |composite| composite.curvature_work(&self.structure.form))
    }

    /// Whether the dense operator repays its making within so many steps.
    pub fn operator_pays(&self, steps: f64) -> bool {
        let rows = self.structure.form.prox_rows;
        let making = self.structure.kkt.dual_hessian_work(rows);
        let is_possible =
            self.kind.composite().is_none() && (1..=LARGEST_OPERATOR).contains(&rows) && making <= SET_UP_WORK;
        is_possible && (self.step_work - self.dense_step_work) * steps > making
    }

    /// `None` where the matrices vary, where it costs too much, or where some row could move at no cost.
    pub fn dual_hessian(&self) -> Option<&DualHessian> {
        self.dual_hessian.get_or_init(|| self.find_dual_hessian()).as_ref()
    }

    fn find_dual_hessian(&self) -> Option<DualHessian> {
        let problem @ Problem { form, kkt, scaling, .. } = Problem::typical(&self.structure);
        let rows = form.prox_rows;
        let is_curved = form.quadratic.len() > 0 || form.envelope.is_some();
        let is_affordable = kkt.dual_hessian_work(rows) + kkt.ldl.factor_work <= SET_UP_WORK / 4.0;
        (is_curved && is_affordable && !form.matrices_vary()).then_some(())?;
        let mut metric = Metric::new(kkt);
        (0..rows).for_each(|i| metric.penalty[i] = NO_PENALTY * scaling.penalty(i));
        metric.factor(problem, 1.0).then_some(())?;

        let is_wanted_whole =
            self.operator_pays(f64::INFINITY) && form.box_rows().len() == rows && form.envelope.is_none();
        let mut hessian = DualHessian { diagonal: Vec::new(), matrix: is_wanted_whole.then(Vec::new) };
        metric.for_each_dual_column(problem, |j, entry, _| {
            hessian.diagonal.push(entry(j));
            hessian.matrix.iter_mut().for_each(|matrix| matrix.extend((0..rows).map(entry)));
        });
        hessian.diagonal.iter().enumerate().all(|(i, entry)| entry * scaling.penalty(i) < FLAT).then_some(hessian)
    }
}
