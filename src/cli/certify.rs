//! `l2o certify`

use std::collections::BTreeMap;
use std::io::Write;
use std::process::ExitCode;

use serde_json::{Value, json};

use super::Outcome;
use super::arguments::Certify;
use super::input::Inputs;
use super::output::Bar;
use crate::certify::{Ranges, USUAL_INSTANCES};
use crate::model::Formula;
use crate::model::arguments::constant_entries;
use crate::{Certificate, Certification, Error, ErrorBound, HeldOut, Model, Options, Region, Result, Samples, Solver};
use crate::{WholeSolve, WorstCase, data, report};

pub fn run(arguments: &Certify, out: &mut dyn Write) -> Outcome {
    let Certify { subject, instances, accuracy, steps, proof, output, .. } = arguments;
    let (solver, mut inputs) = subject.solver(Options { steps: *steps, ..accuracy.options()? })?;
    if proof.is_none() {
        super::output::warn_of_tolerance(&solver);
    }
    let certification = certification(arguments, &solver, &mut inputs)?;
    inputs.check_output(output.as_deref(), &[&instances.data, proof])?;
    inputs.check_output(arguments.report.as_deref(), &[&instances.data, proof])?;
    if output.is_some() && *output == arguments.report {
        return Err(Error::new("the proof and the report would be one file").with_hint("name another file").into());
    }
    let certificate = match proof {
        Some(path) => solver.check_proof(path)?,
        None => {
            let bar = Bar::new();
            solver.certify_with(&certification, &mut |stage, done| bar.show(stage, done, None))?
        }
    };
    if subject.json {
        writeln!(out, "{}", to_json(&certificate, solver.model()))?;
        // A script may keep only the numbers, so whoever runs it is told too.
        certificate.warnings.iter().try_for_each(|warning| writeln!(std::io::stderr(), "warning: {warning}"))?
    } else {
        write!(out, "{certificate}")?
    }
    if let Some(path) = &arguments.report {
        let name = subject.model.file_name().unwrap_or_default().to_string_lossy();
        data::write_atomically(path, report::certificate_page(&name, &solver, &certificate)?.as_bytes())?;
    }
    if let Some(path) = output {
        let none = || certificate.no_worst_case().within("there is no proof to write");
        certificate.worst_case.as_ref().ok_or_else(none)?.save(path)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn certification(arguments: &Certify, solver: &Solver, inputs: &mut Inputs) -> Result<Certification> {
    let Certify { instances, of, confidence, share, contraction, radius, region, budget, goal, .. } = arguments;
    if let Some(text) = of {
        inputs.readings.extend(crate::lang::read_formula(solver.model(), "--of", text, Formula::of_array)?.readings);
    }
    let seeded = (instances.seed != 0).then(|| Samples::drawn(USUAL_INSTANCES, instances.seed));
    Ok(Certification {
        class: arguments.class.as_deref().map(str::parse).transpose()?,
        samples: instances.samples(solver.model())?.or(seeded),
        confidence: *confidence,
        share: *share,
        contraction: *contraction,
        radius: *radius,
        of: of.clone(),
        region: *region,
        ranges: ranges(&arguments.range, inputs)?,
        budget: *budget,
        accuracy: *goal,
    })
}

fn ranges(settings: &[String], inputs: &mut Inputs) -> Result<Ranges> {
    let mut ranges = Ranges::new();
    for setting in settings {
        let parts = setting.split_once('=').and_then(|(name, ends)| Some((name, ends.split_once(':')?)));
        let (name, (low, high)) = parts.ok_or_else(|| {
            Error::new(format!("--range {setting} is not a range"))
                .with_hint("write --range NAME=LOW:HIGH, as in x0=-1:1")
        })?;
        let mut end = |text: &str| {
            let value = inputs.value("--range", text).map_err(|error| error.within(format!("--range {name}")))?;
            Ok::<_, Error>(constant_entries(&value, "a range")?.to_vec())
        };
        if ranges.insert(name.split_whitespace().collect(), [end(low)?, end(high)?]).is_some() {
            return Err(Error::new(format!("`{name}` has two ranges")).with_hint("keep one --range for it"));
        }
    }
    Ok(ranges)
}

fn to_json(certificate: &Certificate, model: &Model) -> Value {
    let Certificate { worst_case, held_out, whole_solve, error, region, steps_for_accuracy, warnings, .. } =
        certificate;
    let sentences = certificate.summary().into_iter();
    let summary: Vec<Value> =
        sentences.map(|(basis, text)| json!({ "basis": basis.label().to_lowercase(), "text": text })).collect();
    json!({
        "worst_case": worst_case.as_ref().map(|own| worst_case_json(certificate, own)),
        "held_out": held_out.as_ref().map(|own| held_out_json(certificate, own)),
        "whole_solve": whole_solve.as_ref().map(|own| whole_solve_json(certificate, own)),
        "error": error.as_ref().map(|own| error_json(certificate, own)),
        "region": region.as_ref().map(|own| region_json(certificate, own, model)),
        "steps_for_accuracy": steps_for_accuracy, "warnings": warnings, "summary": summary, "statement": certificate.to_string(),
    })
}

fn worst_case_json(certificate: &Certificate, worst: &WorstCase) -> Value {
    let mut fields = json!({
        "measure": certificate.measure(), "bound": worst.bound, "steps": worst.steps, "class": worst.class.name(),
        "covers": certificate.worst_case_covers(worst.steps),
    });
    if worst.class.is_of_splitting() {
        fields["contraction"] = json!(worst.contraction);
        fields["distance_bound"] = json!(worst.distance_bound);
    } else {
        let (least, most) = worst.curvature.unwrap_or((0.0, 1.0));
        fields["mu"] = json!(least);
        fields["L"] = json!(most);
        fields["in_units_of_L"] = json!(worst.curvature.is_none());
    }
    fields
}

fn held_out_json(certificate: &Certificate, held: &HeldOut) -> Value {
    let expected = held.expected_residual.map(|own| json!({ "contraction": own.contraction, "radius": own.radius, "observed": own.observed, "bound": own.bound }));
    json!({
        "steps": held.steps, "tolerance": held.tolerance, "instances": held.instances, "failures": held.failures,
        "failure_rate_bound": held.failure_rate_bound, "confidence": held.confidence, "share": held.share,
        "sufficient_steps": held.sufficient_steps, "distance": held.distance, "absolute_bound": held.absolute_bound, "expected_residual": expected,
        "left_out": held.left_out, "seen": held.seen, "covers": certificate.failure_rate_covers(held),
        "sufficient_steps_covers": held.sufficient_steps.map(|_| certificate.sufficient_steps_cover(held)),
    })
}

fn whole_solve_json(certificate: &Certificate, whole: &WholeSolve) -> Value {
    json!({
        "method": whole.method.name(), "iterations": whole.iterations, "work": whole.work, "share": whole.share,
        "confidence": whole.confidence, "tolerance": whole.tolerance, "instances": whole.instances, "handovers": whole.handovers,
        "handover_rate_bound": whole.handover_rate_bound, "unsolvable": whole.unsolvable, "unsettled": whole.unsettled,
        "measured_seconds": { "median": whole.median_seconds, "share": whole.share_seconds },
        "covers": certificate.solve_options(None),
    })
}

fn error_json(certificate: &Certificate, error: &ErrorBound) -> Value {
    json!({
        "of": error.of, "bound": error.bound, "violation": error.violation, "share": error.share, "confidence": error.confidence,
        "instances": error.instances, "covers": certificate.solve_options(error.steps),
    })
}

fn region_json(certificate: &Certificate, region: &Region, model: &Model) -> Value {
    let instance = |values: &BTreeMap<String, Vec<f64>>| {
        let shaped =
            model.parameters.iter().map(|own| (own.name.clone(), nested(&own.node.shape.dims(), &values[&own.name])));
        Value::Object(shaped.collect())
    };
    json!({
        "proven_share": region.proven_share, "regions": region.regions, "most_iterations": region.most_iterations,
        "worst_instance": region.worst_instance.as_ref().map(instance), "worst_iterations": region.worst_iterations,
        "feasible": (region.is_feasible || region.infeasible_instance.is_some()).then_some(region.is_feasible), "infeasible_instance": region.infeasible_instance.as_ref().map(instance),
        "distance": region.distance, "absolute_bound": region.absolute_bound, "obstacles": region.obstacles,
        "covers": certificate.solve_options(None),
    })
}

/// As `--data` reads it, in which an infinite bound is a word.
fn nested(dims: &[usize], values: &[f64]) -> Value {
    match dims {
        [] if values[0].is_finite() => json!(values[0]),
        [] => json!(values[0].to_string()),
        [rows, inner @ ..] => {
            values.chunks((values.len() / rows.max(&1)).max(1)).map(|row| nested(inner, row)).collect()
        }
    }
}
