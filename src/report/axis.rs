//! A chart's axis: its range, its ticks and their labels.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::words::number;

/// The most ticks on an axis.
const TICKS: f64 = 6.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Scale {
    Linear,
    /// Linear, with ticks at whole numbers.
    Count,
    Logarithmic,
    /// Logarithmic, with labels in units of time.
    Seconds,
}

impl Scale {
    fn is_logarithmic(self) -> bool {
        matches!(self, Self::Logarithmic | Self::Seconds)
    }

    /// Where a value lies along an axis.
    fn place(self, value: f64) -> f64 {
        if self.is_logarithmic() { value.log10() } else { value }
    }
}

/// Ticks stand at the multiples of `gap`, from one end to the other.
pub struct Axis {
    scale: Scale,
    places: Range<f64>,
    gap: f64,
}

impl Axis {
    /// The shortest axis between round numbers that holds those values which have a place.
    pub fn around(scale: Scale, values: impl Iterator<Item = f64>) -> Self {
        let places = values.map(|value| scale.place(value)).filter(|place| place.abs() < 1e100);
        let (low, high) = places.map(|place| (place, place)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unzip();
        let low = low.unwrap_or(0.0);
        let high = high.unwrap_or(1.0);
        let least = if scale == Scale::Linear { 1e-4 * low.abs().max(high.abs()).max(1e-20) } else { 1.0 };
        let wanted = ((high - low) / TICKS).max(least);
        let decade = 10f64.powf(wanted.log10().floor());
        let gap = [1.0, 2.0, 5.0].map(|digit| digit * decade).into_iter().find(|&gap| gap >= wanted);
        let gap = gap.unwrap_or(10.0 * decade);
        let start = (low / gap + 1e-9).floor() * gap;
        Self { scale, places: start..((high / gap - 1e-9).ceil() * gap).max(start + gap), gap }
    }

    fn value(&self, place: f64) -> f64 {
        if self.scale.is_logarithmic() { 10f64.powf(place) } else { place }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    /// A value beyond an end is drawn at that end, and NaN at the upper one.
    fn map(&self, value: &f64, (first, last): (i32, i32)) -> i32 {
        let share = (self.scale.place(*value) - self.places.start) / (self.places.end - self.places.start);
        let share = if share.is_nan() { 1.0 } else { share.clamp(0.0, 1.0) };
        first + (share * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        let [first, last] = [self.places.start, self.places.end].map(|place| (place / self.gap).round() as i64);
        (first..=last).map(|tick| self.value(tick as f64 * self.gap)).collect()
    }

    fn range(&self) -> Range<f64> {
        self.value(self.places.start)..self.value(self.places.end)
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, &value: &f64) -> String {
        match (self.scale, value) {
            (Scale::Seconds, ..0.9e-3) => format!("{} µs", number(1e6 * value)),
            (Scale::Seconds, ..0.9) => format!("{} ms", number(1e3 * value)),
            (Scale::Seconds, _) => format!("{} s", number(value)),
            (Scale::Logarithmic, ..0.09 | 1.1e3..) => format!("{value:.0e}"),
            _ => number(value),
        }
    }
}

#[cfg(test)]
mod tests {
    use plotters::coord::ranged1d::BoldPoints;

    use super::*;

    fn labels(scale: Scale, values: &[f64]) -> Vec<String> {
        let axis = Axis::around(scale, values.iter().copied());
        axis.key_points(BoldPoints(10)).iter().map(|tick| axis.format_ext(tick)).collect()
    }

    #[test]
    fn ticks_are_round_and_cover_the_values() {
        assert_eq!(labels(Scale::Linear, &[0.13, 0.92]), ["0", "0.2", "0.4", "0.6", "0.8", "1"]);
        assert_eq!(labels(Scale::Count, &[1.0, 3.0]), ["1", "2", "3"]);
        assert_eq!(labels(Scale::Seconds, &[2e-4, 3e-3]), ["100 µs", "1 ms", "10 ms"]);
        assert_eq!(labels(Scale::Logarithmic, &[0.0, 1e-2, 1.0, f64::INFINITY]), ["1e-2", "0.1", "1"]);
    }

    #[test]
    fn any_values_give_an_axis() {
        for scale in [Scale::Linear, Scale::Count, Scale::Logarithmic, Scale::Seconds] {
            for values in [&[][..], &[0.0], &[f64::NAN], &[-5.0, -5.0], &[1e-300, 1e300], &[1e9, 1e9 + 1e-6]] {
                assert!((2..=9).contains(&labels(scale, values).len()), "{values:?}");
            }
        }
    }
}
