//! The losses, as functions of the residuals of the unrolled steps.

use super::settings::Loss;

/// How sharply a step counts as above the tolerance, in the logarithm of its residual.
const SOFTNESS: f64 = 0.6;
/// Residuals this far below the threshold are as good as zero.
pub const FLOOR: f64 = 1e-4;

/// What one stage of training makes small.
#[derive(Clone, Copy)]
pub struct Aim {
    pub loss: Loss,
    /// The evaluations that are unrolled.
    pub horizon: usize,
    /// The residual at which a solve stops.
    pub threshold: f64,
    /// By how much the residual's logarithm falls in a step beyond the horizon.
    pub rate: f64,
    /// Above 0, a batch's loss is the logarithm of the mean of `exp(emphasis · loss)`, which weighs hard instances more.
    pub emphasis: f64,
}

impl Aim {
    /// A loss that is not finite counts as a very large one.
    pub fn of_batch(&self, losses: &[f64]) -> f64 {
        let count = losses.len() as f64;
        let losses = losses.iter().map(|&loss| if loss.is_finite() { loss } else { 1e6 });
        if self.emphasis == 0.0 {
            return losses.sum::<f64>() / count;
        }
        let worst = losses.clone().fold(f64::NEG_INFINITY, f64::max);
        worst
            + libm::log(losses.map(|loss| libm::exp(self.emphasis * (loss - worst))).sum::<f64>() / count)
                / self.emphasis
    }

    /// The loss from each evaluation's squared residual, and its derivatives by those.
    pub fn of_residuals(&self, squares: &[f64], bars: &mut Vec<f64>) -> f64 {
        let floor = (FLOOR * self.threshold).powi(2);
        let height = |square: f64| 0.5 * libm::log((square + floor) / self.threshold.powi(2));
        let last = height(squares[squares.len() - 1]);
        let mut count = 0.0;
        bars.clear();
        bars.extend(squares.iter().map(|&square| {
            let above =
                if self.loss == Loss::Steps { 1.0 / (1.0 + libm::exp(-height(square) / SOFTNESS)) } else { 0.0 };
            count += above;
            above * (1.0 - above) / SOFTNESS
        }));
        let (loss, by_count, by_last) = if self.loss == Loss::Steps {
            // The steps that are still to come, at the usual rate.
            count += SOFTNESS * (last.max(0.0) / SOFTNESS + libm::log1p(libm::exp(-last.abs() / SOFTNESS))) / self.rate;
            let by_count = 2.0 * count / (squares.len() as f64).powi(2);
            (0.5 * count * by_count, by_count, by_count / (1.0 + libm::exp(-last / SOFTNESS)) / self.rate)
        } else {
            (last, 0.0, 1.0)
        };
        bars.iter_mut().for_each(|bar| *bar *= by_count);
        bars[squares.len() - 1] += by_last;
        bars.iter_mut().zip(squares).for_each(|(bar, square)| *bar *= 0.5 / (square + floor));
        loss
    }
}
