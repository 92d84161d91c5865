//! An envelope's arrays in a trained solver's file.

use std::sync::Arc;

use crate::algorithm::envelope::Surrogate;
use crate::compile::{Envelope, Part, Stages};
use crate::error::Result;
use crate::learn::container::{Arrays, damaged};
use crate::model::Model;
use crate::net::{Bend, ConvexNet};
use crate::plan::plan_envelope;
use crate::problem::Structure;

const VECTORS: [&str; 8] = ["penalty", "centre", "gain", "tilt", "directions", "starts", "densities", "levels"];

impl Arrays {
    /// The start, metric and schedule of a solver with an envelope are those of its split form.
    pub(in crate::learn) fn put_envelope(
        &mut self,
        Surrogate { envelope, first_order, is_split, calibration, .. }: &Surrogate,
    ) {
        self.put_vector("envelope", &[envelope.size, f64::from(*is_split), first_order.learned.steps as f64]);
        self.put("envelope.calibration", vec![calibration.len(), 2], calibration.as_flattened());
        for (k, Part { members, penalty, net, features, context }) in envelope.parts.iter().enumerate() {
            let vectors =
                [penalty, &net.centre, &net.gain, &net.tilt, &net.directions, &net.starts, &net.densities, &net.levels];
            VECTORS
                .iter()
                .zip(vectors)
                .for_each(|(name, values)| self.put_vector(format!("envelope.{k}.{name}"), values));
            self.put_vector(format!("envelope.{k}.floor"), &[net.floor]);
            self.put_counts(format!("envelope.{k}.members"), members.iter().map(|&member| member as u64));
            self.put_counts(format!("envelope.{k}.features"), features.iter().map(|&feature| feature as u64));
            context.iter().for_each(|context| self.put_network(&format!("envelope.{k}.context"), context));
        }
    }

    fn part(&self, k: usize, stages: &Stages) -> Result<Part> {
        let name = |own: &str| format!("envelope.{k}.{own}");
        let indices = |own: &str| {
            Ok::<Vec<_>, crate::Error>(self.counts(&name(own))?.into_iter().map(|index| index as usize).collect())
        };
        let [penalty, centre, gain, tilt, directions, starts, densities, levels] =
            VECTORS.map(|own| self.vector(&name(own)));
        let floor = self.vector(&name("floor"))?.pop().unwrap_or(f64::NAN);
        let net = ConvexNet {
            centre: centre?,
            gain: gain?,
            tilt: tilt?,
            floor,
            directions: directions?,
            starts: starts?,
            densities: densities?,
            levels: levels?,
        };
        let members = indices("members")?;
        let features = indices("features")?;
        let penalty = penalty?;
        let serves =
            |&member: &usize| stages.blocks.get(member).is_some_and(|stage| stage.inputs.len() == penalty.len());
        if members.is_empty()
            || !members.iter().all(serves)
            || !net.fits(penalty.len())
            || !penalty.iter().all(|own| own.is_normal() && *own > 0.0)
        {
            return Err(damaged("its envelope does not fit its model"));
        }
        let context = self.network(&name("context"), features.len(), Bend::RAW_LEN * net.units() + 1)?;
        Ok(Part { members, penalty, net, features, context })
    }

    pub(in crate::learn) fn envelope(&self, model: &Model, exact: &Structure, tolerance: f64) -> Result<Surrogate> {
        let stages = Stages::new(model)?;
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
