//! A second-order cone in the scaling of Nesterov and Todd, by section 4.2 of Vandenberghe (2010). A 2-norm is such a cone
//! whose first entry is a variable of its own, which is eliminated here.

use super::cone::{Cone, Phase, product_after};
use super::guess::Margin;
use crate::linalg::Lane;

/// A norm without weight has no interior, so it gets this share of an ordinary multiplier.
const FAINT: f64 = 1e-14;

pub trait Entries<T>: std::ops::DerefMut<Target = [T]> + Clone + Send + Sync + 'static {
    const LEN: Option<usize> = None;
}

impl<T: Lane> Entries<T> for Vec<T> {}

impl<T: Lane, const N: usize> Entries<T> for Short<T, N> {
    const LEN: Option<usize> = Some(N);
}

#[derive(Clone)]
pub struct Short<T, const N: usize>(pub [T; N]);

impl<T, const N: usize> std::ops::Deref for Short<T, N> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T, const N: usize> std::ops::DerefMut for Short<T, N> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

/// `V` is an array for a short cone, so that its loops unroll. `HIDDEN` is 1 where the first entry is no row.
pub struct SecondOrderCone<T, V, const HIDDEN: usize> {
    primal: V,
    dual: V,
    primal_step: V,
    dual_step: V,
    /// `W = η W̄`, where `W̄` is the hyperbolic rotation that takes the cone's axis to `axis`, the paper's `w̄`.
    axis: V,
    eta: T,
    /// `W` times the multiplier: the paper's `λ`.
    scaled: V,
    /// The multiplier after the step, were the slack not to move.
    aim: V,
}

#[inline(always)]
fn dot<T: Lane>(a: &[T], b: &[T]) -> T {
    a.iter().zip(b).map(|(&a, &b)| a * b).sum()
}

/// `aᵀJb`
#[inline(always)]
fn hyperbolic<T: Lane>(a: &[T], b: &[T]) -> T {
    a[0] * b[0] - dot(&a[1..], &b[1..])
}

/// `v ← factor · W̄ v`, or with `W̄⁻¹` where `sign` is −1.
#[inline(always)]
fn rotate<T: Lane>(axis: &[T], sign: f64, factor: T, v: &mut [T]) {
    let head = v[0];
    let along = dot(&axis[1..], &v[1..]) * sign;
    let push = (head + along / (axis[0] + 1.0)) * sign;
    v[0] = factor * (axis[0] * head + along);
    v[1..].iter_mut().zip(&axis[1..]).for_each(|(v, &axis)| *v = factor * (*v + push * axis));
}

/// The share of a step, up to `most`, that stays in the cone: the first root of a quadratic.
#[inline(always)]
fn longest<T: Lane>(point: &[T], step: &[T], most: T) -> T {
    let a = hyperbolic(step, step);
    let b = hyperbolic(point, step);
    let c = hyperbolic(point, point);
    let room = (c + most * (b * 2.0 + most * a)).min(point[0] + most * step[0]);
    if room.all(|room| room > 0.0) {
        return most;
    }
    room.if_positive(most, (c / ((b * b - a * c).max(T::zero()).sqrt() - b)).min(most))
}

impl<T: Lane, V: Entries<T>, const HIDDEN: usize> SecondOrderCone<T, V, HIDDEN> {
    pub fn new(zeros: V) -> Self {
        Self {
            primal: zeros.clone(),
            dual: zeros.clone(),
            primal_step: zeros.clone(),
            dual_step: zeros.clone(),
            axis: zeros.clone(),
            eta: T::one(),
            scaled: zeros.clone(),
            aim: zeros,
        }
    }

