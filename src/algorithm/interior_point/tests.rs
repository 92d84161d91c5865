//! The iteration in four lanes against the same instances one by one.

use super::iterate::{Care, Iterate};
use super::{InteriorPoint, Step};
use crate::Model;
use crate::compile::{Cones, Target};
use crate::linalg::{Four, Lane};
use crate::problem::point::Point;
use crate::problem::{Instance, LaneData, LaneProblem, Problem, Structure};

/// The point of each lane after some steps.
fn points<T: Lane>(
    algorithm: &InteriorPoint,
    all: &LaneProblem<T>,
    each: &[Problem],
    care: Care,
    steps: usize,
) -> Vec<Point> {
    let mut iterate = Iterate::new(all.form, &algorithm.kkt);
    iterate.load(all);
    iterate.start_cold(all, care).unwrap();
    (0..steps).for_each(|_| _ = iterate.step(all, Step::CLASSICAL, T::splat(1e-7)).unwrap());
    let of_lane = |(lane, &problem): (usize, &Problem)| {
        let mut point = Point::new(all.form);
        iterate.write(lane, problem, &mut point);
        point
    };
    each.iter().enumerate().map(of_lane).collect()
}

#[test]
fn four_lanes_take_the_steps_of_four_solves() {
    const HEAD: &str = "param c[4] ~ normal(0, 1)\nparam A[6, 4] ~ normal(0, 1)\nvar x[4]\n";
    for rest in [
        "minimize sum_squares(x - c) + norm1(A @ x) + sum(huber(x))\nsubject to\nsum(x) == 1\n-1 <= x <= 2",
        "minimize c @ x + norm2(A @ x - 1) + log_sum_exp(3 * x)\nsubject to\nnorm2(x) <= 2",
        "minimize c @ x\nsubject to\nsum(exp(x)) + sum(exp(-x)) <= 12\nnorm(x, 3) <= 2\nnorm2(x[:2]) <= 1",
        "minimize sum(logistic(A @ x)) + 0.1 * sum_squares(x - c)",
        "var S[2, 2] psd\nminimize sum_squares(x - c) + trace(S) - log_det(S + eye(2))\nsubject to\nS[0, 1] == x[0]",
    ] {
        let model: Model = format!("{HEAD}{rest}").parse().unwrap();
        let structure = Structure::new(&model, Target::Split, Cones::Fixed).unwrap();
        let algorithm = InteriorPoint::new(&structure.form).unwrap();
        let instances: [Instance; 4] = std::array::from_fn(|lane| {
            let mut instance = Instance::new(&structure);
            instance.load(&structure.trials[lane]).unwrap();
            instance
        });
        let problems = instances.each_ref().map(Instance::problem);
        let mut data = LaneData::<Four>::default();
        data.gather(&problems);
        let together = data.problem(&structure.form);
        for care in [Care::Quick, Care::Careful] {
            for (problem, point) in problems.iter().zip(points(&algorithm, &together, &problems, care, 3)) {
                let alone = &points(&algorithm, &(*problem).into(), &[*problem], care, 3)[0];
                approx::assert_relative_eq!(point.x.as_slice(), alone.x.as_slice(), epsilon = 1e-7);
                approx::assert_relative_eq!(point.y.as_slice(), alone.y.as_slice(), epsilon = 1e-7);
            }
            for (&problem, mut point) in problems.iter().zip(points(&algorithm, &together, &problems, care, 12)) {
                assert!(point.judge(problem).error() < 1e-5, "{rest}");
            }
        }
    }
}
