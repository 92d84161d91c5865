//! The symbolic steps are the numerical ones, and no bound is too small.

use super::binomial::{quantile_bound, rate_bound};
use super::estimation::{Measure, Oracle, Space};
use super::evidence::Evidence;
use super::proof::{Link, Proof, Rule};
use super::search::{self, Found, find_within};
use super::{Certification, Class};
use crate::algorithm::first_order::{FirstOrderWorkspace, Stepper};
use crate::algorithm::prox_gradient::fista_momentum;
use crate::algorithm::schedule::Step;
use crate::model::Random;
use crate::plan::Steps;
use crate::solve::driver::Driver;
use crate::solve::instances::fingerprint;
use crate::solve::setup::Setup;
use crate::{Method, Model, Options, Samples, Solver};

const STEPS: [Step; 4] = [
    Step { size: 1.3, momentum: 0.1 },
    Step { size: 0.7, momentum: 0.5 },
    Step { size: 1.8, momentum: 0.3 },
    Step { size: 1.0, momentum: 0.6 },
];

struct Numbers;

impl Space for Numbers {
    type Point = Vec<f64>;

    fn mix(&mut self, terms: &[(f64, &Vec<f64>)]) -> Vec<f64> {
        (0..terms[0].1.len()).map(|i| terms.iter().map(|(weight, point)| weight * point[i]).sum()).collect()
    }
}

fn find(oracle: Oracle, steps: &[Step]) -> Option<Found> {
    search::find(oracle, steps, Measure::Progress)
}

fn solver(method: &str, problem: &str, steps: usize) -> Solver {
    let name = if method == "prox_gradient" { "step_size" } else { "relaxation" };
    let text = format!(
        "{problem}\nsolver {method} {{\n {name} = {:?}\n momentum = {:?}\n}}",
        STEPS.map(|step| step.size),
        STEPS.map(|step| step.momentum)
    );
    text.parse::<Model>()
        .unwrap()
        .solver_with(Options { steps: Some(steps), all_steps: true, tolerance: 1e-1, ..Options::default() })
        .unwrap()
}

const PROBLEM: &str = "const A[4, 3] ~ normal(0, 1)\nparam b[4] = [1, -2, 0.5, 3]\nvar x[3]\nminimize sum(huber(A @ x - b)) + 0.3 * norm1(x)";

#[test]
fn the_symbolic_steps_are_those_that_run() {
    for method in ["admm", "dr", "prox_gradient"] {
        let mut solver = solver(method, PROBLEM, STEPS.len());
        let answer = solver.solve().unwrap().value("x").unwrap().to_vec();
        let (setup, mut driver) = (&*solver.setup, Driver::new(&solver.setup));
        assert!(driver.begin(setup, &solver.parameters.values, &solver.options).unwrap().is_continue());
        let first_order = &*setup.first_order;
        let (run, FirstOrderWorkspace { metric, stepper, .. }) = driver.stepping().unwrap();
        let problem = metric.step_data(first_order, &run.instance);
        let start = stepper.states()[0].clone();
        // The numerical method serves only as the oracle.
        let steps: Vec<Step> = (0..STEPS.len()).map(|k| first_order.bare_step(k)).collect();
        let [last, _] = Numbers.follow(&start, &steps, |space, z, size| {
            stepper.states()[0].clone_from(z);
            stepper.begin(problem).into_iter().for_each(|linear| linear.apply(problem.kkt, problem.metric));
            stepper.end(first_order, problem, size);
            match stepper {
                Stepper::Splitting(own) => space.relaxed_step(
                    z,
                    size,
                    &own.s.iter().zip(&own.z).map(|(s, z)| own.order.sign() * (s - z)).collect(),
                ),
                Stepper::Gradient(own) => {
                    let (now, lipschitz) = (&own.now, own.curvature.lipschitz);
                    let mut subgradient = vec![0.0; z.len()];
                    first_order.composite().unwrap().simple_rows.iter().for_each(|&(row, column)| {
                        subgradient[column] = (now.v[row] - now.z[row]) / now.inverse[row] / lipschitz
                    });
                    space.gradient_step(
                        z,
                        size,
                        [&now.gradient.iter().map(|entry| entry / lipschitz).collect(), &subgradient],
                    )
                }
            }
        });
        let reached = match solver.driver.stepping().unwrap().1.stepper.splitting() {
            Some(own) if own.order.sign() > 0.0 => own.v.clone(),
            Some(own) => own.w.clone(),
            None => answer,
        };
        approx::assert_relative_eq!(last.as_slice(), reached.as_slice(), epsilon = 1e-9);
    }
}

