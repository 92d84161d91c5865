//! What a home battery saves in a year, if each day is planned with its usage, sun and prices known.
//!
//! Its arguments are `home_battery.l2o` or a solver that was trained from it, and then two hourly CSV files in
//! CityLearn's layout: a building's, and its prices. Without those files, the year is made up.

use std::error::Error;

use l2o::{Model, Options, Samples, Solver, Status};

const HOURS: usize = 24;
/// The panels' peak power in kW. The building's file gives their yield in W for each kW.
const PANELS: f64 = 4.0;

/// The numbers under a header, cut to whole days.
fn column(path: &str, name: &str) -> Result<Vec<f64>, Box<dyn Error>> {
    let mut reader = csv::Reader::from_path(path).map_err(|error| format!("{path}: {error}"))?;
    let at = reader.headers()?.iter().position(|own| own == name).ok_or(format!("{path} has no column {name}"))?;
    let mut values = Vec::new();
    for (line, row) in (2..).zip(reader.records()) {
        values.push(row?[at].trim().parse().map_err(|_| format!("{path}, line {line}: {name} is not a number"))?);
    }
    values.truncate(values.len() / HOURS * HOURS);
    Ok(values)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let path = arguments.first().ok_or("name home_battery.l2o, or a solver that was trained from it")?;
    let mut solver = if path.ends_with(".l2o") { Model::from_file(path)?.solver()? } else { Solver::load(path)? };
    let mut options = Options::default();
    options.tolerance = 1e-4;
    solver.set_options(options)?;

    let year = match &arguments[1..] {
        [] => Samples::drawn(365, 1),
        [building, prices] => {
            let (usage, price) = (column(building, "non_shiftable_load")?, column(prices, "electricity_pricing")?);
            let sun: Vec<f64> = column(building, "solar_generation")?.iter().map(|each| PANELS * each / 1e3).collect();
            Samples::from_columns(usage.len() / HOURS, [("usage", &usage[..]), ("sun", &sun), ("price", &price)])
        }
        _ => return Err("name both the building's file and the prices', or neither".into()),
    };

    let (mut without, mut with, mut optimal) = (0.0, 0.0, 0);
    for (day, plan) in solver.instances(&year)?.iter().zip(solver.solve_batch(&year)?) {
        let shortfall = day["usage"].iter().zip(&day["sun"]).map(|(usage, sun)| (usage - sun).max(0.0));
        without += shortfall.zip(&day["price"]).map(|(energy, price)| energy * price).sum::<f64>();
        with += plan.objective();
        optimal += usize::from(plan.status() == Status::Optimal);
    }
    println!("{} days, {optimal} solved to optimality", year.len());
    println!("without the battery  {without:.0}");
    println!("with it, and wear    {with:.0}");
    Ok(())
}
