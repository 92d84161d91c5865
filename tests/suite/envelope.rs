//! `learn envelope`: near answers from the network alone, and exact ones after it.

use l2o::{Model, Samples, Solver, Status, Training};

use crate::common::{assert_near, model, options};

const STORE: &str = "const T = 12
param demand[T] ~ uniform(0.5, 2)
param price[T] nonneg ~ uniform(0.5, 1.5)
var buy[T]
var level[T + 1]
";
const LIMITS: &str = "subject to\nlevel[0] == 1\ndiff(level) == buy - demand\nfull: 0 <= level <= 2\n";

fn trained(text: &str) -> Solver {
    let (mut solver, mut training) = (model(text).solver().unwrap(), Training::default());
    (training.samples, training.epochs) = (Some(24), Some(12));
    let report = solver.train(&training).unwrap();
    assert!(report.learned[0].starts_with("envelope"));
    let bound: f64 = report.notes[0].split(' ').find_map(|word| word.parse().ok()).unwrap();
    assert!(bound <= 1.0);
    solver
}

/// The mean gap of the network alone. Exact steps after it must reach the optimum.
fn mean_gap(solver: &mut Solver) -> f64 {
    let samples = Samples::drawn(8, 0);
    let wanted = solver
        .model()
        .solver_with(options(Some(l2o::Method::Clarabel), 1e-8, None))
        .unwrap()
        .solve_batch(&samples)
        .unwrap();
    let [rough, exact] = [true, false].map(|learned_only| {
        let mut options = options(None, 1e-6, None);
        options.learned_only = learned_only;
        solver.set_options(options).unwrap();
        solver.solve_batch(&samples).unwrap()
    });
    let gaps = rough.iter().zip(&exact).zip(&wanted).map(|((rough, exact), wanted)| {
        assert_eq!((rough.status(), exact.status()), (Status::Feasible, Status::Optimal));
        assert_near(&[exact.objective()], &[wanted.objective()], 1e-5);
        let gap = (rough.objective() - wanted.objective()) / wanted.objective().abs();
        assert!(rough.residuals().primal <= 1e-6 && gap > -1e-5, "{gap}");
        gap / 8.0
    });
    gaps.sum()
}

#[test]
fn an_entrywise_def_is_learned_by_both_splittings_and_saved() {
    for split in [true, false] {
        let text = format!(
            "{STORE}def cost(b) = b^2 / 4 + pos(b - 1) + inv_pos(b)\nminimize sum(cost(buy)) + price @ buy\n{LIMITS}solver admm {{\nlearn envelope(of = cost, split = {split})\n}}"
        );
        let (mut solver, file) = (trained(&text), tempfile::NamedTempFile::new().unwrap());
        let gap = mean_gap(&mut solver);
        assert!(gap < 1e-3, "{gap}");
        solver.save(file.path()).unwrap();
        assert_eq!(mean_gap(&mut Solver::load(file.path()).unwrap()), gap);
    }
}

#[test]
fn a_def_of_a_stage_reads_parameters() {
    let cost = "def cost(b, l, p) = p * norm2([b, l - 1, 0.5])\nminimize sum(cost(buy[t], level[t + 1], price[t]) for t in 0..T)\n";
    let gap = mean_gap(&mut trained(&format!("{STORE}{cost}{LIMITS}solver admm {{\nlearn envelope(split = true)\n}}")));
    assert!(gap < 1e-2, "{gap}");
}

#[test]
fn the_separable_term_combines_with_a_start_and_a_metric() {
    let block = "solver admm {\nsteps = 5\nlearn envelope\nlearn warm_start(hidden = [8])\nlearn metric\n}";
    let mut solver = trained(&format!("{STORE}minimize 3 * price @ buy - sum(entr(buy))\n{LIMITS}{block}"));
    assert!(mean_gap(&mut solver) < 1e-3);
    solver.set("demand", [-1.0; 12]).unwrap();
    solver.set("price", [1.0; 12]).unwrap();
    assert_eq!(solver.solve().unwrap().status(), Status::Infeasible);
}

