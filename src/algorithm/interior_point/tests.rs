//! The iteration in four lanes against the same instances one by one.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Div, Mul, MulAssign, Neg, Sub, SubAssign};

use super::InteriorPoint;
use super::iterate::{Care, Iterate};
use crate::Model;
use crate::compile::{Cones, Target};
use crate::linalg::{Lane, Sparse};
use crate::problem::point::Point;
use crate::problem::{Instance, LaneProblem, Problem, Structure};

#[derive(Clone, Copy, Default)]
struct Four([f64; 4]);

impl Lane for Four {
    const WIDTH: usize = 4;

    fn from_fn(each: impl FnMut(usize) -> f64) -> Self {
        Self(std::array::from_fn(each))
    }

    fn lane(self, lane: usize) -> f64 {
        self.0[lane]
    }
}

macro_rules! lanewise {
    ($($operator:ident $method:ident $($assigning:ident $assign:ident)?;)*) => {$(
        impl $operator for Four {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.zip_with(other, f64::$method)
            }
        }

        impl $operator<f64> for Four {
            type Output = Self;

            fn $method(self, other: f64) -> Self {
                self.$method(Self::splat(other))
            }
        }

        $(impl $assigning for Four {
            fn $assign(&mut self, other: Self) {
                *self = self.$method(other);
            }
        })?
    )*};
}

lanewise! { Add add AddAssign add_assign; Sub sub SubAssign sub_assign; Mul mul MulAssign mul_assign; Div div; }

impl Neg for Four {
    type Output = Self;

    fn neg(self) -> Self {
        self.map(f64::neg)
    }
}

impl Sum for Four {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::zero(), Self::add)
    }
}

fn side_by_side<'a>(problems: [Problem<'a>; 4]) -> LaneProblem<'a, Four> {
    let gather = |part: fn(Problem<'a>) -> &'a [f64]| -> &'a [Four] {
        (0..part(problems[0]).len()).map(|at| Four::from_fn(|l| part(problems[l])[at])).collect::<Vec<_>>().leak()
    };
    let form = problems[0].form;
    LaneProblem {
        form,
        quadratic: Sparse { pattern: &form.quadratic, values: gather(|own| &own.data.quadratic) },
        matrix: Sparse { pattern: &form.matrix, values: gather(|own| &own.data.matrix) },
        linear: gather(|own| &own.data.linear),
        offset: gather(|own| &own.data.offset),
        weight: gather(|own| &own.data.weight),
        width: gather(|own| &own.data.width),
        lower: gather(|own| &own.data.lower),
        upper: gather(|own| &own.data.upper),
        row_scale: gather(|own| &own.scaling.row),
        column_scale: gather(|own| &own.scaling.column),
        cost_scale: Four::from_fn(|l| problems[l].scaling.cost),
    }
}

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
    (0..steps).for_each(|_| _ = iterate.step(all, T::splat(1e-7)).unwrap());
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
        let together = side_by_side(problems);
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
