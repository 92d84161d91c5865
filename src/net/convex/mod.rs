//! Convex networks for a Moreau envelope. Each has a proven bound on the Lipschitz constant of its gradient.

mod icnn;
mod layers;
mod pooled;
mod ramps;
mod splines;
#[cfg(test)]
mod tests;

pub use icnn::Icnn;
pub use layers::Layers;
pub use pooled::{Pooled, Unit};
pub use ramps::Ramps;
pub use splines::{Bend, Splines};

#[derive(Clone, Debug, PartialEq)]
pub struct ConvexNet {
    pub scaling: Scaling,
    pub body: Body,
}

/// `u = (q − centre) · gain`. The squared gains are in proportion to the penalties, so the prox is `q − ∇ / gain`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scaling {
    pub centre: Vec<f64>,
    pub gain: Vec<f64>,
}

/// A convex function of the scaled inputs.
#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Splines(Splines),
    Pooled(Pooled),
    Icnn(Icnn),
}

/// Calls a method that all bodies have.
macro_rules! of_body {
    ($net:expr, $($call:tt)*) => {
        match &$net.body {
            Body::Splines(body) => body.$($call)*,
            Body::Pooled(body) => body.$($call)*,
            Body::Icnn(body) => body.$($call)*,
        }
    };
}

impl ConvexNet {
    /// A block's values are held on the stack, in arrays of these lengths.
    pub const MOST_INPUTS: usize = 32;
    pub const MOST_UNITS: usize = 48;

    /// The envelope of zero, whose prox changes nothing.
    pub fn flat(inputs: usize) -> Self {
        let scaling = Scaling { centre: vec![0.0; inputs], gain: vec![1.0; inputs] };
        Self { scaling, body: Body::Splines(Splines { tilt: vec![0.0; inputs], ..Splines::default() }) }
    }

    pub fn name(&self) -> &'static str {
        match self.body {
            Body::Splines(_) => "splines",
            Body::Pooled(_) => "pooled splines",
            Body::Icnn(_) => "softplus layers",
        }
    }

    pub fn weight_count(&self) -> usize {
        of_body!(self, weight_count())
    }

    /// Of one block, counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        of_body!(self, work())
    }

    /// Whether its arrays fit one another.
    pub fn fits(&self, inputs: usize) -> bool {
        let Scaling { centre, gain } = &self.scaling;
        [centre.len(), gain.len()] == [inputs; 2] && inputs <= Self::MOST_INPUTS && of_body!(self, fits(inputs))
    }

    /// A bound on the gradient's Lipschitz constant, as a share of the penalty, whatever a block's own numbers are.
    /// ADMM converges where it is at most 1. Infinite unless the network is convex.
    pub fn lipschitz(&self) -> f64 {
        of_body!(self, lipschitz())
    }

    /// How many offsets fit it to one block's own numbers.
    pub fn offset_len(&self) -> usize {
        match &self.body {
            Body::Splines(splines) => Bend::RAW_LEN * splines.units(),
            Body::Pooled(pooled) => pooled.offset_len(),
            Body::Icnn(icnn) => icnn.offset_len(),
        }
    }

    /// The outputs of the network that reads those numbers. Splines train a constant too, which no prox needs.
    pub fn context_len(&self) -> usize {
        self.offset_len() + usize::from(matches!(self.body, Body::Splines(_)))
    }

    /// A block's offsets, from that network's outputs.
    pub fn write_offsets(&self, outputs: &[f64], offsets: &mut [f64]) {
        offsets.copy_from_slice(&outputs[..offsets.len()]);
        if matches!(self.body, Body::Splines(_)) {
            Bend::prepare(offsets);
        }
    }

    /// The prox of all blocks. `q` holds the first input of each, then the second, and so on; `offsets` is empty or
    /// holds each block's in turn.
    pub fn prox(&self, q: &[f64], offsets: &[f64], z: &mut [f64]) {
        of_body!(self, prox(&self.scaling, q, offsets, z))
    }

    /// Adds to the derivative by `q` what the network's gradient contributes to it.
    pub fn pull_back(&self, q: &[f64], offsets: &[f64], z_bar: &[f64], q_bar: &mut [f64]) {
        of_body!(self, pull_back(&self.scaling, q, offsets, z_bar, q_bar))
    }
}
