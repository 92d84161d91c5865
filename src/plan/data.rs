//! A plan as plain data: `l2o check` prints it, training rewrites it, and a saved solver stores it.

use serde::{Deserialize, Serialize};

use crate::compile::{Cones, Target};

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
    /// It runs where the stage before has not settled the instance, and as a rule is prepared only then.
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

impl Stage {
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
