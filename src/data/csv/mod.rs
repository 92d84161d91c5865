//! Tables separated by commas, semicolons, tabs, bars or spaces.

mod array;
mod cells;
mod decimal;
mod instances;
mod rows;
mod separator;

pub use array::read_array;
pub use instances::read_instances;
