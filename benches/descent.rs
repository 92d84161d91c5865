//! Descent-Net's error and time on held-out instances, beside the untrained method, ADMM and Clarabel.
//!
//! `cargo bench --bench descent -- [part…] [case.m…]`. The parts are named in `main`; each MATPOWER case adds a power flow.

mod common;

use std::collections::BTreeMap;

use common::{example, is_wanted, timed};
use l2o::functions::load;
use l2o::{Component, Method, Model, Options, Recipe, Result, Samples, Solver, Status, Training};

type Instance = BTreeMap<String, Vec<f64>>;

/// Held-out instances, with the objective of a tight solve of each.
struct Trial {
    instances: Vec<Instance>,
    optima: Vec<f64>,
}

fn options(method: Option<Method>, steps: Option<usize>) -> Options {
    let mut options = Options::default();
    (options.method, options.steps) = (method, steps);
    options
}

impl Trial {
    /// Instances for which `solver` finds no solution are left out.
    fn new(title: &str, mut solver: Solver, count: usize) -> Result<Self> {
        let mut tight = solver.options().clone();
        tight.tolerance = 1e-8;
        solver.set_options(tight)?;
        let samples = Samples::drawn(count, 1);
        let solved = solver.instances(&samples)?.into_iter().zip(solver.solve_batch(&samples)?);
        let solved = solved.filter(|(_, solution)| matches!(solution.status(), Status::Optimal | Status::Feasible));
        let (instances, optima): (Vec<_>, _) =
            solved.map(|(instance, solution)| (instance, solution.objective())).unzip();
        println!("\n{title}: {} of {count} instances have a solution", instances.len());
        println!("{:40} {:>10} {:>10} {:>10} {:>11}", "", "mean error", "worst", "violation", "time, ms");
        Ok(Self { instances, optima })
    }

    fn measure(&self, name: &str, solver: &mut Solver, options: Options) -> Result<()> {
        solver.set_options(options)?;
        let (mut errors, mut violation, mut seconds) = (Vec::new(), 0.0_f64, 0.0);
        for (instance, optimum) in self.instances.iter().zip(&self.optima) {
            instance.iter().try_for_each(|(parameter, values)| solver.set(parameter, values))?;
            let solution = solver.solve()?;
            errors.push(((solution.objective() - optimum) / optimum).abs());
            (violation, seconds) = (violation.max(solution.residuals().primal), seconds + solution.seconds());
        }
        let (count, worst) = (errors.len() as f64, errors.iter().copied().fold(0.0, f64::max));
        let (mean, time) = (errors.iter().sum::<f64>() / count, 1e3 * seconds / count);
        println!("{name:40} {mean:10.1e} {worst:10.1e} {violation:10.0e} {time:11.3}");
        Ok(())
    }

    /// Measures the untrained steps, the trained ones, and both going on to the tolerance.
    fn measure_descent(&self, mut solver: Solver, steps: usize) -> Result<()> {
        let descent = Some(Method::Descent);
        self.measure(&format!("untrained, {steps} steps"), &mut solver, options(descent, Some(steps)))?;
        self.measure("untrained, to 1e-6", &mut solver, options(descent, None))?;
        let (report, seconds) = timed(|| solver.train(&Training::default()));
        let name = format!("trained in {seconds:.0} s on {}, {steps} steps", report?.instances);
        self.measure(&name, &mut solver, options(descent, Some(steps)))?;
        self.measure("trained, to 1e-6", &mut solver, options(descent, None))
    }
}

fn path(name: &str) -> String {
    format!("{}/examples/{name}.l2o", env!("CARGO_MANIFEST_DIR"))
}

fn convex(name: &str, n: usize, count: usize) -> Result<()> {
    let (mut model, mut recipe) =
        (Model::from_file_with(path(name), [("n", (n as f64).into())])?, Recipe::new(Method::Descent));
    recipe.steps = Some(8);
    model.set_recipe(recipe)?;
    let solver = |method| model.solver_with(options(Some(method), None));
    let trial = Trial::new(&format!("{name}, n = {n}"), solver(Method::Admm)?, count)?;
    trial.measure_descent(solver(Method::Descent)?, 8)?;
    for method in [Method::Admm, Method::Clarabel] {
        trial.measure(&format!("{method}, to 1e-6"), &mut solver(method)?, options(Some(method), None))?;
    }
    Ok(())
}