#[test]
fn no_run_exceeds_its_bound() {
    let quadratic = PROBLEM.replace("sum(huber(A @ x - b))", "sum_squares(A @ x - b)");
    for (method, problem, class) in [
        ("admm", PROBLEM, Class::Convex),
        ("admm", &quadratic, Class::StronglyConvex),
        ("dr", PROBLEM, Class::Convex),
        ("prox_gradient", PROBLEM, Class::Smooth),
        ("prox_gradient", &quadratic, Class::Quadratic),
    ] {
        let (mut solver, mut exact) = (solver(method, problem, STEPS.len()), solver(method, problem, 1));
        exact.set_options(Options { tolerance: 1e-10, ..Options::default() }).unwrap();
        let worst = solver.certify(&Certification::default()).unwrap().worst_case.unwrap();
        assert_eq!(worst.class, class);
        let (mut random, mut nearest) = (Random::new("test", 0, 0), 0.0_f64);
        for _ in 0..200 {
            let b: Vec<f64> = (0..4).map(|_| random.normal() * 10f64.powf(2.0 * random.uniform() - 0.5)).collect();
            let [reached, optimum] = [&mut solver, &mut exact]
                .map(|solver| solver.set("b", &b).and_then(|()| solver.solve()).unwrap().objective());
            let distance = super::held_out::Start::measure(&solver.setup, &exact.driver, &b).distance;
            let measure =
                if class.is_of_splitting() { solver.driver.last_residual().powi(2) } else { reached - optimum };
            assert!(measure <= worst.bound * distance * distance + 1e-9, "{method}: {measure} at distance {distance}");
            nearest = nearest.max(measure / (worst.bound * distance * distance + 1e-9));
        }
        assert!(nearest > 0.02, "{method}: no run comes within {nearest} of the bound");
    }
}

#[test]
fn a_search_that_stops_early_never_gives_a_smaller_bound() {
    let oracle = Oracle::Smooth { convexity: 0.0, has_prox: true };
    let least = find(oracle, &STEPS).unwrap().link.bound;
    let early: Vec<f64> = (1..12)
        .filter_map(|iterations| find_within(oracle, &STEPS, Measure::Progress, iterations))
        .map(|found| found.link.bound)
        .collect();
    assert!(!early.is_empty() && early.iter().all(|&bound| bound >= least * (1.0 - 1e-5)), "{early:?} against {least}");
}

#[test]
fn a_proof_fails_for_a_smaller_bound_or_other_steps() {
    for oracle in [
        Oracle::Averaged,
        Oracle::Contractive { factor: 0.8 },
        Oracle::Smooth { convexity: 0.1, has_prox: false },
        Oracle::Quadratic { convexity: 0.0, has_prox: true },
    ] {
        for measure in [Measure::Progress, Measure::Distance, Measure::State] {
            let last = search::find(oracle, &STEPS, measure).unwrap().link;
            let mut proof = Proof { oracle, earlier: Vec::new(), last };
            assert!(proof.holds_for(oracle, measure, |k| STEPS[k]) && !proof.holds_for(oracle, measure, |_| STEPS[0]));
            proof.last.bound *= 0.9999;
            assert!(!proof.holds_for(oracle, measure, |k| STEPS[k]));
        }
    }
}

#[test]
fn links_are_not_joined_across_a_momentum() {
    let oracle = Oracle::Averaged;
    for (momentum, holds) in [(0.0, true), (0.3, false)] {
        let step = Step { size: 1.0, momentum };
        let [first, last] =
            [Measure::State, Measure::Progress].map(|own| search::find(oracle, &[step; 2], own).unwrap().link);
        let proof = Proof { oracle, earlier: vec![first], last };
        assert_eq!(proof.holds_for(oracle, Measure::Progress, |_| step), holds);
    }
}

