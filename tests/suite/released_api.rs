//! A program that was written against the first release, and names all of its Rust interface. Only add to it.

use std::ops::ControlFlow;
use std::time::Duration;

use l2o::functions as f;
use l2o::{
    Attribute, Certificate, Certification, Class, Comparison, Component, Error, Exactness, ExpectedResidual, Expr,
    Gradient, HeldOut, Index, Lines, Loss, Measurement, Method, Model, Options, Progress, Recipe, Relation, Report,
    Residuals, Result, Samples, Seed, Solution, Solver, Spread, Status, Training, WorstCase,
};

use crate::common::assert_near;

const LASSO: &str = "const A[4, 3] ~ normal(0, 1)\nparam b[4] = [1, 2, 3, 4] ~ normal(0, 1)\nvar x[3]
minimize sum_squares(A @ x - b) + norm1(x)";
const BOX: &str = "const limit = 1\nparam c[2] = [2, 0] ~ normal(0, 1)\nvar x[2]\nminimize sum_squares(x - c)
subject to\ncap: x <= limit";

fn shares<T: Send + Sync>() {}

fn copies<T: Clone + std::fmt::Debug + Send + Sync>() {}

#[test]
fn the_types_and_their_names() {
    let _ = [shares::<Solver>, copies::<Model>, copies::<Solution>, copies::<Options>, copies::<Samples>];
    let _ = [copies::<Error>, copies::<Gradient>, copies::<Seed>, copies::<Report>, copies::<Certificate>];
    use Method::*;
    let methods = [Admm, DouglasRachford, ProxGradient, Descent, ActiveSet, Newton, Clarabel];
    let names = ["admm", "dr", "prox_gradient", "descent", "active_set", "newton", "clarabel"];
    assert_eq!(methods.map(Method::name), names);
    assert_eq!(methods.map(|method| method.to_string().parse::<Method>().unwrap()), methods);
    use Status::*;
    let statuses = [Optimal, Feasible, Infeasible, Unbounded, Stopped, Failed];
    assert_eq!(statuses.map(Status::name), ["optimal", "feasible", "infeasible", "unbounded", "stopped", "failed"]);
    assert_eq!(Optimal.to_string(), "optimal");
    let labels = [Exactness::Exact, Exactness::OneSided, Exactness::LeastSquares, Exactness::Missing];
    assert_eq!(labels.map(Exactness::name)[..3], ["exact", "one_sided", "least_squares"]);
    let classes = [Class::Smooth, Class::Quadratic, Class::Convex];
    assert_eq!(classes.map(|class| class.name().parse::<Class>().unwrap()), classes);
    let losses = ["steps", "residual", "distance", "regression"].map(|name| name.parse::<Loss>().unwrap());
    assert_eq!(losses, [Loss::Steps, Loss::Residual, Loss::Distance, Loss::Regression]);

    let error: Error = "var x\nminimize y".parse::<Model>().unwrap_err();
    assert!(error.to_string().contains(error.message()) && error.hint().is_some() && error.line() == Some(2));
    let _: &dyn std::error::Error = &error;
}

#[test]
fn the_modeller() -> Result<()> {
    let mut model = Model::new();
    let scale = model.constant("scale", 2.0)?;
    let p = model.param("p", [2])?;
    let w = model.param_with("w", [], Attribute::Nonneg)?;
    let x = model.var("x", [2])?;
    let m = model.var_with("M", [2, 2], Attribute::Symmetric)?;
    let _ = [Attribute::Nonpos, Attribute::Psd];
    model.set_default(&w, 1.0)?;
    model.set_draw(&p, f::normal(0.0, 1.0, [2]))?;
    model.maximize(-(f::sum_squares(&x - &p) * &w / scale + f::trace(&m)))?;
    model.subject_to_labelled("cap", x.at_most(1.0))?;
    model.subject_to(
        [x.at(0).at_least(-1.0), x.at(Index::from_end(1)).between(-1.0, 2.0)].into_iter().collect::<Relation>(),
    )?;
    model.subject_to(m.succeeds(f::eye(2)))?;
    model.subject_to(m.precedes(3.0 * f::eye(2)))?;
    model.subject_to(m.at2(0, 1).equals(0.0))?;
    let mut recipe = Recipe::new(Method::Admm);
    let Recipe { method, steps, plain, nonconvex, step_size, relaxation, momentum, learn, .. } = recipe.clone();
    assert!(method == Method::Admm && steps.is_none() && !plain && !nonconvex && learn.is_empty());
    assert!([step_size, relaxation, momentum].iter().all(Vec::is_empty));
    recipe.learn = vec![Component::warm_start(None), Component::metric(false), Component::schedule(None, false)];
    assert!(matches!(
        (&recipe.learn[..], Component::envelope(None), Component::descent(None, None)),
        (
            [
                Component::WarmStart { hidden: None, .. },
                Component::Metric { per_instance: false, .. },
                Component::Schedule { worst_case: None, penalties: false, .. }
            ],
            Component::Envelope { split: None, .. },
            Component::Descent { layers: None, hidden: None, .. }
        )
    ));
    model.set_recipe(recipe)?;
    assert_eq!(model.parameters().collect::<Vec<_>>(), [("p", vec![2]), ("w", vec![])]);
    assert_eq!((model.variables().count(), model.get("M")?.shape()?), (2, vec![2, 2]));
    assert_eq!(model.to_string().parse::<Model>()?, model);
    let mut solver = model.solver()?;
    solver.set("p", [3.0, 0.5])?;
    assert_near(&[solver.solve()?.objective()], &[-4.0], 1e-5);
    model = Model::new();
    let x = model.var("x", [])?;
    model.minimize(x.pow(2.0))
}

