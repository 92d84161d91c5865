//! Descent-Net's weights, and the layers by which one module finds its direction.

use super::face::{Face, Hold};
use super::iterate::Iterate;
use super::tape::{Hinge, LayerRecord};
use crate::linalg::kernels::{add_scaled, inner_product};
use crate::net::Network;

/// `κ` and `ε` in the weight `κ / (ε + bⱼ)` that makes the penalty on a limit exact.
pub const PENALTY: f64 = 2.0;
const PENALTY_FLOOR: f64 = 5e-4;

/// All that training gives to `descent`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DescentNet {
    /// From the parameters to a point whose projection is the start.
    pub start: Option<Network>,
    /// The first trial step, as a multiple of the gradient, or 0 where it is found for each instance.
    pub reach: f64,
    pub modules: Vec<Module>,
}

/// One step.
#[derive(Clone, Debug, PartialEq)]
pub struct Module {
    /// With none, the direction is the classical one.
    pub layers: Vec<Layer>,
    /// The share of the longest step that is taken.
    pub share: f64,
    /// The factor on the gradient step's length.
    pub stretch: f64,
    /// The layers' direction is taken where it promises more than this share of what the classical one does.
    pub least_gain: f64,
}

/// The step that nothing was learned for.
pub static CLASSICAL: Module = Module { layers: Vec::new(), share: 1.0, stretch: 1.0, least_gain: 1.0 };

/// `d ← Π(d − step · (u + map(u)))`, where `u` is a subgradient of the penalised direction problem.
#[derive(Clone, Debug, PartialEq)]
pub struct Layer {
    pub map: Network,
    pub step: f64,
}

/// The last of a `solver` block's shares holds for any further steps.
pub fn written_share(written: &[f64], step: usize) -> Option<f64> {
    written.get(step).or(written.last()).copied()
}

impl DescentNet {
    /// The module of a step, and the share that it takes: the `solver` block's, if that has `written` any.
    pub fn step(&self, index: usize, written: &[f64]) -> (&Module, f64) {
        let module = self.modules.get(index).unwrap_or(&CLASSICAL);
        (module, written_share(written, index).unwrap_or(module.share))
    }

    /// What there is, in words.
    pub fn parts(&self) -> Vec<String> {
        let weights: usize =
            self.modules.iter().flat_map(|module| &module.layers).map(|layer| layer.map.weight_count()).sum();
        let start = self.start.iter().map(|start| match start.weight_count() {
            0 => "a constant start".to_owned(),
            weights => format!("feasible start with {weights} weights"),
        });
        let modules = match (self.modules.len(), weights) {
            (0, _) => None,
            (_, 0) => Some("the lengths of the steps".to_owned()),
            (1, _) => Some(format!("a descent module with {weights} weights")),
            (count, _) => Some(format!("{count} descent modules with {weights} weights")),
        };
        start.chain(modules).collect()
    }
}

/// The direction problem at one point. A move is `normal + radius · d`, with `d` along the face and no longer than 1.
pub struct Layers {
    /// Over the limits: the part of the classical move that reaches the face.
    pub normal: Vec<f64>,
    /// The unit direction of steepest descent along the face, which is where the layers begin.
    pub steepest: Vec<f64>,
    pub radius: f64,
    direction: Vec<f64>,
    subgradient: Vec<f64>,
    push: Vec<f64>,
    /// Of the last run, where the walk is taped.
    pub records: Option<Vec<LayerRecord>>,
}

impl Layers {
    pub fn new(width: usize, len: usize) -> Self {
        let short = || vec![0.0; width];
        let long = || vec![0.0; len];
        Self {
            normal: long(),
            steepest: long(),
            radius: 0.0,
            direction: long(),
            subgradient: short(),
            push: long(),
            records: None,
        }
    }

    /// Parts the classical move, which is the projection of `pull`. It tells whether the face leaves any way down.
    pub fn pose(&mut self, at: &mut Iterate, face: &mut Face, pull: &[f64], classical: &[f64]) -> bool {
        let width = pull.len();
        self.steepest[..width].copy_from_slice(pull);
        face.flatten(at, &mut self.steepest);
        at.fill_rates(&mut self.steepest);
        self.radius = inner_product(&self.steepest[..width], &self.steepest[..width]).sqrt();
        for ((normal, steepest), classical) in self.normal.iter_mut().zip(&mut self.steepest).zip(classical) {
            *normal = classical - *steepest;
            *steepest /= self.radius;
        }
        self.radius > 1e-8 * inner_product(pull, pull).sqrt()
    }

    /// Runs the layers from the point whose limits lie at `levels`, and writes the move over the limits.
    pub fn run(&mut self, layers: &[Layer], at: &mut Iterate, face: &mut Face, levels: &[f64], moves: &mut [f64]) {
        let width = self.subgradient.len();
        self.direction.copy_from_slice(&self.steepest);
        self.records.iter_mut().for_each(Vec::clear);
        for Layer { map, step } in layers {
            self.records.iter_mut().for_each(|records| records.push(LayerRecord::default()));
            self.find_subgradient(at, face, levels, *step);
            map.evaluate(&self.subgradient, &mut self.push[..width]);
            add_scaled(&mut self.push[..width], 1.0, &self.subgradient);
            add_scaled(&mut self.direction[..width], -step, &self.push[..width]);
            face.flatten(at, &mut self.direction);
            let length = inner_product(&self.direction[..width], &self.direction[..width]).sqrt();
            self.direction[..width].iter_mut().for_each(|entry| *entry /= length.max(1.0));
            at.fill_rates(&mut self.direction);
            at.work += map.work();
            if let Some(record) = self.records.as_mut().and_then(|records| records.last_mut()) {
                record.subgradient = self.subgradient.clone();
                record.push = self.push[..width].to_vec();
                record.direction = self.direction[..width].to_vec();
                record.length = length;
            }
        }
        moves.copy_from_slice(&self.normal);
        add_scaled(moves, self.radius, &self.direction);
    }

    /// The held limits are at the kinks of their hinges, where the shortest subgradient is the projected gradient.
    /// Each other limit that the move would cross adds its weight, or as much of that as takes the step to its kink.
    fn find_subgradient(&mut self, at: &Iterate, face: &Face, levels: &[f64], step: f64) {
        self.subgradient.iter_mut().zip(&self.steepest).for_each(|(entry, steepest)| *entry = -steepest);
        for k in (0..levels.len()).filter(|&k| face.held[k] == Hold::Free) {
            let reached = levels[k] + self.normal[k] + self.radius * self.direction[k];
            let end = reached.max(at.lower[k]).min(at.upper[k]);
            if (reached - end).abs() > at.allowance(k) {
                let unit = self.radius * at.norms[k];
                let wanted = (reached - end) / unit / step;
                let most = PENALTY / (PENALTY_FLOOR + (end - levels[k]).abs() / unit);
                let factor = wanted.max(-most).min(most) / at.norms[k];
                at.add_normal(k, factor, &mut self.subgradient);
                if let Some(record) = self.records.as_mut().and_then(|records| records.last_mut()) {
                    let hinge = Hinge { limit: k, end, excess: reached - end, factor, is_at_kink: wanted.abs() < most };
                    record.hinges.push(hinge);
                }
            }
        }
    }
}
