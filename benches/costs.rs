//! What compiling, differentiating, certifying, batches and larger sizes cost: `cargo bench --bench costs [PART…]`.

mod common;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use common::{FAMILIES, FIELD, example, is_wanted, options, timed};
use l2o::{Certification, Class, Method, Model, Options, Result, Samples, Seed, Status};

static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

struct Counting;

fn count(more: usize, less: usize) {
    PEAK.fetch_max(IN_USE.fetch_add(more, Relaxed) + more, Relaxed);
    IN_USE.fetch_sub(less, Relaxed);
}

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: the caller upholds the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size(), 0);
        // SAFETY: the caller upholds the contract of `alloc_zeroed`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: the pointer came from `System` with this layout, and the caller upholds the rest.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(0, layout.size());
        // SAFETY: the pointer came from `System` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The seconds that `work` takes, and the most megabytes that it holds.
fn cost<T>(work: impl FnOnce() -> Result<T>) -> Result<(f64, f64)> {
    let before = IN_USE.load(Relaxed);
    PEAK.store(before, Relaxed);
    let (outcome, seconds) = timed(work);
    outcome.map(|_| (seconds, (PEAK.load(Relaxed) - before) as f64 / 1e6))
}

fn compile() -> Result<()> {
    let wide = |n: usize| format!("param y[{n}]\nvar x[{n}]\nminimize sum_squares(x - y) / 2 + norm1(x)");
    let long = |n: usize| {
        format!(
            "var x[{n} + 1]\nminimize sum((x[t] - 1)^2 for t in 0..{n} + 1)\nsubject to\n x[0] == 0\n x[t + 1] - x[t] <= 0.5 for t in 0..{n}"
        )
    };
    let matrix = "param A[1000, 1000]\nvar x[1000]\nminimize sum_squares(x - 1)\nsubject to\n A @ x <= 1".to_owned();
    let form = "param S[1000, 1000] = eye(1000)\nvar x[1000]\nminimize quad_form(x, S) - sum(x)".to_owned();
    println!("From text to a solver that is ready");
    for (name, texts) in [
        ("100,000 variables", vec![wide(100_000), wide(1_000_000)]),
        ("a loop of 20,000", vec![long(20_000), long(200_000)]),
        ("A[1000, 1000] @ x", vec![matrix]),
        ("quad_form(x, S[1000, 1000])", vec![form]),
    ] {
        let costs = texts.iter().map(|text| cost(|| text.parse::<Model>()?.solver())).collect::<Result<Vec<_>>>()?;
        let growth = costs.get(1).map(|large| {
            format!(
                "; ten times the size: {:.1}× the time, {:.1}× the memory",
                large.0 / costs[0].0,
                large.1 / costs[0].1
            )
        });
        println!("  {name:28} {:.2} s, {:.0} MB{}", costs[0].0, costs[0].1, growth.unwrap_or_default());
    }
    Ok(())
}

/// The mean seconds of a solve and of the gradient that follows it, each the least of a few passes.
fn solve_and_gradient(model: &Model, options: Options) -> Result<[f64; 2]> {
    let (mut solver, mut least) = (model.solver_with(options)?, [f64::INFINITY; 2]);
    let (instances, (name, dims)) =
        (solver.instances(&Samples::drawn(20, 0))?, model.variables().last().expect("a model has a variable"));
    let seed =
        Seed::new().variable(name, (0..dims.iter().product()).map(|k: usize| (k as f64).sin()).collect::<Vec<_>>());
    for _ in 0..3 {
        let mut totals = [0.0; 2];
        for instance in &instances {
            instance.iter().try_for_each(|(parameter, values)| solver.set(parameter, values))?;
            totals[0] += solver.solve()?.seconds();
            let (gradient, seconds) = timed(|| solver.gradient(&seed));
            totals[1] += gradient.map(|_| seconds)?;
        }
        least = [0, 1].map(|k| least[k].min(totals[k] / instances.len() as f64));
    }
    Ok(least)
}

fn by_admm(tolerance: f64, steps: Option<usize>) -> Options {
    let mut options = options(tolerance, steps);
    options.method = Some(Method::Admm);
    options
}

