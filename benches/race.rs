//! Races l2o against established solvers: `cargo bench --bench race [(field | papers | FAMILY…) [trained]]`.
//!
//! It installs their Python packages under `target/` on first use. `benches/peers.py` times them.
//! With `trained` it also races the solver after a default training for the loosest accuracy.

mod common;

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;

use common::{FAMILIES, FIELD, example, is_wanted, options};
use l2o::{Model, Samples, Solution, Solver, Status, Training};
use serde_json::Value;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PACKAGES: [&str; 8] = [
    "clarabel~=0.11.1",
    "daqp~=0.11.0",
    "highspy~=1.16",
    "osqp~=1.1.3",
    "piqp>=0.6.4",
    "qoco~=0.3.2",
    "scikit-learn~=1.9",
    "scs>=3.3",
];
const INSTANCES: usize = 50;
const REFERENCE_TOLERANCE: f64 = 1e-9;
const ACCURACIES: [f64; 2] = [1e-3, 1e-6];

fn run(command: &mut Command) -> Result<Vec<u8>> {
    let output = command
        .envs([("OMP_NUM_THREADS", "1"), ("OPENBLAS_NUM_THREADS", "1"), ("PYTHONDONTWRITEBYTECODE", "1")])
        .output()?;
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

/// Whether the families are raced after training too.
#[derive(Clone, Copy, PartialEq)]
enum Entrants {
    Untrained,
    AlsoTrained,
}

/// Prints a family's row, and returns its speed-ups in that order.
fn race(family: &str, entrants: Entrants, python: &Path, forms: &Path) -> Result<Vec<f64>> {
    let mut solver = example(family).parse::<Model>()?.solver()?;
    let samples = solvable(&mut solver)?;
    solver.set_options(options(REFERENCE_TOLERANCE, None))?;
    let optima: Vec<f64> = solver.solve_batch(&samples)?.iter().map(Solution::objective).collect();
    std::fs::write(forms, serde_json::to_vec(&(family, &optima, l2o::bench::cone_forms(&solver, &samples)?))?)?;
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("benches/peers.py");
    let output = run(Command::new(python).arg(script).arg(forms).args(ACCURACIES.map(|own| own.to_string())))?;
    let peers: Value = serde_json::from_slice(&output)?;

    let mut trained = (entrants == Entrants::AlsoTrained)
        .then(|| solver.model().solver_with(options(ACCURACIES[0], None)))
        .transpose()?;
    trained.iter_mut().try_for_each(|solver| solver.train(&Training::default()).map(drop))?;
    let mut cells = String::new();
    let mut ratios = Vec::new();
    for (k, accuracy) in ACCURACIES.into_iter().enumerate() {
        let peer: String = serde_json::from_value(peers["best"][k]["peer"].clone())?;
        let seconds: f64 = serde_json::from_value(peers["best"][k]["seconds"].clone())?;
        let ratio = seconds / time(&mut solver, &samples, &optima, accuracy)?;
        cells += &format!(" {peer}, {:.0} µs | {ratio:.1}× |", 1e6 * seconds);
        ratios.push(ratio);
        if let Some(trained) = &mut trained {
            let ratio = seconds / time(trained, &samples, &optima, accuracy)?;
            cells += &format!(" {ratio:.1}× |");
            ratios.push(ratio);
        }
    }
    println!("| `{family}` | `{}` |{cells}", solver.solve()?.method());
    Ok(ratios)
}

fn main() -> Result<()> {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let python = python(folder)?;
    let entrants =
        if std::env::args().any(|word| word == "trained") { Entrants::AlsoTrained } else { Entrants::Untrained };
    for (group, families) in [("field", FIELD), ("papers", FAMILIES)] {
        let wanted: Vec<&str> = families.into_iter().filter(|family| is_wanted(group) || is_wanted(family)).collect();
        if wanted.is_empty() {
            continue;
        }
        let columns = if entrants == Entrants::AlsoTrained { &["Untrained", "Trained"][..] } else { &["Speed-up"] };
        let titles =
            ACCURACIES.map(|accuracy| format!(" Best peer at {accuracy:e} | {} |", columns.join(" | "))).concat();
        println!("| Family | Method |{titles}\n|---|---|{}", "---|".repeat(ACCURACIES.len() * (1 + columns.len())));
        let forms = folder.join("forms.json");
        let ratios = wanted.iter().map(|family| race(family, entrants, &python, &forms)).collect::<Result<Vec<_>>>()?;
        let cell = |k: usize| {
            let mean = (ratios.iter().map(|own| own[k].ln()).sum::<f64>() / ratios.len() as f64).exp();
            format!("{} {mean:.1}× |", if k.is_multiple_of(columns.len()) { " |" } else { "" })
        };
        println!("| Geometric mean | |{}\n", (0..ratios[0].len()).map(cell).collect::<String>());
    }
    Ok(())
}
