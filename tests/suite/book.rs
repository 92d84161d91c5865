//! Follows each page of the book in an empty folder, as a reader would.
//!
//! A fenced block is acted on by its language and tags:
//!
//! | Block | What happens |
//! |---|---|
//! | Any, tagged `file=NAME` or `append=NAME` | It is saved |
//! | `l2o` | It must pass `l2o check` |
//! | `sh` | Each line must succeed, unless the block is tagged `ignore` |
//! | `console` | Each line after `$` must succeed, or fail if tagged `fails`, and print what is shown under it |
//! | `rust` that includes an example | It is the program that `cargo run` runs |
//! | Other `rust` | It is a documentation test; see `src/lib.rs` |
//!
//! `figures/REPORT.ID.svg` is the chart `ID` of the `REPORT.html` that its page wrote. `L2O_RECORD=1` draws it anew.

mod page;
mod transcript;

use std::path::Path;
use std::process::Command;

use self::page::{Block, Page};
use self::transcript::Match;
use crate::common::{in_project, is_recording, l2o};

/// The `cargo` commands that set up a reader's project. Here the package's own examples stand in for that.
const SET_UP: [&str; 3] = ["cargo install", "cargo init", "cargo add"];

struct Reader {
    folder: tempfile::TempDir,
    /// The example that is in `src/main.rs`.
    program: Option<String>,
}

impl Reader {
    fn follow(page: &Page) {
        let mut reader = Self { folder: tempfile::tempdir().unwrap(), program: None };
        // A tutorial needs nothing but what it shows.
        if !page.name.starts_with("tutorials/") {
            std::os::unix::fs::symlink(in_project("examples"), reader.folder.path().join("examples")).unwrap();
        }
        page.blocks().iter().for_each(|block| reader.act(block));
        page.links().filter(|link| link.ends_with(".svg")).for_each(|link| reader.find_figure(&page.resolve(link)));
    }

    fn act(&mut self, block: &Block) {
        let name = block.value("file").or(block.value("append"));
        if let Some(path) = name.map(|name| self.folder.path().join(name)) {
            let earlier = block.value("append").map(|_| std::fs::read_to_string(&path).unwrap());
            std::fs::write(path, earlier.unwrap_or_default() + &block.text).unwrap();
        }
        match block.language() {
            _ if block.has("ignore") || (name.is_some() && block.has("fails")) => {}
            "rust" => self.program = block.example().or(self.program.take()),
            "l2o" => self.check_model(block, name),
            "sh" => block.text.lines().for_each(|line| drop(self.run(block, line))),
            "console" => self.check_transcript(block),
            _ => {}
        }
    }

    fn check_model(&self, block: &Block, name: Option<&str>) {
        if name.is_none() {
            // A few declarations, or a solver block, are checked as part of the smallest model.
            let is_whole = block.text.lines().any(|line| line.starts_with("var "));
            let opening = if is_whole { "" } else { "var unknown nonneg\nminimize square(unknown - 1)\n" };
            std::fs::write(self.folder.path().join("block.l2o"), format!("{opening}{}", block.text)).unwrap();
        }
        self.run(block, &format!("l2o check {}", name.unwrap_or("block.l2o")));
    }

    fn check_transcript(&self, block: &Block) {
        let rule = if block.has("trained") { Match::Roughly } else { Match::Closely };
        for (command, shown) in transcript::exchanges(&block.text) {
            let printed = self.run(block, command);
            assert!(rule.holds(&shown, &printed), "{}: `{command}` printed\n{printed}", block.place);
        }
    }

    /// All that a shell's command prints.
    fn run(&self, block: &Block, command: &str) -> String {
        if SET_UP.iter().any(|words| command.starts_with(words)) {
            return String::new();
        }
        let example = self.program.as_ref().map_or(String::new(), |name| format!("--example {name}"));
        let cargo_run = format!("\"$CARGO\" run --quiet --manifest-path \"$MANIFEST\" {example}");
        let script = format!("l2o() {{ \"$L2O\" \"$@\"; }}; exec 2>&1; {command}");
        let output = Command::new("sh")
            .args(["-c", &script.replace("cargo run --release", &cargo_run)])
            .envs([("L2O", env!("CARGO_BIN_EXE_l2o")), ("CARGO", env!("CARGO")), ("NO_COLOR", "1")])
            .env("MANIFEST", in_project("Cargo.toml"))
            .current_dir(&self.folder)
            .output()
            .unwrap();
        let printed = String::from_utf8(output.stdout).unwrap();
        let status = output.status;
        assert!(status.success() != block.has("fails"), "{}: `{command}` gave {status}\n{printed}", block.place);
        printed
    }

