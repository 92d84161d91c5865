//! Arrays and tables for a terminal.

use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub use crate::words::{count, number, time};

/// An array on one line, cut short if it is long.
pub fn array(dims: &[usize], values: &[f64]) -> String {
    const SHOWN: usize = 12;
    let list = |values: &[f64]| values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(", ");
    match dims {
        [] => list(values),
        _ if values.len() > SHOWN => format!("[{}, …]  shape {dims:?}", list(&values[..SHOWN / 2])),
        [rows, inner @ ..] if !inner.is_empty() && !values.is_empty() => {
            format!(
                "[{}]",
                values.chunks(values.len() / rows).map(|row| array(inner, row)).collect::<Vec<_>>().join(", ")
            )
        }
        _ => format!("[{}]", list(values)),
    }
}

/// Rows in aligned columns.
pub fn table(out: &mut dyn Write, rows: &[Vec<String>]) -> io::Result<()> {
    let width = |column: usize| {
        rows.iter().filter(|row| column + 1 < row.len()).map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    rows.iter().try_for_each(|row| {
        let line: Vec<String> = row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:width$}")).collect();
        writeln!(out, "{}", line.join("  ").trim_end())
    })
}

/// Shows the stage of some long work on a terminal, until it is dropped.
pub struct Bar(ProgressBar);

impl Bar {
    const LENGTH: f64 = 1000.0;

    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{prefix:28} {bar:30} {percent:>3}% {elapsed:>4} {msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Self(ProgressBar::new(Self::LENGTH as u64).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    pub fn show(&self, stage: &str, done: f64, loss: Option<f64>) {
        let position = (done * Self::LENGTH) as u64;
        if self.0.prefix() != stage || self.0.position() != position {
            self.0.set_prefix(stage.to_owned());
            self.0.set_message(loss.map_or(String::new(), |loss| format!("loss {}", number(loss))));
            self.0.set_position(position);
        }
    }
}

/// Says so if a solver is used at another tolerance than it was trained for.
pub fn warn_of_tolerance(solver: &crate::Solver) {
    let used = solver.options().tolerance;
    if let Some(trained) = solver.trained_tolerance().filter(|&trained| trained != used) {
        let note = format!(
            "this solver was trained for --tol {trained:e}; at {used:e} it is as accurate as asked, but may gain less"
        );
        // A closed pipe is no reason to end the solve.
        let _ = writeln!(io::stderr(), "note: {note}");
    }
}
