//! The regions fill the box, and say what the solver does in each.

use super::polytope::between;
use super::slice::Slice;
use crate::certify::held_out::Start;
use crate::solve::instances::Instances;
use crate::{Certification, Model, Options, Samples, Solver, Status, Training};

const HEAD: &str = "const A[7, 5] ~ normal(0, 1)\nconst C[7, 2] ~ normal(0, 1)\nconst G[9, 5] ~ normal(0, 1)
param p[2] ~ uniform(-2, 2)\nvar x[5]\nminimize sum_squares(A @ x - C @ p)";
/// Rows that outnumber the variables, kinks under moving bounds, two bounds on one row, and exact ties.
const TAILS: [&str; 4] = [
    "\nsubject to\n G @ x <= 0.3 + 0.05 * p[0]",
    " + norm1(x)\nsubject to\n -0.3 <= x <= 0.5 + 0.2 * p[0]",
    "\nsubject to\n -0.2 <= x <= 0.2\n x[0] <= 0.2 + 0.1 * p[1]\n sum(x) == 0.1",
    " * 0 + sum_squares(x - p[0]) + sum_squares(diff(x))\nsubject to\n -0.5 <= x <= 0.5\n sum(x) <= 1 + 0.3 * p[1]",
];

fn solver(text: &str) -> Solver {
    text.parse::<Model>().unwrap().solver().unwrap()
}

#[test]
fn the_regions_fill_the_box_and_each_has_the_iterations_of_its_instances() {
    for tail in TAILS {
        let mut solver = solver(&format!("{HEAD}{tail}\nsolver active_set {{}}"));
        let area = |(outline, _): &(Vec<(f64, f64)>, _)| {
            let edges = outline.iter().zip(outline.iter().cycle().skip(1));
            0.5 * edges.map(|(a, b)| a.0 * b.1 - a.1 * b.0).sum::<f64>()
        };
        let slice = Slice::of_draws(&solver).unwrap();
        approx::assert_relative_eq!(slice.regions.iter().map(area).sum::<f64>(), 16.0, max_relative = 1e-6);

        assert!(slice.regions.len() > 2, "{tail}");
        // In a sliver, rounding decides.
        for (outline, iterations) in slice.regions.iter().filter(|region| area(region) > 1e-5) {
            let count = outline.len() as f64;
            let centre = outline.iter().fold([0.0; 2], |sum, at| [sum[0] + at.0 / count, sum[1] + at.1 / count]);
            for corner in outline {
                solver.set("p", between(&[corner.0, corner.1], &centre, 0.05)).unwrap();
                assert_eq!(Some(solver.solve().unwrap().iterations()), *iterations, "{tail} near {corner:?}");
            }
        }
    }
}

/// A user cannot see the state of a splitting, so this statement is refuted here and not through the command.
#[test]
fn no_start_is_further_than_the_proven_distance() {
    let blocks = ["admm { steps = 3 }", "dr { steps = 3 }", "admm { steps = 3, learn warm_start(hidden = [8]) }"];
    for (tail, block) in blocks
        .map(|block| (TAILS[1], block))
        .into_iter()
        .chain([(TAILS[2], "dr { steps = 3, learn warm_start(hidden = [8]) }")])
    {
        let mut solver = solver(&format!("{HEAD}{tail}\nsolver {block}"));
        if block.contains("learn") {
            solver.train(&Training { samples: Some(64), epochs: Some(10), ..Training::default() }).unwrap();
        }
        let samples = Some(Samples::drawn(1, 0));
        let region = solver
            .certify(&Certification { region: true, samples, ..Certification::default() })
            .unwrap()
            .region
            .unwrap();
        let mut fresh = Instances::read(&solver, &Samples::drawn(500, 1)).unwrap();
        [[-2.0, -2.0], [-2.0, 2.0], [2.0, -2.0], [2.0, 2.0]].iter().for_each(|corner| fresh.push(corner));

        let exact = Options { tolerance: 1e-9, ..Options::default() };
        let distances =
            fresh.solve_with_parameters(&solver.setup.teacher().unwrap(), &exact, |driver, solution, own| {
                assert_eq!(solution.status(), Status::Optimal);
                Start::measure(&solver.setup, driver, own).distance
            });
        let ratio = region.distance.unwrap() / distances.unwrap().into_iter().fold(0.0, f64::max);
        assert!((1.0 - 1e-5..1.4).contains(&ratio), "{block}: {ratio}");
        let bare = Options { steps: Some(3), all_steps: true, ..Options::default() };
        let measures = fresh.solve(&solver.setup, &bare, |driver, _| driver.last_residual().powi(2)).unwrap();
        assert!(measures.iter().all(|&measure| measure <= region.absolute_bound.unwrap()), "{block}");
    }
}