fn backward() -> Result<()> {
    println!("A gradient over the solve before it");
    for name in ["quadcopter", "masses", "dense_qp", "lasso"] {
        let (model, mut unrolled) = (example(name).parse()?, Options::default());
        (unrolled.steps, unrolled.tolerance) = (Some(50), 1e-15);
        let ([forward, both], [solve, implicit]) =
            (solve_and_gradient(&model, unrolled)?, solve_and_gradient(&model, by_admm(1e-6, None))?);
        println!(
            "  {name:12} 50 steps, recorded and back: {:.2}×   implicit, against a solve to 1e-6: {:.2}×",
            both / forward,
            implicit / solve
        );
    }
    let memory = |steps: usize| -> Result<f64> {
        let mut options = Options::default();
        (options.steps, options.tolerance) = (Some(steps), 1e-15);
        let mut solver = example("masses").parse::<Model>()?.solver_with(options)?;
        solver.set("x0", [1.0; 36])?;
        cost(|| solver.gradient(&Seed::new().variable("u", [1.0; 450]))).map(|(_, megabytes)| megabytes)
    };
    println!("  masses, memory of 1000 steps over 100: {:.2}×", memory(1000)? / memory(100)?);
    Ok(())
}

fn certify() -> Result<()> {
    println!("A worst-case bound for gradient steps on smooth convex functions");
    let mut smooth = Certification::default();
    smooth.class = Some(Class::Smooth);
    for steps in [20, 40] {
        let text = format!("var x[2]\nminimize x[0]^2\nsolver prox_gradient {{\n plain = true\n steps = {steps}\n}}");
        let (seconds, megabytes) = cost(|| text.parse::<Model>()?.solver()?.certify(&smooth))?;
        println!("  {steps} steps: {seconds:.2} s, {megabytes:.0} MB");
    }
    Ok(())
}

/// The seconds for instances that are in memory: one at a time, and as a batch.
fn both_ways(family: &str, options: Options) -> Result<[f64; 2]> {
    let mut solver = example(family).parse::<Model>()?.solver_with(options)?;
    let drawn = Samples::drawn(400, 0);
    let all = solver.instances(&drawn)?.into_iter().zip(solver.solve_batch(&drawn)?);
    let instances: Vec<_> =
        all.filter(|(_, answer)| answer.objective().is_finite()).map(|(instance, _)| instance).collect();
    let columns: Vec<(String, Vec<f64>)> = instances[0]
        .keys()
        .map(|name| (name.clone(), instances.iter().flat_map(|own| own[name].clone()).collect()))
        .collect();
    let samples =
        Samples::from_columns(instances.len(), columns.iter().map(|(name, values)| (name.as_str(), values.as_slice())));
    let mut seconds = [0.0; 2];
    for instance in &instances {
        instance.iter().try_for_each(|(name, values)| solver.set(name, values))?;
        seconds[0] += solver.solve()?.seconds();
    }
    solver.solve_each(&samples, |answer| {
        seconds[1] += answer.seconds();
        Ok::<_, l2o::Error>(())
    })?;
    Ok(seconds)
}

fn batch() -> Result<()> {
    println!("A batch's throughput over that of one instance at a time, to 1e-3");
    let mut logs = 0.0;
    for family in FIELD {
        let [one, batch] = both_ways(family, options(1e-3, None))?;
        println!("  {family:20} {:.1}×", one / batch);
        logs += (one / batch).ln();
    }
    println!("  geometric mean {:.1}×", (logs / FIELD.len() as f64).exp());
    let mut solver = example("quadcopter").parse::<Model>()?.solver()?;
    let (seconds, megabytes) = cost(|| solver.solve_each(&Samples::drawn(1_000_000, 0), |_| Ok::<_, l2o::Error>(())))?;
    println!("  a million quadcopter instances: {seconds:.1} s, {megabytes:.0} MB");
    Ok(())
}

