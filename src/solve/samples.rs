//! Instances of a model: drawn, read or given.

mod feed;

use std::path::Path;
use std::sync::Arc;

pub use feed::{Feed, Parameters};

use crate::data::{self, Field, Reading, Table};
use crate::error::Result;
use crate::model::Model;

/// Instances of a model. A parameter that they leave out takes the solver's value, or else its default.
///
/// ```
/// # let mut solver = l2o::Model::from_file("examples/cart.l2o")?.solver()?;
/// let given = l2o::Samples::from_columns(2, [("x0", &[1.0, 0.0, 0.3, -0.2][..])]);
/// assert_eq!(solver.solve_batch(&given)?.len(), 2);
/// assert_eq!(solver.solve_batch(&l2o::Samples::drawn(100, 0))?.len(), 100);
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Samples {
    source: Source,
    count: usize,
}

#[derive(Clone, Debug)]
enum Source {
    /// Each instance has a random stream of its own, so it can be drawn when it is needed.
    Drawn {
        purpose: &'static str,
        seed: u64,
    },
    Table {
        names: Vec<String>,
        table: Arc<Table>,
    },
    Columns(Vec<(String, Arc<[f64]>)>),
}

impl Samples {
    /// Draws from the model's distributions. The same seed gives the same instances on every machine.
    ///
    /// A parameter that has a distribution is drawn even if it was [set](crate::Solver::set). To pin it, give its value
    /// to [`Model::from_file_with`].
    pub fn drawn(count: usize, seed: u64) -> Self {
        Self::drawn_for("sample", count, seed)
    }

    /// Draws for different purposes are independent, whatever their seeds.
    pub(crate) fn drawn_for(purpose: &'static str, count: usize, seed: u64) -> Self {
        Self { source: Source::Drawn { purpose, seed }, count }
    }

    /// Reads a CSV, JSON, JSON Lines or `.npz` file.
    pub fn from_file(path: impl AsRef<Path>, model: &Model) -> Result<Self> {
        let fields: Vec<Field> =
            model.parameters.iter().map(|own| Field { name: own.name.clone(), shape: own.node.shape }).collect();
        let table = data::read_instances(path.as_ref(), &fields)?;
        Ok(Self {
            count: table.count,
            source: Source::Table {
                names: fields.into_iter().map(|field| field.name).collect(),
                table: Arc::new(table),
            },
        })
    }

    /// Takes, for each named parameter, its entries in one instance after another.
    pub fn from_columns<'a>(count: usize, columns: impl IntoIterator<Item = (&'a str, &'a [f64])>) -> Self {
        Self {
            source: Source::Columns(
                columns.into_iter().map(|(name, values)| (name.to_owned(), values.into())).collect(),
            ),
            count,
        }
    }

    /// The number of instances.
    pub fn len(&self) -> usize {
        self.count
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub(crate) fn is_drawn(&self) -> bool {
        matches!(self.source, Source::Drawn { .. })
    }

    /// How their file was read, if they come from one.
    pub(crate) fn reading(&self) -> Option<&Reading> {
        if let Source::Table { table, .. } = &self.source { Some(&table.reading) } else { None }
    }

    fn describe(&self, index: usize) -> String {
        match &self.source {
            Source::Table { table, .. } => table.describe(index),
            _ => format!("instance {}", index + 1),
        }
    }
}
