//! A compiled form with all that is known of it before anything is learned.

use std::sync::{Arc, OnceLock};

use super::direct::Direct;
use super::gradient_plan::{Curvature, GradientPlan};
use super::kkt::Kkt;
use super::scaling::Scaling;
use super::splitting::Order;
use super::stepper::Kind;
use crate::compile::{Cones, Form, Numbers, Target, compile};
use crate::error::Result;
use crate::linalg::Pattern;
use crate::model::{Filler, Method, Model, Random, Recipe};

/// Set-up spends at most this much work on a better metric or a dense operator: about a second.
const SET_UP_WORK: f64 = 8e9;
const LARGEST_OPERATOR: usize = 4000;
const TRIALS: u64 = 6;
const LARGEST_TRIAL_INSTANCE: usize = 500_000;

pub struct Structure {
    pub form: Form,
    pub kkt: Kkt,
    pub kind: Kind,
    /// The numbers of a typical instance, which never depend on what a user has set.
    pub reference: Numbers,
    /// Its parameters, if the model has a typical instance.
    pub typical: Option<Vec<f64>>,
    /// That instance and a few more, on which methods are tried. Empty where some parameter has no source.
    pub trials: Vec<Vec<f64>>,
    pub is_parametric: bool,
    pub typical_scaling: Scaling,
    /// Where the matrices do not vary.
    pub scaling: Option<Scaling>,
    /// For gradient steps, where it does not vary.
    pub curvature: Option<Curvature>,
    pub work: Work,
    /// The rows and the symbolic factors of the linearised optimality conditions, once a form with blocks needs them.
    pub modes: OnceLock<Option<(Pattern, Kkt)>>,
    compliance: OnceLock<Option<Compliance>>,
    direct: OnceLock<Option<Direct>>,
}

/// `S = −∂s/∂y` of the problem without its prox rows.
pub struct Compliance {
    pub diagonal: Vec<f64>,
    /// All of it, where the dense finish can use it.
    pub matrix: Option<Vec<f64>>,
}

/// Counted in the time of one vectorised multiply-add, a fraction of a nanosecond.
#[derive(Clone, Copy)]
pub struct Work {
    /// Of one step, without a dense operator and with one.
    pub sparse_step: f64,
    pub dense_step: f64,
    pub check: f64,
}

/// The values of a typical instance: a draw, or else the defaults.
fn typical_parameters(model: &Model, index: u64) -> Option<Vec<f64>> {
    let mut values = vec![1.0; model.parameter_len()];
    let unknown: Vec<bool> = model.parameters.iter().map(|own| own.draw.is_none() && own.default.is_none()).collect();
    Filler::with_draws(model).ok()?.fill(&mut values, &unknown, Some(&mut Random::new("reference", 0, index))).ok()?;
    Some(values)
}

impl Structure {
    pub fn new(model: &Model, recipe: &Recipe) -> Result<Arc<Self>> {
        let method = recipe.method;
        let target = match method {
            Method::Admm if recipe.plain => Target::Written,
            Method::Admm | Method::ActiveSet | Method::Newton | Method::Descent => Target::Split,
            Method::DouglasRachford => Target::Conic,
            Method::ProxGradient => Target::Smooth,
            Method::Clarabel => Target::Cone,
        };
        Self::lowered(model, method, target, Cones::Fixed)
    }

    pub fn lowered(model: &Model, method: Method, target: Target, cones: Cones) -> Result<Arc<Self>> {
        let form = compile(model, target, cones)?;
        if method == Method::Clarabel {
            super::interior::check_size(&form)?;
        }
        let has_sources = matches!(target, Target::Split | Target::Cone)
            && model.parameters.iter().all(|own| own.draw.is_some() || own.default.is_some());
        let has_draws =
            model.parameters.iter().any(|own| own.draw.is_some()) && model.parameter_len() <= LARGEST_TRIAL_INSTANCE;
        let count = if has_sources && has_draws { TRIALS } else { u64::from(has_sources) };
        Self::of_form(
            form,
            method,
            typical_parameters(model, 0),
            (0..count).filter_map(|index| typical_parameters(model, index)).collect(),
        )
    }

