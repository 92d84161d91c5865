//! The derivatives that training follows, and the safeguard behind what it learns.

use std::sync::{Arc, Mutex};

use dfdx::prelude::{Cpu, HasShape};

use super::aim::Aim;
use super::container::Arrays;
use super::first_order::classical_inverse;
use super::network::TrainedNetwork;
use super::objective::{Objective, Want, losses};
use super::parts::{MetricPart, Parts, schedule_weight};
use super::pool::Pool;
use super::tape::Weight;
use crate::algorithm::first_order::{Learned, LearnedMetric};
use crate::algorithm::schedule::Step;
use crate::model::Random;
use crate::plan::Shortcut;
use crate::solve::instances::Instances;
use crate::{Loss, Method, Model, Options, Samples, Solver, Status};

const MODEL: &str = "param c[3] ~ normal(0, 2)\nvar x[3]\nminimize sum_squares([[1, 2, 0], [0, 1, 1], [1, 0, 3]] @ x - c) + norm2(x[1:])\nsubject to\n -0.3 <= x[0] <= 0.3";

/// A solver, some solved instances, and parts of every kind with random weights.
fn set_up(device: &Cpu, method: Method) -> (Solver, Pool, Parts) {
    let solver =
        MODEL.parse::<Model>().unwrap().solver_with(Options { method: Some(method), ..Options::default() }).unwrap();
    let (inverse, outputs, mut pool) =
        (classical_inverse(&solver.setup), solver.setup.first_order.scheme.state_len(), Pool::new(3));
    pool.add(
        &Instances::read(&solver, &Samples::drawn(10, 0)).unwrap(),
        &solver.setup.teacher().unwrap(),
        1e-8,
        &inverse,
    )
    .unwrap();
    let mut random = Random::new("test", 0, 0);
    let mut network = || {
        TrainedNetwork::new(device, &pool.instances, &[4], true, (vec![0.0; outputs], vec![1.0; outputs]), &mut random)
    };
    let metric = (method != Method::ProxGradient)
        .then(|| MetricPart::new(device, inverse.iter().map(|inverse| 1.0 / inverse).collect(), Some(network())));
    let schedule = Some(schedule_weight(device, &[Step { size: 0.9, momentum: 0.1 }; 3]));
    let mut parts = Parts {
        steps: 3,
        start: Some(network()),
        inverse,
        metric,
        schedule,
        penalties: (method == Method::Admm).then(|| Weight::zeros(device, 3, 1)),
    };
    for (_, weight) in parts.weights() {
        shift(device, weight, |_| 0.2 * random.normal());
    }
    (solver, pool, parts)
}

fn shift(device: &Cpu, weight: &mut Weight, mut change: impl FnMut(usize) -> f64) {
    let &(rows, cols) = weight.value.shape();
    *weight =
        Weight::new(device, rows, cols, weight.values().into_iter().enumerate().map(|(k, value)| value + change(k)));
}

#[test]
fn the_tape_gives_the_derivative_by_every_weight() {
    let (device, indices) = (Cpu::default(), (0..10).collect::<Vec<_>>());
    for method in [Method::Admm, Method::DouglasRachford, Method::ProxGradient] {
        for (loss, per_instance) in [
            (Loss::Steps, false),
            (Loss::Steps, true),
            (Loss::Residual, false),
            (Loss::Distance, true),
            (Loss::Regression, false),
        ] {
            let (solver, pool, mut parts) = set_up(&device, method);
            parts.metric.iter_mut().filter(|_| !per_instance).for_each(|metric| metric.network = None);
            parts.penalties.take_if(|_| per_instance);
            let objective = Objective {
                device: &device,
                scheme: &solver.setup.first_order.scheme,
                recipe: &solver.setup.recipe,
                idle: Mutex::default(),
            };
            let aim = Aim { loss, horizon: 5, threshold: 0.1, rate: 0.3, emphasis: f64::from(loss == Loss::Residual) };
            let mut derivatives = objective.evaluate(&parts, aim, &pool, &indices, Want::Derivatives).1.unwrap();
            for which in 0..parts.weights().len() {
                let direction = |k: usize| 1.0 - 0.7 * (k % 3) as f64;
                let slope: f64 = parts.weights()[which]
                    .1
                    .derivative(&mut derivatives)
                    .iter()
                    .enumerate()
                    .map(|(k, &bar)| f64::from(bar) * direction(k))
                    .sum();
                let [ahead, behind] = [2e-4, -2e-4].map(|step| {
                    let mut moved = parts.clone();
                    shift(&device, moved.weights().swap_remove(which).1, |k| step * direction(k));
                    aim.of_batch(&losses(&objective.evaluate(&moved, aim, &pool, &indices, Want::Loss).0))
                });
                let wanted = (ahead - behind) / 4e-4;
                assert!(
                    (slope - wanted).abs() <= 1e-2 * wanted.abs().max(0.1),
                    "{method}, {loss:?}, weight {which}: {slope} is not {wanted}"
                );
            }
        }
    }
}

