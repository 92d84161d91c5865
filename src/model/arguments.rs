//! The arguments of a call, matched to a function's signature and read as what it needs.

use super::build::whole_number;
use super::node::{Node, Ref};
use crate::error::{Error, Result, did_you_mean};
use crate::limits;
use crate::linalg::Shape;

pub struct Arguments {
    pub function: &'static str,
    /// As in `x, k = 1, axis = 0`; a last `…` takes any number more.
    signature: &'static str,
    values: Vec<Option<Ref>>,
}

impl Arguments {
    pub fn bind(
        function: &'static str,
        signature: &'static str,
        positional: Vec<Ref>,
        named: Vec<(&str, Ref)>,
    ) -> Result<Self> {
        let mut bound = Self { function, signature, values: positional.into_iter().map(Some).collect() };
        let given = bound.values.len();
        let most = bound.names().count();
        if given > most && !signature.ends_with('…') {
            return Err(bound.misuse(format!("takes at most {most} arguments, but has {given}")));
        }
        bound.values.resize(given.max(most), None);
        for (name, value) in named {
            let Some(place) = bound.names().position(|known| known == name) else {
                let error = bound.misuse(format!("has no argument `{name}`"));
                return Err(match did_you_mean(name, bound.names()) {
                    Some(hint) => error.with_hint(hint),
                    None => error,
                });
            };
            if bound.values[place].replace(value).is_some() {
                return Err(bound.misuse(format!("is given `{name}` twice")));
            }
        }
        let is_missing = |(part, value): &(&str, &Option<Ref>)| value.is_none() && !part.contains(['=', '…']);
        match signature.split(", ").zip(&bound.values).find(is_missing) {
            Some((name, _)) => Err(bound.misuse(format!("needs its argument `{name}`"))),
            None => Ok(bound),
        }
    }

    fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        self.signature.split(", ").filter(|part| *part != "…").map(|part| part.split(' ').next().unwrap_or(part))
    }

    fn role(&self, k: usize) -> String {
        format!("`{}` of `{}`", self.names().nth(k).unwrap_or("the argument"), self.function)
    }

    /// An error that shows the signature.
    pub fn misuse(&self, problem: String) -> Error {
        Error::new(format!("`{}` {problem}", self.function))
            .with_hint(format!("write `{}({})`", self.function, self.signature))
    }

    pub fn optional(&self, k: usize) -> Option<Ref> {
        self.values[k].clone()
    }

    /// An argument that the signature requires.
    pub fn get(&self, k: usize) -> Ref {
        self.optional(k).expect("binding found every required argument")
    }

    pub fn get_or(&self, k: usize, default: f64) -> Result<Ref> {
        self.optional(k).map_or_else(|| Node::number(default), Ok)
    }

    pub fn all(&self) -> Vec<Ref> {
        self.values.iter().flatten().cloned().collect()
    }

    /// An argument with at least one entry.
    pub fn filled(&self, k: usize) -> Result<Ref> {
        Some(self.get(k)).filter(|arg| arg.len() > 0).ok_or_else(|| {
            Error::new(format!("`{}` of no entries has no value", self.function))
                .with_hint("check the sizes and slices")
        })
    }

    pub fn number(&self, k: usize) -> Result<Option<f64>> {
        self.optional(k).map(|arg| constant_number(&arg, &self.role(k))).transpose()
    }

    pub fn integer(&self, k: usize) -> Result<Option<i64>> {
        self.number(k)?.map(|value| whole_number(value, &self.role(k))).transpose()
    }

    pub fn size(&self, k: usize) -> Result<Option<usize>> {
        self.number(k)?.map(|value| size(value, &self.role(k))).transpose()
    }

    /// A list of sizes, such as `[2, 3]`.
    pub fn shape(&self, k: usize) -> Result<Option<Shape>> {
        let Some(arg) = self.optional(k) else { return Ok(None) };
        let dims = constant_entries(&arg, &self.role(k))?
            .iter()
            .map(|&value| size(value, "a size"))
            .collect::<Result<Vec<_>>>()?;
        Shape::from_dims(&dims).map(Some)
    }

    /// A matrix that is small enough to decompose, with its rows and columns.
    pub fn matrix(&self, k: usize) -> Result<(Ref, usize, usize)> {
        match (self.filled(k)?, self.get(k).shape) {
            (arg, Shape::Matrix(rows, cols)) if rows.min(cols) <= limits::DENSE_ORDER => Ok((arg, rows, cols)),
            (_, Shape::Matrix(..)) => {
                Err(Error::new(format!("`{}` is past its limit of order {}", self.function, limits::DENSE_ORDER))
                    .with_hint("state a linear system as a constraint instead"))
            }
            (_, shape) => Err(self.misuse(format!("needs a matrix, but this has the shape {shape}"))),
        }
    }

    pub fn square(&self, k: usize) -> Result<(Ref, usize)> {
        let (arg, rows, cols) = self.matrix(k)?;
        if rows == cols {
            Ok((arg, rows))
        } else {
            Err(self.misuse(format!("needs a square matrix, but this has the shape {}", arg.shape)))
        }
    }
}

fn not_constant(role: &str) -> Error {
    Error::new(format!("{role} must be a constant"))
        .with_hint("it is fixed when the model is compiled, so declare it with `const`")
}

pub fn constant_number(node: &Node, role: &str) -> Result<f64> {
    node.value().ok_or_else(|| not_constant(role))?;
    node.as_number().ok_or_else(|| {
        Error::new(format!("{role} must be one number, but has the shape {}", node.shape))
            .with_hint("pick one entry, as in `v[0]`")
    })
}

pub fn constant_entries(node: &Node, role: &str) -> Result<Vec<f64>> {
    Ok(node.value().ok_or_else(|| not_constant(role))?.to_dense()?.into_owned())
}

pub fn size(value: f64, role: &str) -> Result<usize> {
    usize::try_from(whole_number(value, role)?).map_err(|_| {
        Error::new(format!("{role} cannot be negative, but is {value}")).with_hint("sizes and axes count from 0")
    })
}
