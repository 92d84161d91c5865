//! Runs the grammar, and says in plain words why a text does not fit it.

use std::sync::Arc;

use pest::Parser;
use pest::error::{ErrorVariant, InputLocation};
use pest::iterators::Pair;

use crate::error::{Error, Result, Span, Text, did_you_mean};

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/l2o.pest"]
struct Grammar;

const STATEMENTS: [&str; 9] = ["const", "param", "var", "let", "def", "minimize", "maximize", "subject", "solver"];

/// Parses `settled`, the text after [`super::layout::settle`].
pub fn parse<'a>(rule: Rule, settled: &'a str, text: &Arc<Text>) -> Result<Pair<'a, Rule>> {
    let failure = match Grammar::parse(rule, settled) {
        Ok(mut pairs) => return Ok(pairs.next().expect("a rule that matched has a pair")),
        Err(failure) => failure,
    };
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = failure.location;
    let expected = match &failure.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let rest = &settled[at..];
    let word_len = rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len());
    let found = &rest[..if word_len > 0 { word_len } else { rest.ceil_char_boundary(1) }];
    let (message, hint) = explain(&settled[..at], found, expected);
    let place = if found.trim().is_empty() { settled[..at].trim_end().len() } else { at };
    Err(Error::new(message).with_hint(hint).at(&Span::new(text, place..place + found.trim().len())))
}

fn explain(before: &str, found: &str, expected: &[Rule]) -> (String, String) {
    let statement = before.rsplit('\n').next().unwrap_or_default().trim();
    let in_constraints = before.lines().any(|line| line.trim_start().starts_with("subject "));
    let expects = |rule| expected.contains(&rule);
    let unexpected = match found.trim() {
        "" => "the statement ends too early".to_owned(),
        _ => format!("`{found}` is not expected here"),
    };
    let hint = match found {
        "=" if expects(Rule::comparator) => "an equality constraint is written `==`; `<=` and `>=` put the `=` last".into(),
        "<" | ">" if expects(Rule::comparator) => format!("a solver cannot keep an inequality strict; write `{found}=`"),
        "!" => "`!=` is not convex; the relations are `==`, `<=` and `>=`".into(),
        "≤" | "≥" | "−" | "×" | "·" | "’" | "“" | "”" => "use the plain characters `<=`, `>=`, `-`, `*`, `'` and `\"`".into(),
        ";" => "write one statement a line, and a matrix as `[[1, 2], [3, 4]]`".into(),
        _ if statement.is_empty() && STATEMENTS.contains(&found) => {
            "the order is: declarations and the objective, `subject to` with the constraints, then the `solver` block".into()
        }
        _ if statement.is_empty() && !in_constraints && expects(Rule::kind) => did_you_mean(found, STATEMENTS).unwrap_or(
            "a statement begins with const, param, var, let, def, minimize or maximize; constraints follow `subject to`".into(),
        ),
        "=" | "<" | ">" if !in_constraints && expects(Rule::operator) => "constraints stand on their own lines, under `subject to`".into(),
        _ if expects(Rule::in_word) || expects(Rule::operator) && statement.contains(" in ") && !statement.contains("..") => {
            "a loop is written `for i in 0..n`".into()
        }
        "" | "\n" if expects(Rule::comparator) => "a constraint needs `==`, `<=`, `>=`, `>>` or `<<`".into(),
        _ if expects(Rule::operator) => "an operator or comma may be missing: write `2 * x`, not `2 x`".into(),
        _ if expects(Rule::name) && !expects(Rule::expression) => "a name should come here".into(),
        _ if expects(Rule::expression) || expects(Rule::number) => "a number, a name or a bracket should come here".into(),
        _ => "statements look like `param p[3] nonneg = 1 ~ uniform(0, 2)`, `let y = 2 * x` and `def f(a) = a^2`".into(),
    };
    (unexpected, hint)
}
