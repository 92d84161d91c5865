//! The integration tests, in one program so that they link once.

mod answers;
#[cfg(unix)]
mod book;
mod cases;
mod command;
mod common;
mod descent;
mod descent_gradients;
mod direct;
mod envelope;
mod files;
mod gradients;
mod guarantees;
mod interior;
mod kinks;
mod layers;
mod leads;
mod limits;
mod methods;
mod modeller;
mod nonconvex;
mod plans;
mod presolve;
mod properties;
mod released_api;
mod report;
mod routes;
mod shell;
mod simplex;
mod stored;
mod training;
mod units;
