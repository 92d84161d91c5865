//! The buses, generators or lines of a MATPOWER case, as a table in per-unit powers and radians.
//!
//! Buses are numbered by their row, from 0. Whatever is isolated or out of service is left out.

use std::collections::HashMap;
use std::path::Path;

use super::number::{parse_alone, refusal};
use super::source::Source;
use crate::error::{Error, Result, did_you_mean};
use crate::linalg::{Array, Shape};

const TABLES: [&str; 3] = ["buses", "generators", "lines"];
const REFERENCE_BUS: f64 = 3.0;
const ISOLATED_BUS: f64 = 4.0;
const POLYNOMIAL_COST: f64 = 2.0;

/// The file and the table that a path such as `case30.m:buses` names. Without a table, that is empty.
pub fn split(path: &Path) -> Option<(&Path, &str)> {
    let text = path.to_str()?;
    let (file, table) = text.rsplit_once(':').filter(|(file, _)| file.ends_with(".m")).unwrap_or((text, ""));
    file.ends_with(".m").then(|| (Path::new(file), table))
}

/// One row of a matrix, with its text.
struct Row<'a> {
    text: &'a str,
    values: Vec<f64>,
}

/// The rows that are assigned to a field of the case, each with at least `width` numbers.
fn field<'a>(source: &'a Source, name: &str, width: usize) -> Result<Vec<Row<'a>>> {
    let mut lines = source.text().lines().map(|line| line.split('%').next().unwrap_or_default());
    let assigned =
        |line: &'a str| line.split_once('=').filter(|(left, _)| left.trim().rsplit('.').next() == Some(name));
    let Some((_, first)) = lines.by_ref().find_map(assigned) else {
        return Err(source
            .error(format!("the case has no `{name}`"))
            .with_hint("it must be a MATPOWER case of version 2, with costs"));
    };
    let (is_matrix, mut rows) = (first.contains('['), Vec::new());
    for line in [first.trim_start().trim_start_matches('[')].into_iter().chain(lines) {
        for text in line.split(']').next().unwrap_or_default().split(';').map(str::trim).filter(|text| !text.is_empty())
        {
            let words = text.split([' ', '\t', ',']).filter(|word| !word.is_empty());
            let number = |word| {
                parse_alone(word).filter(|value| !value.is_nan()).ok_or_else(|| source.locate(word, refusal(word)))
            };
            let values = words.map(number).collect::<Result<Vec<_>>>()?;
            if values.len() < width {
                let error =
                    Error::new(format!("a row of `{name}` needs {width} numbers, and this has {}", values.len()));
                return Err(source.locate(text, error.with_hint("write each row on one line")));
            }
            rows.push(Row { text, values });
        }
        if !is_matrix || line.contains(']') {
            return Ok(rows);
        }
    }
    Err(source.error(format!("`{name}` does not end")).with_hint("the file may be cut short; copy it again"))
}

pub fn read(source: &Source, table: &str) -> Result<Array> {
    let base =
        field(source, "baseMVA", 1)?.first().map(|row| row.values[0]).filter(|base| base.is_normal() && *base > 0.0);
    let base = base.ok_or_else(|| source.error("`baseMVA` is not a positive number").with_hint("100 is usual"))?;
    let buses = field(source, "bus", 13)?;
    let connected = || buses.iter().map(|bus| &bus.values).filter(|bus| bus[1] != ISOLATED_BUS);
    let mut places: HashMap<u64, Option<f64>> = buses.iter().map(|bus| (bus.values[0].to_bits(), None)).collect();
    places.extend(connected().enumerate().map(|(place, bus)| (bus[0].to_bits(), Some(place as f64))));
    let place = |row: &Row, column: usize| {
        let error = || Error::new(format!("there is no bus {}", row.values[column])).with_hint("list it in `bus`");
        places.get(&row.values[column].to_bits()).copied().ok_or_else(|| source.locate(row.text, error()))
    };

    let (mut values, width) = (
        Vec::new(),
        match table {
            "buses" => 7,
            "generators" => 8,
            _ => 10,
        },
    );
    match table {
        "buses" => {
            let reference = connected().position(|bus| bus[1] == REFERENCE_BUS).unwrap_or(0);
            for (k, bus) in connected().enumerate() {
                values.extend(bus[2..6].iter().map(|power| power / base).chain([
                    bus[12],
                    bus[11],
                    f64::from(k == reference),
                ]));
            }
        }
        "generators" => {
            let (generators, costs) = (field(source, "gen", 10)?, field(source, "gencost", 4)?);
            if costs.len() != generators.len() {
                let error =
                    source.error(format!("there are {} costs for {} generators", costs.len(), generators.len()));
                return Err(error.with_hint("give one for each, on its real power"));
            }
            for (generator, cost) in generators.iter().zip(&costs).filter(|(generator, _)| generator.values[7] > 0.0) {
                let Some(bus) = place(generator, 0)? else { continue };
                values.push(bus);
                values.extend([9, 8, 4, 3].map(|column| generator.values[column] / base));
                values.extend(quadratic_cost(source, cost, base)?);
            }
        }
        "lines" => {
            for line in field(source, "branch", 11)?.iter().filter(|line| line.values[10] > 0.0) {
                let (Some(from), Some(to), own) = (place(line, 0)?, place(line, 1)?, &line.values) else { continue };
                // Zero stands for no rating, for no transformer, and at both ends for no limit on the angle.
                let (rating, tap) = (
                    if own[5] == 0.0 { f64::INFINITY } else { own[5] / base },
                    if own[8] == 0.0 { 1.0 } else { own[8] },
                );
                let angles = own.get(11..13).filter(|angles| *angles != [0.0; 2]).unwrap_or(&[-360.0, 360.0]);
                let limit = |&degrees: &f64| {
                    if degrees.abs() >= 360.0 { degrees * f64::INFINITY } else { degrees.to_radians() }
                };
                values.extend(
                    [from, to, own[2], own[3], own[4], rating, tap, own[9].to_radians()]
                        .into_iter()
                        .chain(angles.iter().map(limit)),
                );
            }
        }
        _ => {
            let hint = did_you_mean(table, TABLES)
                .unwrap_or("write `:buses`, `:generators` or `:lines` after the file's name".into());
            return Err(source.error("a MATPOWER case holds three tables, and none of them is named").with_hint(hint));
        }
    }
    Ok(Array::new(Shape::Matrix(values.len() / width, width), values))
}

/// The factors on `P²`, `P` and 1, for `P` per unit.
fn quadratic_cost(source: &Source, Row { text, values }: &Row, base: f64) -> Result<[f64; 3]> {
    let factors =
        values[4..].get(..values[3] as usize).filter(|factors| values[0] == POLYNOMIAL_COST && factors.len() <= 3);
    let error = || Error::new("this cost is not a polynomial of degree at most 2").with_hint("fit a quadratic to it");
    let mut rising = factors.ok_or_else(|| source.locate(text, error()))?.iter().rev();
    let [constant, linear, quadratic] = [1.0, base, base * base].map(|unit| unit * rising.next().unwrap_or(&0.0));
    Ok([quadratic, linear, constant])
}
