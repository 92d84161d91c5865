//! Derivatives of degenerate and badly scaled models, against finite differences on each side.

use l2o::{Exactness, Method, Samples, Seed, Solver, Status};

use crate::common::{assert_near, model, options, solver};

const BY_X: [f64; 6] = [1.0, -2.0, 0.5, 3.0, -1.0, 0.7];
const STEP: f64 = 1e-5;
const ACCURACY: f64 = 2e-3;
const METHODS: [Option<Method>; 4] = [None, Some(Method::Admm), Some(Method::DouglasRachford), Some(Method::Clarabel)];

/// Each has the parameter `p` and the variable `x`. Round data put most instances on a kink.
const FAMILIES: [(&str, &[&[f64]]); 7] = [
    (
        "param p[13] nonneg\nvar x[6] nonneg\n\
         minimize [0.3, -0.2, 0.9, -0.7, 0.1, 0.5] @ x + p[12] * norm1(x - p[:6]) + sum([1, 2, 1, 3, 1, 2] * x^2) / 4\n\
         subject to\n sum(x) == 1\n x <= p[6:12]",
        &[
            &[0.2, 0.1, 0.3, 0.2, 0.1, 0.1, 0.2, 0.3, 0.3, 0.5, 0.2, 0.2, 1.0],
            &[0.1, 0.2, 0.3, 0.1, 0.2, 0.1, 0.3, 0.2, 0.5, 0.4, 0.3, 0.2, 0.5],
        ],
    ),
    (
        "param p[4]\nvar x[4] nonneg\n\
         minimize [0.2, 0.9, 0.1, 0.7] @ x + 0.4 * norm1(x - p) + sum(abs(x - p)^1.5) + sum_squares(x) / 4\n\
         subject to\n sum(x) == 1\n x <= 0.4",
        &[&[0.4, 0.2, 0.4, 0.0], &[0.2, 0.2, 0.2, 0.4]],
    ),
    (
        "param p[7]\nvar x[3]\nminimize sum_squares(x - p[:3]) + (x[0] + x[1])^2\n\
         subject to\n [1, p[3], 1] @ x <= p[4]\n x[0] + x[1] <= p[5]\n x[0] <= p[6]\n x[2] >= 0",
        &[&[4.0, 3.0, -1.0, 2.0, 1.0, 1.0, 1.0], &[0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0]],
    ),
    (
        "param p[4]\nvar x[3] nonneg\nmaximize [0.9, 0.5, 0.7] @ x\n\
         subject to\n [[1, 1, 0], [0, 1, 1], [1, 0, 1], [1, 1, 1]] @ x <= p",
        &[&[2.0, 2.0, 2.0, 3.0], &[1.0, 1.0, 2.0, 2.0]],
    ),
    (
        "param p[4]\nvar x[4]\nminimize sum_squares(x - p) / 2 + 2 * max(x - [0, 1, 0, 0]) + norm_inf(x)",
        &[&[1.0, 0.0, -1.0, 1.0], &[2.0, -2.0, 2.0, 0.0]],
    ),
    (
        "param p[4] nonneg\nvar x[3]\n\
         minimize sum(huber(x - p[:3], p[3])) + sum_squares(x) + 2 * sum_largest(x, 2) - 2 * sum(x)",
        &[&[2.0, 2.0, 2.0, 0.5], &[3.0, 2.0, 0.5, 1.0]],
    ),
    (
        "param p[4]\nvar x[4]\nminimize sum_squares(x - p) / 2 + 5 * norm2(x[:2])\nsubject to\n norm2(x[2:]) <= 1",
        &[&[3.0, 4.0, 2.0, 1.0], &[6.0, 2.0, 0.6, 0.8]],
    ),
];

/// A sum of the variables, and the objective. `None` if there is no solution.
fn losses(reference: &mut Solver, p: &[f64]) -> Option<[f64; 2]> {
    reference.set("p", p).unwrap();
    let solution = reference.solve().unwrap();
    let sum = solution.value("x").ok()?.iter().zip(BY_X).map(|(x, weight)| x * weight).sum();
    assert_eq!(solution.status(), Status::Optimal, "{p:?}");
    Some([sum, solution.objective()])
}

/// For each entry, the slopes of both losses on the sides that have a solution.
fn slopes(text: &str, p: &[f64]) -> Vec<Vec<[f64; 2]>> {
    // Beside a degenerate vertex, splitting steps are slow on a linear objective and interior points rough on a curved one.
    let method = if text.contains("^2") || text.contains("squares") { Method::Admm } else { Method::Clarabel };
    let mut reference = solver(text, Some(method), if method == Method::Admm { 1e-12 } else { 1e-10 });
    let here = losses(&mut reference, p).unwrap();
    let mut slope = |entry: usize, step: f64| {
        let mut moved = p.to_vec();
        moved[entry] += step;
        losses(&mut reference, &moved).map(|there| [0, 1].map(|k| (there[k] - here[k]) / step))
    };
    (0..p.len()).map(|entry| [STEP, -STEP].into_iter().filter_map(|step| slope(entry, step)).collect()).collect()
}