#[test]
fn no_rule_claims_more_than_an_estimation_finds() {
    let smooth = Oracle::Smooth { convexity: 0.0, has_prox: true };
    let cases = [
        (Rule::Steady, Oracle::Averaged, 1.6),
        (Rule::Steady, smooth, 1.0),
        (Rule::Steady, smooth, 0.4),
        (Rule::Accelerated, smooth, 1.0),
    ];
    for ((rule, oracle, size), count) in cases.into_iter().flat_map(|case| [1, 2, 7].map(|count| (case, count))) {
        let momentum = |k| if rule == Rule::Steady { 0.0 } else { fista_momentum(k) };
        let steps: Vec<Step> = (0..count).map(|k| Step { size, momentum: momentum(k) }).collect();
        let ratio = Link::by_rule(rule, oracle, size, count).unwrap().bound / find(oracle, &steps).unwrap().link.bound;
        assert!((1.0..4.0).contains(&ratio), "{rule:?} for {count} steps: {ratio}");
    }
    assert!(
        Link::by_rule(Rule::Steady, smooth, 1.5, 9).or(Link::by_rule(Rule::Steady, Oracle::Averaged, 2.0, 9)).is_none()
    );
}

#[test]
fn the_quadratic_class_matches_its_polynomial() {
    for convexity in [0.0, 0.2, 1.0] {
        let gap = |curvature: f64| {
            let [answer, _] = Numbers.follow(&vec![1.0], &STEPS, |_, z, size| vec![z[0] * (1.0 - size * curvature)]);
            0.5 * curvature * answer[0].powi(2)
        };
        let worst = (0..=10_000).map(|k| gap(convexity + (1.0 - convexity) * f64::from(k) / 1e4)).fold(0.0, f64::max);
        approx::assert_relative_eq!(
            find(Oracle::Quadratic { convexity, has_prox: false }, &STEPS).unwrap().link.bound,
            worst,
            epsilon = 1e-6
        );
    }
}

#[test]
fn the_derivative_of_the_bound_matches_finite_differences() {
    let oracle = Oracle::Smooth { convexity: 0.0, has_prox: true };
    let [ahead, behind] = [1e-3, -1e-3].map(|change| {
        find(oracle, &STEPS.map(|step| Step { size: step.size + change, momentum: step.momentum - change }))
            .unwrap()
            .link
            .bound
    });
    let slope: f64 = find(oracle, &STEPS).unwrap().derivatives(&STEPS).iter().map(|bar| bar.size - bar.momentum).sum();
    approx::assert_relative_eq!(slope, (ahead - behind) / 2e-3, max_relative = 1e-2);
}

#[test]
fn the_statistical_bounds_have_their_coverage() {
    let (mut random, trials, risk) = (Random::new("test", 0, 0), 2000, 0.1);
    for rate in [0.02, 0.3] {
        let misses = (0..trials)
            .filter(|_| rate_bound((0..200).filter(|_| random.uniform() < rate).count(), 200, risk) < rate)
            .count();
        assert!((trials / 50..trials / 9).contains(&misses), "{misses} at the rate {rate}");
    }
    let misses = (0..trials)
        .filter(|_| quantile_bound((0..200).map(|_| random.uniform()).collect(), 0.9, risk).unwrap() < 0.9)
        .count();
    assert!((trials / 50..trials / 9).contains(&misses), "{misses}");
    assert_eq!(quantile_bound(vec![-f64::NAN; 150].into_iter().chain([1.0; 50]).collect(), 0.1, risk), Some(1.0));
    assert_eq!(quantile_bound(vec![-f64::NAN; 50].into_iter().chain([1.0; 150]).collect(), 0.9, risk), None);
    assert_eq!(quantile_bound(vec![1.0; 5], 0.9, risk), None);
    approx::assert_relative_eq!(rate_bound(0, 1000, 1e-4), 1.0 - 1e-4_f64.powf(1e-3), max_relative = 1e-9);
}

