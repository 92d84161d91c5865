//! Direct routes: methods that end in a few linear solves, for the models whose structure allows one.
//!
//! A route only proposes a point. The stopping test judges it, and where that fails the splitting takes over.
//! So no route has to recognise an infeasible or unbounded instance.

mod choice;
mod condensed;
mod newton;
mod own_columns;
mod pivoting;
mod primal;
mod responses;
mod separable;
mod shifts;
mod stairs;
mod system;

use std::sync::Arc;
use std::time::Instant;

pub use choice::Direct;

use super::certificate::Judged;
use super::point::{Point, Quality};
use super::run::is_late;
use crate::compile::Form;
use crate::model::Method;

/// What a route prepares once for a family.
trait Route: Send + Sync {
    fn method(&self) -> Method;

    fn takes_guesses(&self) -> bool {
        true
    }

    fn worker(self: Arc<Self>, form: &Form) -> Box<dyn Attempt>;
}

/// A route with the working memory of one instance.
pub trait Attempt: Send + Sync {
    /// Leaves a point that has passed the stopping test, or gives up.
    fn attempt(&mut self, task: Task) -> Option<Quality>;
}

pub struct Task<'a> {
    pub judged: Judged<'a>,
    pub point: &'a mut Point,
    pub guess: Option<Guess<'a>>,
    pub budget: &'a mut Budget,
    pub check_work: f64,
}

/// A point whose active set a route begins with.
#[derive(Clone, Copy)]
pub struct Guess<'a> {
    pub x: &'a [f64],
    pub y: &'a [f64],
    /// It is the same for every instance.
    pub is_standing: bool,
}

/// Counted work so far, and where to give up.
#[derive(Clone, Copy)]
pub struct Budget {
    pub work: f64,
    pub iterations: usize,
    limit: f64,
    deadline: Option<Instant>,
}

impl Budget {
    pub fn new(limit: f64, deadline: Option<Instant>) -> Self {
        Self { work: 0.0, iterations: 0, limit, deadline }
    }

    fn spend(&mut self, work: f64) -> Option<()> {
        self.work += work;
        (self.work <= self.limit && !is_late(self.deadline)).then_some(())
    }
}
