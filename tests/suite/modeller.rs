//! A model built in Rust is the model that the text gives.

use l2o::functions::*;
use l2o::{Attribute, Component, Expr, Index, Method, Model, Recipe, Samples};

use crate::common::{assert_near, in_project, model};

#[test]
fn it_builds_what_the_text_says() -> l2o::Result<()> {
    let mut built = Model::new();
    let a = built.constant("A", [[1.0, 0.1], [0.0, 1.0]])?;
    let x0 = built.param("x0", [2])?;
    built.set_default(&x0, [1.0, 0.0])?;
    built.set_draw(&x0, uniform(-1.0, 1.0, [2]))?;
    let effort = built.param_with("effort", [], Attribute::Nonneg)?;
    built.set_default(&effort, 0.1)?;
    let (x, u) = (built.var("x", [4, 2])?, built.var("u", [3])?);
    built.minimize(sum(norm2(x.along(1))) + &effort * sum_squares(&u))?;
    built.subject_to_labelled("start", x.at(0).equals(&x0))?;
    built.subject_to_labelled(
        "motion",
        (0..3).map(|t| x.at(t + 1).equals(a.matmul(x.at(t)) + u.at(t) * [0.0, 0.1])).collect(),
    )?;
    built.subject_to(u.between(-0.5, 0.5))?;
    built.subject_to(x.at2(Index::from_end(1), 1..).at_least(-1.0))?;
    let mut recipe = Recipe::new(Method::Admm);
    (recipe.steps, recipe.learn) = (Some(10), vec![Component::metric(true)]);
    built.set_recipe(recipe)?;

    let written = model(
        "const A = [[1, 0.1], [0, 1]]\nparam x0[2] = [1, 0] ~ uniform(-1, 1)\nparam effort nonneg = 0.1\nvar x[4, 2]\nvar u[3]\n\
         minimize sum(norm2(x, axis = 1)) + effort * sum_squares(u)\nsubject to\n start: x[0] == x0\n\
         motion: x[t + 1] == A @ x[t] + u[t] * [0, 0.1] for t in 0..3\n -0.5 <= u <= 0.5\n x[-1, 1:] >= -1\n\
         solver admm {\n steps = 10\n learn metric(per_instance = true)\n}",
    );
    assert_eq!(built.to_string(), written.to_string());
    assert_eq!(model(&built.to_string()), built);
    assert_eq!(built.solver()?.solve()?.dual("motion")?.len(), 6);
    Ok(())
}

#[test]
fn a_portfolio_reads_like_the_text() -> l2o::Result<()> {
    let mut model = Model::new();
    let (mu, sigma) = (model.param("mu", [2])?, Expr::from([[2.0, 0.0], [0.0, 1.0]]));
    let w = model.var_with("w", [2], Attribute::Nonneg)?;
    model.maximize(w.dot(&mu) - quad_form(&w, &sigma))?;
    model.subject_to_labelled("budget", sum(&w).equals(1.0))?;
    let mut solver = model.solver()?;
    solver.set("mu", [1.0, 0.0])?;
    let solution = solver.solve()?;
    assert_near(solution.value("w")?, &[0.5, 0.5], 1e-5);
    assert_near(solution.dual("budget")?, &[-1.0], 1e-5);
    Ok(())
}

#[test]
fn errors_come_out_as_results() -> l2o::Result<()> {
    let (mut model, mut other) = (Model::new(), Model::new());
    let x = model.var("x", [2])?;
    assert!(model.minimize(sum(&x + [1.0, 2.0, 3.0])).unwrap_err().message().contains("shapes"));
    assert!(model.minimize(sum(sqrt(&x))).unwrap_err().message().contains("concave"));
    assert!(model.subject_to(x.at(2).at_most(f64::NAN)).unwrap_err().message().contains("out of range"));
    assert!(model.var("x", []).unwrap_err().message().contains("already"));
    assert!(model.var("two words", []).is_err() && model.var("for", []).is_err());
    model.minimize(sum_squares(&x) + other.var("y", [])?)?;
    assert!(model.solver().unwrap_err().message().contains("another model"));
    Ok(())
}

#[test]
fn a_very_deep_expression_is_compiled_printed_and_dropped() -> l2o::Result<()> {
    let (mut built, n) = (Model::new(), 50_000);
    let x = built.var("x", [n])?;
    built.minimize((0..n).fold(Expr::from(0.0), |total, k| total + square(x.at(k) - 1.0)))?;
    assert_near(&[model(&built.to_string()).solver()?.solve()?.value("x")?[n - 1]], &[1.0], 1e-6);
    Ok(())
}

#[test]
fn every_case_and_example_prints_as_text_that_parses_back_equal() {
    for folder in ["tests/cases/language", "tests/cases/functions", "tests/cases/gradients", "examples"] {
        for path in std::fs::read_dir(in_project(folder)).unwrap().map(|entry| entry.unwrap().path()) {
            if path.extension().is_none_or(|extension| extension != "l2o") || path.ends_with("min_variance.l2o") {
                continue;
            }
            let first = Model::from_file(&path).unwrap();
            let second = model(&first.to_string());
            assert!(first == second, "{}", path.display());
            let [a, b] = [first, second].map(|model| {
                let samples = if folder == "examples" { Samples::drawn(1, 0) } else { Samples::from_columns(1, []) };
                model.solver().unwrap().solve_batch(&samples).unwrap()[0].objective()
            });
            assert_near(&[a], &[b], 1e-9);
        }
    }
}
