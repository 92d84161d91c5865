//! `load("file", columns = …, header = …, decimal = …)`

use super::scope::Scope;
use super::solver_block::flag;
use super::syntax::{Call, Kind, Syntax};
use crate::data::{self, TableLayout};
use crate::error::{Error, Result, Span, did_you_mean};
use crate::linalg::Shape;
use crate::model::arguments::{constant_entries, size};
use crate::model::{Node, Ref};

const OPTIONS: [&str; 3] = ["columns", "header", "decimal"];
const EXAMPLE: &str = r#"write `load("data.csv")`, or `load("data.csv", columns = ["a", "b"], header = true)`"#;

fn text(syntax: &Syntax) -> Option<&str> {
    matches!(syntax.kind, Kind::Text).then(|| syntax.span.as_str().trim_matches('"'))
}

impl Scope {
    pub(super) fn load(&mut self, call: &Call) -> Result<Ref> {
        let misused = || Error::new("`load` takes one file name in quotes, and then named options").with_hint(EXAMPLE);
        let [(None, file), options @ ..] = call.arguments.as_slice() else { return Err(misused()) };
        let path = text(file).filter(|_| call.loops.is_empty()).ok_or_else(misused)?;
        let mut layout = TableLayout::default();
        let mut given = Vec::new();
        for (label, value) in options {
            let label = label.as_ref().ok_or_else(|| misused().at(&value.span))?;
            if given.contains(&label.as_str()) {
                return Err(Error::new(format!("`{}` is given twice", label.as_str())).with_hint("keep one").at(label));
            }
            given.push(label.as_str());
            layout = self.with_option(layout, label, value).map_err(|error| error.at(&value.span))?;
        }

        // No path holds a quote, so a key with options is never another file's.
        let key = if layout.is_silent() { path.to_owned() } else { format!("\"{path}\"{layout}") };
        if let Some(known) = self.files.get(&key) {
            return Ok(known.clone());
        }
        let absent = || Error::new(format!("the saved solver does not hold {key}")).with_hint("train it again");
        let (value, reading) = data::load(&self.folder.as_ref().ok_or_else(absent)?.join(path), &layout)?;
        let node = Node::constant(value)?;
        self.files.insert(key, node.clone());
        self.readings.push(reading);
        Ok(node)
    }

    fn with_option(&mut self, layout: TableLayout, label: &Span, value: &Syntax) -> Result<TableLayout> {
        match label.as_str() {
            "columns" => self.with_columns(layout, value),
            "header" => Ok(layout.header(flag(value)?)),
            // The layout refuses any other character.
            "decimal" => Ok(layout.decimal(text(value).and_then(|mark| mark.parse().ok()).unwrap_or_default())),
            other => {
                let hint = did_you_mean(other, OPTIONS).unwrap_or(format!("its options are {}", OPTIONS.join(", ")));
                Err(Error::new(format!("`load` has no option `{other}`")).with_hint(hint).at(label))
            }
        }
    }

    fn with_columns(&mut self, layout: TableLayout, value: &Syntax) -> Result<TableLayout> {
        let items = match &value.kind {
            Kind::List(items) => items.as_slice(),
            _ => std::slice::from_ref(value),
        };
        if let Some(names) = items.iter().map(text).collect::<Option<Vec<_>>>() {
            return Ok(layout.columns(names));
        }
        let hint = r#"write `columns = ["a", "b"]`, or by position `columns = [0, 2]`"#;
        let misused = || Error::new("`columns` is a list of names in quotes, or one of positions").with_hint(hint);
        if items.iter().any(|item| text(item).is_some()) {
            return Err(misused());
        }
        let node = self.evaluate(value).map_err(|error| error.with_hint(hint))?;
        if let Shape::Matrix(..) = node.shape {
            return Err(misused());
        }
        let positions = constant_entries(&node, "a position")?.into_iter().map(|entry| size(entry, "a position"));
        Ok(layout.columns_at(positions.collect::<Result<Vec<_>>>()?))
    }
}
