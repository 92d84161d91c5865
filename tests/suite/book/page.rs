//! As much of Markdown as following a page takes: fenced blocks, links and headings.

use std::path::PathBuf;

use crate::common::in_project;

pub struct Page {
    /// Its path from `book/src`.
    pub name: String,
    text: String,
}

pub struct Block {
    /// `PAGE:LINE`
    pub place: String,
    /// With the file that it includes, if any, written out.
    pub text: String,
    tags: Vec<String>,
    included: Option<PathBuf>,
}

impl Page {
    pub fn read(name: &str) -> Self {
        let text = std::fs::read_to_string(in_project("book/src").join(name));
        Self { name: name.to_owned(), text: text.unwrap_or_else(|error| panic!("{name}: {error}")) }
    }

    pub fn all() -> Vec<Self> {
        Self::read("SUMMARY.md").links().map(Self::read).collect()
    }

    pub fn path(&self) -> PathBuf {
        in_project("book/src").join(&self.name)
    }

    pub fn resolve(&self, link: &str) -> PathBuf {
        self.path().with_file_name(link)
    }

    pub fn links(&self) -> impl Iterator<Item = &str> {
        // Text and code alternate, whether the code stands between one backtick or three.
        let prose = self.text.split('`').step_by(2);
        prose.flat_map(|text| text.split("](").skip(1)).filter_map(|rest| Some(rest.split_once(')')?.0))
    }

    pub fn blocks(&self) -> Vec<Block> {
        let (mut lines, mut blocks) = ((1..).zip(self.text.lines()), Vec::new());
        while let Some((number, tags)) = lines.find_map(|(number, line)| Some((number, line.strip_prefix("```")?))) {
            let body = lines.by_ref().take_while(|(_, line)| *line != "```");
            let text: String = body.flat_map(|(_, line)| [line, "\n"]).collect();
            let included = text.strip_prefix("{{#include ").map(|rest| self.resolve(rest.trim_end_matches("}}\n")));
            blocks.push(Block {
                place: format!("{}:{number}", self.name),
                text: included.as_ref().map_or(text, |path| std::fs::read_to_string(path).unwrap()),
                tags: tags.split(',').map(String::from).collect(),
                included,
            });
        }
        blocks
    }
}

impl Block {
    pub fn language(&self) -> &str {
        &self.tags[0]
    }

    pub fn has(&self, tag: &str) -> bool {
        self.tags.iter().any(|own| own == tag)
    }

    /// What follows `KEY=` in a tag.
    pub fn value(&self, key: &str) -> Option<&str> {
        self.tags.iter().find_map(|tag| tag.strip_prefix(key)?.strip_prefix('='))
    }

    /// The name of the example that it includes.
    pub fn example(&self) -> Option<String> {
        Some(self.included.as_ref()?.file_stem()?.to_str()?.to_owned())
    }
}

/// What may follow `#` in a link to this text.
pub fn anchors(text: &str) -> impl Iterator<Item = String> {
    text.lines().filter(|line| line.starts_with('#')).map(|heading| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|&letter| letter.is_alphanumeric() || "-_".contains(letter)).collect()
    })
}
