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
    let is_field = |target: &str| target.trim().rsplit('.').next() == Some(name);
    let sets_it = |line: &&str| line.split_once('=').and_then(|(left, _)| left.split('(').next()).is_some_and(is_field);
    if let Some(again) = lines.clone().filter(sets_it).nth(1) {
        let error = Error::new(format!("`{name}` is set again by code, which is not run"));
        return Err(source.locate(again, error.with_hint("write plain tables with MATPOWER's `savecase`")));
    }
    let assigned = |line: &'a str| line.split_once('=').filter(|(left, _)| is_field(left));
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
            // Each cost says its own length.
            let usual = rows.first().filter(|_| name != "gencost").map(|first: &Row| first.values.len());
            if values.len() < width || usual.is_some_and(|usual| usual != values.len()) {
                let (needed, given) = (usual.unwrap_or(width), values.len());
                let error = Error::new(format!("a row of `{name}` needs {needed} numbers, and this has {given}"));
                return Err(source.locate(text, error.with_hint("write each row whole, on one line")));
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
    let complaint = match table {
        "buses" => return Ok(matrix(Case::new(source)?.buses())),
        "generators" => return Case::new(source)?.generators().map(matrix),
        "lines" => return Case::new(source)?.lines().map(matrix),
        "" => "a MATPOWER case holds three tables, and none of them is named".to_owned(),
        _ => format!("there is no table `{table}`"),
    };
    let hint = "write `:buses`, `:generators` or `:lines` after the file's name";
    Err(source.error(complaint).with_hint(did_you_mean(table, TABLES).unwrap_or(hint.into())))
}

fn matrix<const N: usize>(rows: Vec<[f64; N]>) -> Array {
    Array::new(Shape::Matrix(rows.len(), N), rows.into_flattened())
}

struct Case<'a> {
    source: &'a Source,
    /// The power that is 1 per unit.
    base: f64,
    connected: Vec<Vec<f64>>,
    /// By the bits of a bus's number: its row, unless it is isolated.
    places: HashMap<u64, Option<f64>>,
}

impl<'a> Case<'a> {
    fn new(source: &'a Source) -> Result<Self> {
        let base = field(source, "baseMVA", 1)?.first().map_or(0.0, |row| row.values[0]);
        if !(base.is_normal() && base > 0.0) {
            return Err(source.error("`baseMVA` is not a positive number").with_hint("100 is usual"));
        }
        if let Some(line) = field(source, "dcline", 3).unwrap_or_default().iter().find(|line| line.values[2] > 0.0) {
            let error = Error::new("the tables have no place for a DC line");
            return Err(source.locate(line.text, error.with_hint("replace it by a generator at each end")));
        }
        let (mut connected, mut places) = (Vec::new(), HashMap::new());
        for Row { text, values } in field(source, "bus", 13)? {
            let place = (values[1] != ISOLATED_BUS).then_some(connected.len() as f64);
            if places.insert(values[0].to_bits(), place).is_some() {
                let error = Error::new(format!("there already is a bus {}", values[0]));
                return Err(source.locate(text, error.with_hint("give each its own number")));
            }
            connected.extend(place.map(|_| values));
        }
        Ok(Self { source, base, connected, places })
    }

    /// Of the bus that a row names in this column.
    fn place(&self, row: &Row, column: usize) -> Result<Option<f64>> {
        let number = row.values[column];
        let error = || Error::new(format!("there is no bus {number}")).with_hint("list it in `bus`");
        self.places.get(&number.to_bits()).copied().ok_or_else(|| self.source.locate(row.text, error()))
    }

    fn buses(&self) -> Vec<[f64; 7]> {
        let reference = self.connected.iter().position(|bus| bus[1] == REFERENCE_BUS).unwrap_or(0);
        let row = |(k, bus): (usize, &Vec<f64>)| {
            let [p, q, g, b] = [2, 3, 4, 5].map(|column| bus[column] / self.base);
            [p, q, g, b, bus[12], bus[11], f64::from(k == reference)]
        };
        self.connected.iter().enumerate().map(row).collect()
    }

    fn generators(&self) -> Result<Vec<[f64; 8]>> {
        let (generators, costs) = (field(self.source, "gen", 10)?, field(self.source, "gencost", 4)?);
        if costs.len() != generators.len() {
            let error =
                self.source.error(format!("there are {} costs for {} generators", costs.len(), generators.len()));
            return Err(error.with_hint("give one for each, on its real power"));
        }
        let mut rows = Vec::new();
        for (generator, cost) in generators.iter().zip(&costs).filter(|(generator, _)| generator.values[7] > 0.0) {
            let Some(bus) = self.place(generator, 0)? else { continue };
            let [least_p, most_p, least_q, most_q] = [9, 8, 4, 3].map(|column| generator.values[column] / self.base);
            let [quadratic, linear, constant] = quadratic_cost(self.source, cost, self.base)?;
            rows.push([bus, least_p, most_p, least_q, most_q, quadratic, linear, constant]);
        }
        Ok(rows)
    }

    fn lines(&self) -> Result<Vec<[f64; 10]>> {
        let mut rows = Vec::new();
        for line in field(self.source, "branch", 11)?.iter().filter(|line| line.values[10] > 0.0) {
            let (Some(from), Some(to)) = (self.place(line, 0)?, self.place(line, 1)?) else { continue };
            let own = &line.values;
            // Zero stands for no rating, for no transformer, and at both ends for no limit on the angle.
            let rating = if own[5] == 0.0 { f64::INFINITY } else { own[5] / self.base };
            let tap = if own[8] == 0.0 { 1.0 } else { own[8] };
            let angles = own.get(11..13).filter(|angles| *angles != [0.0; 2]).unwrap_or(&[-360.0, 360.0]);
            let limit =
                |degrees: f64| if degrees.abs() >= 360.0 { degrees * f64::INFINITY } else { degrees.to_radians() };
            rows.push([
                from,
                to,
                own[2],
                own[3],
                own[4],
                rating,
                tap,
                own[9].to_radians(),
                limit(angles[0]),
                limit(angles[1]),
            ]);
        }
        Ok(rows)
    }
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
