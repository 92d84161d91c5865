//! The tree of an expression, built once and then read for each pass of a loop or call of a `def`.

use std::iter::Peekable;
use std::sync::Arc;

use pest::iterators::{Pair, Pairs};

use super::parse::Rule;
use crate::error::{Error, Result, Span, Text};
use crate::limits;

pub struct Syntax {
    pub kind: Kind,
    pub span: Span,
}

pub enum Kind {
    Number(f64),
    /// The span's text.
    Name,
    /// The span's text, within its quotes.
    Text,
    /// `true` marks a term that is subtracted.
    Sum(Vec<(bool, Syntax)>),
    /// The first factor, then each operator with the next and the span up to it.
    Product(Box<Syntax>, Vec<(u8, Syntax, Span)>),
    Power(Box<Syntax>, Box<Syntax>),
    Transpose(Box<Syntax>),
    Index(Box<Syntax>, Vec<Subscript>),
    List(Vec<Syntax>),
    Comprehension(Box<Syntax>, Vec<Loop>),
    Call(Box<Call>),
}

pub struct Call {
    pub name: Span,
    pub arguments: Vec<(Option<Span>, Syntax)>,
    /// For `f(e for i in a..b)`.
    pub loops: Vec<Loop>,
}

pub struct Loop {
    pub name: Span,
    pub start: Syntax,
    pub stop: Syntax,
}

/// One part for an index; two or three, each optional, for a slice.
pub struct Subscript(pub Vec<Option<Syntax>>);

pub struct Reader<'a> {
    pub text: &'a Arc<Text>,
    pub depth: usize,
}

type Tokens<'i> = Peekable<Pairs<'i, Rule>>;

/// The next part of a pair, which the grammar guarantees.
pub fn part<'i>(parts: &mut impl Iterator<Item = Pair<'i, Rule>>) -> Pair<'i, Rule> {
    parts.next().expect("the grammar requires this part")
}

/// Where a stretch of tokens begins and ends.
#[derive(Clone, Copy)]
struct Extent(usize, usize);

