//! Lines that hold no data.

/// What follows the mark, if `text` begins with a comment or a code fence. `#N/A` and `# of units,5` are neither.
pub fn comment(text: &str) -> Option<&str> {
    let text = text.trim_start_matches(' ');
    let hash = text.strip_prefix('#').filter(|rest| rest.is_empty() || rest.starts_with([' ', '\n']));
    let hash = hash.filter(|rest| !names_a_count(rest));
    hash.or_else(|| text.strip_prefix("//")).or_else(|| text.strip_prefix("```"))
}

fn names_a_count(after_hash: &str) -> bool {
    after_hash.starts_with(" of ") && after_hash.lines().next().is_some_and(|line| line.ends_with(char::is_numeric))
}