/// Trains `dense_qp` with each block. The start is only an affine map, which leaves the modules something to do.
fn variants(title: &str, blocks: &[&str]) -> Result<()> {
    let (text, mut training) = (example("dense_qp"), Training::default());
    training.samples = Some(1500);
    let trial = Trial::new(title, text.parse::<Model>()?.solver()?, 200)?;
    for block in blocks {
        let model: Model = format!("{text}\nsolver descent {{ learn warm_start(hidden = []), {block} }}").parse()?;
        let (mut solver, mut brief) = (model.solver()?, Options::default());
        solver.train(&training)?;
        brief.learned_only = true;
        trial.measure(block, &mut solver, brief)?;
    }
    Ok(())
}

/// The modules alone, from the untrained start. Training's notes give the errors, beside those of steps trained one by one.
fn plain_start(name: &str) -> Result<()> {
    let path = format!("{}/benches/descent/{name}.l2o", env!("CARGO_MANIFEST_DIR"));
    let mut model = Model::from_file(path)?;
    let trial = Trial::new(name, model.solver()?, 300)?;
    trial.measure("no block, to 1e-6", &mut model.solver()?, Options::default())?;

    let mut recipe = Recipe::new(Method::Descent);
    recipe.steps = Some(8);
    recipe.learn = vec![Component::descent(None, None)];
    model.set_recipe(recipe)?;
    let mut solver = model.solver()?;
    for steps in [8, 32, 128] {
        trial.measure(&format!("untrained, {steps} steps"), &mut solver, options(None, Some(steps)))?;
    }
    solver.set_options(Options::default())?;
    let (report, seconds) = timed(|| solver.train(&Training::default()));
    trial.measure(&format!("trained in {seconds:.0} s, 8 steps"), &mut solver, options(None, Some(8)))?;
    report?.notes.iter().for_each(|note| println!("{note}"));
    Ok(())
}

fn nonconvex(title: &str, model: &Model, steps: usize) -> Result<()> {
    Trial::new(title, model.solver()?, 200)?.measure_descent(model.solver()?, steps)
}

fn main() -> Result<()> {
    let sizes = [
        ("dense_qp", 100, 300),
        ("min_variance", 100, 300),
        ("dense_qp", 1000, 10),
        ("min_variance", 800, 20),
        ("min_variance", 4000, 2),
    ];
    for (name, n, count) in sizes.into_iter().filter(|(name, n, _)| is_wanted(&format!("{name}:{n}:"))) {
        convex(name, n, count)?;
    }
    for name in ["moving_qp", "boxed_logistic", "capped_portfolio", "path_tracking"] {
        if is_wanted(&format!("plain_start:{name}")) {
            plain_start(name)?;
        }
    }
    let comparisons: [(&str, &[&str]); 3] = [
        (
            "layers",
            &[
                "steps = 4",
                "steps = 4, learn descent(layers = 1)",
                "steps = 4, learn descent(layers = 2)",
                "steps = 4, learn descent(layers = 3)",
                "steps = 4, learn descent(layers = 4)",
            ],
        ),
        (
            "steps",
            &[
                "learn descent, steps = 1",
                "learn descent, steps = 2",
                "learn descent, steps = 4",
                "learn descent, steps = 8",
            ],
        ),
        (
            "rules",
            &[
                "learn descent, steps = 6, plain = true",
                "learn descent, steps = 6, step_size = 1",
                "learn descent, steps = 6",
            ],
        ),
    ];
    for (title, blocks) in comparisons.into_iter().filter(|(title, _)| is_wanted(title)) {
        variants(title, blocks)?;
    }
    for (name, steps) in [("sine_qp", 4), ("power_flow", 1)].into_iter().filter(|(name, _)| is_wanted(name)) {
        nonconvex(name, &Model::from_file(path(name))?, steps)?;
    }
    for case in std::env::args().filter(|argument| argument.ends_with(".m")) {
        let tables = ["buses", "generators", "lines"].map(|table| (table, load(format!("{case}:{table}"))));
        nonconvex(&case, &Model::from_file_with(path("power_flow"), tables)?, 1)?;
    }
    Ok(())
}
