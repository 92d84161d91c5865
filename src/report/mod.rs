//! Results for a person to read: numbers in words, charts, and the page of `l2o eval --report`.

mod axis;
mod chart;
mod figures;
mod guarantees;
mod html;
mod page;
pub mod words;

pub use guarantees::certificate_page;
pub use page::page;
