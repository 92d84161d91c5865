//! The adjoint of several modules' steps against finite differences.

use super::module::classical_layers;
use super::steps::through_steps;
use crate::Model;
use crate::algorithm::Start;
use crate::algorithm::descent::Walker;
use crate::algorithm::descent::module::{CLASSICAL, DescentNet, Module};
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::model::Random;

const WIDTH: usize = 30;
const HEAD: &str = "
    const R[30, 30] ~ normal(0, 1)
    const A[4, 30] ~ normal(0, 1)
    const G[12, 30] ~ normal(0, 1)
    param c[30]
    var x[30]
";
const LIMITS: &str = "subject to\n A @ x == 0.1\n G @ x <= 1\n -0.6 <= x <= 0.6";
const TRIALS: usize = 60;

fn random_module(random: &mut Random) -> Module {
    let mut layers = classical_layers(3, WIDTH, 8, random);
    let weights = layers.iter_mut().flat_map(|layer| &mut layer.map.output.weights);
    weights.for_each(|weight| *weight = 0.02 * random.normal());
    Module { layers, share: 0.9, stretch: libm::exp(0.3 * random.normal()), least_gain: 0.5 }
}

/// For each trial: the adjoint's and the numerical derivative of the objective after three steps, along a random change
/// of one module. Also the number of modules whose layers met a limit.
fn derivatives(model: &str) -> (Vec<[f64; 2]>, usize) {
    let solver = format!("{HEAD}{model}").parse::<Model>().unwrap().solver().unwrap();
    let plan = solver.setup.descent.as_deref().unwrap();
    let mut walker = Walker::new(plan);
    let mut random = Random::new("test", 0, 0);
    let mut pairs = Vec::new();
    let mut with_hinges = 0;
    for trial in 0..TRIALS {
        let parameters: Vec<f64> = (0..WIDTH).map(|_| 0.5 * random.normal()).collect();
        let modules: Vec<Module> = (0..3).map(|_| random_module(&mut random)).collect();
        let mut walk = |modules: &[Module]| {
            assert!(walker.begin(plan, &DescentNet::default(), &parameters, Start::Cold));
            (0..trial % 2).for_each(|_| assert!(walker.walk.step(&CLASSICAL, 0.9)));
            through_steps(&mut walker.walk, modules, 1.0)
        };
        let bars = &walk(&modules).1[trial % 3];
        let push: Vec<f64> = (0..WIDTH).map(|_| random.normal()).collect();
        let mut objective = |h: f64| {
            let mut moved = modules.clone();
            let module = &mut moved[trial % 3];
            module.share *= libm::exp(h);
            module.stretch *= libm::exp(2.0 * h);
            for layer in &mut module.layers {
                layer.step *= libm::exp(3.0 * h);
                add_scaled(&mut layer.map.output.bias, h, &push);
            }
            walk(&moved).0
        };
        let by_layers: f64 = bars.layers.iter().map(|own| 3.0 * own.log_step + inner_product(&own.output, &push)).sum();
        pairs.push([bars.log_share + 2.0 * bars.log_stretch + by_layers, (objective(1e-6) - objective(-1e-6)) / 2e-6]);
        with_hinges += usize::from(bars.layers.windows(2).any(|pair| pair[0].input != pair[1].input));
    }
    (pairs, with_hinges)
}

#[test]
fn the_adjoint_of_the_steps_matches_finite_differences() {
    for objective in ["quad_form(x, R' @ R / 30) + c @ x", "sum(logistic(R @ x / 3)) + log_sum_exp(4 * c * x) + c @ x"]
    {
        let (pairs, with_hinges) = derivatives(&format!("minimize {objective}\n{LIMITS}\nsolver descent"));
        for [adjoint, numeric] in pairs {
            assert!((adjoint - numeric).abs() <= 1e-6 + 1e-4 * numeric.abs(), "{adjoint} is not {numeric}");
        }
        assert!(with_hinges >= 4, "{with_hinges} modules met a limit");
    }
}

#[test]
fn on_curved_constraints_the_adjoint_is_near_finite_differences() {
    let model = "minimize quad_form(x, R' @ R / 30) + c @ sin(x)
        subject to\n A @ x + 0.1 * A @ x^2 == 0.1\n sum_squares(x) <= 4\nsolver descent { nonconvex = true }";
    let (pairs, _) = derivatives(model);
    let near = pairs.iter().filter(|[adjoint, numeric]| (adjoint - numeric).abs() <= 0.1 * numeric.abs()).count();
    assert!(near >= TRIALS * 8 / 10, "{near} of {pairs:?}");
}
