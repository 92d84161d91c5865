//! An envelope's arrays in a trained solver's file.

use std::sync::Arc;

use crate::algorithm::envelope::Surrogate;
use crate::compile::{Envelope, Inputs, Part, Stages};
use crate::error::Result;
use crate::learn::container::{Arrays, damaged};
use crate::model::Model;
use crate::net::{Body, ConvexNet, Icnn, Pooled, Ramps, Scaling, Splines};
use crate::plan::plan_envelope;
use crate::problem::Structure;

/// Each array of a network, by its name.
fn vectors_of(ConvexNet { scaling, body }: &ConvexNet) -> Vec<(&str, &[f64])> {
    let mut vectors: Vec<(&str, &[f64])> = match body {
        Body::Splines(net) => vec![
            ("floor", std::slice::from_ref(&net.floor)),
            ("tilt", &net.tilt),
            ("directions", &net.directions),
            ("starts", &net.starts),
            ("densities", &net.densities),
            ("levels", &net.levels),
        ],
        Body::Pooled(net) => vec![
            ("signed", if net.is_signed { &[1.0] } else { &[0.0] }),
            ("directions", &net.directions),
            ("units", &net.units),
            ("slopes", &net.ramps.slopes),
            ("widths", &net.ramps.widths),
        ],
        Body::Icnn(net) => vec![
            ("floor", std::slice::from_ref(&net.floor)),
            ("first", &net.first),
            ("skip", &net.skip),
            ("second", &net.second),
            ("output", &net.output),
            ("biases", &net.biases),
        ],
    };
    vectors.extend([("centre", &scaling.centre[..]), ("gain", &scaling.gain)]);
    vectors
}

impl Arrays {
    /// The start, metric and schedule of a solver with an envelope are those of its split form.
    pub(in crate::learn) fn put_envelope(
        &mut self,
        Surrogate { envelope, first_order, is_split, calibration, .. }: &Surrogate,
    ) {
        self.put_vector("envelope", &[envelope.size, f64::from(*is_split), first_order.learned.steps as f64]);
        self.put("envelope.calibration", vec![calibration.len(), 2], calibration.as_flattened());
        if envelope.stages.taken == Inputs::Apart {
            self.put_vector("envelope.apart", &[1.0]);
        }
        for (k, Part { members, penalty, net, features, context }) in envelope.parts.iter().enumerate() {
            for (name, values) in vectors_of(net).into_iter().chain([("penalty", &penalty[..])]) {
                self.put_vector(format!("envelope.{k}.{name}"), values);
            }
            self.put_counts(format!("envelope.{k}.members"), members.iter().map(|&member| member as u64));
            self.put_counts(format!("envelope.{k}.features"), features.iter().map(|&feature| feature as u64));
            context.iter().for_each(|context| self.put_network(&format!("envelope.{k}.context"), context));
        }
    }

    /// Its arrays tell which kind it is.
    fn convex_net(&self, k: usize) -> Result<ConvexNet> {
        let has = |name: &str| self.has(&format!("envelope.{k}.{name}"));
        let vector = |name: &str| self.vector(&format!("envelope.{k}.{name}"));
        let floor = || vector("floor").map(|mut floor| floor.pop().unwrap_or(f64::NAN));
        let body = if has("units") {
            Body::Pooled(Pooled {
                directions: vector("directions")?,
                units: vector("units")?,
                ramps: Ramps::new(vector("slopes")?, vector("widths")?),
                is_signed: vector("signed")? == [1.0],
            })
        } else if has("second") {
            Body::Icnn(Icnn {
                first: vector("first")?,
                skip: vector("skip")?,
                second: vector("second")?,
                output: vector("output")?,
                biases: vector("biases")?,
                floor: floor()?,
            })
        } else {
            Body::Splines(Splines {
                tilt: vector("tilt")?,
                floor: floor()?,
                directions: vector("directions")?,
                starts: vector("starts")?,
                densities: vector("densities")?,
                levels: vector("levels")?,
            })
        };
        Ok(ConvexNet { scaling: Scaling { centre: vector("centre")?, gain: vector("gain")? }, body })
    }

    fn part(&self, k: usize, stages: &Stages) -> Result<Part> {
        let name = |own: &str| format!("envelope.{k}.{own}");
        let indices = |own: &str| {
            Ok::<Vec<_>, crate::Error>(self.counts(&name(own))?.into_iter().map(|index| index as usize).collect())
        };
        let net = self.convex_net(k)?;
        let members = indices("members")?;
        let features = indices("features")?;
        let penalty = self.vector(&name("penalty"))?;
        let serves =
            |&member: &usize| stages.blocks.get(member).is_some_and(|stage| stage.inputs.len() == penalty.len());
        if members.is_empty()
            || !members.iter().all(serves)
            || !net.fits(penalty.len())
            || !penalty.iter().all(|own| own.is_normal() && *own > 0.0)
        {
            return Err(damaged("its envelope does not fit its model"));
        }
        let context = self.network(&name("context"), features.len(), net.context_len())?;
        Ok(Part { members, penalty, net, features, context })
    }

    pub(in crate::learn) fn envelope(&self, model: &Model, exact: &Structure, tolerance: f64) -> Result<Surrogate> {
        let stages = Stages::taking(model, if self.has("envelope.apart") { Inputs::Apart } else { Inputs::Marked })?;
        let [size, is_split, steps] =
            self.vector("envelope")?.try_into().map_err(|_| damaged("its envelope has no size"))?;
        let parts = (0..)
            .take_while(|k| self.has(&format!("envelope.{k}.members")))
            .map(|k| self.part(k, &stages))
            .collect::<Result<Vec<_>>>()?;
        let mut served: Vec<usize> = parts.iter().flat_map(|part| part.members.clone()).collect();
        served.sort_unstable();
        if !served.into_iter().eq(0..stages.blocks.len()) {
            return Err(damaged("its envelope does not fit its model"));
        }
        let mut surrogate = plan_envelope(model, Arc::new(Envelope::new(Arc::new(stages), parts, size)), exact)?;
        let scheme = surrogate.first_order.scheme.clone();
        surrogate.first_order = Surrogate::first_order(
            scheme.clone(),
            self.learned(steps as usize, tolerance, model.parameter_len(), &scheme)?,
        );
        surrogate.is_split = is_split != 0.0;
        surrogate.calibration = self.vector("envelope.calibration")?.as_chunks().0.to_vec();
        Ok(surrogate)
    }
}
