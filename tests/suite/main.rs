//! The integration tests, in one program so that they link once.

mod answers;
mod cases;
mod command;
mod common;
mod descent;
mod direct;
mod envelope;
mod gradients;
mod limits;
mod methods;
mod modeller;
mod nonconvex;
mod properties;
mod training;