    /// Gives `W⁻² v` on the block's rows, and returns the first entry of `v`. A hidden one is that which cancels
    /// the multiplier's `excess` there.
    #[inline(always)]
    fn respond(axis: &[T], eta: T, v: &[T], excess: T, mut take: impl FnMut(usize, T)) -> T {
        let tail = &v[1 - HIDDEN..axis.len() - HIDDEN];
        let gain = (eta * eta).recip();
        let along = dot(&axis[1..], tail);
        let head = match HIDDEN {
            0 => v[0],
            _ => (excess * eta * eta + axis[0] * along * 2.0) / (axis[0] * axis[0] * 2.0 - T::one()),
        };
        let twice = (axis[0] * head - along) * 2.0;
        if HIDDEN == 0 {
            take(0, gain * (twice * axis[0] - head));
        }
        (0..tail.len()).for_each(|k| take(k + 1 - HIDDEN, gain * (tail[k] - twice * axis[k + 1])));
        head
    }

    /// Sets the steps for a move of the block's rows to `s + ds`.
    #[inline(always)]
    fn step_to(&mut self, s: &[T], ds: impl Iterator<Item = T>) {
        for (((step, &t), &s), ds) in self.primal_step[HIDDEN..].iter_mut().zip(&self.primal[HIDDEN..]).zip(s).zip(ds) {
            // In this order, since `D` magnifies what adding `ds` to `s` would round away.
            *step = (s - t) + ds;
        }
        let Self { axis, eta, aim, dual, primal_step, dual_step, .. } = self;
        dual_step[0] = T::zero();
        primal_step[0] = Self::respond(axis, *eta, &primal_step[HIDDEN..], aim[0] - dual[0], |k, pull| {
            dual_step[k + HIDDEN] = aim[k + HIDDEN] - pull - dual[k + HIDDEN]
        });
    }

    /// `aim = W⁻¹ (λ \ (σμ e − W⁻¹Δs ∘ WΔz))`, in the cone's Jordan algebra.
    #[inline(always)]
    fn aim_at(&mut self, target: T, share: T) {
        let Self { axis, aim, scaled, primal_step, dual_step, eta, .. } = self;
        rotate(axis, -1.0, eta.recip(), primal_step);
        rotate(axis, 1.0, *eta * share, dual_step);
        (1..aim.len()).for_each(|k| aim[k] = -(primal_step[0] * dual_step[k] + dual_step[0] * primal_step[k]));
        aim[0] = target - dot(primal_step, dual_step);
        let head = hyperbolic(scaled, aim) / hyperbolic(scaled, scaled);
        let inverse = scaled[0].recip();
        aim.iter_mut().zip(scaled.iter()).for_each(|(aim, &scaled)| *aim = (*aim - head * scaled) * inverse);
        aim[0] = head;
        rotate(axis, -1.0, eta.recip(), aim);
    }
}

impl<T: Lane, V: Entries<T>, const HIDDEN: usize> Cone<T> for SecondOrderCone<T, V, HIDDEN> {
    const ROWS: Option<usize> = if let Some(len) = V::LEN { Some(len - HIDDEN) } else { None };

    #[inline(always)]
    fn degree(&self) -> T {
        T::one()
    }

    fn start(&mut self, s: &[T], weight: T, margin: T, mu: T) {
        self.primal[HIDDEN..].copy_from_slice(s);
        let radius = dot(&self.primal[1..], &self.primal[1..]).sqrt();
        self.dual.fill(T::zero());
        if HIDDEN == 1 {
            self.dual[0] = weight.if_positive(weight, mu * FAINT / margin);
            self.primal[0] = radius + mu / self.dual[0];
        } else {
            self.primal[0] = s[0].max(radius + margin);
            let factor = mu / hyperbolic(&self.primal, &self.primal);
            self.dual.iter_mut().zip(self.primal.iter()).for_each(|(dual, &t)| *dual = -factor * t);
            self.dual[0] = -self.dual[0];
        }
    }

