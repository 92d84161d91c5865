//! The active-set loop, for a dense convex quadratic plus a piecewise linear function of each coordinate:
//!
//! ```text
//! minimize ½ (u − u₀)ᵀ H (u − u₀) − w₀ᵀu + Σ φᵢ(uᵢ)
//! ```
//!
//! With `w = w₀ − H (u − u₀)`, the negative gradient, `u` is optimal once every `wᵢ` lies in the subdifferential of `φᵢ`.
//! A coordinate is either *held* at a knot of `φᵢ`, where `wᵢ` may lie in a range, or *free* on a segment between two
//! knots, where `wᵢ` must equal the segment's slope, its *level*. The free ones are the basis. One [`Pivoting::round`]
//!
//! 1. frees the held coordinates whose `w` misses its range most, and extends the factor of `H` on the basis;
//! 2. solves for the move that brings all free ones to their levels, and holds those that would leave their segments;
//! 3. brings `w` up to date, and finds the next misses.
//!
//! This is the block principal pivoting of Júdice and Pires, "A block principal pivoting algorithm for large-scale
//! strictly monotone linear complementarity problems" (1994). Where that stops making progress, step 2 goes only as far as
//! the first knot and holds one coordinate at a time, as in algorithm 1 of Arnström, Bemporad and Axehill, "A dual
//! active-set solver for embedded quadratic programming using recursive LDLᵀ updates" (2022). The objective then never rises.
//! Step 1 then frees one coordinate too, as it does there, but only in a small problem with a fixed `H`. That keeps every
//! decision affine in the problem's vectors, so that its iterations can be [proven](Trail). Elsewhere several at once are quicker.
//! For bounds alone, their multipliers λ are `u`, their working set is the basis, and their M Mᵀ is `H`.

mod guess;
mod hessian;
mod moves;
mod parallel;
mod pricing;
mod subdifferential;
mod trail;

pub use guess::Guess;
pub use hessian::{DenseDual, Hessian};
pub use subdifferential::{Segment, Subdifferential, is_piecewise_linear};
pub use trail::{Decision, Trail};

use self::parallel::{CANDIDATES, drop_parallel};
use self::pricing::Pricing;

use super::Budget;
use crate::linalg::growing::{GrowingLdl, NEWCOMERS};
use crate::linalg::kernels::{LANES, larger};

/// The most coordinates that are free at once.
pub const MOST_FREE: usize = 5000;
/// Against the diagonal: the shift that gives dependent columns a pivot, and the pivot under which one counts as such.
const SHIFT: f64 = 1e-13;
const DEPENDENT: f64 = 1e-8;
/// A diagonal entry counts as at least this much, in the units of its gain.
const LEAST_DIAGONAL: f64 = 1e-6;
/// The rounds without progress after which coordinates are held one at a time.
const PATIENCE: usize = 3;
/// The most coordinates of a problem that gives up speed for a proof.
const MOST_PROVABLE: usize = 128;
/// It gives up after so many rounds for each coordinate, and so many more.
const ROUNDS: (usize, usize) = (10, 20);

/// The counted work of each operation on a basis of this order.
mod work {
    pub fn admit(order: usize) -> f64 {
        (2 * order * order + 130 * order + 600) as f64
    }

    pub fn solve(order: usize) -> f64 {
        (2 * order * order + 100 * order + 200) as f64
    }

    pub fn remove(earlier: usize, later: usize) -> f64 {
        (later * (4 * later + earlier + 100) + 10 * earlier + 200) as f64
    }

