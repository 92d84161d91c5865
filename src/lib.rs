//! Write a convex problem once, then learn a fast solver for its instances.

mod data;
mod error;
mod limits;
mod linalg;

pub use error::{Error, Result};
