//! The stated limits. Each lies far above real use, and is checked before the work that it guards.

/// Entries of one dense array, or stored entries of a sparse one.
pub const ENTRIES: usize = 50_000_000;
/// Entries of all the variables of a model, and of any one expression that holds variables.
pub const VARIABLES: usize = 10_000_000;
/// Entries of all the expressions of a model together.
pub const MODEL_ENTRIES: usize = 400_000_000;
/// Operations in a model, with loops and functions written out.
pub const OPERATIONS: usize = 20_000_000;
/// Coefficients made while a model is compiled.
pub const COEFFICIENTS: usize = 150_000_000;
/// Entries of a sparse factorisation.
pub const FACTOR_ENTRIES: usize = 400_000_000;
/// Multiplications in one operation on constants or parameters.
pub const MULTIPLICATIONS: usize = 200_000_000_000;
/// Order of a matrix that is inverted or decomposed densely.
pub const DENSE_ORDER: usize = 5_000;
/// Entries of the dense blocks that Clarabel keeps for semidefinite cones: one matrix of order about 140.
pub const CLARABEL_BLOCK_ENTRIES: usize = 100_000_000;
/// Passes of one loop, or of loops inside one another.
pub const LOOP_PASSES: usize = 2_000_000;
/// Brackets, powers and calls inside one another.
pub const NESTING: usize = 64;
/// Bytes of a model's text.
pub const MODEL_BYTES: usize = 32 << 20;
/// Bytes of a data file, after decompression.
pub const FILE_BYTES: usize = 2 << 30;