    pub fn of_form(form: Form, method: Method, typical: Option<Vec<f64>>, trials: Vec<Vec<f64>>) -> Result<Arc<Self>> {
        let (mut reference, is_parametric) =
            (form.new_numbers(), typical.as_ref().is_none_or(|values| !values.is_empty()));
        let typical = typical.filter(|values| form.load(&mut reference, values).is_ok());
        if typical.is_none() {
            reference = form.new_numbers();
        }
        let kind = match method {
            Method::ProxGradient => Kind::Gradient(GradientPlan::new(&form, &reference)?),
            Method::DouglasRachford => Kind::Splitting(Order::LinearFirst),
            _ => Kind::Splitting(Order::ProxFirst),
        };
        let typical_scaling = Scaling::of(&form, &reference);
        let scaling = (!form.matrices_vary()).then(|| typical_scaling.clone());
        let curvature = kind
            .plan()
            .filter(|plan| {
                !form.matrices_vary() && plan.curved_rows(&form).all(|row| !form.weight_varies(row.weight_row))
            })
            .map(|plan| {
                let mut curvature = Curvature::new(&form);
                curvature.find(plan, &form, &reference, false);
                curvature
            });
        let kkt = Kkt::new(&form)?;
        let work = Work::count(&form, &kkt, &kind);
        Ok(Arc::new(Self {
            form,
            kkt,
            kind,
            reference,
            typical,
            scaling,
            curvature,
            work,
            trials,
            is_parametric,
            typical_scaling,
            modes: OnceLock::new(),
            compliance: OnceLock::new(),
            direct: OnceLock::new(),
        }))
    }

    /// The direct route with the least work, if any applies.
    pub fn direct(&self) -> Option<&Direct> {
        self.direct.get_or_init(|| Direct::find(self, None)).as_ref()
    }

    /// The length of the state, and so of a learned guess.
    pub fn state_len(&self) -> usize {
        if self.kind.plan().is_some() { self.form.width } else { self.form.prox_rows }
    }

    /// Whether the dense operator repays its making within so many steps.
    pub fn operator_pays(&self, steps: f64) -> bool {
        let (rows, making) = (self.form.prox_rows, self.kkt.compliance_work(self.form.prox_rows));
        let is_possible = self.kind.plan().is_none() && (1..=LARGEST_OPERATOR).contains(&rows) && making <= SET_UP_WORK;
        is_possible && (self.work.sparse_step - self.work.dense_step) * steps > making
    }

    /// `None` where the matrices vary, where it costs too much, or where some row could move at no cost.
    pub fn compliance(&self) -> Option<&Compliance> {
        self.compliance.get_or_init(|| self.find_compliance()).as_ref()
    }

    fn find_compliance(&self) -> Option<Compliance> {
        let (Self { form, kkt, reference, .. }, scaling) = (self, self.scaling.as_ref()?);
        if (form.quadratic.len() == 0 && form.envelope.is_none())
            || kkt.compliance_work(form.prox_rows) + kkt.ldl.factor_work > SET_UP_WORK / 4.0
        {
            return None;
        }
        let mut metric = kkt.new_metric();
        (0..form.prox_rows).for_each(|i| metric.penalty[i] = 1e-12 * scaling.penalty(i));
        kkt.factor(&mut metric, form, reference, scaling, 1.0).then_some(())?;
        let is_wanted_whole =
            self.operator_pays(f64::INFINITY) && form.box_rows().len() == form.prox_rows && form.envelope.is_none();
        let mut compliance = Compliance { diagonal: Vec::new(), matrix: is_wanted_whole.then(Vec::new) };
        kkt.for_each_compliance(&metric, form, reference, |j, entry, _| {
            compliance.diagonal.push(entry(j));
            compliance.matrix.iter_mut().for_each(|matrix| matrix.extend((0..form.prox_rows).map(entry)));
        });
        compliance.diagonal.iter().enumerate().all(|(i, entry)| entry * scaling.penalty(i) < 1e6).then_some(compliance)
    }
}

impl Work {
    fn count(form: &Form, kkt: &Kkt, kind: &Kind) -> Self {
        let is_gradient = kind.plan().is_some();
        let scalars = form.scalars.iter().map(|group| {
            let each = if group.function.is_piecewise_quadratic() {
                5.0
            } else if is_gradient && group.function.is_smooth() {
                150.0
            } else {
                1000.0
            };
            group.rows.len() as f64 * each
        });
        let (rows, blocks) =
            (form.prox_rows as f64, form.blocks.iter().map(|block| block.function.work(block.rows.len())));
        let prox = 500.0
            + form.envelope.as_ref().map_or(0.0, |envelope| envelope.work())
            + 15.0 * rows
            + scalars.chain(blocks).sum::<f64>();
        let products = 2.0 * form.matrix.product_work() + form.quadratic.product_work();
        let check = prox + products + 80.0 * (form.rows() + form.width) as f64;
        let searches = if form.equalities().is_empty() { 1.0 } else { 8.0 };
        let sparse_step = if is_gradient {
            searches * (prox + 50.0 * form.width as f64) + 0.6 * products
        } else {
            prox + kkt.ldl.solve_work() + 25.0 * rows
        };
        Self { sparse_step, dense_step: prox + 1.5 * rows * rows, check }
    }
}
