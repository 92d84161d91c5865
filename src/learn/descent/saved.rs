//! Descent-Net's weights in a trained solver's file.

use crate::algorithm::descent::module::{DescentNet, Layer, Module};
use crate::error::Result;
use crate::learn::container::{Arrays, damaged};

impl Arrays {
    pub fn put_descent(&mut self, net: &DescentNet) {
        net.start.iter().for_each(|network| self.put_network("descent.start", network));
        self.put_vector("descent.reach", &[net.reach]);
        let each = |number: fn(&Module) -> f64| net.modules.iter().map(number).collect::<Vec<_>>();
        self.put_vector("descent.shares", &each(|module| module.share));
        self.put_vector("descent.stretches", &each(|module| module.stretch));
        self.put_vector("descent.least_gains", &each(|module| module.least_gain));
        for (s, module) in net.modules.iter().enumerate() {
            self.put_vector(
                format!("descent.{s}.steps"),
                &module.layers.iter().map(|layer| layer.step).collect::<Vec<_>>(),
            );
            module
                .layers
                .iter()
                .enumerate()
                .for_each(|(k, layer)| self.put_network(&format!("descent.{s}.{k}"), &layer.map));
        }
    }

    /// For a model with so many entries of parameters, and so many columns.
    pub fn descent(&self, inputs: usize, width: usize) -> Result<Option<DescentNet>> {
        if !self.has("descent.reach") {
            return Ok(None);
        }
        let shares = self.vector("descent.shares")?;
        let stretches = self.factors("descent.stretches", shares.len())?;
        let least_gains = self.factors("descent.least_gains", shares.len())?;
        let module = |(s, share): (usize, f64)| {
            let layer = |(k, step): (usize, f64)| {
                let map = self.network(&format!("descent.{s}.{k}"), width, width)?;
                Ok(Layer { map: map.ok_or_else(|| damaged("a descent module lacks a layer"))?, step })
            };
            let layers = self
                .vector(&format!("descent.{s}.steps"))?
                .into_iter()
                .enumerate()
                .map(layer)
                .collect::<Result<_>>()?;
            Ok(Module { layers, share, stretch: stretches[s], least_gain: least_gains[s] })
        };
        Ok(Some(DescentNet {
            start: self.network("descent.start", inputs, width)?,
            reach: self.vector("descent.reach")?.first().copied().unwrap_or(0.0),
            modules: shares.into_iter().enumerate().map(module).collect::<Result<_>>()?,
        }))
    }

    /// A positive number for each module, which is 1 in a file from before there were any.
    fn factors(&self, name: &str, modules: usize) -> Result<Vec<f64>> {
        let factors = if self.has(name) { self.vector(name)? } else { vec![1.0; modules] };
        let fits = factors.len() == modules && factors.iter().all(|&factor| factor > 0.0);
        if fits { Ok(factors) } else { Err(damaged("the descent modules' factors do not fit them")) }
    }
}
