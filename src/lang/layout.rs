//! Settles where statements end, before the grammar sees the text.
//!
//! Comments and the line breaks inside a statement become spaces, so every byte keeps its place.

use std::sync::Arc;

use crate::error::{Error, Result, Span, Text};
use crate::limits;

fn first_word(line: &str) -> &str {
    let line = line.trim_start();
    &line[..line.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(line.len())]
}

/// The line with its comment blanked and odd spaces made plain.
fn clean(line: &str) -> String {
    let mut quoted = false;
    let mut comment = false;
    let mut cleaned = String::with_capacity(line.len());
    for character in line.chars() {
        quoted ^= character == '"' && !comment;
        comment |= character == '#' && !quoted;
        if comment || (!quoted && (character.is_whitespace() || character == '\u{feff}')) {
            cleaned.extend(std::iter::repeat_n(' ', character.len_utf8()));
        } else {
            cleaned.push(character);
        }
    }
    cleaned
}

struct Brackets<'a> {
    text: &'a Arc<Text>,
    open: Vec<(u8, usize)>,
}

impl Brackets<'_> {
    fn error(&self, at: usize, message: String, hint: &str) -> Error {
        Error::new(message).with_hint(hint).at(&Span::new(self.text, at..at + 1))
    }

    fn never_closed(&self, (bracket, at): (u8, usize)) -> Error {
        self.error(
            at,
            format!("this `{}` is never closed", bracket as char),
            "a statement goes on while a bracket is open",
        )
    }

    /// Follows the brackets of a cleaned line that starts at `offset`.
    fn follow(&mut self, line: &str, offset: usize) -> Result<()> {
        let mut quoted = None;
        for (at, byte) in (offset..).zip(line.bytes()) {
            match byte {
                b'"' => quoted = quoted.xor(Some(at)),
                _ if quoted.is_some() => {}
                b'(' | b'[' | b'{' if self.open.len() == limits::NESTING => {
                    let message = format!("brackets are nested past the limit of {}", limits::NESTING);
                    return Err(self.error(at, message, "name an inner part with `let`"));
                }
                b'(' | b'[' | b'{' => self.open.push((byte, at)),
                b')' | b']' | b'}' => match (self.open.pop(), byte) {
                    (Some((b'(', _)), b')') | (Some((b'[', _)), b']') | (Some((b'{', _)), b'}') => {}
                    (Some(other), _) => {
                        return Err(self.never_closed(other).with_hint(format!("a `{}` comes first", byte as char)));
                    }
                    (None, _) => {
                        return Err(self.error(
                            at,
                            format!("this `{}` closes nothing", byte as char),
                            "remove it, or add its partner",
                        ));
                    }
                },
                _ => {}
            }
        }
        quoted.map_or(Ok(()), |at| {
            Err(self.error(at, "this quotation is never closed".into(), "add a `\"` on the same line"))
        })
    }
}

pub fn settle(text: &Arc<Text>) -> Result<String> {
    if text.content.len() > limits::MODEL_BYTES {
        return Err(Error::new(format!("{} is past the limit of {} bytes", text.name, limits::MODEL_BYTES))
            .with_hint("keep large arrays in files, and read them with `load`"));
    }
    let mut settled = String::with_capacity(text.content.len() + 1);
    let mut brackets = Brackets { text, open: Vec::new() };
    let mut goes_on = true;
    let mut in_constraints = false;
    let mut in_solver = false;
    for (number, line) in text.content.split('\n').map(clean).enumerate() {
        let content = line.trim();
        if number > 0 {
            let begins_with_operator = !in_constraints && content.starts_with(['+', '-', '*', '/', '@', '%', '^', '~']);
            let opens_block = in_solver && content.starts_with('{');
            settled.push(if goes_on || begins_with_operator || opens_block || content.is_empty() { ' ' } else { '\n' });
        }
        if !content.is_empty() {
            in_constraints |= first_word(content) == "subject";
            in_solver |= first_word(content) == "solver";
            brackets.follow(&line, settled.len())?;
            // The solver block's own brace keeps one setting a line.
            goes_on = brackets.open.len() > usize::from(in_solver)
                || content.ends_with(['+', '-', '*', '/', '@', '%', '^', ',', '=', '<', '>', '~', ':'])
                || content.ends_with("..")
                || ["minimize", "maximize"].contains(&content);
        }
        settled.push_str(&line);
    }
    brackets.open.first().map_or(Ok(settled), |&first| Err(brackets.never_closed(first)))
}
