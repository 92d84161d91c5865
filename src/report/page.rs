//! The page of `l2o eval --report`, from top to bottom.

use super::figures;
use super::html::Html;
use super::words::{comparison_heading, comparison_rows, verdicts};
use crate::certify::{Certificate, HeldOut, percent, percentile, up};
use crate::compile::Form;
use crate::error::Result;
use crate::learn::Evaluation;
use crate::problem::scaling::Scaling;
use crate::solve::Solver;
use crate::words::{count, number};

/// The last stages of training that get a chart.
const STAGES: usize = 6;

/// One HTML file that needs nothing else. A method that cannot be certified has an error for its certificate.
pub fn page(name: &str, solver: &Solver, evaluation: &Evaluation, certificate: &Result<Certificate>) -> Result<String> {
    let mut html = Html::new(name);
    let parts = solver.setup.learned_parts();
    let learned = if parts.is_empty() { "nothing".to_owned() } else { parts.join(", ") };
    html.text("p", &format!("Method: {}. Learned: {learned}.", solver.method()));
    let guarantee = certificate.as_ref().ok().and_then(|certificate| certificate.held_out.as_ref());
    if let Ok(certificate) = certificate {
        guarantee.iter().for_each(|guarantee| html.text("blockquote", &sentence(certificate, guarantee, solver)));
        certificate.warnings.iter().for_each(|warning| html.text("p", &format!("Warning: {warning}.")));
    }

    measurements(&mut html, solver, evaluation, guarantee)?;
    learned_parts(&mut html, solver, &evaluation.first_instance)?;
    html.text("h2", "The certificate");
    match certificate {
        Ok(certificate) => super::guarantees::write(&mut html, solver, certificate)?,
        Err(error) => html.text("p", &format!("There is none: {}.", error.message())),
    }
    Ok(html.finish())
}

fn sentence(certificate: &Certificate, guarantee: &HeldOut, solver: &Solver) -> String {
    let HeldOut { steps, tolerance, .. } = *guarantee;
    let claim = match guarantee.sufficient_steps {
        Some(enough) => format!(
            "at least {} of solvable instances like these are solved to {tolerance:e} within {}",
            percent(guarantee.share),
            count(enough, "step")
        ),
        None if solver.setup.descent.is_some() => format!(
            "at most {}% of solvable instances like these miss a whole solve's objective by {tolerance:e} after {}",
            up(100.0 * guarantee.failure_rate_bound),
            count(steps, "step")
        ),
        None => format!(
            "at most {}% of solvable instances like these miss {tolerance:e} after {}",
            up(100.0 * guarantee.failure_rate_bound),
            count(steps, "bare step")
        ),
    };
    let options = match guarantee.sufficient_steps {
        Some(_) => certificate.sufficient_steps_cover(guarantee),
        None => certificate.failure_rate_covers(guarantee),
    };
    format!("With {} confidence, {claim}. That covers `solve {options}`.", percent(guarantee.confidence))
}

fn measurements(html: &mut Html, solver: &Solver, evaluation: &Evaluation, guarantee: Option<&HeldOut>) -> Result<()> {
    let Evaluation { comparison, traces, .. } = evaluation;
    let tolerance = solver.options().tolerance;
    html.text("h2", "Measurements");
    html.text("p", &format!("Solved {}.", comparison_heading(comparison)));
    html.within("section", |html| {
        if let Some(first) = traces.first() {
            // A trace leaves out the rows that training saw, which is only one of the two ways to read them.
            let traced = guarantee.filter(|guarantee| guarantee.seen == 0);
            let certified = traced.and_then(|guarantee| figures::certified_residuals(first, guarantee));
            let (measure, meaning) = match solver.setup.descent {
                Some(_) => ("objective gap", "How far the objective is from a whole solve's, relative to its size"),
                None => ("residual", "The largest of the primal residual, dual residual and gap"),
            };
            let mut caption = format!("{meaning}, after bare steps, which have no acceleration or finish: ");
            caption += "the median, in a band from the 10th to the 90th percentile.";
            if let Some(HeldOut { confidence, share, .. }) = guarantee.filter(|_| certified.is_some()) {
                let confidence = percent(*confidence);
                let share = percent(*share);
                let solver = first.solver;
                caption += &format!(" With {confidence} confidence, the {solver} solver is under each black dot ");
                caption += &format!("on {share} of instances.");
            }
            // A plain method holds another residual to its tolerance.
            let line = (!solver.setup.recipe.plain).then_some(tolerance);
            html.figure(&figures::residuals(traces, measure, line, certified), &caption)?;
        }
        let caption = format!("The share of whole solves to {tolerance:e} that end within a time, on one thread.");
        html.figure(&figures::times(comparison, tolerance), &caption)
    })?;
    html.table(&comparison_rows(comparison));
    verdicts(comparison).iter().for_each(|verdict| html.text("p", &format!("At {tolerance:e}, {verdict}.")));
    Ok(())
}

/// A metric that depends on the instance is shown for `parameters`.
fn learned_parts(html: &mut Html, solver: &Solver, parameters: &[f64]) -> Result<()> {
    if solver.setup.learned_parts().is_empty() {
        return Ok(());
    }
    // With an envelope, the other parts belong to the steps that use it.
    let first_order =
        solver.setup.envelope.as_ref().map_or(&*solver.setup.first_order, |surrogate| &surrogate.first_order);
    html.text("h2", "What was learned");
    let mut trained = vec![0.0; first_order.form().prox_rows];
    let mut untrained = vec![0.0; first_order.form().prox_rows];
    html.within("section", |html| -> Result<()> {
        for (number, curve) in (1..).zip(&solver.history.0).skip(solver.history.0.len().saturating_sub(STAGES)) {
            html.figure(&figures::training(number, curve), "The least loss so far on the validation instances.")?;
        }
        if !first_order.learned.schedule.is_empty() {
            let caption = "A size is a relaxation, or a gradient step in units of 1/L.";
            html.figure(&figures::schedule(&first_order.learned), caption)?;
        }
        if first_order.learned.metric.is_some() {
            let scaling = Scaling::of(first_order.form(), &first_order.structure().reference);
            first_order.first_penalties(&scaling, parameters, &mut trained);
            first_order.classical_penalties(&scaling, &mut untrained);
            let caption = "The penalty on each bound, term and cone entry, as the first instance begins.";
            html.figure(&figures::metric(&trained, &untrained), caption)?;
        }
        Ok(())
    })?;
    if first_order.learned.metric.is_some() {
        weights_by_label(html, first_order.form(), &trained);
    }
    Ok(())
}

fn weights_by_label(html: &mut Html, form: &Form, penalties: &[f64]) {
    let weights = form.weights_by_label(penalties);
    let mut rows = vec![["constraint", "least weight", "median", "largest"].map(String::from).to_vec()];
    for label in form.labels.iter().filter(|label| !label.range.is_empty()) {
        let mut own = weights[label.range.clone()].to_vec();
        own.sort_by(f64::total_cmp);
        let spread = [0.0, 0.5, 1.0].map(|share| number(percentile(&own, share)));
        rows.push([label.name.clone()].into_iter().chain(spread).collect());
    }
    if rows.len() > 1 {
        html.table(&rows);
    }
}
