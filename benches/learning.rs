//! What the learned components gain, on instances that training never saw.
//!
//! `cargo bench --bench learning` runs all parts; name some, such as `start/vehicle` or `schedule`, to run those.

mod common;

use common::{example, is_wanted, options, timed};
use l2o::{Certification, Class, Method, Model, Options, Result, Samples, Solution, Solver, Status, Training};

fn plain(family: &str, method: &str, lines: &str) -> Result<Solver> {
    format!("{}\nsolver {method} {{\n plain = true\n {lines}\n}}", example(family))
        .parse::<Model>()?
        .solver_with(options(1e-3, None))
}

/// The solver after default training, and the seconds that took.
fn trained(mut solver: Solver) -> Result<(Solver, f64)> {
    let (report, seconds) = timed(|| solver.train(&Training::default()));
    report.map(|_| (solver, seconds))
}

/// The exact solutions of fresh instances.
fn exact(family: &str, count: usize) -> Result<Vec<Solution>> {
    example(family).parse::<Model>()?.solver_with(options(1e-9, None))?.solve_batch(&Samples::drawn(count, 0))
}

/// The mean of a figure over the instances that have a solution.
fn mean(
    solver: &mut Solver,
    options: Options,
    exact: &[Solution],
    figure: impl Fn(&Solution, &Solution) -> Result<f64>,
) -> Result<f64> {
    solver.set_options(options)?;
    let answers = solver.solve_batch(&Samples::drawn(exact.len(), 0))?;
    let solvable = answers.iter().zip(exact).filter(|(_, exact)| exact.status() == Status::Optimal);
    let figures = solvable.map(|(answer, exact)| figure(answer, exact)).collect::<Result<Vec<_>>>()?;
    Ok(figures.iter().sum::<f64>() / figures.len() as f64)
}

fn iterations(solver: &mut Solver, tolerance: f64, exact: &[Solution]) -> Result<f64> {
    mean(solver, options(tolerance, None), exact, |answer, _| Ok(answer.iterations() as f64))
}

/// `count` steps of FISTA, as a solver block writes them.
fn fista(count: usize) -> String {
    format!("momentum = [k / (k + 3) for k in 0..{count}]")
}

fn start(family: &str) -> Result<()> {
    let (lines, exact) =
        ("steps = 50\n learn warm_start", exact(family, if family == "markowitz" { 32 } else { 200 })?);
    let (mut cold, (mut warm, seconds)) = (plain(family, "dr", lines)?, trained(plain(family, "dr", lines)?)?);
    println!("{family}: plain dr with a warm start, trained in {seconds:.0} s");
    for tolerance in [1e-2, 1e-3, 1e-4] {
        let (before, after) = (iterations(&mut cold, tolerance, &exact)?, iterations(&mut warm, tolerance, &exact)?);
        println!(
            "  to {tolerance:e}: {before:.0} steps, then {after:.0}: {:.1}% fewer",
            100.0 * (1.0 - after / before)
        );
    }
    Ok(())
}

fn metric(method: &str) -> Result<()> {
    let (lines, exact) = ("steps = 20\n learn metric(per_instance = true)", exact("quadcopter", 500)?);
    let error = |answer: &Solution, exact: &Solution| {
        let (mut miss, mut size) = (0.0, 0.0);
        for name in ["x", "u"] {
            answer
                .value(name)?
                .iter()
                .zip(exact.value(name)?)
                .for_each(|(a, b)| (miss, size) = (miss + (a - b).powi(2), size + b * b));
        }
        Ok(f64::sqrt(miss / size))
    };
    let (mut euclidean, (mut learned, seconds)) =
        (plain("quadcopter", method, lines)?, trained(plain("quadcopter", method, lines)?)?);
    let (before, after) = (
        mean(&mut euclidean, options(1e-15, Some(20)), &exact, error)?,
        mean(&mut learned, options(1e-15, Some(20)), &exact, error)?,
    );
    println!("quadcopter: plain {method} with a metric for each instance, trained in {seconds:.0} s");
    println!("  relative error after 20 steps: {before:.1e}, then {after:.1e}: {:.0} times smaller", before / after);
    Ok(())
}

