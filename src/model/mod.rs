//! Expressions, shapes, signs and curvature: a problem as its author wrote it.

pub mod affine;
pub mod arguments;
pub mod atoms;
pub mod bilinear;
pub mod build;
pub mod circuit;
mod convexity;
pub mod declaration;
mod draw;
mod evaluate;
mod facts;
mod filler;
mod formula;
pub mod library;
pub mod linear;
mod method;
pub mod modeller;
pub mod node;
mod problem;
mod program;
mod recipe;
pub mod relation;

pub use build::is_symmetric;
pub use convexity::misplaced_draw;
pub use declaration::{Attribute, Declaration};
pub use draw::Random;
pub use facts::Facts;
pub use filler::{Filler, draw_constant};
pub use formula::{Evaluated, Formula};
pub use method::Method;
pub use node::{Node, Op, Ref};
pub use problem::{Model, Origin, unknown};
pub use program::{Program, foreign_symbol};
pub use recipe::{Component, Recipe};
