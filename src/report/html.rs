//! A page that is written from top to bottom. Every text that goes in is escaped here.

use super::chart::Chart;
use crate::error::Result;

pub struct Html(String);

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Html {
    pub fn new(title: &str) -> Self {
        let mut html = Self(format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<style>\n{}</style>\n",
            include_str!("style.css")
        ));
        html.text("title", title);
        html.text("h1", title);
        html
    }

    pub fn text(&mut self, tag: &'static str, text: &str) {
        self.0 += &format!("<{tag}>{}</{tag}>\n", escape(text));
    }

    /// An element around whatever `fill` writes.
    pub fn within<T>(&mut self, tag: &'static str, fill: impl FnOnce(&mut Self) -> T) -> T {
        self.0 += &format!("<{tag}>\n");
        let outcome = fill(self);
        self.0 += &format!("</{tag}>\n");
        outcome
    }

    /// The first row is the header.
    pub fn table(&mut self, rows: &[Vec<String>]) {
        self.within("table", |html| {
            for (index, row) in rows.iter().enumerate() {
                let tag = if index == 0 { "th" } else { "td" };
                html.within("tr", |html| row.iter().for_each(|cell| html.text(tag, cell)));
            }
        });
    }

    pub fn figure(&mut self, chart: &Chart, caption: &str) -> Result<()> {
        let svg = chart.to_svg()?;
        self.within("figure", |html| {
            html.text("h3", &chart.title);
            html.0 += &svg;
            html.text("figcaption", caption);
        });
        Ok(())
    }

    pub fn finish(self) -> String {
        self.0 + "</html>\n"
    }
}
