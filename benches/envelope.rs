//! Learned envelopes against the exact prox and Clarabel, at each mean gap: `cargo bench --bench envelope [FAMILY…]`.

mod common;

use common::{example, is_wanted, options, timed};
use l2o::{Method, Model, Options, Result, Samples, Solver, Training};

const GAPS: [f64; 3] = [1e-2, 1e-3, 1e-4];

/// The mean relative gap and the mean seconds, one instance at a time.
fn measure(solver: &mut Solver, options: Options, optima: &[f64]) -> Result<[f64; 2]> {
    solver.set_options(options)?;
    let (instances, mut best) = (solver.instances(&Samples::drawn(optima.len(), 0))?, [0.0, f64::INFINITY]);
    for _ in 0..2 {
        let mut sums = [0.0; 2];
        for (instance, optimum) in instances.iter().zip(optima) {
            instance.iter().try_for_each(|(name, values)| solver.set(name, values))?;
            let answer = solver.solve()?;
            // An answer that breaks the constraints is no nearer than that.
            let error = (answer.objective() / optimum - 1.0).abs().max(answer.residuals().primal);
            sums = [sums[0] + error, sums[1] + answer.seconds()];
        }
        best = [sums[0] / optima.len() as f64, best[1].min(sums[1] / optima.len() as f64)];
    }
    Ok(best)
}

/// Prints the least time at which each mean gap is reached, and the least mean gap.
fn row(family: &str, name: &str, solver: &mut Solver, learned_only: bool, optima: &[f64]) -> Result<()> {
    let mut tried = Vec::new();
    for half_decades in 1..=12 {
        let mut options = options(10f64.powf(-0.5 * f64::from(half_decades)), None);
        (options.learned_only, options.method) = (learned_only, solver.options().method);
        tried.push(measure(solver, options, optima)?);
        if !learned_only && tried[tried.len() - 1][0] <= GAPS[2] {
            break;
        }
    }
    let time = |gap: f64| tried.iter().filter(|own| own[0] <= gap).map(|own| own[1]).reduce(f64::min);
    let times = GAPS.map(|gap| time(gap).map_or("-".to_owned(), |seconds| format!("{:.0}", 1e6 * seconds)));
    let least = if learned_only { format!("{:.4}%", 100.0 * tried[tried.len() - 1][0]) } else { String::new() };
    println!("| `{family}` | {name} | {} | {least} |", times.join(" | "));
    Ok(())
}

fn main() -> Result<()> {
    println!("| Family | Solver | µs to 1% | to 0.1% | to 0.01% | Least mean gap |\n|---|---|---|---|---|---|");
    for family in ["microgrid", "entropy", "ellipsoid", "dispatch"].into_iter().filter(|family| is_wanted(family)) {
        let text = example(family);
        let text = text.split("\nsolver ").next().unwrap_or_default();
        let model: Model = text.parse()?;
        let optima: Vec<f64> = model
            .solver_with(options(1e-8, None))?
            .solve_batch(&Samples::drawn(50, 0))?
            .iter()
            .map(|own| own.objective())
            .collect();
        for (name, method) in
            [("Clarabel", Some(Method::Clarabel)), ("ADMM, exact prox", Some(Method::Admm)), ("Default, exact", None)]
        {
            let mut named = Options::default();
            named.method = method;
            row(family, name, &mut model.solver_with(named)?, false, &optima)?;
        }
        let variants = [
            ("MEL-ADMM", "(split = false)"),
            ("sMEL-ADMM", "(split = true)"),
            ("sMEL-ADMM, start and metric", "\nlearn warm_start\nlearn metric"),
        ];
        for (name, rest) in variants {
            let mut solver = format!("{text}\nsolver admm {{\nlearn envelope{rest}\n}}").parse::<Model>()?.solver()?;
            let (report, seconds) = timed(|| solver.train(&Training::default()));
            report.and_then(|_| {
                row(family, &format!("{name} (trained in {seconds:.0} s)"), &mut solver, true, &optima)
            })?;
        }
    }
    Ok(())
}