    fn find_figure(&self, path: &Path) {
        let (report, id) = path.file_stem().unwrap().to_str().unwrap().split_once('.').unwrap();
        let html = std::fs::read_to_string(self.folder.path().join(format!("{report}.html"))).unwrap();
        let start = html.find(&format!("<svg id=\"{id}\"")).unwrap_or_else(|| panic!("{report}.html has no {id}"));
        if is_recording() {
            std::fs::write(path, html[start..].split_inclusive("</svg>\n").next().unwrap()).unwrap();
        }
    }
}

macro_rules! tutorials {
    ($($test:ident $name:literal,)*) => {
        const TUTORIALS: &[&str] = &[$(concat!("tutorials/", $name, ".md")),*];
        $(
            #[test]
            fn $test() {
                Reader::follow(&Page::read(concat!("tutorials/", $name, ".md")));
            }
        )*
    };
}

tutorials! {
    a_first_model "first-model",
    parameters_and_data_files "data",
    a_closed_loop "closed-loop",
    a_warm_start "warm-start",
    metrics_and_schedules "metrics-and-schedules",
    certifying "certifying",
    a_home_battery "battery",
    a_portfolio "portfolio",
    a_model_as_a_layer "layer",
    models_in_rust "modeller",
}

#[test]
fn every_other_page_gives_what_it_says() {
    // The commands of that one page are benchmarks, which take minutes.
    let is_followed = |page: &Page| !TUTORIALS.contains(&page.name.as_str()) && page.name != "performance.md";
    Page::all().into_iter().filter(is_followed).for_each(|page| Reader::follow(&page));
}

#[test]
fn rust_snippets_are_documentation_tests() {
    let library = std::fs::read_to_string(in_project("src/lib.rs")).unwrap();
    for page in Page::all() {
        let has_snippet = page.blocks().iter().any(|block| block.language() == "rust" && block.example().is_none());
        assert!(!has_snippet || library.contains(&format!("book/src/{}", page.name)), "list {} in lib.rs", page.name);
    }
}

#[test]
fn links_lead_to_files_and_headings() {
    let others = ["SUMMARY.md", "../../README.md", "../../examples/README.md"].map(Page::read);
    for page in Page::all().into_iter().chain(others) {
        for link in page.links().filter(|link| !link.contains("://")) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let path = if file.is_empty() { page.path() } else { page.resolve(file) };
            let has_heading = || page::anchors(&std::fs::read_to_string(&path).unwrap()).any(|own| own == heading);
            assert!(path.exists() && (heading.is_empty() || has_heading()), "{}: {link} leads nowhere", page.name);
        }
    }
}

#[test]
fn the_index_lists_every_example() {
    let index = Page::read("../../examples/README.md");
    for entry in std::fs::read_dir(in_project("examples")).unwrap() {
        let name = entry.unwrap().file_name();
        assert!(name == "README.md" || index.links().any(|link| name == link), "{name:?} is not in the index");
    }
}

#[test]
fn the_editor_grammar_knows_every_reserved_word() {
    let read = |path| std::fs::read_to_string(in_project(path)).unwrap();
    let (parser, editor) = (read("grammar/l2o.pest"), read("grammar/editor/l2o.tmLanguage.json"));
    serde_json::from_str::<serde_json::Value>(&editor).unwrap();
    let rule = parser.split_once("keyword = @{").unwrap().1.split_once('}').unwrap().0;
    for word in rule.split('"').skip(1).step_by(2) {
        assert!(["(", "|"].iter().any(|before| editor.contains(&format!("{before}{word}"))), "{word}");
    }
}

#[test]
fn the_page_of_functions_is_made_from_the_code() {
    let page = Page::read("functions.md").path();
    let shown = std::fs::read_to_string(&page).unwrap();
    let (mut made, mut kind) = (shown.split_inclusive("-->\n").next().unwrap().to_owned(), String::new());
    for function in l2o(&in_project(""), ["functions", "--json"]).lines() {
        let [own, call, meaning] = ["kind", "call", "meaning"].map(|field| function[field].as_str().unwrap());
        assert!(!meaning.is_empty(), "{call} has no meaning");
        if std::mem::replace(&mut kind, own.to_owned()) != own {
            made += &format!("\n## {kind}\n\n| Function | Meaning |\n|---|---|\n");
        }
        made += &format!("| `{call}` | {} |\n", meaning.replace('|', "\\|"));
    }
    if is_recording() {
        return std::fs::write(page, made).unwrap();
    }
    assert!(shown == made, "functions.md is out of date; run this test with L2O_RECORD=1");
}