#[test]
fn each_entry_lies_between_its_one_sided_derivatives_and_kinks_are_named() {
    let mut kinks = 0;
    for (text, p) in FAMILIES.iter().flat_map(|(text, instances)| instances.iter().map(move |p| (text, p))) {
        let slopes = slopes(text, p);
        // A power of 3/2 leaves the root of the step in a difference.
        let accuracy = if text.contains("^1.5") { 10.0 * ACCURACY } else { ACCURACY };
        for method in METHODS {
            let mut solver = solver(text, method, 1e-6);
            solver.set("p", p).unwrap();
            let len = solver.solve().unwrap().value("x").unwrap().len();
            for (k, seed) in [Seed::new().variable("x", &BY_X[..len]), Seed::new().objective(1.0)].iter().enumerate() {
                let gradient = solver.gradient(seed).unwrap();
                let context = format!("{text}\n{p:?} by {method:?}, loss {k}: {:?}", gradient.by("p").unwrap());
                let mut is_kink = false;
                for (&got, sides) in gradient.by("p").unwrap().iter().zip(&slopes) {
                    let least = sides.iter().map(|side| side[k]).fold(f64::INFINITY, f64::min);
                    let most = sides.iter().map(|side| side[k]).fold(f64::NEG_INFINITY, f64::max);
                    assert!((least - accuracy..=most + accuracy).contains(&got), "{context} against {slopes:?}");
                    is_kink |= most - least > 2.0 * accuracy;
                }
                let allowed =
                    if is_kink { &[Exactness::OneSided][..] } else { &[Exactness::OneSided, Exactness::Exact] };
                assert!(allowed.contains(&gradient.exactness()), "{context} is {:?}", gradient.exactness());
                kinks += usize::from(is_kink && method.is_none());
            }
        }
    }
    assert!(kinks >= 14, "only {kinks} kinks were met");
}

#[test]
fn a_derivative_does_not_depend_on_the_units() {
    // `s` is the unit of `p` and `x`, and `k` that of the objective. Each has the derivative of `x[0]`.
    let models: [(&str, [f64; 2], [f64; 2], Exactness); 5] = [
        ("minimize k * sum_squares(x - p)\nsubject to\n sum(x) <= s", [1.0, 0.5], [0.5, -0.5], Exactness::Exact),
        ("minimize k * sum_squares(x - p)\nsubject to\n norm2(x) <= s", [3.0, 4.0], [0.128, -0.096], Exactness::Exact),
        ("maximize k * sum(x)\nsubject to\n [[1, 2], [3, 1]] @ x <= p", [4.0, 6.0], [-0.2, 0.4], Exactness::Exact),
        ("maximize k * [1, 3] @ log(x)\nsubject to\n sum(x) <= sum(p)", [1.0, 2.0], [0.25, 0.25], Exactness::Exact),
        (
            "minimize k * (norm1(x - p) - 0.1 * x[1])\nsubject to\n sum(x) == s",
            [0.4, 0.6],
            [0.0, -1.0],
            Exactness::OneSided,
        ),
    ];
    for (rest, p, wanted, exactness) in models {
        for (s, k) in [(1e-7, 1e-7), (1e-7, 1e7), (1.0, 1.0), (1e7, 1e-7), (1e7, 1e7)] {
            let text = format!("const s = {s:e}\nconst k = {k:e}\nparam p[2]\nvar x[2] nonneg\n{rest}");
            let mut solver = solver(&text, None, 1e-6);
            solver.set("p", p.map(|entry| s * entry)).unwrap();
            let gradient = solver.gradient(&Seed::new().variable("x", [1.0, 0.0])).unwrap();
            assert_eq!(gradient.exactness(), exactness, "{text}");
            assert_near(gradient.by("p").unwrap(), &wanted, 1e-6);
        }
    }
}

#[test]
fn a_tiny_variable_beside_a_huge_one_is_not_taken_for_a_kink() {
    let mut solver = solver("param c[2] = [1e6, 1e-6]\nvar x[2] nonneg\nminimize sum_squares(x - c)", None, 1e-6);
    let gradient = solver.gradient(&Seed::new().variable("x", [0.0, 1.0])).unwrap();
    assert_eq!(gradient.exactness(), Exactness::Exact);
    assert_near(gradient.by("c").unwrap(), &[0.0, 1.0], 1e-9);
}

