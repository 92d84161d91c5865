//! A backtest: each month, choose a portfolio from the returns before it, and hold it through the month.
//!
//! Its arguments are `portfolio.l2o` or a solver that was trained from it, and then a CSV file of daily prices:
//! oldest first, with a date and then a column for each stock. Without that file, the market is made up.

use std::error::Error;

use l2o::{Model, Options, Samples, Solver, Status};

/// Trading days in a month and in a year.
const MONTH: usize = 21;
const YEAR: f64 = 252.0;

/// Daily returns in percent, a row a day, of the stocks that have the most prices. Days with a gap are left out.
fn read_returns(path: &str, stocks: usize) -> Result<Vec<f64>, Box<dyn Error>> {
    let mut table: Vec<Vec<Option<f64>>> = Vec::new();
    for (line, row) in (2..).zip(csv::Reader::from_path(path)?.records()) {
        let price = |cell: &str| match cell.parse::<f64>() {
            _ if cell.is_empty() => Ok(None),
            Ok(price) if price > 0.0 && price.is_finite() => Ok(Some(price)),
            _ => Err(format!("line {line}: `{cell}` is not a price")),
        };
        table.push(row?.iter().skip(1).map(str::trim).map(price).collect::<Result<_, _>>()?);
    }
    let mut columns: Vec<usize> = (0..table.first().map_or(0, Vec::len)).collect();
    columns.sort_by_key(|&column| table.iter().filter(|row| row[column].is_none()).count());
    let columns = columns.get(..stocks).ok_or(format!("the model needs the prices of {stocks} stocks"))?;
    let prices: Vec<Vec<f64>> =
        table.iter().filter_map(|row| columns.iter().map(|&column| row[column]).collect()).collect();
    let pairs = prices.windows(2).flat_map(|days| days[0].iter().zip(&days[1]));
    Ok(pairs.map(|(before, after)| 100.0 * (after / before - 1.0)).collect())
}

fn summarise(name: &str, returns: &[f64]) {
    let mean = returns.iter().sum::<f64>() / returns.len() as f64;
    let variance = returns.iter().map(|day| (day - mean).powi(2)).sum::<f64>() / returns.len() as f64;
    println!("{name:13}  return {:4.1}% a year, volatility {:4.1}%", YEAR * mean, (YEAR * variance).sqrt());
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("name portfolio.l2o, or a solver that was trained from it")?;
    let mut solver = if path.ends_with(".l2o") { Model::from_file(&path)?.solver()? } else { Solver::load(&path)? };
    let mut options = Options::default();
    options.tolerance = 1e-4;
    solver.set_options(options)?;

    let [days, stocks] = solver.model().get("returns")?.shape()?[..] else {
        return Err("the parameter `returns` must have a row a day and a column a stock".into());
    };
    let history: Vec<f64> = match arguments.next() {
        Some(prices) => read_returns(&prices, stocks).map_err(|error| format!("{prices}: {error}"))?,
        None => solver.instances(&Samples::drawn(40, 1))?.iter().flat_map(|draw| &draw["returns"]).copied().collect(),
    };

    // No month's portfolio depends on another's, so all are solved as one batch.
    let months: Vec<&[f64]> = history.windows((days + MONTH) * stocks).step_by(MONTH * stocks).collect();
    if months.is_empty() {
        return Err(format!("a backtest needs more than {} days of prices", days + MONTH).into());
    }
    let pasts: Vec<f64> = months.iter().flat_map(|month| &month[..days * stocks]).copied().collect();
    let solutions = solver.solve_batch(&Samples::from_columns(months.len(), [("returns", &pasts[..])]))?;

    let (mut chosen, mut equal) = (Vec::new(), Vec::new());
    for (month, solution) in months.iter().zip(&solutions) {
        let weights = solution.value("w")?;
        for day in month[days * stocks..].chunks(stocks) {
            chosen.push(day.iter().zip(weights).map(|(gain, weight)| gain * weight).sum());
            equal.push(day.iter().sum::<f64>() / stocks as f64);
        }
    }
    let optimal = solutions.iter().filter(|solution| solution.status() == Status::Optimal).count();
    println!("{} months of {stocks} stocks, {optimal} solved to optimality", months.len());
    summarise("the model", &chosen);
    summarise("equal weights", &equal);
    Ok(())
}
