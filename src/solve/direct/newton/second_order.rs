//! A second-order cone in the scaling of Nesterov and Todd. A 2-norm is such a cone whose first entry is a
//! variable of its own, which is eliminated here.

use std::ops::{Deref, DerefMut};

use super::{Cone, Target};

/// A norm without weight has no interior, so it gets this share of an ordinary multiplier.
const FAINT: f64 = 1e-14;

pub fn second_order_cone(rows: usize, is_norm: bool) -> Box<dyn Cone> {
    match (rows, is_norm) {
        (3, false) => SecondOrderCone::<_, 0>::boxed(Short([0.0; 3])),
        (4, false) => SecondOrderCone::<_, 0>::boxed(Short([0.0; 4])),
        (2, true) => SecondOrderCone::<_, 1>::boxed(Short([0.0; 3])),
        (_, false) => SecondOrderCone::<_, 0>::boxed(vec![0.0; rows]),
        (_, true) => SecondOrderCone::<_, 1>::boxed(vec![0.0; rows + 1]),
    }
}

trait Entries: DerefMut<Target = [f64]> + Clone + Send + Sync + 'static {}

impl<V: DerefMut<Target = [f64]> + Clone + Send + Sync + 'static> Entries for V {}

#[derive(Clone)]
struct Short<const N: usize>([f64; N]);

impl<const N: usize> Deref for Short<N> {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl<const N: usize> DerefMut for Short<N> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}

/// `V` is an array for a short cone, so that its loops unroll. `HIDDEN` is 1 where the first entry is no row.
struct SecondOrderCone<V, const HIDDEN: usize> {
    primal: V,
    dual: V,
    primal_step: V,
    dual_step: V,
    /// `W = η W̄`, where `W̄` is the hyperbolic rotation that takes the cone's axis to `axis`.
    axis: V,
    eta: f64,
    /// `W λ`
    scaled: V,
    /// The multiplier after the step, were the point not to move.
    aim: V,
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[inline(always)]
fn hyperbolic(a: &[f64], b: &[f64]) -> f64 {
    a[0] * b[0] - dot(&a[1..], &b[1..])
}

/// `v ← factor · W̄ v`, or with `W̄⁻¹` where `sign` is −1.
#[inline(always)]
fn rotate(axis: &[f64], sign: f64, factor: f64, v: &mut [f64]) {
    let (head, along) = (v[0], sign * dot(&axis[1..], &v[1..]));
    let push = sign * (head + along / (1.0 + axis[0]));
    v[0] = factor * (axis[0] * head + along);
    v[1..].iter_mut().zip(&axis[1..]).for_each(|(v, axis)| *v = factor * (*v + push * axis));
}

/// The share of a step, up to `most`, that stays in the cone.
#[inline(always)]
fn longest(point: &[f64], step: &[f64], most: f64) -> f64 {
    let (a, b, c) = (hyperbolic(step, step), hyperbolic(point, step), hyperbolic(point, point));
    if c + most * (2.0 * b + most * a) > 0.0 && point[0] + most * step[0] > 0.0 {
        return most;
    }
    (c / ((b * b - a * c).max(0.0).sqrt() - b)).min(most)
}

impl<V: Entries, const HIDDEN: usize> SecondOrderCone<V, HIDDEN> {
    fn boxed(zeros: V) -> Box<dyn Cone> {
        let [primal, dual, primal_step, dual_step, axis, scaled, aim] = [0; 7].map(|_| zeros.clone());
        Box::new(Self { primal, dual, primal_step, dual_step, axis, eta: 1.0, scaled, aim })
    }

    /// Gives `W⁻² v` on the block's rows, and returns the first entry of `v`. A hidden one is that which cancels
    /// the multiplier's `excess` there.
    #[inline(always)]
    fn respond(axis: &[f64], eta: f64, v: &[f64], excess: f64, mut take: impl FnMut(usize, f64)) -> f64 {
        let (tail, gain) = (&v[1 - HIDDEN..axis.len() - HIDDEN], 1.0 / (eta * eta));
        let along = dot(&axis[1..], tail);
        let head = if HIDDEN == 1 {
            (excess * eta * eta + 2.0 * axis[0] * along) / (2.0 * axis[0].powi(2) - 1.0)
        } else {
            v[0]
        };
        let twice = 2.0 * (axis[0] * head - along);
        if HIDDEN == 0 {
            take(0, gain * (twice * axis[0] - head));
        }
        (0..tail.len()).for_each(|k| take(k + 1 - HIDDEN, gain * (tail[k] - twice * axis[k + 1])));
        head
    }

