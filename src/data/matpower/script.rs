//! The statements of a MATPOWER case. It is a MATLAB function, of which only plain assignments can be read.

use crate::data::kind::refusal;
use crate::data::source::Source;
use crate::error::{Error, Result};

pub struct Script<'a> {
    source: &'a Source,
    pub assignments: Vec<Assignment<'a>>,
}

/// `mpc.bus = […]`, or the same with a number, a text or a cell array.
pub struct Assignment<'a> {
    pub target: &'a str,
    /// The target without the case's name.
    pub field: &'a str,
    /// The words of each row. Texts keep their quotes.
    pub rows: Vec<Vec<&'a str>>,
}

/// One row of a matrix, with its text.
pub struct Row<'a> {
    pub text: &'a str,
    pub values: Vec<f64>,
}

/// Words, quoted texts and single marks, without comments. A line end is a token, unless `...` continues the line.
fn tokens(source: &Source) -> Result<Vec<&str>> {
    let mut tokens = Vec::new();
    let mut open_comments = Vec::new();
    for line in source.text().split_inclusive('\n') {
        match line.trim() {
            "%{" | "#{" => open_comments.push(line),
            "%}" | "#}" => drop(open_comments.pop()),
            _ if open_comments.is_empty() => add_tokens(line, &mut tokens),
            _ => {}
        }
    }
    let error = || Error::new("this comment is never closed").with_hint("close it with `%}` on a line of its own");
    open_comments.first().map_or(Ok(tokens), |line| Err(source.locate(line, error())))
}

fn add_tokens<'a>(line: &'a str, tokens: &mut Vec<&'a str>) {
    let is_mark = |c: char| "[]{}()=;,'\"%#".contains(c);
    let mut rest = line.trim_start();
    while let Some(next) = rest.chars().next().filter(|c| !"%#".contains(*c)) {
        if rest.starts_with("...") {
            return;
        }
        let length = match next {
            '\'' | '"' => rest[1..].find(next).map_or(1, |inside| inside + 2),
            _ if is_mark(next) => 1,
            _ => {
                let word = rest.split(|c: char| is_mark(c) || c.is_whitespace()).next().unwrap_or(rest);
                word.find("...").unwrap_or(word.len())
            }
        };
        tokens.push(&rest[..length]);
        rest = rest[length..].trim_start();
    }
    tokens.extend(line.ends_with('\n').then(|| &line[line.len() - 1..]));
}

fn ends_row(token: &str) -> bool {
    matches!(token, ";" | "\n")
}

fn is_text(token: &str) -> bool {
    token.len() > 1 && token.starts_with(['\'', '"'])
}

/// Cuts the tokens at the semicolons, commas and line ends that stand outside brackets.
fn statements<'t, 'a>(source: &Source, tokens: &'t [&'a str]) -> Result<Vec<&'t [&'a str]>> {
    let mut open = Vec::new();
    let ends_statement = |token: &&'a str| {
        match *token {
            "[" | "{" | "(" => open.push(*token),
            "]" | "}" | ")" => drop(open.pop()),
            _ => {}
        }
        open.is_empty() && (ends_row(token) || *token == ",")
    };
    let statements = tokens.split(ends_statement).filter(|statement| !statement.is_empty()).collect();
    let error = || Error::new("this table does not end").with_hint("the file may be cut short; copy it again");
    open.first().map_or(Ok(statements), |bracket| Err(source.locate(bracket, error())))
}

impl<'a> Assignment<'a> {
    fn of(statement: &[&'a str]) -> Option<Self> {
        let [target, "=", value @ ..] = statement else { return None };
        let inside = match value {
            ["[", inside @ .., "]"] | ["{", inside @ .., "}"] => inside,
            [word] if is_text(word) || word.parse::<f64>().is_ok() => value,
            _ => return None,
        };
        if inside.iter().any(|token| ["[", "]", "(", ")", "="].contains(token)) {
            return None;
        }
        let words = |row: &[&'a str]| row.iter().copied().filter(|&word| word != ",").collect::<Vec<_>>();
        let rows = inside.split(|token| ends_row(token)).map(words).filter(|row| !row.is_empty()).collect();
        Some(Self { target, field: target.split_once('.').map_or(*target, |(_, field)| field), rows })
    }

    pub fn holds_numbers(&self) -> bool {
        self.rows.iter().flatten().any(|word| !is_text(word))
    }
}

impl<'a> Script<'a> {
    /// Refuses any code, since it may change the tables and is not run.
    pub fn new(source: &'a Source) -> Result<Self> {
        let tokens = tokens(source)?;
        let statements = statements(source, &tokens)?;
        let is_ending = |statement: &&&[&str]| matches!(statement, ["end" | "endfunction" | "return"]);
        let body = &statements[..statements.len() - statements.iter().rev().take_while(is_ending).count()];
        let mut script = Self { source, assignments: Vec::new() };
        for (position, &statement) in body.iter().enumerate() {
            if (position == 0 && statement[0] == "function") || statement == ["define_constants"] {
                continue;
            }
            let field = statement[0].split_once('.').map_or(statement[0], |(_, field)| field);
            let cause = match Assignment::of(statement) {
                _ if script.has(field) => format!("`{field}` is set again by code, which is not run"),
                Some(assignment) => {
                    script.assignments.push(assignment);
                    continue;
                }
                None => "this is code, which is not run and may change the tables".to_owned(),
            };
            let error = Error::new(cause).with_hint("write plain tables with MATPOWER's `savecase`");
            return Err(source.locate(statement[0], error));
        }
        Ok(script)
    }

    pub fn has(&self, name: &str) -> bool {
        self.assignments.iter().any(|assignment| assignment.field == name)
    }

    /// The rows of a field, each with at least `width` numbers.
    pub fn matrix(&self, name: &str, width: usize) -> Result<Vec<Row<'a>>> {
        let source = self.source;
        let Some(assignment) = self.assignments.iter().find(|assignment| assignment.field == name) else {
            let error = source.error(format!("the case has no `{name}`"));
            return Err(error.with_hint("it must be a MATPOWER case of version 2, with costs"));
        };
        // Each cost says its own length.
        let usual = assignment.rows.first().filter(|_| name != "gencost").map(Vec::len);
        let number = |word: &&str| {
            let value = word.parse().ok().filter(|value: &f64| !value.is_nan());
            value.ok_or_else(|| source.locate(word, refusal(word)))
        };
        let row = |words: &Vec<&'a str>| {
            let text = source.spanning(words[0], words[words.len() - 1]);
            let values = words.iter().map(number).collect::<Result<Vec<_>>>()?;
            if values.len() < width || usual.is_some_and(|usual| usual != values.len()) {
                let needed = usual.unwrap_or(width).max(width);
                let error =
                    Error::new(format!("a row of `{name}` needs {needed} numbers, and this has {}", values.len()));
                return Err(source.locate(text, error.with_hint("write each row whole, on one line")));
            }
            Ok(Row { text, values })
        };
        assignment.rows.iter().map(row).collect()
    }
}
