//! A compiled form with all that is known of it before an algorithm is chosen.

use std::sync::{Arc, OnceLock};

use super::scaling::Scaling;
use crate::compile::{Cones, Form, ProblemData, Target, compile};
use crate::error::Result;
use crate::kkt::{Kkt, Layout};
use crate::linalg::Pattern;
use crate::model::{Filler, Model, Random};

/// The instances on which algorithms are tried, and the further ones that they may study: where one has at most so many numbers.
const DRAWS: [(usize, u64, u64); 2] = [(50_000, 16, 16), (500_000, 6, 0)];

/// The work of a scalar function's prox: with a closed form, by its derivative alone, and by a search for a root.
const PIECEWISE_PROX: f64 = 5.0;
const DERIVATIVE: f64 = 150.0;
const SEARCHED_PROX: f64 = 1000.0;
/// The work of any prox, and of each of its rows.
const PROX_CALL: f64 = 500.0;
const PROX_ROW: f64 = 15.0;
/// The stopping test's work on each row and column, beside its products.
const CHECK_ENTRY: f64 = 80.0;

/// Work is counted in the time of one vectorised multiply-add, a fraction of a nanosecond.
pub struct Structure {
    pub form: Form,
    /// With every row in it, but for those of one entry.
    pub kkt: Kkt,
    /// The data of a typical instance, which never depend on what a user has set.
    pub reference: ProblemData,
    /// Its parameters, if the model has a typical instance.
    pub typical: Option<Vec<f64>>,
    /// That instance and a few more, on which algorithms are tried. Empty where some parameter has no source.
    pub trials: Vec<Vec<f64>>,
    /// Further ones, from which an algorithm may take its typical start. No trial sees them.
    pub examples: Vec<Vec<f64>>,
    pub is_parametric: bool,
    pub typical_scaling: Scaling,
    /// Of one product with `A`, and of one stopping test.
    pub product_work: f64,
    pub check_work: f64,
    /// The rows and the symbolic factors of the linearised optimality conditions, once a form with blocks needs them.
    pub modes: OnceLock<Option<(Pattern, Kkt)>>,
}

/// The values of a typical instance: a draw, or else the defaults.
fn typical_parameters(model: &Model, index: u64) -> Option<Vec<f64>> {
    let mut values = vec![1.0; model.parameter_len()];
    let unknown: Vec<bool> = model.parameters.iter().map(|own| own.draw.is_none() && own.default.is_none()).collect();
    Filler::with_draws(model).ok()?.fill(&mut values, &unknown, Some(&mut Random::new("reference", 0, index))).ok()?;
    Some(values)
}

impl Structure {
    pub fn new(model: &Model, target: Target, cones: Cones) -> Result<Arc<Self>> {
        let form = compile(model, target, cones)?;
        let has_sources = matches!(target, Target::Split | Target::Presolved | Target::Cone)
            && model.parameters.iter().all(|own| own.draw.is_some() || own.default.is_some());
        let has_draws = has_sources && model.parameters.iter().any(|own| own.draw.is_some());
        let draws = DRAWS.into_iter().find(|&(largest, ..)| has_draws && model.parameter_len() <= largest);
        let (_, count, further) = draws.unwrap_or((0, u64::from(has_sources), 0));
        let instances =
            |indices: std::ops::Range<u64>| indices.filter_map(|index| typical_parameters(model, index)).collect();
        let trials = instances(0..count);
        let examples = instances(count..count + further);
        Ok(Arc::new(Self { examples, ..Self::of_form(form, typical_parameters(model, 0), trials)? }))
    }

    pub fn of_form(form: Form, typical: Option<Vec<f64>>, trials: Vec<Vec<f64>>) -> Result<Self> {
        let is_parametric = typical.as_ref().is_none_or(|values| !values.is_empty());
        let mut reference = form.new_data();
        let typical = typical.filter(|values| form.load(&mut reference, values).is_ok());
        if typical.is_none() {
            reference = form.new_data();
        }
        let layout = Layout::augmented(&form.matrix, form.prox_rows);
        let product_work = form.matrix.product_work();
        let products = 2.0 * product_work + form.quadratic.product_work();
        Ok(Self {
            kkt: Kkt::new(&form.quadratic, &form.matrix, form.width, layout)?,
            typical_scaling: Scaling::of(&form, &reference),
            check_work: prox_work(&form) + products + CHECK_ENTRY * (form.rows() + form.width) as f64,
            product_work,
            modes: OnceLock::new(),
            form,
            reference,
            typical,
            trials,
            examples: Vec::new(),
            is_parametric,
        })
    }

    /// The units of all instances, where the matrices do not vary.
    pub fn fixed_scaling(&self) -> Option<&Scaling> {
        (!self.form.matrices_vary()).then_some(&self.typical_scaling)
    }
}

/// The work of one pass over a form's terms `gᵢ`.
pub fn prox_work(form: &Form) -> f64 {
    let scalars = form.scalars.iter().map(|group| {
        let each = match group.function {
            function if function.is_piecewise_quadratic() => PIECEWISE_PROX,
            function if form.target == Target::Smooth && function.is_smooth() => DERIVATIVE,
            _ => SEARCHED_PROX,
        };
        group.rows.len() as f64 * each
    });
    let blocks = form.blocks.iter().map(|block| block.function.work(block.rows.len()));
    let envelope = form.envelope.as_ref().map_or(0.0, |envelope| envelope.work());
    PROX_CALL + envelope + PROX_ROW * form.prox_rows as f64 + scalars.chain(blocks).sum::<f64>()
}
