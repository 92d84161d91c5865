//! Races the examples against OSQP, PIQP, DAQP, SCS and Clarabel: `cargo bench --bench race [FAMILY…]`.
//!
//! It installs their Python packages under `target/` on first use. `benches/peers.py` times them.

mod common;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{FAMILIES, example, is_wanted, options, timed};
use l2o::{Model, Samples, Solver, Status, Training};
use serde_json::Value;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PACKAGES: [&str; 5] = ["clarabel~=0.11.1", "daqp~=0.11.0", "osqp~=1.1.3", "piqp>=0.6.4", "scs>=3.3"];
const INSTANCES: usize = 50;
const ACCURACIES: [f64; 2] = [1e-3, 1e-6];

fn run(command: &mut Command) -> Result<Vec<u8>> {
    let output = command.envs([("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1")]).output()?;
    if output.status.success() { Ok(output.stdout) } else { Err(String::from_utf8_lossy(&output.stderr).into()) }
}

/// `PYTHON` names an interpreter that has the packages already.
fn python(folder: &Path) -> Result<PathBuf> {
    if let Some(given) = std::env::var_os("PYTHON") {
        return Ok(given.into());
    }
    run(Command::new("python3").args(["-m", "venv"]).arg(folder.join("peers")))?;
    run(Command::new(folder.join("peers/bin/pip")).args(["install", "--quiet"]).args(PACKAGES))?;
    Ok(folder.join("peers/bin/python"))
}

/// The first drawn instances that have a solution.
fn solvable(solver: &mut Solver) -> Result<Samples> {
    let drawn = Samples::drawn(INSTANCES + INSTANCES / 5, 0);
    let both = solver.instances(&drawn)?.into_iter().zip(solver.solve_batch(&drawn)?);
    let kept: Vec<_> = both
        .filter(|(_, answer)| answer.status() == Status::Optimal)
        .map(|(instance, _)| instance)
        .take(INSTANCES)
        .collect();
    let column = |name: &str| kept.iter().flat_map(|instance| instance[name].clone()).collect::<Vec<f64>>();
    let columns: Vec<_> = solver.model().parameters().map(|(name, _)| (name, column(name))).collect();
    Ok(Samples::from_columns(kept.len(), columns.iter().map(|(name, values)| (*name, values.as_slice()))))
}

/// Mean seconds, by the rule that the peers are timed by.
fn time(solver: &mut Solver, samples: &Samples, optima: &[f64], accuracy: f64) -> Result<f64> {
    let (instances, mut sizes) =
        (solver.instances(samples)?, optima.iter().map(|optimum| optimum.abs()).collect::<Vec<_>>());
    sizes.sort_by(f64::total_cmp);
    for half_decades in -4..=8 {
        solver.set_options(options(accuracy * 10f64.powf(-0.5 * f64::from(half_decades)), None))?;
        let (mut misses, mut totals) = (0, [0.0; 3]);
        for total in &mut totals {
            for (instance, optimum) in instances.iter().zip(optima) {
                instance.iter().try_for_each(|(name, values)| solver.set(name, values))?;
                let answer = solver.solve()?;
                let gap = (answer.objective() - optimum).abs() / optimum.abs().max(sizes[sizes.len() / 2]);
                misses += usize::from(
                    !(answer.status() == Status::Optimal && gap <= accuracy && answer.residuals().primal <= accuracy),
                );
                *total += answer.seconds();
            }
        }
        if misses <= totals.len() * (optima.len() / 50) {
            return Ok(totals.into_iter().fold(f64::INFINITY, f64::min) / optima.len() as f64);
        }
    }
    Ok(f64::INFINITY)
}

fn main() -> Result<()> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (python, forms, mut ratios) = (python(folder)?, folder.join("forms.json"), Vec::new());
    println!(
        "| Family | Accuracy | Best peer | Untrained | Trained | Method | Training |\n|---|---|---|---|---|---|---|"
    );
    for family in FAMILIES.into_iter().filter(|family| is_wanted(family)) {
        let model: Model = example(family).parse()?;
        let mut untrained = model.solver()?;
        let samples = solvable(&mut untrained)?;
        std::fs::write(&forms, serde_json::to_vec(&l2o::bench::cone_forms(&untrained, &samples)?)?)?;
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers.py");
        let peers: Value = serde_json::from_slice(&run(Command::new(&python)
            .arg(script)
            .arg(&forms)
            .args(ACCURACIES.map(|own| own.to_string())))?)?;
        let optima: Vec<f64> = serde_json::from_value(peers["optima"].clone())?;
        for (k, accuracy) in ACCURACIES.into_iter().enumerate() {
            let (peer, seconds): (String, f64) = serde_json::from_value(
                [&peers["best"][k]["peer"], &peers["best"][k]["seconds"]].into_iter().cloned().collect(),
            )?;
            let (before, mut trained) = (
                seconds / time(&mut untrained, &samples, &optima, accuracy)?,
                model.solver_with(options(accuracy, None))?,
            );
            let (report, training) = timed(|| trained.train(&Training::default()));
            let after = report
                .map_err(Box::from)
                .and_then(|_| time(&mut trained, &samples, &optima, accuracy))
                .map(|own| seconds / own)?;
            let method = trained.solve()?.method();
            println!(
                "| `{family}` | {accuracy:e} | {peer}, {:.0} µs | {before:.1}× | {after:.1}× | `{method}` | {training:.0} s |",
                1e6 * seconds
            );
            ratios.push((k, [before, after]));
        }
    }
    for (k, accuracy) in ACCURACIES.into_iter().enumerate() {
        let [before, after] = [0, 1].map(|side| {
            let logs: Vec<f64> = ratios.iter().filter(|(own, _)| *own == k).map(|(_, pair)| pair[side].ln()).collect();
            (logs.iter().sum::<f64>() / logs.len() as f64).exp()
        });
        println!("| Geometric mean | {accuracy:e} | | {before:.1}× | {after:.1}× | | |");
    }
    Ok(())
}
