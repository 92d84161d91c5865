//! Finds the names that are not declared, without evaluating anything.

use super::scope::Scope;
use super::syntax::{Kind, Loop, Syntax};
use crate::error::{Error, Result, Span, did_you_mean};
use crate::model::library::Function;

impl Scope {
    /// Checks that the body of the `def` called `own` uses only what is declared, whether or not it is ever called.
    pub fn check_names<'a>(&self, syntax: &'a Syntax, own: &str, locals: &mut Vec<&'a str>) -> Result<()> {
        let mut inner: Vec<&Syntax> = Vec::new();
        let mut loops: &[Loop] = &[];
        match &syntax.kind {
            Kind::Number(_) | Kind::Text => {}
            Kind::Name => {
                let name = syntax.span.as_str();
                if !(locals.contains(&name) || self.names.contains_key(name) || ["pi", "inf"].contains(&name)) {
                    return Err(undeclared(name, self.names.keys()).at(&syntax.span));
                }
            }
            Kind::Sum(terms) => inner.extend(terms.iter().map(|term| &term.1)),
            Kind::Product(first, rest) => {
                inner.extend([&**first].into_iter().chain(rest.iter().map(|factor| &factor.1)))
            }
            Kind::Power(base, exponent) => inner.extend([&**base, &**exponent]),
            Kind::Transpose(matrix) => inner.push(matrix),
            Kind::Index(array, subscripts) => {
                inner.extend([&**array].into_iter().chain(subscripts.iter().flat_map(|s| s.0.iter().flatten())))
            }
            Kind::List(items) => inner.extend(items),
            Kind::Comprehension(item, own_loops) => (inner, loops) = (vec![&**item], own_loops),
            Kind::Call(call) => {
                let name = call.name.as_str();
                match Function::find(name, self.definitions.keys().map(String::as_str)) {
                    Err(_) if name == own => {
                        return Err(Error::new(format!("`{own}` calls itself, and a `def` allows no recursion"))
                            .with_hint("write a loop instead")
                            .at(&call.name));
                    }
                    Err(error) if name != "load" && !self.definitions.contains_key(name) => {
                        return Err(error.at(&call.name));
                    }
                    _ => {
                        // The `header` of `load` is `true` or `false`, which are no names.
                        let is_flag = |label: &Span| name == "load" && label.as_str() == "header";
                        let values = call.arguments.iter().filter(|(label, _)| !label.as_ref().is_some_and(is_flag));
                        inner.extend(values.map(|(_, value)| value));
                        loops = &call.loops;
                    }
                }
            }
        }
        let outer = locals.len();
        for Loop { name, start, stop } in loops {
            [start, stop].into_iter().try_for_each(|end| self.check_names(end, own, locals))?;
            locals.push(name.as_str());
        }
        inner.into_iter().try_for_each(|part| self.check_names(part, own, locals))?;
        locals.truncate(outer);
        Ok(())
    }
}

pub fn undeclared<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    let hint = did_you_mean(name, known.map(String::as_str))
        .unwrap_or("declare it above, with `const`, `param`, `var` or `let`".into());
    Error::new(format!("`{name}` is not declared")).with_hint(hint)
}
