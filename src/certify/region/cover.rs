//! Works through the cells of a box on all cores, the largest first, until none is left or the time is up.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::chamber::{Chamber, Frame};
use super::polytope::{Plane, Polytope, Side};
use crate::algorithm::Deadline;
use crate::model::Random;

/// The random points by which the sizes of cells are told.
const PROBES: usize = 20_000;
/// The vertices of the cells between two looks at the clock.
const WAVE_VERTICES: usize = 8192;

/// With so many cells waiting, there is no end in sight.
const MOST_PENDING: usize = 400_000;

/// The time that is left, and whom to tell how far the work has come.
pub struct Allowance<'a> {
    began: Instant,
    whole: Duration,
    pub deadline: Deadline,
    stage: &'static str,
    tell: &'a mut dyn FnMut(&str, f64),
}

impl<'a> Allowance<'a> {
    pub fn new(whole: Duration, tell: &'a mut dyn FnMut(&str, f64)) -> Self {
        Self { began: Instant::now(), whole, deadline: Deadline::default(), stage: "", tell }
    }

    /// Begins a stage that must end once this share of the whole time has passed.
    pub fn begin(&mut self, stage: &'static str, share: f64) {
        let time = Duration::try_from_secs_f64(share * self.whole.as_secs_f64()).ok();
        self.deadline = Deadline(time.and_then(|time| self.began.checked_add(time)));
        self.stage = stage;
    }

    /// Tells whether the stage may go on.
    pub fn report(&mut self, done: f64) -> bool {
        (self.tell)(self.stage, done);
        !self.deadline.has_passed()
    }
}

#[derive(Clone)]
pub struct Cell {
    pub polytope: Polytope,
    pub chamber: usize,
    /// The indices of the probes in it.
    pub probes: Vec<u32>,
    /// The outcomes of the decisions that all its instances are taken to share.
    pub dictated: Vec<bool>,
}

pub struct Cover {
    pub frames: Vec<Frame>,
    pub probes: Vec<Vec<f64>>,
    roots: Vec<Cell>,
}

impl Cover {
    pub fn new(chambers: Vec<Chamber>) -> Self {
        let mut random = Random::new("probes", 0, 0);
        let point = |_| (0..chambers[0].polytope.dimension).map(|_| random.uniform()).collect();
        let probes: Vec<Vec<f64>> = (0..PROBES).map(point).collect();
        let root = |(index, chamber): (usize, &Chamber)| Cell {
            polytope: chamber.polytope.clone(),
            chamber: index,
            probes: (0..PROBES as u32).filter(|&probe| chamber.holds(&probes[probe as usize])).collect(),
            dictated: Vec::new(),
        };
        let roots = chambers.par_iter().enumerate().map(root).collect();
        Self { frames: chambers.iter().map(Chamber::frame).collect(), probes, roots }
    }

    /// As [`Polytope::split`].
    pub fn split(&self, cell: &Cell, plane: &Plane) -> Option<[Cell; 2]> {
        let [below, above] = cell.polytope.split(plane)?;
        let (upper, lower) = cell.probes.iter().partition(|&&probe| plane.at(&self.probes[probe as usize]) > 0.0);
        let part = |(polytope, probes)| Cell { polytope, chamber: cell.chamber, probes, dictated: Vec::new() };
        Some([(below, lower), (above, upper)].map(part))
    }

    /// What lies on one side of a plane, if anything does. A cell that cannot be split stays whole.
    pub fn clip(&self, cell: &Cell, plane: &Plane, is_above: bool) -> Option<Cell> {
        match (cell.polytope.side(plane), is_above) {
            (Side::Above, false) | (Side::Below, true) => None,
            (Side::Both, _) => self
                .split(cell, plane)
                .map_or(Some(cell.clone()), |[below, above]| Some(if is_above { above } else { below })),
            _ => Some(cell.clone()),
        }
    }

    /// `examine` settles a part of a cell, and hands back the rest. Returns the cells that there was no time for.
    pub fn run<Worker, Finding: Send>(
        &self,
        allowance: &mut Allowance,
        new_worker: impl Fn() -> Worker + Sync + Send,
        examine: impl Fn(&mut Worker, Cell, &mut Vec<Cell>) -> Option<Finding> + Sync,
        mut take: impl FnMut(Finding),
    ) -> Vec<Cell> {
        let mut pending: BinaryHeap<BySize> = self.roots.iter().cloned().map(BySize).collect();
        let mut open = PROBES;
        while (1..MOST_PENDING).contains(&pending.len())
            && allowance.report(1.0 - (open as f64 / PROBES as f64).min(1.0))
        {
            let mut wave = Vec::new();
            let mut vertices = 0;
            while let Some(BySize(cell)) = (vertices < WAVE_VERTICES).then(|| pending.pop()).flatten() {
                open -= cell.probes.len();
                vertices += cell.polytope.vertices.len();
                wave.push(cell);
            }
            let deadline = allowance.deadline;
            let examined = wave.into_par_iter().map_init(&new_worker, |worker, cell| {
                let mut rest = Vec::new();
                if deadline.has_passed() { (None, vec![cell]) } else { (examine(worker, cell, &mut rest), rest) }
            });
            for (finding, rest) in examined.collect::<Vec<_>>() {
                finding.into_iter().for_each(&mut take);
                open += rest.iter().map(|cell| cell.probes.len()).sum::<usize>();
                pending.extend(rest.into_iter().map(BySize));
            }
        }
        pending.into_iter().map(|BySize(cell)| cell).collect()
    }
}

/// Of those that no probe falls in, the deepest comes first, which keeps their number small.
struct BySize(Cell);

impl Ord for BySize {
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |Self(cell): &Self| (cell.probes.len(), cell.dictated.len());
        key(self).cmp(&key(other))
    }
}

impl PartialOrd for BySize {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for BySize {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for BySize {}
