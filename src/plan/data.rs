//! A plan as plain data: `l2o check` prints it, training rewrites it, and a saved solver stores it.

use serde::{Deserialize, Serialize};

use crate::algorithm::guide::Forecast;
use crate::algorithm::{ALGORITHMS, Entry, Predictor, Start};
use crate::compile::{Cones, Target};
use crate::problem::point::Point;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// They run in this order until one settles the instance. Just one of them is the main one.
    pub stages: Vec<Stage>,
    pub passed_over: Vec<Rival>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stage {
    pub algorithm: String,
    pub role: Role,
    pub form: Target,
    /// With balanced cones, it runs in rounds that fit the units to the instance.
    pub units: Cones,
    pub start: Opening,
    /// What it has learned, in words.
    pub learned: Vec<String>,
    /// The counted work after which it stops, if any does.
    pub budget: Option<f64>,
    /// The counted work that it is expected to take, where that is known.
    pub work: Option<f64>,
    pub why: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// It is tried before the main stage, unless a number of steps is asked for.
    Shortcut,
    /// The method that is named or chosen. A number of steps means its steps, and then no other stage runs.
    Main,
    /// It runs where the stage before has not settled the instance, and if it follows the main stage is prepared only then.
    Fallback,
}

/// Where a stage begins. A warm solve begins with the last instance's answer instead.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Opening {
    Cold,
    /// At the solution of the typical instance.
    Typical,
    /// At the learned warm start.
    Predicted,
    /// At the learned forecast of the solution.
    Forecast,
    /// At the point that the stage before hands on. Without one, the main stage begins cold and a fallback is skipped.
    Previous,
    /// Where the main stage stopped, with this stage's budget added to its own.
    Resumed,
}

/// An algorithm that was considered and left out.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rival {
    pub algorithm: String,
    /// What it would have cost, where that is known.
    pub work: Option<f64>,
    pub why: String,
}

impl Opening {
    /// Cold, where what it needs is missing.
    pub fn with<'a>(
        self,
        typical: Option<&'a Point>,
        predictor: Option<&'a Predictor>,
        forecast: Option<&'a Forecast>,
    ) -> Start<'a> {
        let start = match self {
            Self::Typical => typical.map(Start::Typical),
            Self::Predicted => predictor.map(|predictor| Start::Predicted(predictor, typical)),
            Self::Forecast => forecast.map(Start::Forecast),
            Self::Cold | Self::Previous | Self::Resumed => None,
        };
        start.unwrap_or(Start::Cold)
    }
}

impl Stage {
    /// `None` for an algorithm that is prepared from the model.
    pub fn entry(&self) -> Option<Entry> {
        ALGORITHMS.into_iter().find(|entry| entry.name == self.algorithm)
    }

    /// Cold, in the model's units, with nothing learned and no budget.
    pub fn new(algorithm: &str, role: Role, form: Target, why: &str) -> Self {
        Self {
            algorithm: algorithm.to_owned(),
            role,
            form,
            units: Cones::Fixed,
            start: Opening::Cold,
            learned: Vec::new(),
            budget: None,
            work: None,
            why: why.to_owned(),
        }
    }
}

impl Rival {
    pub fn new(algorithm: &str, work: Option<f64>, why: &str) -> Self {
        Self { algorithm: algorithm.to_owned(), work, why: why.to_owned() }
    }
}
