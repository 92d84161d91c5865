//! The one error type: what is wrong, where, and what to do about it.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

/// A result whose error is an l2o [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A bad model, file, value or option.
///
/// Its `Display` form is the full report: the message, `FILE:LINE:COLUMN`, the source line and a hint.
///
/// ```
/// let error = "var speed\nminimize square(sped)".parse::<l2o::Model>().unwrap_err();
/// assert_eq!((error.line(), error.hint()), (Some(2), Some("did you mean `speed`?")));
/// # Ok::<(), l2o::Error>(())
/// ```
#[derive(Clone)]
pub struct Error(Arc<Report>);

#[derive(Clone)]
struct Report {
    message: String,
    hint: Option<String>,
    place: Option<Span>,
    is_closed_pipe: bool,
}

/// A named text that spans point into.
#[derive(Debug)]
pub(crate) struct Text {
    pub name: String,
    pub content: String,
}

/// A range of bytes in a text.
#[derive(Clone, Debug)]
pub(crate) struct Span {
    text: Arc<Text>,
    start: u32,
    end: u32,
}

impl Text {
    pub fn new(name: impl Into<String>, content: impl Into<String>) -> Arc<Self> {
        Arc::new(Self { name: name.into(), content: content.into() })
    }
}

impl Span {
    /// The range is clipped to the text and widened to whole characters.
    pub fn new(text: &Arc<Text>, bytes: Range<usize>) -> Self {
        let start = text.content.floor_char_boundary(bytes.start.min(u32::MAX as usize - 4));
        let end = text.content.ceil_char_boundary(bytes.end.clamp(start, u32::MAX as usize - 4));
        Self { text: text.clone(), start: start as u32, end: end as u32 }
    }

    fn bytes(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn as_str(&self) -> &str {
        &self.text.content[self.bytes()]
    }

    /// The first few lines that the span touches, and its place in them.
    fn excerpt(&self) -> (&str, Range<usize>) {
        let content = &self.text.content;
        let Range { start, end } = self.bytes();
        let first = content[..start].rfind('\n').map_or(0, |at| at + 1);
        let mut line_ends = content[start..].match_indices('\n').map(|(at, _)| start + at).enumerate();
        let last = line_ends.find(|&(count, at)| at >= end || count == 5).map_or(content.len(), |(_, at)| at);
        (&content[first..last], start - first..end.min(last) - first)
    }

    /// Counted from 1.
    pub fn line(&self) -> usize {
        1 + self.text.content[..self.start as usize].bytes().filter(|&byte| byte == b'\n').count()
    }
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(Arc::new(Report { message: message.into(), hint: None, place: None, is_closed_pipe: false }))
    }

    pub(crate) fn with_hint(mut self, hint: impl Into<String>) -> Self {
        Arc::make_mut(&mut self.0).hint = Some(hint.into());
        self
    }

    /// Gives the error a place, unless it already has a more exact one.
    pub(crate) fn at<'a>(mut self, span: impl Into<Option<&'a Span>>) -> Self {
        if self.0.place.is_none() {
            Arc::make_mut(&mut self.0).place = span.into().cloned();
        }
        self
    }

    /// Puts `context` and a colon before the message.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
        let report = Arc::make_mut(&mut self.0);
        report.message = format!("{context}: {}", report.message);
        self
    }

    /// Notes whether it came of writing to a pipe that nobody reads any more.
    pub(crate) fn caused_by(mut self, cause: &std::io::Error) -> Self {
        Arc::make_mut(&mut self.0).is_closed_pipe = cause.kind() == std::io::ErrorKind::BrokenPipe;
        self
    }

    pub(crate) fn is_closed_pipe(&self) -> bool {
        self.0.is_closed_pipe
    }

    /// What is wrong, in one line.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// What to change.
    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }

    /// The line of the model or data file that is at fault, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.0.place.as_ref().map(Span::line)
    }

    /// The full report, plain or in colour.
    pub(crate) fn render(&self, renderer: &Renderer) -> String {
        let mut group = Group::with_title(Level::ERROR.primary_title(self.message()));
        if let Some(span) = &self.0.place {
            let (lines, bytes) = span.excerpt();
            let snippet = Snippet::source(lines).line_start(span.line()).path(&span.text.name);
            group = group.element(snippet.annotation(AnnotationKind::Primary.span(bytes)));
        }
        if let Some(hint) = self.hint() {
            group = group.element(Level::HELP.with_name("hint").message(hint));
        }
        renderer.render(&[group])
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.render(&Renderer::plain()))
    }
}

// The same as `Display`, so that `?` in `main` and `unwrap` show the report.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// "did you mean …?", if one of `known` is near enough to `name`.
pub(crate) fn did_you_mean<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let lower = name.to_lowercase();
    let length = name.chars().count();
    let distance = |other: &str| strsim::osa_distance(&lower, &other.to_lowercase());
    let similar = known.into_iter().filter(|other| length <= 64 && other.len() <= 256);
    let (distance, nearest) = similar.map(|other| (distance(other), other)).min()?;
    (distance <= length.div_ceil(3) && distance < length).then(|| format!("did you mean `{nearest}`?"))
}
