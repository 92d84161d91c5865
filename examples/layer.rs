//! A model as a layer: a small network predicts returns, a portfolio model decides, and the network is
//! trained on what the decisions earn. The market is made up.
//!
//! Run with `cargo run --release --example layer`.

use dfdx::optim::Adam;
use dfdx::prelude::*;
use l2o::{Model, Samples, Seed, Solver};

const SIGNALS: usize = 4;
const ASSETS: usize = 6;
const DAYS: usize = 128;

const PORTFOLIO: &str = "
const exposure[6, 4] ~ normal(0, 0.5)
param signal[4] ~ normal(0, 1)
param outcome[6] ~ sin(exposure @ signal) + normal(0, 0.3)
param forecast[6] = 0

var w[6] nonneg
maximize forecast @ w - sum_squares(w) / 2
subject to
  sum(w) == 1
";

type Network = ((Linear<SIGNALS, 32>, ReLU), Linear<32, ASSETS>);

/// Some days' signals, and the returns that followed.
fn market(solver: &Solver, seed: u64) -> l2o::Result<(Vec<f32>, Vec<Vec<f64>>)> {
    let days = solver.instances(&Samples::drawn(DAYS, seed))?;
    let signals = days.iter().flat_map(|day| &day["signal"]).map(|&signal| signal as f32).collect();
    Ok((signals, days.iter().map(|day| day["outcome"].clone()).collect()))
}

/// The mean utility of the portfolios that the forecasts lead to, and its derivative by each forecast.
fn decide(solver: &mut Solver, forecasts: &[f32], returns: &[Vec<f64>]) -> l2o::Result<(f64, Vec<f32>)> {
    let forecasts: Vec<f64> = forecasts.iter().map(|&forecast| forecast.into()).collect();
    let answers = solver.gradient_batch(
        &Samples::from_columns(DAYS, [("forecast", forecasts.as_slice())]),
        |day, solution| {
            let by_weight: Vec<f64> =
                returns[day].iter().zip(solution.value("w")?).map(|(gain, w)| (gain - w) / DAYS as f64).collect();
            Ok(Seed::new().variable("w", by_weight))
        },
    )?;
    let (mut utility, mut by_forecast) = (0.0, Vec::new());
    for ((solution, gradient), returns) in answers.iter().zip(returns) {
        utility +=
            returns.iter().zip(solution.value("w")?).map(|(gain, w)| gain * w - w * w / 2.0).sum::<f64>() / DAYS as f64;
        by_forecast.extend(gradient.by("forecast")?.iter().map(|&slope| slope as f32));
    }
    Ok((utility, by_forecast))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model: Model = PORTFOLIO.parse()?;
    let (source, mut solver) = (model.solver()?, model.solver()?);
    // The decision never sees these two; they are in the model so that it can draw the market.
    solver.set("signal", [0.0; SIGNALS])?;
    solver.set("outcome", [0.0; ASSETS])?;

    let device = Cpu::default();
    let mut network = device.build_module::<Network, f32>();
    let mut adam = Adam::new(&network, AdamConfig { lr: 1e-2, ..AdamConfig::default() });
    let (test_signals, test_returns) = market(&source, 0)?;
    let test_signals: Tensor<Rank2<DAYS, SIGNALS>, f32, _> = device.tensor(test_signals);

    for round in 0..=300 {
        if round % 100 == 0 {
            let (utility, _) = decide(&mut solver, &network.forward(test_signals.clone()).as_vec(), &test_returns)?;
            println!("after {round:3} updates: utility {utility:.3} on held-out days");
        }
        let (signals, returns) = market(&source, round + 1)?;
        let signals: Tensor<Rank2<DAYS, SIGNALS>, f32, _> = device.tensor(signals);
        let forecasts = network.forward(signals.traced(network.alloc_grads()));
        let slopes: Tensor<Rank2<DAYS, ASSETS>, f32, _> =
            device.tensor(decide(&mut solver, &forecasts.as_vec(), &returns)?.1);
        // This sum has the same derivative by the forecasts as the loss has.
        let derivatives = (forecasts * slopes).sum().negate().backward();
        adam.update(&mut network, &derivatives).map_err(|error| error.to_string())?;
    }
    Ok(())
}
