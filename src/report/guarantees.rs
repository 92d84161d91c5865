//! A certificate on a page, with the regions of its box.

use std::collections::BTreeSet;

use plotters::style::RGBColor;

use super::axis::Scale;
use super::chart::{Chart, Mark, Series};
use super::html::Html;
use crate::certify::{Certificate, Slice};
use crate::error::Result;
use crate::solve::Solver;
use crate::words::count;

/// The colours of the fewest and of the most iterations, which differ in lightness, and of what is not proven.
const FEWEST: [f64; 3] = [225.0, 240.0, 250.0];
const MOST: [f64; 3] = [0.0, 50.0, 110.0];
const UNPROVEN: RGBColor = RGBColor(213, 94, 0);
/// The legend names about so many counts.
const NAMED: usize = 8;

/// The page of `l2o certify --report`.
pub fn certificate_page(name: &str, solver: &Solver, certificate: &Certificate) -> Result<String> {
    let mut html = Html::new(name);
    write(&mut html, solver, certificate)?;
    Ok(html.finish())
}

/// Without a box of its own, the picture is of the one that the model's draws span.
pub fn write(html: &mut Html, solver: &Solver, certificate: &Certificate) -> Result<()> {
    for (basis, sentence) in certificate.summary() {
        html.text("p", &format!("{}: {sentence}", basis.label()));
    }
    let slice = certificate.region.as_ref().map_or_else(|| Slice::of_draws(solver), |region| region.slice(solver));
    if let Some(slice) = slice {
        let regions = count(slice.regions.len(), "region");
        let caption = format!(
            "The {regions} with {}. In each, the active-set method takes the same decisions.",
            slice.description
        );
        html.within("section", |html| html.figure(&chart(slice), &caption))?;
    }
    html.text("pre", &certificate.details());
    Ok(())
}

fn chart(Slice { axes: [across, up], mut regions, .. }: Slice) -> Chart {
    let counts: BTreeSet<usize> = regions.iter().filter_map(|(_, iterations)| *iterations).collect();
    let [fewest, most] = [counts.first(), counts.last()].map(|own| own.copied().unwrap_or(0));
    let colour = |iterations: usize| {
        let share = (iterations - fewest) as f64 / (most - fewest).max(1) as f64;
        let [red, green, blue] = [0, 1, 2].map(|k| (FEWEST[k] + share * (MOST[k] - FEWEST[k])) as u8);
        RGBColor(red, green, blue)
    };
    let mut unnamed: BTreeSet<Option<usize>> =
        counts.iter().rev().step_by(counts.len().div_ceil(NAMED).max(1)).map(|&own| Some(own)).chain([None]).collect();
    // Where regions overlap, the worse one is drawn last.
    regions.sort_by_key(|(_, iterations)| iterations.unwrap_or(usize::MAX));
    let series = |(outline, iterations): (Vec<(f64, f64)>, Option<usize>)| {
        let name = iterations.map_or("not proven".into(), |own| count(own, "iteration"));
        let name = if unnamed.remove(&iterations) { &name } else { "" };
        Series::new(name, Mark::Area, iterations.map_or(UNPROVEN, colour), outline)
    };
    Chart {
        id: "regions".into(),
        title: "Iterations over the box".into(),
        x: (across.into(), Scale::Linear),
        y: (up.into(), Scale::Linear),
        series: regions.into_iter().map(series).collect(),
    }
}