#[test]
fn every_function() -> Result<()> {
    let v = &Expr::list([1.0, 2.0]);
    let a = &Expr::matrix(2, 2, &[2.0, 1.0, 1.0, 2.0]);
    let lines: Lines = a.along(0);
    let of_vectors = [f::abs, f::pos, f::neg, f::square, f::exp, f::logistic, f::inv_pos, f::sqrt, f::log, f::log1p]
        .into_iter()
        .chain([f::entr, f::tv, f::geo_mean, f::harmonic_mean, f::sin, f::cos, f::tan, f::sign, f::vec])
        .chain([f::envelope, f::envelope_input, f::sum, f::mean, f::cumsum, f::sum_squares, f::norm1, f::norm2])
        .chain([f::norm_inf, f::max, f::min, f::log_sum_exp])
        .map(|function: fn(Expr) -> Expr| function(v.clone()));
    let of_matrices = [f::trace, f::log_det, f::lambda_max, f::lambda_min, f::sigma_max, f::norm_nuc, f::inv, f::pinv]
        .into_iter()
        .chain([f::expm, f::cholesky, f::random_row])
        .map(|function: fn(Expr) -> Expr| function(a.clone()));
    let of_pairs = [f::dot, f::outer, f::kron, f::maximum, f::minimum, f::rel_entr, f::kl_div]
        .map(|function: fn(Expr, Expr) -> Expr| function(v.clone(), v.clone()));
    let with_numbers = [f::huber, f::power, f::sum_largest, f::sum_smallest, f::quad_over_lin]
        .map(|function: fn(Expr, f64) -> Expr| function(v.clone(), 2.0));
    let others = [
        f::quad_form(v, a),
        f::matrix_frac(v, a),
        f::norm(lines, 3.0),
        f::diff(v, 1),
        f::diag(v, 0),
        f::reshape(a, [4]),
        f::hstack([v, v]),
        f::vstack([v, v]),
        f::zeros([2]) + f::ones([2]) + f::linspace(0.0, 1.0, 2),
        f::uniform(0.0, 1.0, [2]) + f::loguniform(1.0, 2.0, [2]) + f::bernoulli(0.5, [2]),
        Expr::sparse(2, 2, [(0, 1, 1.0)]).t().matmul(v).dot(v),
        v.at(Index::slice(None, None, -1)),
        [v.at(0), v.at(1)].into_iter().sum(),
    ];
    let mut all = of_vectors.chain(of_matrices).chain(of_pairs).chain(with_numbers).chain(others);
    all.try_for_each(|expression| expression.shape().map(drop))?;
    assert!(f::load("no such file.csv").shape().is_err());
    Ok(())
}