#[test]
fn weights_that_are_not_numbers_change_no_answer() {
    let device = Cpu::default();
    for method in [Method::Admm, Method::DouglasRachford, Method::ProxGradient] {
        let (mut solver, _, mut parts) = set_up(&device, method);
        let wanted = solver.solve_batch(&Samples::drawn(4, 1)).unwrap();
        for (which, poison) in (0..parts.weights().len()).flat_map(|which| [(which, f64::NAN), (which, 1e30)]) {
            let mut poisoned = parts.clone();
            shift(&device, poisoned.weights().swap_remove(which).1, |_| poison);
            let setup = Arc::new(solver.setup.with_learned(poisoned.export(), Shortcut::Never).unwrap());
            let got = Solver::new(setup, None, Options::default()).unwrap().solve_batch(&Samples::drawn(4, 1)).unwrap();
            for (got, wanted) in got.iter().zip(&wanted) {
                assert_eq!(got.status(), Status::Optimal, "{method}, weight {which} at {poison}");
                approx::assert_relative_eq!(got.objective(), wanted.objective(), epsilon = 1e-5, max_relative = 1e-5);
            }
        }
    }
}

#[test]
fn a_plain_method_drops_a_learned_metric_that_crawls() {
    let solver = format!("{MODEL}\nsolver admm {{\n plain = true\n}}").parse::<Model>().unwrap().solver().unwrap();
    let metric = Some(LearnedMetric { penalty: vec![1e-6; solver.setup.first_order.form().prox_rows], network: None });
    let setup = Arc::new(
        solver.setup.with_learned(Learned { steps: 5, metric, ..Learned::default() }, Shortcut::Never).unwrap(),
    );
    for solution in Solver::new(setup, None, Options::default()).unwrap().solve_batch(&Samples::drawn(8, 1)).unwrap() {
        assert!(solution.status() == Status::Optimal && solution.iterations() < 2000, "{solution:?}");
    }
}

#[test]
fn learned_parts_find_their_rows_in_a_file_that_has_them_in_another_order() {
    let stored = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored/format-2/admm.safetensors");
    let (mut arrays, header) = Arrays::from_bytes::<serde_json::Value>(&std::fs::read(stored).unwrap()).unwrap();
    let mut rows = arrays.counts("rows").unwrap();
    rows.rotate_left(1);
    for name in ["metric.penalty", "start.inverse", "start.1.weights", "start.1.bias"] {
        let (dims, mut values) = arrays.get(name).map(|(dims, values)| (dims.to_vec(), values)).unwrap();
        values.chunks_mut(rows.len()).for_each(|by_row| by_row.rotate_left(1));
        arrays.put(name, dims, &values);
    }
    arrays.put_counts("rows", rows.into_iter());
    let rotated = tempfile::Builder::new().suffix(".safetensors").tempfile().unwrap();
    std::fs::write(&rotated, arrays.to_bytes(&header).unwrap()).unwrap();
    let (original, reordered) = (Solver::load(stored).unwrap(), Solver::load(rotated.path()).unwrap());
    assert_eq!(reordered.setup.first_order.learned, original.setup.first_order.learned);
}