    pub fn guess(order: usize, guessed: usize, len: usize) -> f64 {
        (order * order + 4 * len + 100 * guessed) as f64
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Round {
    Solved,
    Open,
}

#[derive(Clone, Copy, PartialEq)]
enum Pace {
    /// Every coordinate that would leave its segment is held at once.
    Block,
    Single,
}

/// The free coordinates, and the factor of their part of `H`.
struct Basis {
    members: Vec<(usize, Segment)>,
    factor: GrowingLdl,
}

impl Basis {
    fn new(capacity: usize) -> Self {
        Self { members: Vec::with_capacity(capacity), factor: GrowingLdl::with_capacity(capacity) }
    }

    fn copy_from(&mut self, other: &Self) {
        self.members.clone_from(&other.members);
        self.factor.copy_from(&other.factor);
    }
}

/// A round makes progress if it leaves fewer misses, or a larger basis, than any before it.
#[derive(Default)]
struct Progress {
    rounds: usize,
    fewest_misses: Option<usize>,
    most_free: usize,
    stale_rounds: usize,
}

impl Progress {
    fn record(&mut self, misses: usize, free: usize) {
        let fewest = self.fewest_misses.unwrap_or(usize::MAX);
        let is_better = misses < fewest || free > self.most_free;
        self.stale_rounds = if is_better && self.stale_rounds < PATIENCE { 0 } else { self.stale_rounds + 1 };
        self.fewest_misses = Some(fewest.min(misses));
        self.most_free = self.most_free.max(free);
    }

    fn pace(&self) -> Pace {
        if self.stale_rounds < PATIENCE { Pace::Block } else { Pace::Single }
    }
}

/// A solve is [`Self::reset`], [`Self::anchor`], perhaps [`Self::guess`], [`Self::begin`], and rounds until it is solved.
/// Those that return `None` have run out of budget or of room.
pub struct Pivoting {
    pub u: Vec<f64>,
    pub w: Vec<f64>,
    /// About `1/√Hᵢᵢ`, which makes the misses of different coordinates comparable.
    pub gain: Vec<f64>,
    pub trail: Trail,
    /// The range of a held coordinate's `w`. A free one's is the whole line.
    low: Vec<f64>,
    high: Vec<f64>,
    basis: Basis,
    /// The coordinates that the next round frees.
    entering: Vec<(usize, Segment)>,
    /// The coordinates that a guess has at another knot, with that knot.
    saturated: Vec<(usize, f64)>,
    /// The last standing guess, and the basis that it gave.
    standing_guess: Vec<(usize, Segment)>,
    standing_basis: Basis,
    /// Of each free coordinate: `w` less its level, and the move that cancels that.
    excess: Vec<f64>,
    step: Vec<f64>,
    /// The last move met neither a knot nor any curvature.
    is_flat: bool,
    /// At the slow pace, it frees one coordinate in a round.
    frees_singly: bool,
    pricing: Pricing,
    progress: Progress,
}

impl Pivoting {
    pub fn new(len: usize) -> Self {
        let capacity = len.min(MOST_FREE) + NEWCOMERS;
        Self {
            u: vec![0.0; len],
            w: vec![0.0; len],
            gain: vec![1.0; len],
            trail: Trail::default(),
            low: vec![0.0; len],
            high: vec![0.0; len],
            basis: Basis::new(capacity),
            entering: Vec::with_capacity(len),
            saturated: Vec::with_capacity(len),
            standing_guess: Vec::with_capacity(len),
            standing_basis: Basis::new(capacity),
            excess: Vec::with_capacity(len),
            step: Vec::with_capacity(len),
            is_flat: false,
            frees_singly: false,
            pricing: Pricing::new(len),
            progress: Progress::default(),
        }
    }

    /// For an algorithm whose iterations a user may want proven.
    pub fn provable(len: usize, is_hessian_fixed: bool) -> Self {
        Self { frees_singly: is_hessian_fixed && len <= MOST_PROVABLE, ..Self::new(len) }
    }

    /// Holds every coordinate at zero, where its `w` may lie between these. [`Self::hold`] sets the exceptions.
    pub fn reset(&mut self, low: &[f64], high: &[f64]) {
        self.u.fill(0.0);
        self.low.iter_mut().zip(low).for_each(|(own, low)| *own = *low);
        self.high.iter_mut().zip(high).for_each(|(own, high)| *own = *high);
        self.basis.members.clear();
        self.basis.factor.clear();
        self.entering.clear();
        self.saturated.clear();
        self.pricing.reset();
    }

    pub fn hold(&mut self, i: usize, at: f64, subdifferential: Subdifferential) {
        let [below, above] = subdifferential.around(at);
        self.u[i] = at;
        self.low[i] = below.level;
        self.high[i] = above.level;
    }

    /// Takes the `u` and `w` that the caller has written as `u₀` and `w₀`.
    pub fn anchor(&mut self) {
        self.pricing.anchor(&self.u, &self.w, &self.gain);
    }

    /// Readies the first round. `w` must be up to date, and is so again once it is solved.
    pub fn begin(&mut self, h: &mut impl Hessian, guess: Guess, budget: &mut Budget) -> Option<Round> {
        self.progress = Progress::default();
        self.is_flat = false;
        self.take_guess(h, guess, budget)?;
        self.pricing.watch_only(self.basis.members.iter().map(|&(i, _)| i));
        if self.basis.members.is_empty() { self.choose_entering(h, budget) } else { Some(Round::Open) }
    }

    pub fn round(&mut self, h: &mut impl Hessian, budget: &mut Budget) -> Option<Round> {
        self.progress.rounds += 1;
        (self.progress.rounds <= ROUNDS.0 * self.u.len() + ROUNDS.1).then_some(())?;
        self.free_entering(h, budget)?;
        self.move_to_levels(h, budget)?;
        budget.spend(self.pricing.update_watched(h, &self.u, &self.low, &mut self.w))?;
        self.choose_entering(h, budget)
    }

    /// All rounds at once.
    pub fn solve(&mut self, h: &mut impl Hessian, budget: &mut Budget) -> Option<()> {
        let mut round = self.begin(h, Guess::Own, budget)?;
        while round == Round::Open {
            round = self.round(h, budget)?;
        }
        Some(())
    }

    /// The coordinates of the last move with their changes, if nothing seemed to stop it. There may then be no solution.
    pub fn ray(&self) -> Option<impl Iterator<Item = (usize, f64)>> {
        self.is_flat.then(|| self.basis.members.iter().zip(&self.step).map(|(&(i, _), &step)| (i, step)))
    }

    /// The coordinates that may differ from `u₀`, or have since the last reset.
    pub fn moved(&self) -> &[usize] {
        &self.pricing.moved
    }

    /// Brings all of `w` up to date before it is solved.
    pub fn update_rest(&mut self, h: &impl Hessian) -> f64 {
        self.pricing.update_rest(h, &self.u, &self.low, &mut self.w)
    }

    /// The element of each coordinate's subdifferential that is nearest to its `w`.
    pub fn write_levels(&self, levels: &mut [f64]) {
        for (level, ((&w, &low), &high)) in levels.iter_mut().zip(self.w.iter().zip(&self.low).zip(&self.high)) {
            *level = -larger(-high, -larger(low, w));
        }
        self.basis.members.iter().for_each(|&(i, segment)| levels[i] = segment.level);
    }

    /// The worst misses enter, more of them as the basis grows.
    fn choose_entering(&mut self, h: &impl Hessian, budget: &mut Budget) -> Option<Round> {
        budget.spend(self.find_misses())?;
        if self.pricing.misses.is_empty() && !self.pricing.is_whole {
            budget.spend(self.update_rest(h))?;
            budget.spend(self.find_misses())?;
        }
        let misses = self.pricing.misses.len();
        if misses == 0 {
            return Some(Round::Solved);
        }
        self.progress.record(misses, self.basis.members.len());
        let count = (self.basis.members.len() / 2).max(misses / 4).max(2 * NEWCOMERS).next_multiple_of(NEWCOMERS);
        let candidates = match () {
            () if self.frees_singly && self.progress.pace() == Pace::Single => 1,
            () if h.is_stored() => CANDIDATES * count,
            () => count,
        };
        self.pricing.keep_worst(candidates, &self.trail);
        let rises = |i: usize| self.trail.implied(self.w[i] > self.high[i]);
        let segment = |i: usize| h.subdifferential(i).around(self.u[i])[usize::from(rises(i))];
        self.entering.extend(self.pricing.misses.iter().map(|&(_, i)| (i, segment(i))));
        if h.is_stored() {
            budget.spend(drop_parallel(h, &mut self.entering, count, &mut self.excess))?;
        }
        Some(Round::Open)
    }

    fn find_misses(&mut self) -> f64 {
        self.pricing.find_misses([&self.w, &self.low, &self.high, &self.gain], &self.trail)
    }

    fn mark_free(&mut self, i: usize) {
        self.low[i] = f64::NEG_INFINITY;
        self.high[i] = f64::INFINITY;
        self.pricing.mark_moved(i);
    }

    /// Only the first to enter may depend on the others: its long step then pushes one of them out.
    fn free_entering(&mut self, h: &mut impl Hessian, budget: &mut Budget) -> Option<()> {
        for first in (0..self.entering.len()).step_by(NEWCOMERS) {
            let count = NEWCOMERS.min(self.entering.len() - first);
            let columns: [usize; NEWCOMERS] = std::array::from_fn(|l| self.entering[first + l.min(count - 1)].0);
            let order = self.basis.members.len();
            if first % LANES == 0 {
                budget.spend(h.fetch(self.entering[first..].iter().take(LANES).map(|&(j, _)| j))?)?;
            }
            budget.spend(work::admit(order))?;
            (order <= MOST_FREE).then_some(())?;
            let own = columns.map(|j| h.column(j));
            let entries = |i: usize| match h.apart().contains(&i) {
                true => columns.map(|j| h.column(i)[j]),
                false => own.map(|column| column[i]),
            };
            self.basis.factor.introduce(self.basis.members.iter().map(|&(i, _)| entries(i)));
            for (lane, &i) in columns.iter().enumerate().take(count) {
                let size = own[lane][i].max(LEAST_DIAGONAL / self.gain[i].powi(2));
                let least_pivot = if first + lane == 0 { 0.0 } else { DEPENDENT * size };
                if self.basis.factor.admit(lane, entries(i), SHIFT * size, least_pivot) {
                    self.basis.members.push(self.entering[first + lane]);
                    self.mark_free(i);
                }
            }
        }
        self.entering.clear();
        Some(())
    }
}
