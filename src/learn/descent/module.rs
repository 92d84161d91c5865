//! One module in training. It is fitted to lower the objective from where the modules before it leave each case.

use dfdx::prelude::Cpu;

use super::cases::{Case, Walkers};
use super::session::rate;
use crate::algorithm::descent::Walker;
use crate::algorithm::descent::module::{Layer, Module};
use crate::diff::descent::{LayerBars, of_module};
use crate::learn::network::TrainedNetwork;
use crate::learn::tape::{Derivatives, Weight, backward};
use crate::learn::trainer::{Trainable, Trainer, WeightGroup};
use crate::model::Random;
use crate::net;
use crate::net::Network;

const FIRST_STEP: f64 = 0.3;

/// Layers whose maps give zero, so that their direction is the classical one.
pub fn classical_layers(count: usize, width: usize, hidden: usize, random: &mut Random) -> Vec<Layer> {
    let root = (width as f64).sqrt();
    let layer = |_| {
        let inner = net::Layer {
            weights: (0..width * hidden).map(|_| random.normal() / root).collect(),
            bias: vec![1.0; hidden],
        };
        let output = net::Layer { weights: vec![0.0; hidden * width], bias: vec![0.0; width] };
        Layer {
            map: Network { centre: vec![0.0; width], gain: vec![root; width], hidden: vec![inner], output },
            step: FIRST_STEP,
        }
    };
    (0..count).map(layer).collect()
}

#[derive(Clone)]
pub struct TrainedModule<'a> {
    maps: Vec<TrainedNetwork>,
    /// The logarithm of each layer's step.
    steps: Weight,
    rate: f64,
    walkers: &'a Walkers<'a>,
    cases: &'a [Case],
    validation: &'a [Case],
    /// The mean error before the step. A case far above it counts by the share of its error that is left.
    usual_error: f64,
}

impl<'a> TrainedModule<'a> {
    pub fn new(
        trainer: &Trainer,
        layers: &[Layer],
        walkers: &'a Walkers<'a>,
        [cases, validation]: [&'a [Case]; 2],
        usual_error: f64,
    ) -> Self {
        let device = &trainer.device;
        let width = walkers.plan.problem.width;
        let map = |layer: &Layer| TrainedNetwork::resume(device, &layer.map, vec![1.0 / (width as f64).sqrt(); width]);
        let steps = Weight::new(device, 1, layers.len(), layers.iter().map(|layer| libm::log(layer.step)));
        Self {
            maps: layers.iter().map(map).collect(),
            steps,
            rate: rate(trainer.training),
            walkers,
            cases,
            validation,
            usual_error,
        }
    }

    pub fn export(&self) -> Vec<Layer> {
        self.maps
            .iter()
            .zip(self.steps.values())
            .map(|(map, step)| Layer { map: map.export(), step: libm::exp(step) })
            .collect()
    }
}

impl Trainable for TrainedModule<'_> {
    fn groups(&mut self) -> Vec<WeightGroup<'_>> {
        let weights = self.maps.iter_mut().flat_map(TrainedNetwork::weights).chain([&mut self.steps]).collect();
        vec![WeightGroup { rate: self.rate, weights }]
    }

    fn derivatives(&self, device: &Cpu, batch: &[usize]) -> Option<Derivatives> {
        let layers = self.export();
        let outcomes = self.walkers.each(batch, |Walker { walk, .. }, &index| {
            let case = &self.cases[index];
            case.resume(walk)?;
            let weight = 1.0
                / (self.walkers.size(case) * (self.walkers.error(case, Some(walk.at.objective)) + self.usual_error));
            let is_finite = |bars: &Vec<LayerBars>| bars.iter().all(|bars| (weight * bars.step).abs() < 1e6);
            Some((weight, of_module(walk, &layers).filter(is_finite)?))
        });
        let outcomes: Vec<_> = outcomes.into_iter().flatten().collect();
        let mut inputs = Vec::new();
        let mut step_bars = Vec::new();
        for (k, (map, layer)) in self.maps.iter().zip(&layers).enumerate().filter(|_| !outcomes.is_empty()) {
            let output = map.forward(device, &outcomes.iter().map(|(_, bars)| &*bars[k].input).collect::<Vec<_>>());
            let bars = outcomes.iter().flat_map(|(weight, bars)| {
                bars[k].output.iter().zip(&map.spread).map(move |(bar, spread)| (weight * bar * spread) as f32)
            });
            inputs.push((output, bars.collect()));
            step_bars
                .push(outcomes.iter().map(|(weight, bars)| weight * bars[k].step * layer.step).sum::<f64>() as f32);
        }
        inputs.push((self.steps.taped(), step_bars));
        (!outcomes.is_empty()).then(|| backward(device, 0.0, inputs))
    }

    fn validate(&self) -> f64 {
        let module = Module { layers: self.export(), share: 1.0 };
        self.walkers.mean_error(self.validation, &self.walkers.steps(&module, 1, self.validation))
    }
}
