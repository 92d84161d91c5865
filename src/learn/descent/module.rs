//! One module's weights in training.

use dfdx::prelude::Cpu;

use crate::algorithm::descent::module::{Layer, Module};
use crate::diff::descent::ModuleBars;
use crate::learn::network::TrainedNetwork;
use crate::learn::tape::{Taped, Weight, matrix};
use crate::model::Random;
use crate::net;
use crate::net::Network;

const FIRST_STEP: f64 = 0.3;
/// No length goes beyond about 400 times its unit either way, so that a high rate cannot make one overflow.
const LARGEST_LOG: f32 = 6.0;

/// Which of a step's share and stretch are learned.
#[derive(Clone, Copy, PartialEq)]
pub enum Lengths {
    Written,
    Stretch,
    Both,
}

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
pub struct TrainedModule {
    maps: Vec<TrainedNetwork>,
    /// The logarithms of the share, the stretch, and each layer's step.
    lengths: Weight,
    least_gain: f64,
}

impl TrainedModule {
    pub fn new(device: &Cpu, module: &Module, width: usize) -> Self {
        let map = |layer: &Layer| TrainedNetwork::resume(device, &layer.map, vec![1.0 / (width as f64).sqrt(); width]);
        let lengths = [module.share, module.stretch].into_iter().chain(module.layers.iter().map(|layer| layer.step));
        Self {
            maps: module.layers.iter().map(map).collect(),
            lengths: Weight::new(device, 1, 2 + module.layers.len(), lengths.map(libm::log)),
            least_gain: module.least_gain,
        }
    }

    pub fn export(&self) -> Module {
        let lengths: Vec<f64> = self.lengths.values().into_iter().map(libm::exp).collect();
        let layers = self.maps.iter().zip(&lengths[2..]).map(|(map, &step)| Layer { map: map.export(), step });
        Module { layers: layers.collect(), share: lengths[0], stretch: lengths[1], least_gain: self.least_gain }
    }

    /// Those of the maps, and the lengths.
    pub fn weights(&mut self) -> (impl Iterator<Item = &mut Weight>, &mut Weight) {
        (self.maps.iter_mut().flat_map(TrainedNetwork::weights), &mut self.lengths)
    }

    /// Keeps the share at most 1, and every length within reason.
    pub fn project(&mut self, device: &Cpu) {
        let mut logs = self.lengths.value.as_vec();
        logs.iter_mut().for_each(|log| *log = log.clamp(-LARGEST_LOG, LARGEST_LOG));
        logs[0] = logs[0].min(0.0);
        self.lengths.value = matrix(device, 1, logs.len(), logs);
    }

    /// What it gives on the tape, each with the loss's derivative by it, from the weighted bars of some walks.
    pub fn outputs(&self, device: &Cpu, walks: &[(f64, &ModuleBars)], lengths: Lengths) -> Vec<(Taped, Vec<f32>)> {
        let total =
            |bar: &dyn Fn(&ModuleBars) -> f64| walks.iter().map(|(weight, bars)| weight * bar(bars)).sum::<f64>();
        let mut length_bars = match lengths {
            Lengths::Written => vec![0.0; 2],
            Lengths::Stretch => vec![0.0, total(&|bars| bars.log_stretch)],
            Lengths::Both => vec![total(&|bars| bars.log_share), total(&|bars| bars.log_stretch)],
        };
        length_bars
            .extend((0..self.maps.len()).map(|k| total(&|bars| bars.layers.get(k).map_or(0.0, |own| own.log_step))));
        let mut outputs = vec![(self.lengths.taped(), length_bars.into_iter().map(|bar| bar as f32).collect())];

        let bent: Vec<_> = walks.iter().filter(|(_, bars)| !bars.layers.is_empty()).collect();
        for (k, map) in self.maps.iter().enumerate().filter(|_| !bent.is_empty()) {
            let output = map.forward(device, &bent.iter().map(|(_, bars)| &*bars.layers[k].input).collect::<Vec<_>>());
            let bars = bent.iter().flat_map(|(weight, bars)| {
                bars.layers[k].output.iter().zip(&map.spread).map(move |(bar, spread)| (weight * bar * spread) as f32)
            });
            outputs.push((output, bars.collect()));
        }
        outputs
    }
}
