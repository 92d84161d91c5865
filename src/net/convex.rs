//! A convex network for a Moreau envelope: a sum of convex functions, each of one direction.
//!
//! In scaled inputs `u`, its gradient is `floor · u + tilt + Σ wₖ ψₖ(wₖ·u)`, where each activation `ψₖ` is piecewise
//! linear and rising. So the network is convex, and its Hessian is at most `floor + Σ max ψₖ′ · wₖwₖᵀ`. Unlike a
//! softplus, such an activation can keep the largest slope that is allowed over a whole range, as a kink's envelope does.

use crate::linalg::dense;
use crate::linalg::kernels::{LANES, add_columns, dot_lanes, simd};

#[derive(Clone, Debug, PartialEq)]
pub struct ConvexNet {
    /// `u = (q − centre) · gain`. The squared gains are in proportion to the penalties, so the prox is `q − ∇ / gain`.
    pub centre: Vec<f64>,
    pub gain: Vec<f64>,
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
}

impl ConvexNet {
    pub const MOST_INPUTS: usize = 32;
    pub const MOST_UNITS: usize = 48;

    /// The envelope of zero, whose prox changes nothing.
    pub fn flat(centre: Vec<f64>, gain: Vec<f64>) -> Self {
        let (directions, starts, densities, levels) = Default::default();
        Self { tilt: vec![0.0; centre.len()], centre, gain, floor: 0.0, directions, starts, densities, levels }
    }

    pub fn inputs(&self) -> usize {
        self.centre.len()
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

    /// Of one block, counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        (self.units() * (20 + 2 * self.inputs()) + 10 * self.inputs()) as f64
    }

    /// Whether its arrays fit one another.
    pub fn fits(&self, inputs: usize) -> bool {
        let units = self.units();
        let knots = self.knots();
        [self.centre.len(), self.gain.len(), self.tilt.len()] == [inputs; 3]
            && [self.directions.len(), self.densities.len(), self.levels.len()]
                == [inputs * units, units, knots * units]
            && inputs <= Self::MOST_INPUTS
            && units <= Self::MOST_UNITS
            && knots >= 2
    }

    /// A bound on the gradient's Lipschitz constant, as a share of the penalty. ADMM converges where it is at most 1.
    /// Infinite unless the network is convex.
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
    fn activate(&self, k: usize, knots: usize, t: f64, bend: Option<&Bend>) -> (f64, f64) {
        let place = (bend.map_or(t, |bend| (t - bend.shift) / bend.stretch) - self.starts[k]) * self.densities[k];
        let piece = (place as i32).clamp(0, knots as i32 - 2);
        let ends = &self.levels[k * knots + piece as usize..][..2];
        let value = ends[0] + (place - f64::from(piece)) * (ends[1] - ends[0]);
        let slope = (ends[1] - ends[0]) * self.densities[k];
        bend.map_or((value, slope), |bend| (bend.share * bend.stretch * value + bend.lift, bend.share * slope))
    }

    /// The prox of all blocks. `q` holds the first input of each, then the second, and so on; `bends` is empty or
    /// holds each block's in turn.
    pub fn prox(&self, q: &[f64], bends: &[Bend], z: &mut [f64]) {
        if q.len() >= LANES * self.inputs() { prox::<LANES>(self, q, bends, z) } else { prox::<1>(self, q, bends, z) }
    }

    /// Adds to the derivative by `q` what the network's gradient contributes to it.
    pub fn pull_back(&self, q: &[f64], bends: &[Bend], z_bar: &[f64], q_bar: &mut [f64]) {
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
                    along(&|j| (q[at(j)] - self.centre[j]) * self.gain[j]),
                    bends.get(block * units + k),
                );
                let push = slope * along(&|j| z_bar[at(j)] / self.gain[j]);
                (0..inputs).for_each(|j| q_bar[at(j)] -= push * self.directions[j * units + k] * self.gain[j]);
            }
        }
    }
}

simd! {
    /// `L` blocks at a time. The last group overlaps the one before it.
    fn prox<const L: usize>(net: &ConvexNet, q: &[f64], bends: &[Bend], z: &mut [f64]) {
        let inputs = net.inputs();
        let units = net.units();
        let count = q.len() / net.inputs();
        let knots = net.knots();
        let mut u = [[0.0; L]; ConvexNet::MOST_INPUTS];
        let mut t = [[0.0; L]; ConvexNet::MOST_UNITS];
        let mut spread = [0.0; ConvexNet::MOST_INPUTS];
        let u = &mut u[..inputs];
        let t = &mut t[..units];
        spread.iter_mut().zip(&net.gain).for_each(|(spread, gain)| *spread = 1.0 / gain);
        for first in (0..count).step_by(L).map(|first| first.min(count - L)) {
            for (j, u) in u.iter_mut().enumerate() {
                let q = &q[j * count + first..][..L];
                (0..L).for_each(|l| u[l] = (q[l] - net.centre[j]) * net.gain[j]);
            }
            t.fill([0.0; L]);
            add_columns(t, u, |j| &net.directions[j * units..]);
            for (k, t) in t.iter_mut().enumerate() {
                for (l, t) in t.iter_mut().enumerate() {
                    *t = net.activate(k, knots, *t, bends.get((first + l) * units + k)).0;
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
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    fn sample() -> ConvexNet {
        let levels = vec![-0.5, -0.4, 0.3, 0.3, -0.2, 0.1, 0.2, 0.9];
        let directions = vec![0.6, -0.5, 0.3, 0.7];
        let starts = vec![-1.5, -1.2];
        ConvexNet {
            floor: 0.1,
            directions,
            starts,
            densities: vec![1.0; 2],
            levels,
            ..ConvexNet::flat(vec![0.2, -1.0], vec![2.0, 0.5])
        }
    }

    #[test]
    fn the_adjoint_matches_differences_in_lanes_and_with_bends() {
        let net = sample();
        let count = 11;
        let wave = |k: usize| (1.7 * k as f64).sin();
        let (q, z_bar): (Vec<f64>, Vec<f64>) = (0..2 * count).map(|k| (wave(k), wave(k + 50))).unzip();
        let bends: Vec<Bend> =
            (0..2 * count).map(|k| Bend::from_raw(&[1, 2, 3, 4].map(|l| 0.3 * wave(k * l)))).collect();
        let mut q_bar = z_bar.clone();
        net.pull_back(&q, &bends, &z_bar, &mut q_bar);
        for (k, &bar) in q_bar.iter().enumerate() {
            let weighed = |step: f64| {
                let mut moved = q.clone();
                let mut z = q.clone();
                moved[k] += step;
                net.prox(&moved, &bends, &mut z);
                z.iter().zip(&z_bar).map(|(z, bar)| z * bar).sum::<f64>()
            };
            assert_abs_diff_eq!(bar, (weighed(1e-7) - weighed(-1e-7)) / 2e-7, epsilon = 1e-6);
        }
    }

    #[test]
    fn the_bound_is_the_steepest_hessian_and_refuses_a_falling_activation() {
        let mut net = sample();
        // Both units' steepest slope is 0.7, and their outer products sum to [[0.61, -0.17], [-0.17, 0.58]].
        assert_abs_diff_eq!(net.lipschitz(), 0.1 + 0.7 * (0.595 + 0.015f64.hypot(0.17)), epsilon = 1e-12);
        net.levels[1] = -0.6;
        assert_eq!(net.lipschitz(), f64::INFINITY);
    }
}