    /// The two eigenvalues of the difference are each split into a pair.
    fn start_near(&mut self, s: &[T], y: &[T], weight: T, margin: Margin<T>) {
        let Self { primal, dual, .. } = self;
        primal[HIDDEN..].iter_mut().zip(s).zip(y).for_each(|((own, &s), &y)| *own = s + margin.ratio * y);
        if HIDDEN == 1 {
            primal[0] = dot(s, s).sqrt() - margin.ratio * weight;
        }
        let radius = dot(&primal[1..], &primal[1..]).sqrt();
        let outer = margin.split(primal[0] + radius);
        let inner = margin.split(primal[0] - radius);
        let half = radius.if_positive(radius.recip() * 0.5, T::zero());
        for k in 1..primal.len() {
            dual[k] = primal[k] * half * (outer.1 - inner.1);
            primal[k] *= half * (outer.0 - inner.0);
        }
        primal[0] = (outer.0 + inner.0) * 0.5;
        dual[0] = (outer.1 + inner.1) * 0.5;
        self.adopt(weight);
    }

    fn for_each_unknown(&mut self, visit: impl FnMut(&mut T)) {
        self.primal.iter_mut().chain(self.dual.iter_mut()).for_each(visit);
    }

    fn adopt(&mut self, weight: T) {
        if HIDDEN == 1 {
            let ratio = weight.if_positive(weight / self.dual[0], T::splat(FAINT));
            self.dual.iter_mut().for_each(|dual| *dual *= ratio);
        }
    }

    #[inline(always)]
    fn update_scaling(&mut self) -> Option<()> {
        let Self { primal, dual, axis, eta, scaled, .. } = self;
        let primal_size = hyperbolic(primal, primal).sqrt();
        let dual_size = hyperbolic(dual, dual).sqrt();
        let twice_gamma = (dot(primal, dual) * 2.0 / (primal_size * dual_size) + 2.0).sqrt();
        let of_primal = (twice_gamma * primal_size).recip();
        let of_dual = (twice_gamma * dual_size).recip();
        (1..axis.len()).for_each(|k| axis[k] = of_primal * primal[k] - of_dual * dual[k]);
        axis[0] = of_primal * primal[0] + of_dual * dual[0];
        *eta = (primal_size / dual_size).sqrt();
        scaled.copy_from_slice(dual);
        rotate(axis, 1.0, *eta, scaled);
        eta.all(f64::is_normal).then_some(())
    }

    #[inline(always)]
    fn weigh(&mut self, v: &[T], out: &mut [T]) {
        Self::respond(&self.axis, self.eta, v, T::zero(), |k, pull| out[k] = pull);
    }

    #[inline(always)]
    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        match phase {
            Phase::Predictor => self.aim.fill(T::zero()),
            Phase::Corrector { target, share } => self.aim_at(target, share),
        }
        self.step_to(s, std::iter::repeat(T::zero()));
        for ((y, &dual), &step) in y.iter_mut().zip(&self.dual[HIDDEN..]).zip(&self.dual_step[HIDDEN..]) {
            *y = -(dual + step);
        }
    }

    #[inline(always)]
    fn step_length(&mut self, s: &[T], ds: &[T], most: T) -> T {
        self.step_to(s, ds.iter().copied());
        longest(&self.dual, &self.dual_step, longest(&self.primal, &self.primal_step, most))
    }

    #[inline(always)]
    fn complementarity(&self) -> T {
        dot(&self.primal, &self.dual)
    }

    #[inline(always)]
    fn complementarity_after(&self, share: T) -> T {
        product_after([&self.primal, &self.primal_step, &self.dual, &self.dual_step], share)
    }

    #[inline(always)]
    fn advance(&mut self, share: T) {
        self.primal.iter_mut().zip(self.primal_step.iter()).for_each(|(own, &step)| *own += share * step);
        self.dual.iter_mut().zip(self.dual_step.iter()).for_each(|(own, &step)| *own += share * step);
    }

    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]) {
        z.fill(0.0);
        y.iter_mut().zip(&self.dual[HIDDEN..]).for_each(|(y, dual)| *y = -dual.lane(lane));
    }
}
