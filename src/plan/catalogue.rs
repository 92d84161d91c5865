//! A model's forms and the trials on them, each made once for all the plans that ask.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::contest::{Contest, Winner};
use crate::compile::{Cones, Target};
use crate::error::Result;
use crate::model::{Method, Model};
use crate::problem::Structure;

/// The form, and the method that was named, if any.
type ContestKey = (Target, Option<Method>);

pub struct Catalogue {
    pub model: Arc<Model>,
    /// A form that no plan uses is let go.
    forms: Mutex<Vec<Weak<Structure>>>,
    contests: Mutex<Vec<(ContestKey, Arc<Contest>)>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Catalogue {
    pub fn new(model: Arc<Model>) -> Arc<Self> {
        Arc::new(Self { model, forms: Mutex::default(), contests: Mutex::default() })
    }

    pub fn structure(&self, target: Target, cones: Cones) -> Result<Arc<Structure>> {
        let mut forms = lock(&self.forms);
        let mut alive = forms.iter().filter_map(Weak::upgrade);
        if let Some(known) = alive.find(|known| known.form.target == target && known.form.cones == cones) {
            return Ok(known);
        }
        let structure = Structure::new(&self.model, target, cones)?;
        forms.push(Arc::downgrade(&structure));
        Ok(structure)
    }

    /// Among all algorithms that compete, or among those of the `named` method.
    pub fn contest(&self, structure: &Arc<Structure>, named: Option<Method>) -> Arc<Contest> {
        let key = (structure.form.target, named);
        let mut contests = lock(&self.contests);
        if let Some((_, known)) = contests.iter().find(|(known, _)| *known == key) {
            return known.clone();
        }
        let contest = Arc::new(Contest::hold(structure, named));
        contests.push((key, contest.clone()));
        contest
    }

    /// An algorithm that is prepared already, since it has won a contest.
    pub(super) fn winner(&self, algorithm: &str, form: Target, named: Option<Method>) -> Option<Winner> {
        let contests = lock(&self.contests);
        let (_, contest) = contests.iter().find(|(key, _)| *key == (form, named))?;
        contest.winner.clone().filter(|winner| winner.entry.name == algorithm)
    }
}
