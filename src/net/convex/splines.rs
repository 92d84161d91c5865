//! A convex network of one layer: a sum of convex functions, each of one direction.
//!
//! In scaled inputs `u`, its gradient is `floor · u + tilt + Σ wₖ ψₖ(wₖ·u)`, where each activation `ψₖ` is piecewise
//! linear and rising. So the network is convex, and its Hessian is at most `floor + Σ max ψₖ′ · wₖwₖᵀ`. Unlike a
//! softplus, such an activation can keep the largest slope that is allowed over a whole range, as a kink's envelope does.

use super::{ConvexNet, Scaling};
use crate::linalg::dense;
use crate::linalg::kernels::{LANES, add_columns, dot_lanes};
use crate::linalg::vectorised::vectorised;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Splines {
    pub tilt: Vec<f64>,
    /// The curvature of the quadratic term.
    pub floor: f64,
    /// For each input, its weight in each unit.
    pub directions: Vec<f64>,
    /// Each unit's first knot, and its knots per unit of length.
    pub starts: Vec<f64>,
    pub densities: Vec<f64>,
    /// Each unit's activation at its knots. The first and last pieces go on without end.
    pub levels: Vec<f64>,
}

/// How a block's own numbers bend one unit: `ψ(t)` becomes `share · stretch · ψ((t − shift) / stretch) + lift`.
/// With `share` between 0 and 1, that keeps the network convex and its bound.
#[derive(Clone, Copy)]
pub struct Bend {
    pub shift: f64,
    pub stretch: f64,
    pub share: f64,
    pub lift: f64,
}

impl Bend {
    pub const NONE: Self = Self { shift: 0.0, stretch: 1.0, share: 1.0, lift: 0.0 };
    pub const RAW_LEN: usize = 4;

    /// From the outputs of the network that reads the block's numbers.
    pub fn from_raw(&[shift, stretch, share, lift]: &[f64; Self::RAW_LEN]) -> Self {
        Self { shift, stretch: libm::exp(stretch.clamp(-8.0, 8.0)), share: (1.0 + share).clamp(0.0, 1.0), lift }
    }

    /// Turns a block's raw outputs into its bends, so that no step has to.
    pub(super) fn prepare(raw: &mut [f64]) {
        for raw in raw.as_chunks_mut().0 {
            let Self { shift, stretch, share, lift } = Self::from_raw(raw);
            *raw = [shift, stretch, share, lift];
        }
    }

    #[inline(always)]
    fn at(prepared: &[f64], index: usize) -> Option<Self> {
        let &[shift, stretch, share, lift] = prepared.as_chunks().0.get(index)?;
        Some(Self { shift, stretch, share, lift })
    }
}

impl Splines {
    pub fn inputs(&self) -> usize {
        self.tilt.len()
    }

    pub fn units(&self) -> usize {
        self.starts.len()
    }

    fn knots(&self) -> usize {
        self.levels.len().checked_div(self.units()).unwrap_or(2)
    }

    pub fn weight_count(&self) -> usize {
        self.directions.len() + self.levels.len() + self.tilt.len()
    }

    pub fn work(&self) -> f64 {
        (self.units() * (20 + 2 * self.inputs()) + 10 * self.inputs()) as f64
    }

    /// Whether its arrays fit one another.
    pub fn fits(&self, inputs: usize) -> bool {
        let units = self.units();
        let knots = self.knots();
        self.tilt.len() == inputs
            && [self.directions.len(), self.densities.len(), self.levels.len()]
                == [inputs * units, units, knots * units]
            && units <= ConvexNet::MOST_UNITS
            && knots >= 2
    }

    pub fn lipschitz(&self) -> f64 {
        let inputs = self.inputs();
        let units = self.units();
        let mut hessian = vec![0.0; inputs * inputs];
        for (k, levels) in self.levels.chunks(self.knots()).enumerate() {
            let slopes = || levels.windows(2).map(|pair| (pair[1] - pair[0]) * self.densities[k]);
            if !slopes().all(|slope| slope >= 0.0) {
                return f64::INFINITY;
            }
            let steepest = slopes().fold(0.0, f64::max);
            let weight = |j: usize| self.directions[j * units + k];
            hessian
                .iter_mut()
                .enumerate()
                .for_each(|(at, entry)| *entry += steepest * weight(at / inputs) * weight(at % inputs));
        }
        let bound = self.floor + dense::with_eigen(&hessian, inputs, |values, _| values[inputs - 1]);
        if self.floor >= 0.0 && bound.is_finite() { bound } else { f64::INFINITY }
    }

