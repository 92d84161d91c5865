//! What the iteration asks of a block of rows.

use super::guess::Margin;
use crate::linalg::Lane;

/// Where a direction leads the products of the complementary pairs.
#[derive(Clone, Copy)]
pub enum Phase<T> {
    /// To zero: the affine-scaling direction.
    Predictor,
    /// Each to the `target`, `σμ`, less a `share` of the product of the last direction's two steps, which the linearisation
    /// leaves out.
    Corrector { target: T, share: T },
}

impl<T: Lane> Phase<T> {
    /// What a scalar pair's product should come to, given its last steps.
    #[inline(always)]
    pub fn aim(self, primal_step: T, dual_step: T) -> T {
        match self {
            Self::Predictor => T::zero(),
            Self::Corrector { target, share } => target - share * primal_step * dual_step,
        }
    }

    /// The weight of the second-order terms.
    #[inline(always)]
    pub fn share(self) -> T {
        if let Self::Corrector { share, .. } = self { share } else { T::zero() }
    }
}

/// A slack inside a cone, which meets the block's rows `s` after a full step, and a multiplier inside the dual cone.
pub trait Cone<T>: Send + Sync + 'static {
    /// Its rows, where their number is fixed.
    const ROWS: Option<usize> = None;
    /// How many complementary pairs it counts as.
    fn degree(&self) -> T;

    /// Begins near `s`, at least `margin` inside, with pairs whose products are `mu`.
    fn start(&mut self, s: &[T], weight: T, margin: T, mu: T);

    /// Begins near a guess of its rows and of their multipliers.
    fn start_near(&mut self, s: &[T], y: &[T], weight: T, margin: Margin<T>);

    /// Visits the slack and the multiplier.
    fn for_each_unknown(&mut self, visit: impl FnMut(&mut T));

    /// Fits unknowns that come from other instances to this one's weight.
    fn adopt(&mut self, _weight: T) {}

    /// Prepares `D`. Fails where rounding has left the cone.
    fn update_scaling(&mut self) -> Option<()>;

    /// `out = D v`
    fn weigh(&mut self, v: &[T], out: &mut [T]);

    /// Writes `ŷ`: the multipliers after the step, were the rows not to move.
    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]);

    /// Finds its own steps from the rows', and returns the share of them, up to `most`, that stays inside.
    fn step_length(&mut self, s: &[T], ds: &[T], most: T) -> T;

    /// The sum of its pairs' products.
    fn complementarity(&self) -> T;

    /// The same after a share of the step.
    fn complementarity_after(&self, share: T) -> T;

    fn advance(&mut self, share: T);

    /// Writes one lane's multipliers, and a point at which they are a subgradient.
    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]);
}

/// `Σ (a + share · da)(b + share · db)`
#[inline(always)]
pub fn product_after<T: Lane>([a, da, b, db]: [&[T]; 4], share: T) -> T {
    a.iter().zip(da).zip(b.iter().zip(db)).map(|((&a, &da), (&b, &db))| (a + share * da) * (b + share * db)).sum()
}
