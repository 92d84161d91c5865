//! Results for a person to read: numbers in words, charts, and the page of `l2o eval --report`.

mod axis;
mod chart;
mod figures;
mod html;
mod page;
pub mod words;

pub use page::page;
