//! From a model to its split form or its cone form. `passes` lists the steps.

mod assemble;
mod balance;
mod builder;
mod data;
mod definitions;
mod degrees;
mod duals;
mod envelope;
mod form;
mod fuse;
mod order;
mod origin;
mod passes;
mod presolve;
mod products;
mod pull_back;
mod quadratic;
mod rows;
mod statements;

pub use balance::{Cones, Mix};
pub use data::ProblemData;
pub use definitions::Magnitudes;
pub use envelope::{Envelope, Inputs, Part, Stages};
pub use form::{BlockTerm, Form, Label, Side, Source, Target};
pub use origin::{Origin, Statement};
pub use passes::compile;
pub use pull_back::DataBars;
