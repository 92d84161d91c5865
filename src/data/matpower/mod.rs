//! The buses, generators or lines of a MATPOWER case, as a table in per-unit powers and radians.
//!
//! Buses are numbered by their row, from 0. Whatever is isolated or out of service is left out.

mod omissions;
mod script;

use std::collections::HashMap;
use std::path::Path;

use self::script::{Row, Script};
use super::reading::Reading;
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
    let is_case = |file: &str| file.ends_with(".m") || file.ends_with(".M");
    let (file, table) = text.rsplit_once(':').filter(|(file, _)| is_case(file)).unwrap_or((text, ""));
    is_case(file).then(|| (Path::new(file), table))
}

pub fn read(source: &Source, table: &str, reading: &mut Reading) -> Result<Array> {
    if !TABLES.contains(&table) {
        return Err(no_table(source, table));
    }
    let case = Case::new(source)?;
    let (array, field, one, several) = match table {
        "buses" => (matrix(case.buses()?), "bus", "isolated bus", "isolated buses"),
        "generators" => (matrix(case.generators()?), "gen", "idle generator", "idle generators"),
        _ => (matrix(case.lines()?), "branch", "idle line", "idle lines"),
    };
    reading.skip_several(case.script.matrix(field, 0)?.len() - array.shape.as_matrix().0, one, several);
    reading.skipped.extend(case.unread.iter().map(|field| format!("field `{field}` (not used)")));
    Ok(array)
}

fn no_table(source: &Source, table: &str) -> Error {
    let complaint = match table {
        "" => "a MATPOWER case holds three tables, and none of them is named".to_owned(),
        _ => format!("there is no table `{table}`"),
    };
    let hint = "write `:buses`, `:generators` or `:lines` after the file's name";
    source.error(complaint).with_hint(did_you_mean(table, TABLES).unwrap_or(hint.into()))
}

fn matrix<const N: usize>(rows: Vec<[f64; N]>) -> Array {
    Array::new(Shape::Matrix(rows.len(), N), rows.into_flattened())
}

struct Case<'a> {
    source: &'a Source,
    script: Script<'a>,
    /// The fields that have no bearing on the problem.
    unread: Vec<&'a str>,
    /// The power that is 1 per unit.
    base: f64,
    connected: Vec<Row<'a>>,
    /// By the bits of a bus's number: its row, unless it is isolated.
    places: HashMap<u64, Option<f64>>,
}

impl<'a> Case<'a> {
    fn new(source: &'a Source) -> Result<Self> {
        let script = Script::new(source)?;
        let base = script.matrix("baseMVA", 1)?.first().map_or(0.0, |row| row.values[0]);
        if !(base.is_normal() && base > 0.0) {
            return Err(source.error("`baseMVA` is not a positive number").with_hint("100 is usual"));
        }
        let unread = omissions::check_fields(source, &script)?;
        omissions::check_dc_lines(source, &script)?;
        let mut connected = Vec::new();
        let mut places = HashMap::new();
        for Row { text, values } in script.matrix("bus", 13)? {
            let place = (values[1] != ISOLATED_BUS).then_some(connected.len() as f64);
            if places.insert(values[0].to_bits(), place).is_some() {
                let error = Error::new(format!("there already is a bus {}", values[0]));
                return Err(source.locate(text, error.with_hint("give each its own number")));
            }
            connected.extend(place.map(|_| Row { text, values }));
        }
        Ok(Self { source, script, unread, base, connected, places })
    }

    /// Of the bus that a row names in this column.
    fn place(&self, row: &Row, column: usize) -> Result<Option<f64>> {
        let number = row.values[column];
        let error = || Error::new(format!("there is no bus {number}")).with_hint("list it in `bus`");
        self.places.get(&number.to_bits()).copied().ok_or_else(|| self.source.locate(row.text, error()))
    }

    /// Each island may have a reference of its own, whose angle is then free.
    fn reference(&self) -> Result<usize> {
        let is_reference = |&bus: &usize| self.connected[bus].values[1] == REFERENCE_BUS;
        let references: Vec<usize> = (0..self.connected.len()).filter(is_reference).collect();
        if let [_, second, ..] = references[..] {
            let ends = self.lines()?.into_iter().map(|line| [line[0] as usize, line[1] as usize]);
            if omissions::are_joined(&references, self.connected.len(), ends) {
                let error = Error::new("the tables have no place for two reference buses in one island");
                return Err(self.source.locate(self.connected[second].text, error.with_hint("give one the type 2")));
            }
        }
        Ok(references.first().copied().unwrap_or(0))
    }

    fn buses(&self) -> Result<Vec<[f64; 7]>> {
        let reference = self.reference()?;
        let row = |(k, Row { values: bus, .. }): (usize, &Row)| {
            let [p, q, g, b] = [2, 3, 4, 5].map(|column| bus[column] / self.base);
            [p, q, g, b, bus[12], bus[11], f64::from(k == reference)]
        };
        Ok(self.connected.iter().enumerate().map(row).collect())
    }

    fn generators(&self) -> Result<Vec<[f64; 8]>> {
        let generators = self.script.matrix("gen", 10)?;
        let costs = self.script.matrix("gencost", 4)?;
        if costs.len() != generators.len() {
            let error =
                self.source.error(format!("there are {} costs for {} generators", costs.len(), generators.len()));
            return Err(error.with_hint("give one for each, on its real power"));
        }
        let mut rows = Vec::new();
        for (generator, cost) in generators.iter().zip(&costs).filter(|(generator, _)| generator.values[7] > 0.0) {
            let Some(bus) = self.place(generator, 0)? else { continue };
            omissions::check_generator(self.source, generator)?;
            let [least_p, most_p, least_q, most_q] = [9, 8, 4, 3].map(|column| generator.values[column] / self.base);
            let [quadratic, linear, constant] = quadratic_cost(self.source, cost, self.base)?;
            rows.push([bus, least_p, most_p, least_q, most_q, quadratic, linear, constant]);
        }
        Ok(rows)
    }

    fn lines(&self) -> Result<Vec<[f64; 10]>> {
        let mut rows = Vec::new();
        for line in self.script.matrix("branch", 11)?.iter().filter(|line| line.values[10] > 0.0) {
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
    let is_quadratic = values[0] == POLYNOMIAL_COST && [0.0, 1.0, 2.0, 3.0].contains(&values[3]);
    let factors = values[4..].get(..values[3] as usize).filter(|_| is_quadratic);
    let error = || Error::new("this cost is not a polynomial of degree at most 2").with_hint("fit a quadratic to it");
    let mut rising = factors.ok_or_else(|| source.locate(text, error()))?.iter().rev();
    let [constant, linear, quadratic] = [1.0, base, base * base].map(|unit| unit * rising.next().unwrap_or(&0.0));
    Ok([quadratic, linear, constant])
}
