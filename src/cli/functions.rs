//! `l2o functions`

use std::io::Write;
use std::process::ExitCode;

use serde_json::json;

use super::Outcome;
use super::output::table;
use crate::model::library::{FUNCTIONS, Function};

pub fn run(as_json: bool, out: &mut dyn Write) -> Outcome {
    let call = |function: &Function| format!("{}({})", function.name, function.signature);
    for (kind, functions) in FUNCTIONS {
        if as_json {
            for own in *functions {
                writeln!(
                    out,
                    "{}",
                    json!({ "name": own.name, "kind": kind, "call": call(own), "meaning": own.meaning })
                )?;
            }
        } else {
            let rows = functions.iter().map(|own| vec![format!("  {}", call(own)), own.meaning.to_owned()]);
            writeln!(out, "{kind}")?;
            table(out, &rows.collect::<Vec<_>>())?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
