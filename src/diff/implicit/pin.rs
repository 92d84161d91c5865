//! The bounds and kinks that a point touches, each of which can hold a mode in place.

/// What moves a pin's place along its mode.
#[derive(Clone, Copy, PartialEq)]
pub enum Level {
    /// Nothing: it lies where the mode is zero.
    Fixed,
    /// One of the form's bounds.
    Bound(usize),
    /// Huber's width, with this sign.
    Width(f64),
}

#[derive(Clone)]
pub struct Pin {
    pub mode: usize,
    /// Its row, unless the mode is a block's.
    pub row: Option<usize>,
    pub level: Level,
    /// The distance to it.
    pub slack: f64,
    pub multiplier: f64,
    /// The multipliers that it can take. At the first it lets the mode fall, and at the second rise.
    pub range: [f64; 2],
    /// The stiffness that it adds below and above its place.
    pub beyond: [f64; 2],
    /// Whether it includes the kink of its row's function.
    pub has_kink: bool,
    /// How near to an end of its range the multiplier counts as there.
    pub reach: f64,
}

impl Pin {
    pub const LOWER: [f64; 2] = [f64::NEG_INFINITY, 0.0];
    pub const UPPER: [f64; 2] = [0.0, f64::INFINITY];
    pub const EQUALITY: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

    pub fn new(mode: usize, slack: f64, multiplier: f64, range: [f64; 2]) -> Self {
        let level = Level::Fixed;
        Self { mode, row: None, level, slack, multiplier, range, beyond: [0.0; 2], has_kink: false, reach: 0.0 }
    }

    /// Whether a multiplier is at the lower end of the range, and whether at the upper.
    pub fn ends(&self, multiplier: f64) -> [bool; 2] {
        [multiplier - self.range[0] <= self.reach, self.range[1] - multiplier <= self.reach]
    }

    /// Whether it holds with no force to spare, against strict complementarity.
    pub fn is_weak(&self) -> bool {
        self.ends(self.multiplier).contains(&true)
    }
}