fn growth() -> Result<()> {
    println!("The time of an admm step at ten times the size");
    for (family, small, large) in [("masses", "T = 50", "T = 500"), ("markowitz", "n = 3000", "n = 30000")] {
        let step = |size: &str| -> Result<f64> {
            let mut solver =
                example(family).replace(small, size).parse::<Model>()?.solver_with(by_admm(1e-15, Some(40)))?;
            solver.instances(&Samples::drawn(1, 0))?[0]
                .iter()
                .try_for_each(|(name, values)| solver.set(name, values))?;
            (0..20).try_fold(f64::INFINITY, |least, _| {
                solver.solve().map(|answer| least.min(answer.seconds() / answer.iterations() as f64))
            })
        };
        println!("  {family:12} {:.1}×", step(large)? / step(small)?);
    }
    Ok(())
}

/// The mean seconds and counted work of some solves, in the best of three passes. `None` unless it settles them all in time.
fn seconds_and_work(model: &Model, method: Option<Method>) -> Result<Option<[f64; 2]>> {
    let mut options = options(1e-4, None);
    options.method = method;
    options.time_limit = Some(std::time::Duration::from_millis(100));
    let Ok(mut solver) = model.solver_with(options) else { return Ok(None) };
    let instances = solver.instances(&Samples::drawn(30, 0))?;
    let mut best = [f64::INFINITY; 2];
    for _ in 0..3 {
        let mut totals = [0.0; 2];
        for instance in &instances {
            instance.iter().try_for_each(|(name, values)| solver.set(name, values))?;
            let answer = solver.solve()?;
            if !matches!(answer.status(), Status::Optimal | Status::Infeasible) {
                return Ok(None);
            }
            totals = [totals[0] + answer.seconds(), totals[1] + l2o::bench::counted_work(answer)];
        }
        best = [0, 1].map(|k| best[k].min(totals[k] / instances.len() as f64));
    }
    Ok(Some(best))
}

fn plan() -> Result<()> {
    println!("Set-up, the plan's time over the best named method's, and the time of a unit of counted work, to 1e-4");
    for family in FIELD.into_iter().chain(FAMILIES) {
        let model: Model = example(family).parse()?;
        let (set_up, _) = cost(|| model.solver())?;
        let Some([seconds, work]) = seconds_and_work(&model, None)? else { continue };
        let mut best = f64::INFINITY;
        for method in [Method::ActiveSet, Method::Newton, Method::Admm] {
            best = seconds_and_work(&model, Some(method))?.map_or(best, |[seconds, _]| best.min(seconds));
        }
        println!("  {family:20} {set_up:.2} s  {:.2}×  {:.2} ns", seconds / best, 1e9 * seconds / work);
    }
    Ok(())
}

/// Some instances of a controller start too far out.
fn infeasible() -> Result<()> {
    println!("The slowest infeasible control step over the slowest feasible one");
    for (family, state, factor) in [
        ("quadcopter", "x0", 4.0),
        ("masses", "x0", 1.2),
        ("racecar_sqp", "x0", 3.0),
        ("booster_descent", "v0", 2.0),
        ("humanoid_balance", "drift", 400.0),
    ] {
        let mut solver = example(family).parse::<Model>()?.solver()?;
        let mut slowest = [0.0_f64; 2];
        for instance in solver.instances(&Samples::drawn(50, 0))? {
            for scale in [1.0, factor] {
                instance.iter().try_for_each(|(name, values)| solver.set(name, values))?;
                solver.set(state, instance[state].iter().map(|entry| scale * entry).collect::<Vec<_>>())?;
                solver.solve()?;
                let answer = solver.solve()?;
                let slot = &mut slowest[usize::from(answer.status() != Status::Optimal)];
                *slot = slot.max(answer.seconds());
            }
        }
        println!("  {family:20} {:.1}×", slowest[1] / slowest[0]);
    }
    Ok(())
}

fn main() -> Result<()> {
    let parts = [
        ("compile", compile as fn() -> Result<()>),
        ("backward", backward),
        ("certify", certify),
        ("batch", batch),
        ("growth", growth),
        ("plan", plan),
        ("infeasible", infeasible),
    ];
    parts.into_iter().filter(|(name, _)| is_wanted(name)).try_for_each(|(_, part)| part())
}
