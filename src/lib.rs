//! Write a convex problem once, then learn a fast solver for its instances.

mod data;
mod error;
mod limits;
mod linalg;
mod prox;

pub use error::{Error, Result};