impl Reader<'_> {
    pub fn span(&self, pair: &Pair<Rule>) -> Span {
        let start = pair.as_span().start();
        Span::new(self.text, start..start + pair.as_str().trim_end().len())
    }

    fn node(&self, kind: Kind, extent: Extent) -> (Syntax, Extent) {
        (Syntax { kind, span: Span::new(self.text, extent.0..extent.1) }, extent)
    }

    /// Counts one level of the tree, since reading and dropping it recurse.
    fn descend(&mut self, at: &Pair<Rule>) -> Result<()> {
        self.depth += 1;
        if self.depth <= 2 * limits::NESTING {
            return Ok(());
        }
        Err(Error::new("this expression is nested past the limit")
            .with_hint("name an inner part with `let`")
            .at(&self.span(at)))
    }

    pub fn expression(&mut self, pair: Pair<Rule>) -> Result<Syntax> {
        let depth = self.depth;
        let whole = self.span(&pair);
        self.descend(&pair)?;
        let mut tokens = pair.into_inner().peekable();
        let mut terms = vec![(false, self.product(&mut tokens)?)];
        while let Some(operator) = tokens.next() {
            terms.push((operator.as_str() == "-", self.product(&mut tokens)?));
        }
        self.depth = depth;
        Ok(if terms.len() == 1 { terms.remove(0).1 } else { Syntax { kind: Kind::Sum(terms), span: whole } })
    }

    fn product(&mut self, tokens: &mut Tokens) -> Result<Syntax> {
        let (first, mut extent) = self.signed_power(tokens)?;
        let mut rest = Vec::new();
        while let Some(operator) = tokens.next_if(|token| !matches!(token.as_str(), "+" | "-")) {
            let (factor, last) = self.signed_power(tokens)?;
            extent.1 = last.1;
            rest.push((operator.as_str().as_bytes()[0], factor, Span::new(self.text, extent.0..extent.1)));
        }
        Ok(if rest.is_empty() { first } else { self.node(Kind::Product(Box::new(first), rest), extent).0 })
    }

    fn signed_power(&mut self, tokens: &mut Tokens) -> Result<(Syntax, Extent)> {
        let depth = self.depth;
        let start = tokens.peek().map_or(0, |token| token.as_span().start());
        let mut negated = false;
        while let Some(sign) = tokens.next_if(|token| token.as_rule() == Rule::sign) {
            negated ^= sign.as_str() == "-";
        }
        let (mut value, mut extent) = self.primary(part(tokens))?;
        while let Some(postfix) = tokens.next_if(|token| token.as_rule() != Rule::operator) {
            self.descend(&postfix)?;
            extent.1 = postfix.as_span().end();
            let kind = match postfix.as_rule() {
                Rule::transpose => Kind::Transpose(Box::new(value)),
                _ => Kind::Index(
                    Box::new(value),
                    postfix.into_inner().map(|pair| self.subscript(pair)).collect::<Result<_>>()?,
                ),
            };
            value = self.node(kind, extent).0;
        }
        if let Some(operator) = tokens.next_if(|token| matches!(token.as_str(), "^" | "**")) {
            self.descend(&operator)?;
            let (exponent, last) = self.signed_power(tokens)?;
            (value, extent) = self.node(Kind::Power(Box::new(value), Box::new(exponent)), Extent(extent.0, last.1));
        }
        self.depth = depth;
        Ok(match value.kind {
            _ if !negated => (value, extent),
            Kind::Number(number) => self.node(Kind::Number(-number), Extent(start, extent.1)),
            _ => self.node(Kind::Sum(vec![(true, value)]), Extent(start, extent.1)),
        })
    }

    fn primary(&mut self, pair: Pair<Rule>) -> Result<(Syntax, Extent)> {
        let extent = Extent(pair.as_span().start(), pair.as_span().end());
        let kind = match pair.as_rule() {
            Rule::number => Kind::Number(self.number(&pair)?),
            Rule::word => Kind::Name,
            Rule::text => Kind::Text,
            Rule::group => return Ok((self.expression(part(&mut pair.into_inner()))?, extent)),
            Rule::list => {
                let (mut items, loops) = self.items(pair.into_inner())?;
                match loops.is_empty() {
                    true => Kind::List(items.into_iter().map(|(_, item)| item).collect()),
                    false => Kind::Comprehension(Box::new(items.remove(0).1), loops),
                }
            }
            _ => {
                let mut parts = pair.into_inner();
                let name = self.span(&part(&mut parts));
                let (arguments, loops) = self.items(parts)?;
                Kind::Call(Box::new(Call { name, arguments, loops }))
            }
        };
        Ok(self.node(kind, extent))
    }

    fn number(&self, pair: &Pair<Rule>) -> Result<f64> {
        pair.as_str().replace('_', "").parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(|| {
            Error::new("this number is too large").with_hint("write `inf` for no bound").at(&self.span(pair))
        })
    }

    /// The items of a list or call, and the loops after them.
    fn items(&mut self, parts: Pairs<Rule>) -> Result<(Vec<Item>, Vec<Loop>)> {
        let mut items = Vec::new();
        let mut loops = Vec::new();
        for pair in parts {
            match pair.as_rule() {
                Rule::loops => loops = self.loops(pair)?,
                Rule::named => items.push(self.named(pair).map(|(name, value)| (Some(name), value))?),
                _ => items.push((None, self.expression(pair)?)),
            }
        }
        Ok((items, loops))
    }

    pub fn named(&mut self, pair: Pair<Rule>) -> Result<(Span, Syntax)> {
        let mut parts = pair.into_inner();
        Ok((self.span(&part(&mut parts)), self.expression(part(&mut parts))?))
    }

    pub fn loops(&mut self, pair: Pair<Rule>) -> Result<Vec<Loop>> {
        let mut parts = pair.into_inner().filter(|pair| matches!(pair.as_rule(), Rule::name | Rule::expression));
        let mut loops = Vec::new();
        while let Some(name) = parts.next() {
            loops.push(Loop {
                name: self.span(&name),
                start: self.expression(part(&mut parts))?,
                stop: self.expression(part(&mut parts))?,
            });
        }
        Ok(loops)
    }

    fn subscript(&mut self, pair: Pair<Rule>) -> Result<Subscript> {
        let mut parts = Vec::new();
        let mut current = None;
        for pair in pair.into_inner() {
            match pair.as_rule() {
                Rule::colon => parts.push(current.take()),
                _ => current = Some(self.expression(pair)?),
            }
        }
        parts.push(current);
        Ok(Subscript(parts))
    }
}

/// An argument with its name, if it has one.
pub type Item = (Option<Span>, Syntax);