/// A user cannot see the state of a splitting, so this statement is counted here and not through the command.
#[test]
fn the_squared_residual_stays_under_its_absolute_bound() {
    let cart = Model::from_file("examples/cart.l2o").unwrap();
    let lasso: Model = PROBLEM.replace("= [1, -2, 0.5, 3]", "~ normal(0, 2)").parse().unwrap();
    for (model, method) in [(&cart, "admm"), (&cart, "dr"), (&lasso, "admm")] {
        let bare = Options { method: method.parse().ok(), steps: Some(3), all_steps: true, ..Options::default() };
        let solver = model.solver_with(bare.clone()).unwrap();
        let certification = Certification { samples: Some(Samples::drawn(250, 0)), ..Certification::default() };
        let bound = solver.certify(&certification).unwrap().held_out.unwrap().absolute_bound.unwrap();
        let fresh = Evidence::gather(&solver, &Samples::drawn(400, 1)).unwrap().instances;
        let measures = fresh.solve(&solver.setup, &bare, |driver, _| driver.last_residual().powi(2)).unwrap();
        assert!(measures.iter().filter(|&&measure| measure > bound).count() <= 20, "{method}");
        assert!(measures.iter().any(|&measure| measure > 1e-3), "{method}: the steps leave nothing to bound");
    }
}

/// A user sees neither counted work nor a stage's budget, so these statements are counted here too.
#[test]
fn the_work_and_the_handovers_stay_within_their_bounds() {
    let usual = Model::from_file("examples/cart.l2o").unwrap().solver().unwrap().setup;
    let mut plan = usual.program.plan.clone();
    plan.stages[0].budget = plan.stages[0].work;
    let setup = Setup::with_plan(&usual.program.catalogue, Steps::clone(&usual), usual.scope, plan).unwrap();
    let mut solver = Solver::new(setup.into(), None, Options::default()).unwrap();
    let whole = solver.certify(&Certification::default()).unwrap().whole_solve.unwrap();
    let fresh = solver.solve_batch(&Samples::drawn(1000, 1)).unwrap();
    let handed_over = fresh.iter().filter(|own| own.method() != Method::ActiveSet).count() as f64 / 1e3;
    assert!((0.1..whole.handover_rate_bound).contains(&handed_over) && whole.handover_rate_bound < handed_over + 0.12);
    assert!((1..=50).contains(&fresh.iter().filter(|own| own.work > whole.work.unwrap()).count()));
}

/// Instances are numbers. The solver passes every one that it has seen except the hard ones, which are negative, and
/// misses a fifth of the others.
#[test]
fn a_rate_holds_however_the_rows_are_related_to_those_of_training() {
    const ROWS: usize = 600;
    const RISK: f64 = 0.05;
    let mut solver = "param p\nvar x\nminimize square(x - p)".parse::<Model>().unwrap().solver().unwrap();
    let mut random = Random::new("test", 0, 0);
    // A share of the rows comes from so many instances that recur, which are hard or easy.
    for (share, pool, sign) in [(0.0, 1, 1.0), (0.4, 1, -1.0), (0.6, 1, 1.0), (0.4, 300, -1.0), (1.0, 60, 1.0)] {
        let draw = |random: &mut Random, count: usize| -> Vec<f64> {
            let recurring = |random: &mut Random| sign * (1 + random.below(pool)) as f64;
            (0..count).map(|_| if random.uniform() < share { recurring(random) } else { random.uniform() }).collect()
        };
        let mut too_low = [0; 3];
        for _ in 0..40 {
            let log = draw(&mut random, ROWS);
            solver.seen = log.iter().map(|&row| fingerprint(&[row])).filter(|print| print % 100 < 85).collect();
            solver.seen.sort_unstable();
            let is_miss = |row: &[f64]| {
                let print = fingerprint(row);
                row[0] < 0.0 || (solver.seen.binary_search(&print).is_err() && (print >> 32).is_multiple_of(5))
            };
            let truth = draw(&mut random, 5000).into_iter().filter(|&row| is_miss(&[row])).count() as f64 / 5000.0;
            let other = draw(&mut random, ROWS);
            for (rows, too_low) in [[&log[..], &other].concat(), log, other].iter().zip(&mut too_low) {
                let evidence =
                    Evidence::gather(&solver, &Samples::from_columns(rows.len(), [("p", &rows[..])])).unwrap();
                let misses: Vec<bool> = evidence.instances.iter().map(is_miss).collect();
                let bound = evidence.readings().unwrap().failure_rate(&misses, RISK).bound;
                assert!(bound < truth + 0.3, "{bound} against {truth}, with {share} from {pool}");
                *too_low += usize::from(bound < truth);
            }
        }
        // Two of forty are expected at that risk.
        assert!(too_low.iter().all(|&count| count <= 6), "{too_low:?}, with {share} from {pool}");
    }
}
