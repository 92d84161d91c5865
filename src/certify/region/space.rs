//! The box of parameters.

use std::collections::BTreeMap;

use crate::error::{Error, Result};
use crate::model::{Declaration, Interval, Model, support};
use crate::solve::Solver;
use crate::words::number;

/// The entries of a parameter that are written out in a statement.
const SHOWN: usize = 4;

/// The least and the greatest values of a parameter such as `x0`, or of an entry such as `x0[1]`. One number serves all entries.
pub type Ranges = BTreeMap<String, [Vec<f64>; 2]>;

/// A point in it is given by the place of each varying entry, from 0 to 1.
#[derive(Clone, Debug)]
pub struct Space {
    /// Of every entry of the parameters.
    pub intervals: Vec<Interval>,
    pub varying: Vec<usize>,
}

/// What the user has asked for, entry by entry.
pub fn given_intervals(model: &Model, ranges: &Ranges) -> Result<Vec<Option<Interval>>> {
    let mut intervals = vec![None; model.parameter_len()];
    // A parameter's name sorts before those of its entries, which thus override it.
    for (name, ends) in ranges {
        let parameter = &model.parameters[model.find_parameter(name.split('[').next().unwrap_or(name).trim())?];
        let entries = entries_named(parameter, name)?;
        if ends.iter().any(|end| end.len() != 1 && end.len() != entries.len()) {
            return Err(Error::new(format!("this range does not fit `{name}`"))
                .with_hint(format!("give each end as one number, or as {} row by row", entries.len())));
        }
        for (k, entry) in entries.enumerate() {
            let [low, high] = ends.each_ref().map(|end| end[k % end.len()]);
            if !(low <= high && (high - low).is_finite()) {
                return Err(Error::new(format!("`{name}` cannot range from {} to {}", number(low), number(high)))
                    .with_hint("give ends that are a finite way apart, with the lower one first"));
            }
            intervals[entry] = Some([low, high]);
        }
    }
    Ok(intervals)
}

fn entries_named(parameter: &Declaration, name: &str) -> Result<std::ops::Range<usize>> {
    let Declaration { node, range, .. } = parameter;
    let written: String = name.split_whitespace().collect();
    if written == parameter.name {
        return Ok(range.clone());
    }
    let found = (0..range.len()).find(|&at| node.shape.entry_name(&parameter.name, at) == written);
    found.map(|at| range.start + at..range.start + at + 1).ok_or_else(|| {
        Error::new(format!("`{name}` is not an entry of `{}`, which has the shape {}", parameter.name, node.shape))
            .with_hint(format!(
                "name the parameter, or an entry such as `{}`",
                node.shape.entry_name(&parameter.name, 0)
            ))
    })
}

impl Space {
    /// An entry that is not `given` has the range of its uniform draw, or else its one value. As with samples, an earlier
    /// [`Solver::set`] does not narrow a draw.
    pub fn new(solver: &Solver, given: &[Option<Interval>]) -> Result<Self> {
        let mut intervals = Vec::new();
        for (parameter, &is_set) in solver.model().parameters.iter().zip(&solver.parameters.is_set) {
            let value = || solver.parameters.values[parameter.range.clone()].iter().map(|&own| [own; 2]).collect();
            let drawn = parameter.draw.as_ref().and_then(support);
            let usual = drawn.or_else(|| is_set.then(value)).or_else(|| support(parameter.default.as_ref()?));
            let entry = |(k, given): (usize, &Option<Interval>)| given.or_else(|| Some(usual.as_ref()?[k]));
            let own: Option<Vec<Interval>> = given[parameter.range.clone()].iter().enumerate().map(entry).collect();
            let own = own.ok_or_else(|| {
                Error::new(format!(
                    "`{}` has neither a uniform draw between constant ends nor one value of its own",
                    parameter.name
                ))
                .with_hint(format!("give it --range {0}=LOW:HIGH, or --set {0}=VALUE", parameter.name))
            })?;
            check(parameter, &own)?;
            intervals.extend(own);
        }
        if intervals.is_empty() {
            return Err(Error::new("the model has no parameters").with_hint("`l2o solve` answers its one instance"));
        }
        Ok(Self::of(intervals))
    }

    pub fn of(intervals: Vec<Interval>) -> Self {
        let varying = (0..intervals.len()).filter(|&entry| intervals[entry][0] < intervals[entry][1]).collect();
        Self { intervals, varying }
    }

    pub fn dimension(&self) -> usize {
        self.varying.len()
    }

    /// All parameters at a point. Its ends are met exactly.
    pub fn at(&self, place: &[f64]) -> Vec<f64> {
        let mut parameters: Vec<f64> = self.intervals.iter().map(|[low, _]| *low).collect();
        for (&entry, share) in self.varying.iter().zip(place) {
            let [low, high] = self.intervals[entry];
            parameters[entry] = ((1.0 - share) * low + share * high).clamp(low, high);
        }
        parameters
    }

    pub fn middle(&self) -> Vec<f64> {
        self.at(&vec![0.5; self.dimension()])
    }

    /// Such as `x0 from -1 to 1, price = 2`.
    pub fn describe(&self, model: &Model) -> String {
        let describe = |parameter: &Declaration| {
            let own = &self.intervals[parameter.range.clone()];
            let [low, high] = [0, 1].map(|side| listed(&own.iter().map(|ends| ends[side]).collect::<Vec<_>>()));
            match own.iter().all(|[low, high]| low == high) {
                true => format!("{} = {low}", parameter.name),
                false => format!("{} from {low} to {high}", parameter.name),
            }
        };
        model.parameters.iter().map(describe).collect::<Vec<_>>().join(", ")
    }
}

fn check(parameter: &Declaration, intervals: &[Interval]) -> Result<()> {
    if parameter.attribute.is_some_and(|own| own.is_symmetric()) && intervals.iter().any(|[low, high]| low < high) {
        return Err(Error::new(format!("the entries of the symmetric `{}` cannot vary on their own", parameter.name))
            .with_hint(format!("give it one value with --set {}=VALUE", parameter.name)));
    }
    (0..2).try_for_each(|side| parameter.check(&intervals.iter().map(|ends| ends[side]).collect::<Vec<_>>()))
}

/// One number if all are the same, and cut short if there are many.
pub fn listed(values: &[f64]) -> String {
    let first: Vec<String> = values.iter().take(SHOWN).map(|&value| number(value)).collect();
    match values {
        [only, rest @ ..] if rest.iter().all(|other| other == only) => number(*only),
        _ => format!("[{}{}]", first.join(", "), if values.len() > SHOWN { ", …" } else { "" }),
    }
}
