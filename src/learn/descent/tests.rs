//! The adjoint of a module against finite differences.

use super::module::classical_layers;
use crate::Model;
use crate::algorithm::Start;
use crate::algorithm::descent::Walker;
use crate::algorithm::descent::module::{DescentNet, Layer};
use crate::diff::descent::of_module;
use crate::model::Random;

const MODEL: &str = "
    const R[30, 30] ~ normal(0, 1)
    const A[4, 30] ~ normal(0, 1)
    const G[12, 30] ~ normal(0, 1)
    param c[30]
    var x[30]
    minimize quad_form(x, R' @ R / 30) + c @ x
    subject to
      A @ x == 0.1
      G @ x <= 1
      -0.6 <= x <= 0.6
    solver descent
";

#[test]
fn the_adjoint_of_a_module_matches_finite_differences() {
    let solver = MODEL.parse::<Model>().unwrap().solver().unwrap();
    let (plan, mut random) = (solver.setup.descent.as_deref().unwrap(), Random::new("test", 0, 0));
    let (mut descent, mut checked, mut with_kinks) = (Walker::new(plan), 0, 0);
    for trial in 0..120 {
        let parameters: Vec<f64> = (0..30).map(|_| 0.5 * random.normal()).collect();
        let mut layers = classical_layers(3, 30, 8, &mut random);
        layers
            .iter_mut()
            .flat_map(|layer| &mut layer.map.output.weights)
            .for_each(|weight| *weight = 0.02 * random.normal());
        let mut step = |layers: &[Layer]| {
            assert!(descent.begin(plan, &DescentNet::default(), &parameters, Start::Cold));
            (0..trial % 4).for_each(|_| assert!(descent.walk.step(&[], 0.9)));
            of_module(&mut descent.walk, layers).map(|bars| (bars, descent.walk.at.objective))
        };
        let Some((bars, _)) = step(&layers) else { continue };
        checked += 1;
        with_kinks += usize::from(bars[1].input != bars[0].input);
        for (k, bars) in bars.iter().enumerate() {
            let push: Vec<f64> = (0..30).map(|_| random.normal()).collect();
            let mut objective = |h: f64| {
                let mut moved = layers.clone();
                moved[k].step += h;
                moved[k].map.output.bias.iter_mut().zip(&push).for_each(|(bias, push)| *bias += h * push);
                step(&moved).unwrap().1
            };
            let numeric = (objective(1e-6) - objective(-1e-6)) / 2e-6;
            let adjoint = bars.step + bars.output.iter().zip(&push).map(|(bar, push)| bar * push).sum::<f64>();
            assert!((adjoint - numeric).abs() <= 1e-6 + 1e-4 * numeric.abs(), "{adjoint} is not {numeric}");
        }
    }
    assert!(checked >= 100 && with_kinks >= 4, "{checked} were checked, {with_kinks} with kinks");
}
