//! `l2o certify`

use std::io::Write;
use std::process::ExitCode;

use serde_json::{Value, json};

use super::Outcome;
use super::arguments::Certify;
use crate::{Certificate, Certification, Class, Error, HeldOut, Options, WorstCase};

pub fn run(arguments: &Certify, out: &mut dyn Write) -> Outcome {
    let Certify { subject, instances, accuracy, steps, confidence, share, contraction, radius, .. } = arguments;
    let (solver, inputs) = subject.solver(Options { steps: *steps, ..accuracy.options()? })?;
    if arguments.proof.is_none() {
        super::output::warn_of_tolerance(&solver);
    }
    inputs.check_output(arguments.output.as_deref(), &[&instances.data, &arguments.proof])?;
    let certificate = match &arguments.proof {
        Some(path) => solver.check_proof(path)?,
        None => {
            let class = arguments.class.as_deref().map(str::parse).transpose()?;
            let mut samples = instances.samples(solver.model())?;
            samples = samples
                .or((instances.seed != 0)
                    .then(|| crate::Samples::drawn(crate::certify::USUAL_INSTANCES, instances.seed)));
            solver.certify(&Certification {
                class,
                samples,
                confidence: *confidence,
                share: *share,
                contraction: *contraction,
                radius: *radius,
            })?
        }
    };
    if subject.json {
        writeln!(out, "{}", to_json(&certificate))?;
        // A script may keep only the numbers, so whoever runs it is told too.
        certificate.warnings.iter().try_for_each(|warning| writeln!(std::io::stderr(), "warning: {warning}"))?
    } else {
        write!(out, "{certificate}")?
    }
    if let Some(path) = &arguments.output {
        let none = || {
            Error::new("there is no worst-case bound, and so no proof to write")
                .with_hint("certify fewer steps with --steps")
        };
        certificate.worst_case.as_ref().ok_or_else(none)?.save(path)?;
    }
    Ok(ExitCode::SUCCESS)
}

fn to_json(certificate: &Certificate) -> Value {
    let worst_case = |&WorstCase { bound, steps, class, curvature, .. }: &WorstCase| {
        let mut fields =
            json!({ "measure": certificate.measure(), "bound": bound, "steps": steps, "class": class.name() });
        fields["covers"] = json!(certificate.worst_case_covers(steps));
        if class != Class::Convex {
            let (least, most) = curvature.unwrap_or((0.0, 1.0));
            fields["mu"] = json!(least);
            fields["L"] = json!(most);
            fields["in_units_of_L"] = json!(curvature.is_none());
        }
        fields
    };
    let held_out = |held: &HeldOut| {
        let expected = held.expected_residual.map(|own| json!({ "contraction": own.contraction, "radius": own.radius, "observed": own.observed, "bound": own.bound }));
        json!({
            "steps": held.steps, "tolerance": held.tolerance, "instances": held.instances, "failures": held.failures,
            "failure_rate_bound": held.failure_rate_bound, "confidence": held.confidence, "share": held.share,
            "sufficient_steps": held.sufficient_steps, "distance": held.distance, "absolute_bound": held.absolute_bound, "expected_residual": expected,
            "left_out": held.left_out, "seen": held.seen, "covers": certificate.failure_rate_covers(held),
            "sufficient_steps_covers": held.sufficient_steps.map(|_| certificate.sufficient_steps_cover(held)),
        })
    };
    json!({
        "worst_case": certificate.worst_case.as_ref().map(worst_case), "held_out": certificate.held_out.as_ref().map(held_out),
        "warnings": certificate.warnings, "statement": certificate.to_string(),
    })
}