const UNITS: &str = "param load[4] ~ uniform(1, 2)
param price[4, 3] ~ uniform(0.2, 1.8)
var p[4, 3]
";
const SHARED_LOAD: &str = "minimize sum(p * price) + sum(cost(p[t]) for t in 0..4)
subject to
sum(p, axis = 1) == load
-1 <= p <= 1.2
solver admm { learn envelope }";

/// Trains on a cost of three inputs. Returns the note on what was chosen, and the mean gap of the saved solver.
fn choice_and_gap(cost: &str) -> (String, f64) {
    let mut solver = model(&format!("{UNITS}def cost(v) = {cost}\n{SHARED_LOAD}")).solver().unwrap();
    let mut training = Training::default();
    training.samples = Some(40);
    training.epochs = Some(30);
    let mut notes = solver.train(&training).unwrap().notes;
    assert!(notes[0].split(' ').find_map(|word| word.parse::<f64>().ok()).unwrap() <= 1.0);
    let file = tempfile::NamedTempFile::new().unwrap();
    solver.save(file.path()).unwrap();
    let gap = mean_gap(&mut Solver::load(file.path()).unwrap());
    assert_eq!(gap, mean_gap(&mut solver));
    (notes.swap_remove(1), gap)
}

#[test]
fn the_kinks_of_a_maximum_and_of_a_norm_get_pooled_splines() {
    for cost in ["2 * max(v)", "norm2(v - 0.5)"] {
        let (choice, gap) = choice_and_gap(cost);
        assert!(choice.ends_with("it keeps pooled splines") && gap < 5e-4, "{cost}: {gap}, {choice}");
    }
}

#[test]
fn functions_that_no_one_network_fits_get_inputs_of_their_own() {
    let (choice, gap) = choice_and_gap("max(v) + norm2(v - 0.3)");
    assert!(choice.contains("softplus layers") && choice.ends_with("on those inputs"), "{choice}");
    assert!(gap < 5e-4, "{gap}, {choice}");
}

#[test]
fn a_marked_model_prints_and_parses_back() {
    let marked = model(&format!(
        "{STORE}def cost(b) = abs(b) + exp(b)\nminimize sum(cost(buy))\n{LIMITS}solver admm {{\nlearn envelope(of = cost)\n}}"
    ));
    assert!(marked.to_string().contains("envelope_input(buy)"));
    assert_eq!(marked.to_string().parse::<Model>().unwrap(), marked);
}

#[test]
fn what_an_envelope_cannot_stand_in_for_is_named() {
    for (body, block, words) in [
        ("def cost(b) = abs(b)\nminimize sum(cost(buy))", "admm {\nlearn envelope(of = cots)", "did you mean `cost`"),
        ("def cost(b) = 2 * b\nminimize sum(cost(buy))", "admm {\nlearn envelope(of = cost)", "affine"),
        ("minimize sum_squares(buy)", "admm {\nlearn envelope", "finds no term"),
        ("minimize norm2(hstack(buy, level, buy))", "admm {\nlearn envelope", "couples 37 entries"),
        ("let size = abs(buy)\nminimize sum(size)\nsubject to\nsize <= 1", "admm {\nlearn envelope", "uses it too"),
        ("minimize norm1(buy)", "dr {\nlearn envelope", "needs `admm`"),
    ] {
        let error =
            format!("{STORE}{body}\nsolver {block}\n}}").parse::<Model>().and_then(|model| model.solver()).unwrap_err();
        assert!(error.to_string().contains(words) && error.line().is_some(), "{error}");
    }
}

#[test]
fn asking_for_an_envelope_refuses_no_model_that_has_a_term_for_it() {
    let block = "\nsolver admm { learn envelope }";
    for text in [
        "var x[3]\ndef c(a) = a @ x\nminimize c(x) + norm1(x)",
        "var x[3]\ndef c(b) = abs(b)\nminimize sum_squares(c(x), axis = none) + sum(exp(x))",
    ] {
        assert!(crate::common::model(&format!("{text}{block}")).solver().is_ok(), "{text}");
    }
    let text = "var x[3]\ndef c(b) = abs(b)\nminimize sum(exp(x))\nsubject to\nc(x) <= 1\nsolver admm { learn envelope(of = c) }";
    assert!(text.parse::<l2o::Model>().unwrap_err().message().contains("no call of `c`"));
}
