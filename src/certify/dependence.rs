//! Signs that the rows of a file are not independent draws, which every held-out statement takes them for.
//!
//! No test can show that they are. These catch what is plain: copies, and the order of a time series.

use std::collections::HashSet;

use super::evidence::{Evidence, Row};
use crate::linalg::kernels::inner_product;
use crate::model::Model;

/// About the chance that independent rows are taken for a time series.
const FALSE_ALARM: f64 = 1e-3;
/// Rows are compared up to this far apart, which finds logs of several machines that take turns.
const LONGEST_LAG: usize = 100;
/// A wider instance is tested on about this many of its entries, evenly spread.
const MOST_ENTRIES: usize = 1000;
/// Rows that occur at most this often meet the same neighbour twice only a few times in a file, whatever its length.
const RARE: usize = 4;
/// So many such meetings are a stretch of the file that was copied.
const SHORTEST_COPY: usize = 30;

/// A warning, if the rows are plainly not independent.
pub fn warning(evidence: &Evidence, model: &Model) -> Option<String> {
    let sign = copies(evidence).or_else(|| time_series(evidence, model))?;
    Some(format!("the rows do not look independent, so the held-out statements may not hold for new ones: {sign}"))
}

fn copies(Evidence { rows, copies, .. }: &Evidence) -> Option<String> {
    if *copies > 1 {
        return Some(format!("they are {copies} copies of {} rows, and only one copy is counted", rows.len()));
    }
    if rows.len() > 1 && rows[0].occurrences == rows.len() {
        return Some("all are the same instance; bring rows that vary as the instances will".into());
    }
    let is_rare = |pair: &&[Row]| pair.iter().all(|row| row.occurrences <= RARE);
    let mut met = HashSet::new();
    let copied = rows.windows(2).filter(is_rare).filter(|pair| !met.insert([pair[0].fingerprint, pair[1].fingerprint]));
    let copied = copied.count();
    (copied >= SHORTEST_COPY)
        .then(|| format!("{copied} repeat an earlier stretch in its order; remove what was logged twice"))
}

/// Tests each entry's serial correlation, in ranks (Wald and Wolfowitz, 1943), and that of its distance from its
/// median, which finds calm and wild spells too.
fn time_series(Evidence { instances, .. }: &Evidence, model: &Model) -> Option<String> {
    let entries = (0..instances.width).step_by(instances.width.div_ceil(MOST_ENTRIES).max(1));
    let risk = FALSE_ALARM / (2 * entries.len()) as f64;
    let (entry, (lag, correlation)) = entries.into_iter().find_map(|entry| {
        let levels = centred_ranks(&instances.iter().map(|row| row[entry]).collect::<Vec<_>>());
        let swings = centred_ranks(&levels.iter().map(|level| level.abs()).collect::<Vec<_>>());
        Some((entry, serial_correlation(&levels, risk).or_else(|| serial_correlation(&swings, risk))?))
    })?;
    let name = &model.parameters.iter().find(|parameter| parameter.range.contains(&entry))?.name;
    let earlier = if lag == 1 { "the row before".into() } else { format!("the row {lag} before") };
    Some(format!(
        "`{name}` has a correlation of {correlation:.2} with {earlier}, as in a time series or a sorted file; \
         take rows far apart in time, or from separate runs"
    ))
}

/// Each value's rank less the mean rank. Equal values share theirs.
fn centred_ranks(values: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    let mut ranks = vec![0.0; values.len()];
    let mut below = 0;
    for equal in order.chunk_by(|&a, &b| values[a] == values[b]) {
        let above = values.len() - below - equal.len();
        equal.iter().for_each(|&index| ranks[index] = 0.5 * (below as f64 - above as f64));
        below += equal.len();
    }
    ranks
}

/// The first lag at which a centred series has more correlation than a random order gives, and that correlation.
fn serial_correlation(series: &[f64], risk: f64) -> Option<(usize, f64)> {
    let energy = inner_product(series, series);
    let peak = series.iter().map(|value| value * value).fold(0.0, f64::max);
    (1..series.len().min(LONGEST_LAG + 1)).filter(|_| energy > 0.0).find_map(|lag| {
        let correlation = inner_product(&series[lag..], &series[..series.len() - lag]) / energy;
        // The lags share the risk as 1/2, 1/6, 1/12, …, and each has two sides.
        let surprise = (2.0 * (lag * (lag + 1)) as f64 / risk).ln();
        // The two regimes of Bernstein's inequality. The second is that of an entry which seldom leaves one value.
        let by_chance = (2.0 * surprise / series.len() as f64).sqrt().max(2.0 / 3.0 * surprise * peak / energy);
        (correlation.abs() > by_chance).then_some((lag, correlation))
    })
}
