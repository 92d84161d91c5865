//! A lead as arrays of a saved solver.

use std::collections::HashMap;
use std::sync::Arc;

use crate::algorithm::guide::{Familiarity, Forecast, Guide, Map};
use crate::algorithm::interior_point::{Caution, Schedule};
use crate::compile::{Cones, Form};
use crate::error::Result;
use crate::learn::container::{Arrays, damaged};
use crate::plan::{Catalogue, Lead, Stage};

/// The part that is stored as JSON.
#[derive(serde::Serialize, serde::Deserialize)]
struct Settings {
    stages: Vec<Stage>,
    caution: Caution,
    schedule: Schedule,
}

fn misfit() -> crate::Error {
    damaged("its forecast does not fit its model")
}

fn require(holds: bool) -> Result<()> {
    holds.then_some(()).ok_or_else(misfit)
}

impl Arrays {
    fn put_places(&mut self, name: &str, places: &[usize]) {
        self.put_counts(name, places.iter().map(|&place| place as u64));
    }

    /// Each is below `end`.
    fn places(&self, name: &str, end: usize) -> Result<Vec<usize>> {
        let places: Vec<usize> = self.counts(name)?.into_iter().map(|place| place as usize).collect();
        require(places.iter().all(|&place| place < end)).map(|()| places)
    }

    fn sized(&self, name: &str, len: usize) -> Result<Vec<f64>> {
        Some(self.vector(name)?).filter(|values| values.len() == len).ok_or_else(misfit)
    }

    pub(in crate::learn) fn put_lead(&mut self, Lead { structure, guide, stages }: &Lead) {
        let settings = Settings { stages: stages.clone(), caution: guide.caution, schedule: guide.schedule.clone() };
        self.put_text("lead", &serde_json::json!(settings).to_string());
        self.put_vector("lead.anchors", &guide.anchors.concat());
        let Some(forecast) = &guide.forecast else { return };
        let form = &structure.form;
        self.put_counts("forecast.rows", form.origins.iter().map(|origin| origin.code()));
        self.put_counts("forecast.columns", form.outputs.iter().map(|&column| u64::from(column)));
        self.put_vector("forecast.mean", &forecast.mean);
        self.put_places("forecast.follows_definitions", &[usize::from(forecast.follows_definitions)]);
        self.put_vector("forecast.value_errors", &forecast.value_errors);
        self.put_vector("forecast.multiplier_errors", &forecast.multiplier_errors);
        let Familiarity { entries, centre, gain, ends } = &forecast.familiarity;
        self.put_places("familiar.entries", entries);
        self.put_places("familiar.ends", ends);
        self.put_vector("familiar.centre", centre);
        self.put_vector("familiar.gain", gain);
        let Some(map) = &forecast.map else { return };
        self.put_places("map.inputs", &map.inputs);
        self.put_vector("map.centre", &map.centre);
        self.put_vector("map.gain", &map.gain);
        self.put_singles("map.encoder", [map.inputs.len(), map.network.centre.len()], &map.encoder);
        self.put_singles("map.decoder", [map.rank(), forecast.mean.len()], &map.decoder);
        self.put_network("map.network", &map.network);
    }

    pub(in crate::learn) fn lead(&self, catalogue: &Catalogue) -> Result<Option<Arc<Lead>>> {
        if !self.has("lead") {
            return Ok(None);
        }
        let Settings { stages, caution, schedule } = serde_json::from_str(&self.text("lead")?).map_err(damaged)?;
        require(schedule.steps.iter().all(|step| step.is_sound()))?;
        let structure = catalogue.structure(stages.first().ok_or_else(misfit)?.form, Cones::Fixed)?;
        let inputs = catalogue.model.parameter_len();
        let forecast =
            self.has("forecast.mean").then(|| self.forecast(&structure.form, inputs)).transpose()?.map(Arc::new);
        let anchors = self.vector("lead.anchors")?.chunks_exact(inputs.max(1)).map(<[f64]>::to_vec).collect();
        Ok(Some(Arc::new(Lead { structure, guide: Guide { forecast, caution, schedule, anchors }, stages })))
    }

    fn forecast(&self, form: &Form, inputs: usize) -> Result<Forecast> {
        let columns = self.stored_columns(form)?;
        let rows = self.stored_rows("forecast.rows", &form.origins)?;
        require(rows[..form.prox_rows].iter().all(|&row| row < form.prox_rows))?;
        let outputs: Vec<usize> = columns.into_iter().chain(rows.iter().map(|row| form.width + row)).collect();
        let pick = |name: &str, places: &[usize]| {
            self.sized(name, places.len()).map(|values| places.iter().map(|&at| values[at]).collect::<Vec<f64>>())
        };
        let entries = self.places("familiar.entries", inputs)?;
        let familiarity = Familiarity {
            ends: self.places("familiar.ends", entries.len() + 1)?,
            centre: self.sized("familiar.centre", entries.len())?,
            gain: self.sized("familiar.gain", entries.len())?,
            entries,
        };
        Ok(Forecast {
            mean: pick("forecast.mean", &outputs)?,
            map: self
                .has("map.inputs")
                .then(|| self.map(inputs + Forecast::slope_count(form), &outputs))
                .transpose()?,
            follows_definitions: self.counts("forecast.follows_definitions")? == [1],
            value_errors: pick("forecast.value_errors", &rows[..form.prox_rows])?,
            multiplier_errors: pick("forecast.multiplier_errors", &rows[..form.prox_rows])?,
            familiarity,
        })
    }

    /// Where each column stood when it was stored: a variable's by its entry, and one that the compiler added by its turn.
    fn stored_columns(&self, form: &Form) -> Result<Vec<usize>> {
        let stored = self.places("forecast.columns", form.width.max(1))?;
        require(stored.len() == form.outputs.len())?;
        // An entry without a column borrows another's, so the first to name a column is its owner.
        let owners = form.outputs.iter().zip(stored).rev();
        let moved: HashMap<usize, usize> = owners.map(|(&column, before)| (column as usize, before)).collect();
        Ok((0..form.width).map(|column| moved.get(&column).copied().unwrap_or(column)).collect())
    }

    /// `outputs` tells where each of its outputs stood when it was stored.
    fn map(&self, input_count: usize, outputs: &[usize]) -> Result<Map> {
        let inputs = self.places("map.inputs", input_count)?;
        let ([rows, features], encoder) = self.singles("map.encoder")?;
        let ([rank, columns], decoder) = self.singles("map.decoder")?;
        require(inputs.is_sorted() && rows == inputs.len() && columns == outputs.len() && rank > 0)?;
        Ok(Map {
            centre: self.sized("map.centre", inputs.len())?,
            gain: self.sized("map.gain", inputs.len())?,
            inputs,
            encoder,
            decoder: decoder.chunks(columns.max(1)).flat_map(|row| outputs.iter().map(|&at| row[at])).collect(),
            network: self.network("map.network", features, rank)?.ok_or_else(misfit)?,
        })
    }
}