    /// A unit's activation and its slope.
    #[inline(always)]
    fn activate(&self, k: usize, knots: usize, t: f64, bend: Option<Bend>) -> (f64, f64) {
        let place = (bend.map_or(t, |bend| (t - bend.shift) / bend.stretch) - self.starts[k]) * self.densities[k];
        let piece = (place as i32).clamp(0, knots as i32 - 2);
        let ends = &self.levels[k * knots + piece as usize..][..2];
        let value = ends[0] + (place - f64::from(piece)) * (ends[1] - ends[0]);
        let slope = (ends[1] - ends[0]) * self.densities[k];
        bend.map_or((value, slope), |bend| (bend.share * bend.stretch * value + bend.lift, bend.share * slope))
    }

    pub(super) fn prox(&self, scaling: &Scaling, q: &[f64], bends: &[f64], z: &mut [f64]) {
        if q.len() >= LANES * self.inputs() {
            vectorised!(|_| prox::<LANES>(self, scaling, q, bends, z))
        } else {
            vectorised!(|_| prox::<1>(self, scaling, q, bends, z))
        }
    }

    pub(super) fn pull_back(&self, scaling: &Scaling, q: &[f64], bends: &[f64], z_bar: &[f64], q_bar: &mut [f64]) {
        let Scaling { centre, gain } = scaling;
        let inputs = self.inputs();
        let units = self.units();
        let count = q.len() / self.inputs();
        let knots = self.knots();
        for block in 0..count {
            let at = |j: usize| j * count + block;
            (0..inputs).for_each(|j| q_bar[at(j)] -= self.floor * z_bar[at(j)]);
            for k in 0..units {
                let along = |entry: &dyn Fn(usize) -> f64| {
                    (0..inputs).map(|j| self.directions[j * units + k] * entry(j)).sum::<f64>()
                };
                let (_, slope) = self.activate(
                    k,
                    knots,
                    along(&|j| (q[at(j)] - centre[j]) * gain[j]),
                    Bend::at(bends, block * units + k),
                );
                let push = slope * along(&|j| z_bar[at(j)] / gain[j]);
                (0..inputs).for_each(|j| q_bar[at(j)] -= push * self.directions[j * units + k] * gain[j]);
            }
        }
    }
}

/// `L` blocks at a time. The last group overlaps the one before it.
#[inline(always)]
fn prox<const L: usize>(net: &Splines, scaling: &Scaling, q: &[f64], bends: &[f64], z: &mut [f64]) {
    let inputs = net.inputs();
    let units = net.units();
    let count = q.len() / net.inputs();
    let knots = net.knots();
    let mut u = [[0.0; L]; ConvexNet::MOST_INPUTS];
    let mut t = [[0.0; L]; ConvexNet::MOST_UNITS];
    let mut spread = [0.0; ConvexNet::MOST_INPUTS];
    let u = &mut u[..inputs];
    let t = &mut t[..units];
    spread.iter_mut().zip(&scaling.gain).for_each(|(spread, gain)| *spread = 1.0 / gain);
    for first in (0..count).step_by(L).map(|first| first.min(count - L)) {
        for (j, u) in u.iter_mut().enumerate() {
            let q = &q[j * count + first..][..L];
            (0..L).for_each(|l| u[l] = (q[l] - scaling.centre[j]) * scaling.gain[j]);
        }
        t.fill([0.0; L]);
        add_columns(t, u, |j| &net.directions[j * units..]);
        for (k, t) in t.iter_mut().enumerate() {
            for (l, t) in t.iter_mut().enumerate() {
                *t = net.activate(k, knots, *t, Bend::at(bends, (first + l) * units + k)).0;
            }
        }
        for (j, u) in u.iter().enumerate() {
            let sum = dot_lanes(&net.directions[j * units..][..units], t);
            let q = &q[j * count + first..][..L];
            let z = &mut z[j * count + first..][..L];
            (0..L).for_each(|l| z[l] = q[l] - (sum[l] + net.floor * u[l] + net.tilt[j]) * spread[j]);
        }
    }
}
