//! A decoded file, and errors that point into it.

use std::fmt::Display;
use std::sync::Arc;

use crate::error::{Error, Span, Text};

#[derive(Debug)]
pub struct Source(Arc<Text>);

impl Source {
    pub fn new(name: &str, text: String) -> Self {
        Self(Text::new(name, text))
    }

    pub fn text(&self) -> &str {
        &self.0.content
    }

    /// An error about the whole file.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::new(format!("{}: {cause}", self.0.name))
    }

    /// Places `error` at `piece`, which is a slice of the text.
    pub fn locate(&self, piece: &str, error: Error) -> Error {
        let span = self.span(piece);
        error.within(format_args!("{}, line {}", self.0.name, span.line())).at(&span)
    }

    /// The same as [`Self::locate`], naming the column too.
    pub fn locate_in_column(&self, piece: &str, column: impl Display, error: Error) -> Error {
        let span = self.span(piece);
        error.within(format_args!("{}, line {}, column {column}", self.0.name, span.line())).at(&span)
    }

    /// The text from the start of one slice to the end of a later one.
    pub fn spanning(&self, first: &str, last: &str) -> &str {
        let offset = |piece: &str| piece.as_ptr().addr() - self.text().as_ptr().addr();
        &self.text()[offset(first)..offset(last) + last.len()]
    }

    fn span(&self, piece: &str) -> Span {
        let start = piece.as_ptr().addr().saturating_sub(self.text().as_ptr().addr()).min(self.text().len());
        Span::new(&self.0, start..start + piece.find('\n').unwrap_or(piece.len()))
    }
}

pub fn count_lines(text: &str) -> usize {
    text.bytes().filter(|&byte| byte == b'\n').count()
}

/// Text from a file, made fit for a one-line message.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 100;
    let shown: String = text.chars().take(LONGEST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(LONGEST).is_some() { format!("`{shown}…`") } else { format!("`{shown}`") }
}
