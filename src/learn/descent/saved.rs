//! Descent-Net's weights in a trained solver's file.

use crate::algorithm::descent::module::{DescentNet, Layer, Module};
use crate::error::Result;
use crate::learn::container::{Arrays, damaged};

impl Arrays {
    pub fn put_descent(&mut self, net: &DescentNet) {
        net.start.iter().for_each(|network| self.put_network("descent.start", network));
        self.put_vector("descent.reach", &[net.reach]);
        self.put_vector("descent.shares", &net.modules.iter().map(|module| module.share).collect::<Vec<_>>());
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
            Ok(Module { layers, share })
        };
        Ok(Some(DescentNet {
            start: self.network("descent.start", inputs, width)?,
            reach: self.vector("descent.reach")?.first().copied().unwrap_or(0.0),
            modules: self.vector("descent.shares")?.into_iter().enumerate().map(module).collect::<Result<_>>()?,
        }))
    }
}