fn active_weights() -> Result<()> {
    const LABELS: [&str; 4] = ["south_west", "north_east", "south_east", "north_west"];
    let (mut solver, exact) = (
        trained(plain("moving_box", "admm", "steps = 10\n learn metric(per_instance = true)")?)?.0,
        exact("moving_box", 500)?,
    );
    let (mut sums, mut counts, mut largest_is_active, mut with_active) = ([0.0; 2], [0.0; 2], 0, 0);
    for (instance, exact) in solver.instances(&Samples::drawn(exact.len(), 0))?.iter().zip(&exact) {
        solver.set("p", &instance["p"])?;
        let weights = LABELS
            .iter()
            .map(|label| Ok((solver.metric(label)?[0], exact.dual(label)?[0] > 1e-6)))
            .collect::<Result<Vec<_>>>()?;
        for &(weight, is_active) in &weights {
            sums[usize::from(is_active)] += weight.ln();
            counts[usize::from(is_active)] += 1.0;
        }
        with_active += usize::from(weights.iter().any(|weight| weight.1));
        largest_is_active +=
            usize::from(weights.iter().max_by(|a, b| a.0.total_cmp(&b.0)).is_some_and(|largest| largest.1));
    }
    let [slack, active] = [0, 1].map(|k| f64::exp(sums[k] / counts[k]));
    println!("moving_box: geometric mean weight {active:.3} on active constraints and {slack:.3} on slack ones");
    println!(
        "  the largest weight is on an active constraint in {largest_is_active} of the {with_active} instances that have one"
    );
    Ok(())
}

fn schedule(family: &str) -> Result<()> {
    let ((mut learned, seconds), exact) =
        (trained(plain(family, "prox_gradient", "steps = 30\n learn schedule")?)?, exact(family, 100)?);
    let [proximal, accelerated] = [String::new(), fista(2000)]
        .map(|lines| iterations(&mut plain(family, Method::ProxGradient.name(), &lines)?, 1e-3, &exact));
    println!("{family}: a schedule of 30 steps, trained in {seconds:.0} s");
    println!(
        "  steps to 1e-3: proximal gradient {:.1}, FISTA {:.1}, learned {:.1}",
        proximal?,
        accelerated?,
        iterations(&mut learned, 1e-3, &exact)?
    );
    Ok(())
}

fn certified_schedule() -> Result<()> {
    let (exact, mut smooth) = (exact("lasso", 200)?, Certification::default());
    (smooth.class, smooth.samples) = (Some(Class::Smooth), Some(Samples::drawn(1, 0)));
    let (learned, seconds) =
        trained(plain("lasso", "prox_gradient", "steps = 10\n learn schedule(worst_case = 0.2)")?)?;
    println!("lasso: 10 steps held to a worst case of 0.2, trained in {seconds:.0} s");
    for (name, mut solver) in [("FISTA", plain("lasso", "prox_gradient", &fista(10))?), ("learned", learned)] {
        let bound = solver.certify(&smooth)?.worst_case.map_or(f64::INFINITY, |worst| worst.bound);
        let gap = mean(&mut solver, options(1e-15, Some(10)), &exact, |answer, exact| {
            Ok(answer.objective() - exact.objective())
        })?;
        println!("  {name}: smooth-class bound {bound:.4}, mean gap {gap:.2e}");
    }
    Ok(())
}

fn main() -> Result<()> {
    let run = |name: &str, part: &dyn Fn() -> Result<()>| if is_wanted(name) { part() } else { Ok(()) };
    ["vehicle", "masses", "markowitz"]
        .into_iter()
        .try_for_each(|family| run(&format!("start/{family}"), &|| start(family)))?;
    ["admm", "dr"].into_iter().try_for_each(|method| run(&format!("metric/{method}"), &|| metric(method)))?;
    run("metric/active", &active_weights)?;
    ["lasso", "logistic"]
        .into_iter()
        .try_for_each(|family| run(&format!("schedule/{family}"), &|| schedule(family)))?;
    run("certified", &certified_schedule)
}
