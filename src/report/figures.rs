//! What each chart of the report shows.

use plotters::style::RGBColor;

use super::axis::Scale;
use super::chart::{Chart, Mark, Points, Series};
use crate::algorithm::first_order::Learned;
use crate::certify::{HeldOut, percentile, quantile_bound};
use crate::learn::{Comparison, Trace};
use crate::solve::history::LossCurve;

// From Okabe and Ito's palette, which the colour-blind can tell apart.
const BLUE: RGBColor = RGBColor(0, 114, 178);
const VERMILION: RGBColor = RGBColor(213, 94, 0);
const GREEN: RGBColor = RGBColor(0, 158, 115);
const PURPLE: RGBColor = RGBColor(204, 121, 167);
const ORANGE: RGBColor = RGBColor(230, 159, 0);
const GREY: RGBColor = RGBColor(130, 130, 130);
const BLACK: RGBColor = RGBColor(0, 0, 0);

/// A longer series is thinned to about this many points.
const MOST_POINTS: usize = 400;

fn colour(solver: &str) -> RGBColor {
    match solver {
        "trained" => BLUE,
        "untrained" => VERMILION,
        "nearest_neighbour" => GREEN,
        "clarabel" => PURPLE,
        _ => ORANGE,
    }
}

/// The values against their positions, counted from 1.
fn numbered(values: &[f64]) -> Points {
    let all = values.iter().enumerate().map(|(index, &value)| (index as f64 + 1.0, value));
    all.step_by(values.len().div_ceil(MOST_POINTS).max(1)).collect()
}

/// Residuals that a share of all instances stays under, at all of the trace's steps at once, with the
/// guarantee's confidence. `None` if there are too few instances to tell.
pub fn certified_residuals(trace: &Trace, guarantee: &HeldOut) -> Option<Points> {
    let risk = (1.0 - guarantee.confidence) / trace.residuals.len() as f64;
    let bound = |residuals: &[f64]| quantile_bound(residuals.to_vec(), guarantee.share, risk);
    let bounds: Points =
        trace.residuals.iter().filter_map(|(step, residuals)| Some((*step as f64, bound(residuals)?))).collect();
    (!bounds.is_empty()).then_some(bounds)
}

pub fn residuals(traces: &[Trace], measure: &'static str, tolerance: Option<f64>, certified: Option<Points>) -> Chart {
    let at = |trace: &Trace, share: f64| -> Points {
        trace.residuals.iter().map(|(step, residuals)| (*step as f64, percentile(residuals, share))).collect()
    };
    let band = |trace: &Trace| {
        let outline = at(trace, 0.1).into_iter().chain(at(trace, 0.9).into_iter().rev());
        Series::new("", Mark::Band, colour(trace.solver), outline)
    };
    let mut series: Vec<Series> = traces.iter().map(band).collect();
    series.extend(traces.iter().map(|own| Series::new(own.solver, Mark::Line, colour(own.solver), at(own, 0.5))));
    series.extend(certified.map(|bounds| Series::new("certified", Mark::Dots, BLACK, bounds)));
    let last = traces.iter().filter_map(|trace| trace.residuals.last()).map(|(step, _)| *step).max().unwrap_or(1);
    series.extend(tolerance.map(|at| Series::new("tolerance", Mark::Dashes, GREY, [(0.0, at), (last as f64, at)])));
    Chart {
        id: "residuals".into(),
        title: format!("The {measure} against the iteration"),
        x: ("iteration".into(), Scale::Count),
        y: (measure.into(), Scale::Logarithmic),
        series,
    }
}

pub fn times(comparison: &Comparison, tolerance: f64) -> Chart {
    let series = comparison.measurements.iter().filter(|own| own.tolerance == tolerance).map(|own| {
        let points = (0..=100).map(f64::from).map(|percent| (percentile(&own.times, percent / 100.0), percent));
        Series::new(own.solver, Mark::Line, colour(own.solver), points)
    });
    Chart {
        id: "times".into(),
        title: "Solve times".into(),
        x: ("time".into(), Scale::Seconds),
        y: ("% of instances".into(), Scale::Count),
        series: series.collect(),
    }
}

pub fn training(number: usize, curve: &LossCurve) -> Chart {
    Chart {
        id: format!("training-{number}"),
        title: format!("Stage {number}: {}", curve.stage),
        x: ("% of the stage".into(), Scale::Count),
        y: ("validation loss".into(), Scale::Linear),
        series: vec![Series::new("", Mark::Line, BLUE, curve.losses.iter().map(|&(done, loss)| (100.0 * done, loss)))],
    }
}

pub fn schedule(learned: &Learned) -> Chart {
    let (sizes, momenta): (Vec<f64>, Vec<f64>) = learned.schedule.iter().map(|step| (step.size, step.momentum)).unzip();
    let all = [("size", BLUE, &sizes), ("momentum", ORANGE, &momenta), ("penalty factor", GREEN, &learned.penalties)];
    let series = all.into_iter().filter(|(.., values)| !values.is_empty()).flat_map(|(name, colour, values)| {
        [Series::new(name, Mark::Line, colour, numbered(values)), Series::new("", Mark::Dots, colour, numbered(values))]
    });
    Chart {
        id: "schedule".into(),
        title: "The schedule".into(),
        x: ("step".into(), Scale::Count),
        y: ("value".into(), Scale::Linear),
        series: series.collect(),
    }
}

pub fn metric(trained: &[f64], untrained: &[f64]) -> Chart {
    let dots = |name, penalties| Series::new(name, Mark::Dots, colour(name), numbered(penalties));
    Chart {
        id: "metric".into(),
        title: "The metric".into(),
        x: ("prox row".into(), Scale::Count),
        y: ("penalty".into(), Scale::Logarithmic),
        series: vec![dots("untrained", untrained), dots("trained", trained)],
    }
}