#[test]
fn solving_and_differentiating() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [text, data] = ["box.l2o", "data.csv"].map(|name| folder.path().join(name));
    std::fs::write(&text, BOX).unwrap();
    std::fs::write(&data, "c[0],c[1]\n2,0\n0,3\n").unwrap();
    let model = Model::from_file(&text)?;
    assert_ne!(Model::from_file_with(&text, [("limit", Expr::from(2.0))])?, model);

    let mut options = Options::default();
    let Options { tolerance, method, steps, learned_only, time_limit, warm, .. } = options.clone();
    assert!(tolerance == 1e-6 && method.is_none() && steps.is_none() && !learned_only && time_limit.is_none() && !warm);
    options.time_limit = Some(Duration::from_secs(1000));
    let mut solver = model.solver_with(options.clone())?;
    assert!(solver.options() == &options && solver.model() == &model && solver.method() == Method::Admm);
    let solution = solver.solve()?;
    let Residuals { primal, dual, gap, .. } = solution.residuals();
    assert!(solution.status() == Status::Optimal && primal.max(dual).max(gap) <= tolerance);
    assert!(solution.conflict().is_empty() && solution.reason().is_none() && solution.seconds() >= 0.0);
    assert!(solution.iterations() >= 1 && solution.method() != Method::Clarabel);
    assert_near(&[solution.value("x")?, solution.dual("cap")?].concat(), &[1.0, 0.0, 2.0, 0.0], 1e-5);
    assert_eq!(solver.metric("cap")?.len(), 2);

    let seed = Seed::new().variable("x", [0.0, 1.0]).dual("cap", [1.0, 0.0]).objective(1.0);
    let gradient = solver.gradient(&seed)?;
    assert_near(gradient.by("c")?, &[4.0, 1.0], 1e-5);
    assert_eq!(gradient.exactness(), Exactness::Exact);

    let samples = Samples::from_file(&data, &model)?;
    assert!(samples.len() == 2 && !samples.is_empty());
    let columns = Samples::from_columns(2, [("c", [2.0, 0.0, 0.0, 3.0].as_slice())]);
    assert_eq!(solver.instances(&samples)?, solver.instances(&columns)?);
    let mut objectives = Vec::new();
    solver.solve_each(&samples, |solution| {
        let _: () = objectives.push(solution.objective());
        Result::<()>::Ok(())
    })?;
    assert_near(&objectives, &[1.0, 4.0], 1e-5);
    assert_eq!(solver.solve_batch(&samples)?.len(), solver.gradient_batch(&samples, |_, _| Ok(seed.clone()))?.len());

    options.method = Some(Method::Descent);
    solver.set_options(options)?;
    solver.set_start("x", [0.0, 0.0])?;
    assert_eq!(solver.solve()?.status(), Status::Optimal);
    Ok(())
}

#[test]
fn training_and_certifying() -> Result<()> {
    let model: Model =
        format!("{LASSO}\nsolver prox_gradient {{ steps = 3, plain = true, learn warm_start(hidden = []) }}")
            .parse()?;
    let mut solver = model.solver()?;
    let mut training = Training::default();
    let Training { data, seed, rate, batch, loss, .. } = training.clone();
    assert!(data.is_none() && seed == 0 && rate.is_none() && batch.is_none() && loss.is_none());
    training.samples = Some(40);
    training.epochs = Some(1);
    solver.train(&training)?;
    let watch = |Progress { stage, done, loss, .. }: Progress| {
        assert!(!stage.is_empty() && done <= 1.0 && loss.is_none_or(f64::is_finite));
        ControlFlow::Continue(())
    };
    let Report { learned, notes, instances, left_out, held_out, .. } = solver.train_with(&training, watch)?;
    assert!(learned.len() == 1 && notes.len() < 9 && instances == 40 && left_out == 0 && held_out.instances > 0);
    let Comparison { instances, left_out, measurements, .. } = solver.compare(&Samples::drawn(5, 1), &[1e-3])?;
    let Measurement { solver: name, tolerance, solved, iterations, seconds, .. } = measurements[0].clone();
    let Spread { mean, median, p99, .. } = iterations;
    assert!((name, tolerance, solved, left_out) == ("trained", 1e-3, instances, 0));
    assert!(mean.max(median) <= p99 && seconds.mean > 0.0);

    let folder = tempfile::tempdir().unwrap();
    let [saved, proof] = ["solver.safetensors", "proof.json"].map(|name| folder.path().join(name));
    solver.save(&saved)?;
    assert_eq!(Solver::from_bytes(&std::fs::read(&saved).unwrap())?.model(), Solver::load(&saved)?.model());

    let mut certification = Certification::default();
    let Certification { class, confidence, share, contraction, radius, .. } = certification.clone();
    assert!(class.is_none() && confidence.max(share) < 1.0 && contraction.or(radius).is_none());
    certification.samples = Some(Samples::drawn(1000, 2));
    let certificate = solver.certify(&certification)?;
    assert!(certificate.to_string().contains("3 steps"));
    let Certificate { worst_case: Some(worst_case), held_out: Some(held_out), .. } = certificate else { panic!() };
    let WorstCase { bound, steps, class, curvature, .. } = worst_case.clone();
    assert!(bound > 0.0 && steps == 3 && class == Class::Quadratic && curvature.is_some());
    worst_case.save(&proof)?;
    assert_near(&[solver.check_proof(&proof)?.worst_case.unwrap().bound], &[bound], 1e-6);
    let HeldOut { steps, tolerance, instances, failures, failure_rate_bound, confidence: stated, share: of, .. } =
        held_out;
    assert!((steps, tolerance, instances, stated, of) == (3, 1e-6, 1000, confidence, share));
    assert!(failures as f64 / 1000.0 <= failure_rate_bound);
    let HeldOut { sufficient_steps, distance, absolute_bound, expected_residual, .. } = held_out;
    assert!(sufficient_steps.is_some() && distance.is_some() && absolute_bound.is_some());
    let ExpectedResidual { contraction, radius, observed, bound, .. } = expected_residual.unwrap();
    assert!(contraction < 1.0 && radius > 0.0 && observed <= bound);
    Ok(())
}