    /// Sets the steps for a move of the block's rows to `s + ds`.
    #[inline(always)]
    fn step_to(&mut self, s: &[f64], ds: impl Iterator<Item = f64>) {
        for (((step, t), s), ds) in self.primal_step[HIDDEN..].iter_mut().zip(&self.primal[HIDDEN..]).zip(s).zip(ds) {
            // In this order, since `D` magnifies what adding `ds` to `s` would round away.
            *step = (s - t) + ds;
        }
        let Self { axis, eta, aim, dual, primal_step, dual_step, .. } = self;
        dual_step[0] = 0.0;
        primal_step[0] = Self::respond(axis, *eta, &primal_step[HIDDEN..], aim[0] - dual[0], |k, pull| {
            dual_step[k + HIDDEN] = aim[k + HIDDEN] - pull - dual[k + HIDDEN]
        });
    }
}

impl<V: Entries, const HIDDEN: usize> Cone for SecondOrderCone<V, HIDDEN> {
    fn degree(&self) -> f64 {
        1.0
    }

    fn start(&mut self, s: &[f64], weight: f64, margin: f64, mean: f64) {
        self.primal[HIDDEN..].copy_from_slice(s);
        let radius = dot(&self.primal[1..], &self.primal[1..]).sqrt();
        self.dual.fill(0.0);
        if HIDDEN == 1 {
            let weight = if weight > 0.0 { weight } else { FAINT * mean / margin };
            (self.primal[0], self.dual[0]) = (radius + mean / weight, weight);
        } else {
            self.primal[0] = s[0].max(radius + margin);
            let factor = mean / hyperbolic(&self.primal, &self.primal);
            self.dual.iter_mut().zip(self.primal.iter()).for_each(|(dual, t)| *dual = -factor * t);
            self.dual[0] = -self.dual[0];
        }
    }

    fn scale(&mut self) -> Option<()> {
        let [primal_size, dual_size] = [&self.primal, &self.dual].map(|own| hyperbolic(own, own).sqrt());
        let twice_gamma = (2.0 + 2.0 * dot(&self.primal, &self.dual) / (primal_size * dual_size)).sqrt();
        let [of_primal, of_dual] = [primal_size, dual_size].map(|size| 1.0 / (twice_gamma * size));
        self.axis
            .iter_mut()
            .zip(self.primal.iter())
            .zip(self.dual.iter())
            .for_each(|((axis, t), dual)| *axis = of_primal * t - of_dual * dual);
        self.axis[0] = of_primal * self.primal[0] + of_dual * self.dual[0];
        self.eta = (primal_size / dual_size).sqrt();
        self.scaled.copy_from_slice(&self.dual);
        rotate(&self.axis, 1.0, self.eta, &mut self.scaled);
        self.eta.is_normal().then_some(())
    }

    fn weigh(&self, v: &[f64], out: &mut [f64]) {
        Self::respond(&self.axis, self.eta, v, 0.0, |k, pull| out[k] = pull);
    }

    fn predict(&mut self, s: &[f64], target: Target, y: &mut [f64]) {
        let Self { axis, aim, scaled, primal_step, dual_step, eta, .. } = self;
        aim.fill(0.0);
        if target.corrects {
            rotate(axis, -1.0, 1.0 / *eta, primal_step);
            rotate(axis, 1.0, *eta, dual_step);
            // The target less the Jordan product of the scaled steps, divided by the scaled point.
            (1..aim.len()).for_each(|k| aim[k] = -(primal_step[0] * dual_step[k] + dual_step[0] * primal_step[k]));
            aim[0] = target.mean - dot(primal_step, dual_step);
            let (head, inverse) = (hyperbolic(scaled, aim) / hyperbolic(scaled, scaled), 1.0 / scaled[0]);
            aim.iter_mut().zip(scaled.iter()).for_each(|(aim, scaled)| *aim = (*aim - head * scaled) * inverse);
            aim[0] = head;
            rotate(axis, -1.0, 1.0 / *eta, aim);
        }
        self.step_to(s, std::iter::repeat(0.0));
        y.iter_mut()
            .zip(&self.dual[HIDDEN..])
            .zip(&self.dual_step[HIDDEN..])
            .for_each(|((y, dual), step)| *y = -(dual + step));
    }

    fn follow(&mut self, s: &[f64], ds: &[f64], most: f64) -> f64 {
        self.step_to(s, ds.iter().copied());
        longest(&self.dual, &self.dual_step, longest(&self.primal, &self.primal_step, most))
    }

    fn product(&self, share: f64) -> f64 {
        if share == 0.0 {
            return dot(&self.primal, &self.dual);
        }
        let steps = self.primal_step.iter().zip(self.dual_step.iter());
        self.primal
            .iter()
            .zip(self.dual.iter())
            .zip(steps)
            .map(|((t, dual), (dt, step))| (t + share * dt) * (dual + share * step))
            .sum()
    }

    fn advance(&mut self, share: f64) {
        self.primal.iter_mut().zip(self.primal_step.iter()).for_each(|(own, step)| *own += share * step);
        self.dual.iter_mut().zip(self.dual_step.iter()).for_each(|(own, step)| *own += share * step);
    }

    fn write(&self, z: &mut [f64], y: &mut [f64]) {
        z.fill(0.0);
        y.iter_mut().zip(&self.dual[HIDDEN..]).for_each(|(y, dual)| *y = -dual);
    }
}
