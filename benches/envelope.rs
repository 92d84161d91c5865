//! Learned envelopes against the exact prox and Clarabel, at each mean gap, and their gaps on terms of several inputs:
//! `cargo bench --bench envelope [FAMILY…]`.

mod common;

use common::{example, is_wanted, options, timed};
use l2o::{Method, Model, Options, Result, Samples, Solver, Training};

const GAPS: [f64; 3] = [1e-2, 1e-3, 1e-4];
/// The models in `benches/envelopes/`, whose terms couple several inputs.
const COUPLED: [&str; 6] =
    ["peak_charge", "soft_maximum", "group_lasso", "demand_tariff", "worst_piece", "largest_eigenvalue"];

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

/// Prints the mean and the worst relative gap of the envelope alone, and what training chose.
fn coupled_row(family: &str) -> Result<()> {
    let model = Model::from_file(format!("{}/benches/envelopes/{family}.l2o", env!("CARGO_MANIFEST_DIR")))?;
    let samples = Samples::drawn(300, 0);
    let mut exact = options(1e-8, None);
    exact.method = Some(Method::Clarabel);
    let optima = model.solver_with(exact)?.solve_batch(&samples)?;

    let mut solver = model.solver()?;
    let (report, seconds) = timed(|| solver.train(&Training::default()));
    let mut alone = options(1e-4, None);
    alone.learned_only = true;
    solver.set_options(alone)?;
    let answers = solver.solve_batch(&samples)?;
    let gaps =
        || answers.iter().zip(&optima).map(|(own, best)| 100.0 * (own.objective() / best.objective() - 1.0).abs());
    let mean = gaps().sum::<f64>() / answers.len() as f64;
    let worst = gaps().fold(0.0, f64::max);
    println!("| `{family}` | {mean:.4}% | {worst:.2}% | {seconds:.0} s | {} |", report?.notes[1]);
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
    println!("\n| Family | Mean gap | Worst gap | Training | Choice |\n|---|---|---|---|---|");
    COUPLED.into_iter().filter(|family| is_wanted(family)).try_for_each(coupled_row)
}
