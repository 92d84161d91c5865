//! `l2o train`

use std::io::Write;
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use super::arguments::Train;
use super::output::{Bar, count};
use super::{Outcome, eval};
use crate::{Progress, Training};

/// How often Ctrl-C was pressed. Once ends training with the best so far; twice ends the program.
static INTERRUPTS: AtomicUsize = AtomicUsize::new(0);

pub fn run(arguments: &Train, out: &mut dyn Write) -> Outcome {
    let Train { subject, instances, accuracy, output, epochs, rate, batch, loss } = arguments;
    let (mut solver, mut inputs) = subject.solver(accuracy.options()?)?;
    // A solver that goes on training may replace itself.
    inputs.model.take_if(|model| crate::learn::is_saved_solver(model));
    inputs.check_output(Some(output), &[&instances.data])?;
    let data = instances.data.as_ref().map(|path| crate::Samples::from_file(path, solver.model())).transpose()?;
    let loss = loss.as_deref().map(str::parse).transpose()?;
    let training = Training {
        data,
        samples: instances.samples,
        seed: instances.seed,
        epochs: *epochs,
        rate: *rate,
        batch: *batch,
        loss,
    };

    // Without a handler, Ctrl-C ends the program as it always does.
    let _ = ctrlc::set_handler(|| {
        if INTERRUPTS.fetch_add(1, Ordering::Relaxed) > 0 {
            std::process::exit(130);
        }
    });
    let bar = Bar::new();
    let report = solver.train_with(&training, |Progress { stage, done, loss }| {
        bar.show(stage, done, loss);
        if INTERRUPTS.load(Ordering::Relaxed) > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    drop(bar);
    let report = report?;
    solver.save(output)?;

    if subject.json {
        let summary = json!({
            "file": output.to_string_lossy(), "method": solver.method().name(), "steps": solver.setup.first_order.learned.steps, "learned": report.learned,
            "notes": report.notes, "instances": report.instances, "left_out": report.left_out, "held_out": eval::to_json(&report.held_out),
        });
        writeln!(out, "{summary}")?;
        return Ok(ExitCode::SUCCESS);
    }
    let learned = if report.learned.is_empty() { "nothing".to_owned() } else { report.learned.join(", ") };
    let method =
        solver.setup.lead.as_ref().and(solver.setup.program.competitor()).map_or(solver.method(), |first| first.method);
    writeln!(out, "trained {method} on {}; learned: {learned}", count(report.instances, "instance"))?;
    if report.left_out > 0 {
        writeln!(
            out,
            "left out {} that had no solution (infeasible, unbounded or unsolved)",
            count(report.left_out, "instance")
        )?;
    }
    report.notes.iter().try_for_each(|note| writeln!(out, "{note}"))?;
    writeln!(out)?;
    eval::print(out, &report.held_out)?;
    writeln!(out, "\nwrote {}", output.display())?;
    Ok(ExitCode::SUCCESS)
}
