//! How far an instance lies from those that training saw.

/// A few entries of each parameter, scaled so that the furthest training instance lay at a distance of 1.
#[derive(Clone, Default)]
pub struct Familiarity {
    pub entries: Vec<usize>,
    pub centre: Vec<f64>,
    pub gain: Vec<f64>,
    /// Where each parameter's part of those lists ends.
    pub ends: Vec<usize>,
}

impl Familiarity {
    /// The squared distance of each parameter.
    pub fn squares<'a>(&'a self, parameters: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
        let square = |k: usize| ((parameters[self.entries[k]] - self.centre[k]) * self.gain[k]).powi(2);
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(move |(start, &end)| (start..end).map(square).sum())
    }

    /// That of the furthest parameter, but at least 1.
    pub fn distance(&self, parameters: &[f64]) -> f64 {
        self.squares(parameters).fold(1.0, f64::max).sqrt()
    }
}