#[test]
fn equalities_that_a_parameter_sets_against_each_other_are_not_called_exact() {
    let text = "param b[2] = [1, 2]\nvar x[2]\nminimize sum_squares(x)\nsubject to\n [[1, 2], [2, 4]] @ x == b";
    let gradient = solver(text, None, 1e-8).gradient(&Seed::new().variable("x", [1.0, 0.0])).unwrap();
    assert_eq!(gradient.exactness(), Exactness::LeastSquares);
    // Along [1, 2] they stay consistent.
    let by_b = gradient.by("b").unwrap();
    assert_near(&[by_b[0] + 2.0 * by_b[1]], &[0.2], 1e-6);
}

#[test]
fn the_logarithm_of_a_tiny_entry_has_its_derivative_however_roughly_that_entry_is_known() {
    let text = "param c[3] = [1, 1, 0]\nvar x[3]\nmaximize c @ x + 0.025 * sum(entr(x))\nsubject to\n sum(x) == 1";
    for method in [None, Some(Method::Admm), Some(Method::Newton)] {
        let mut solver = solver(text, method, 1e-4);
        let tiny = solver.solve().unwrap().value("x").unwrap()[2];
        let gradient = solver.gradient(&Seed::new().variable("x", [0.0, 0.0, 1.0 / tiny])).unwrap();
        assert_eq!(gradient.exactness(), Exactness::Exact);
        assert_near(gradient.by("c").unwrap(), &[-20.0, -20.0, 40.0], 1e-6);
    }
}

#[test]
fn a_batch_gives_the_value_and_the_derivative_of_the_same_step() {
    let text = "param c[3]\nvar x[3] nonneg\nminimize sum_squares(x - c) + (x[0] - x[1])^2\nsubject to\n sum(x) <= 1";
    let samples = Samples::from_columns(1, [("c", [1.0, 0.3, -0.2].as_slice())]);
    for method in [Method::Admm, Method::DouglasRachford] {
        let [loose, tight] = [0.5, 1e-15].map(|tolerance| {
            let mut solver = model(text).solver_with(options(Some(method), tolerance, Some(9))).unwrap();
            let seed = |_, at: &l2o::Solution| Ok(Seed::new().variable("x", at.value("x")?));
            solver.gradient_batch(&samples, seed).unwrap().remove(0)
        });
        assert_eq!(loose.0.iterations(), 9);
        assert_eq!(loose.0.value("x").unwrap(), tight.0.value("x").unwrap());
        assert_eq!(loose.1.by("c").unwrap(), tight.1.by("c").unwrap());
    }
}

#[test]
fn a_semidefinite_block_too_large_for_its_modes_to_be_formed_is_differentiated() {
    // The projection is homogeneous, so its derivative along its own argument is its value.
    let mut solver = solver("param C[12, 12]\nvar X[12, 12] psd\nminimize sum_squares(X - C)", None, 1e-8);
    let target: Vec<f64> = (0..144).map(|k| f64::from(k * k).sin()).collect();
    let weights: Vec<f64> = (0..144).map(|k| f64::from(k).cos()).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    solver.set("C", &target).unwrap();
    let value = dot(solver.solve().unwrap().value("X").unwrap(), &weights);
    let gradient = solver.gradient(&Seed::new().variable("X", &weights)).unwrap();
    assert_eq!(gradient.exactness(), Exactness::Exact);
    assert_near(&[dot(gradient.by("C").unwrap(), &target)], &[value], 1e-6);
}

#[test]
fn a_dense_program_that_borrows_its_familys_factors_matches_finite_differences() {
    let text = "const M[120, 120] ~ normal(0, 1)\nconst G[20, 120] ~ normal(0, 1)\nparam p = 1\nvar x[120]\n\
                minimize sum_squares(M @ x - p) + sum_squares(x)\nsubject to\n G @ x <= 0.1\n sum(x) == p";
    let mut solver = solver(text, None, 1e-10);
    let [ahead, behind, _] = [1.0 + STEP, 1.0 - STEP, 1.0].map(|p| {
        solver.set("p", [p]).unwrap();
        solver.solve().unwrap().value("x").unwrap()[0]
    });
    let first: Vec<f64> = (0..120).map(|k| f64::from(k == 0)).collect();
    let gradient = solver.gradient(&Seed::new().variable("x", first)).unwrap();
    assert_eq!(gradient.exactness(), Exactness::Exact);
    assert_near(gradient.by("p").unwrap(), &[(ahead - behind) / (2.0 * STEP)], 1e-5);
}

#[test]
fn a_huber_term_without_weight_still_has_its_slope() {
    for (centre, slope) in [(2.0, -1.0), (0.4, -0.4), (-0.4, 0.4), (-3.0, 1.0)] {
        let text = format!("param weight nonneg = 0\nvar z\nminimize square(z - {centre}) + weight * huber(z)");
        for method in [Method::Admm, Method::DouglasRachford, Method::Clarabel] {
            let gradient = solver(&text, Some(method), 1e-8).gradient(&Seed::new().variable("z", [1.0])).unwrap();
            assert_near(gradient.by("weight").unwrap(), &[slope], 1e-6);
        }
    }
}
