//! Piecewise linear activations through the origin, each with pieces of its own on either side.

/// The pieces on one side of the origin. The last goes on without end.
const PIECES: usize = 16;

#[derive(Clone, Debug, PartialEq)]
pub struct Ramps {
    /// For each ramp: the slopes below the origin and then those above it, both from the origin outwards.
    pub slopes: Vec<f64>,
    /// The width of each ramp's pieces.
    pub widths: Vec<f64>,
    /// The level and the moment at the inner end of each piece.
    sums: Vec<[f64; 2]>,
}

/// A ramp at a distance from the origin.
#[derive(Clone, Copy, Default)]
pub(super) struct Reading {
    /// Its size `ψ(y)`, its slope, and the moment `∫ r ψ′(r) dr`, which is `y ψ(y)` less the integral of `ψ`.
    pub level: f64,
    pub slope: f64,
    pub moment: f64,
}

/// One side of one ramp.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub ramp: usize,
    pub is_upper: bool,
}

impl Side {
    #[inline(always)]
    fn first_piece(self) -> usize {
        (2 * self.ramp + usize::from(self.is_upper)) * PIECES
    }
}

/// What a slope of 1 between two distances adds to the level and to the moment.
#[inline(always)]
fn basis(inner: f64, outer: f64) -> [f64; 2] {
    [outer - inner, 0.5 * (outer - inner) * (outer + inner)]
}

impl Ramps {
    pub const PIECES: usize = PIECES;

    pub fn new(slopes: Vec<f64>, widths: Vec<f64>) -> Self {
        let mut sums = Vec::with_capacity(slopes.len());
        for (ramp, width) in slopes.chunks(2 * PIECES).zip(&widths) {
            for side in ramp.chunks(PIECES) {
                let mut sum = [0.0; 2];
                for (piece, slope) in side.iter().enumerate() {
                    sums.push(sum);
                    let [rise, moment] = basis(piece as f64 * width, (piece + 1) as f64 * width);
                    sum = [sum[0] + slope * rise, sum[1] + slope * moment];
                }
            }
        }
        Self { slopes, widths, sums }
    }

    pub(super) fn fits(&self, count: usize) -> bool {
        self.widths.len() == count
            && self.slopes.len() == 2 * PIECES * count
            && self.widths.iter().all(|width| width.is_normal() && *width > 0.0)
    }

    /// The piece that holds a distance, and its inner end.
    #[inline(always)]
    fn locate(&self, side: Side, distance: f64) -> (usize, f64) {
        let width = self.widths[side.ramp];
        let piece = ((distance / width) as u32).min(PIECES as u32 - 1);
        (side.first_piece() + piece as usize, f64::from(piece) * width)
    }

    #[inline(always)]
    pub(super) fn read(&self, side: Side, distance: f64) -> Reading {
        let (at, inner) = self.locate(side, distance);
        let slope = self.slopes[at];
        let [level, moment] = self.sums[at];
        let [rise, turn] = basis(inner, distance);
        Reading { level: level + slope * rise, slope, moment: moment + slope * turn }
    }

    /// Adds to the derivatives by the slopes, from those by a reading's level and moment.
    pub(super) fn pull_back(&self, side: Side, distance: f64, [level_bar, moment_bar]: [f64; 2], bars: &mut [f64]) {
        let (last, _) = self.locate(side, distance);
        let width = self.widths[side.ramp];
        for (piece, at) in (side.first_piece()..=last).enumerate() {
            let inner = piece as f64 * width;
            let [rise, turn] = basis(inner, if at == last { distance } else { inner + width });
            bars[at] += level_bar * rise + moment_bar * turn;
        }
    }
}
