//! Direct routes: methods that end in a few linear solves, for the models whose structure allows one.
//!
//! A route only proposes a point or a ray. The driver's tests judge it, and where they fail the splitting takes over.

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

use super::certificate::{Certificates, Judged, Ray};
use super::kkt::Kkt;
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
    /// Gives up with `None`, and leaves its last point.
    fn search(&mut self, task: &mut Task) -> Option<Finding>;

    /// Where the search gives up, its point may have run off along a ray.
    fn attempt(&mut self, mut task: Task) -> Option<Finding> {
        self.search(&mut task).or_else(|| {
            let Task { judged, point, kkt, certificates, .. } = task;
            certificates.dual_ray.copy_from_slice(&point.y);
            certificates.proves_infeasible(judged, kkt, Ray::Rough).then_some(Finding::Infeasible)
        })
    }
}

/// What a route has shown, by the driver's tests.
pub enum Finding {
    Optimal(Quality),
    Infeasible,
    Unbounded,
    /// A direction of endless descent, without a feasible point to start from.
    Descent,
}

pub struct Task<'a> {
    pub judged: Judged<'a>,
    pub point: &'a mut Point,
    pub guess: Option<Guess<'a>>,
    pub budget: &'a mut Budget,
    pub check_work: f64,
    pub kkt: &'a Kkt,
    pub certificates: &'a mut Certificates,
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
