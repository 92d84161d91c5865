//! Tables separated by commas, semicolons, tabs, bars or spaces.

mod array;
mod cells;
mod comment;
mod decimal;
mod first_row;
mod instances;
mod one_column;
mod rows;
mod separator;
mod sheet;
mod top;

pub use array::read_array;
pub use instances::read_instances;
