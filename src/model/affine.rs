//! The terms in which a function states its own convex form: affine rows, cones and prox terms.

use std::ops::{Add, Mul, Neg, Sub};

use super::atoms::Atom;
use crate::prox::{Block, Scalar, triangle_entries};

/// A constant times one slot of the parameter program. Slot 0 always holds 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coef {
    pub scale: f64,
    pub slot: u32,
}

impl Coef {
    pub const ZERO: Self = Self::constant(0.0);
    pub const ONE: Self = Self::constant(1.0);

    pub const fn constant(scale: f64) -> Self {
        Self { scale, slot: 0 }
    }

    pub fn varies(self) -> bool {
        self.slot != 0
    }

    pub fn is_zero(self) -> bool {
        self.scale == 0.0
    }

    /// Its value, once the parameter program has run.
    pub fn at(self, slots: &[f64]) -> f64 {
        self.scale * slots[self.slot as usize]
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { scale: self.scale * factor, ..self }
    }
}

/// A coefficient on one column; flat, so that it takes 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Term {
    pub column: u32,
    slot: u32,
    scale: f64,
}

impl Term {
    /// The column of the constant term, which sorts last.
    pub const CONSTANT: u32 = u32::MAX;

    pub fn new(column: u32, coef: Coef) -> Self {
        Self { column, slot: coef.slot, scale: coef.scale }
    }

    pub fn coef(self) -> Coef {
        Coef { scale: self.scale, slot: self.slot }
    }
}

/// One affine function of the columns. A column may appear more than once.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Affine(pub Vec<Term>);

impl Affine {
    pub fn column(column: u32) -> Self {
        Self(vec![Term::new(column, Coef::ONE)])
    }

    pub fn fixed(coef: Coef) -> Self {
        Self(if coef.is_zero() { vec![] } else { vec![Term::new(Term::CONSTANT, coef)] })
    }

    pub fn constant(value: f64) -> Self {
        Self::fixed(Coef::constant(value))
    }

    pub fn sum<'a>(rows: impl IntoIterator<Item = &'a Self>) -> Self {
        Self(rows.into_iter().flat_map(|row| row.0.iter().copied()).collect())
    }

    pub fn add_scaled(&mut self, other: &Self, factor: f64) {
        self.0.extend(other.0.iter().map(|term| Term::new(term.column, term.coef().scaled(factor))));
    }

    /// The terms on columns and the constant term, once the terms are merged.
    pub fn split(&self) -> (&[Term], Coef) {
        match self.0.split_last() {
            Some((last, rest)) if last.column == Term::CONSTANT => (rest, last.coef()),
            _ => (&self.0, Coef::ZERO),
        }
    }
}

impl Mul<f64> for &Affine {
    type Output = Affine;
    fn mul(self, factor: f64) -> Affine {
        let mut product = Affine::default();
        product.add_scaled(self, factor);
        product
    }
}

impl Neg for &Affine {
    type Output = Affine;
    fn neg(self) -> Affine {
        self * -1.0
    }
}

impl Add for &Affine {
    type Output = Affine;
    fn add(self, other: Self) -> Affine {
        Affine::sum([self, other])
    }
}

impl Sub for &Affine {
    type Output = Affine;
    fn sub(self, other: Self) -> Affine {
        self + &-other
    }
}

/// The problem under construction, as a function sees it.
pub trait Graph {
    /// A new variable.
    fn variable(&mut self) -> Affine;
    /// Records the function that a new variable equals at the optimum, for where no weight holds it there.
    fn stands_for(&mut self, variable: &Affine, function: &'static dyn Atom, arguments: Vec<Affine>);
    /// The value of a row without variables.
    fn coef(&mut self, fixed: &Affine) -> Coef;
    fn times(&mut self, row: &Affine, factor: Coef) -> Affine;

    fn zero(&mut self, row: Affine);
    fn nonneg(&mut self, row: Affine);
    fn cone(&mut self, cone: Block, rows: Vec<Affine>);
    /// `‖x‖² ≤ a·b` with `a, b ≥ 0`.
    fn rotated_cone(&mut self, x: &[Affine], a: &Affine, b: &Affine);

    /// Whether the objective may hold prox terms; otherwise only linear and square ones.
    fn takes_prox_terms(&self) -> bool;
    fn linear_term(&mut self, row: &Affine, weight: Coef);
    fn square_terms(&mut self, rows: &[Affine], weight: Coef);
    fn scalar_term(&mut self, function: Scalar, row: Affine, weight: Coef, width: Coef);
    fn block_term(&mut self, function: Block, rows: Vec<Affine>, weight: Coef);
}

impl dyn Graph + '_ {
    /// `|z| ≤ x^share · y^(1 − share)`
    pub fn power_cone(&mut self, z: &Affine, x: &Affine, y: &Affine, share: f64) {
        if share == 0.5 {
            self.rotated_cone(std::slice::from_ref(z), x, y);
        } else {
            self.cone(Block::Power(share), vec![x.clone(), y.clone(), z.clone()]);
        }
    }

    /// `y · exp(x / y) ≤ z`
    pub fn exponential_cone(&mut self, x: Affine, y: Affine, z: Affine) {
        self.cone(Block::Exponential, vec![x, y, z]);
    }

    /// The matrix of order `n` whose upper triangle `entry` gives is positive semidefinite.
    pub fn semidefinite(&mut self, n: usize, entry: impl Fn(usize, usize) -> Affine) {
        self.cone(Block::Semidefinite, pack_triangle(n, entry));
    }

    /// A new symmetric matrix of variables, in row-major order.
    pub fn symmetric_variable(&mut self, n: usize) -> Vec<Affine> {
        let mut matrix = vec![Affine::default(); n * n];
        for (i, j) in triangle_entries(n) {
            matrix[i * n + j] = self.variable();
            matrix[j * n + i] = matrix[i * n + j].clone();
        }
        matrix
    }
}

/// The upper triangle as the matrix cones take it, scaled so that it keeps the matrix's norm.
pub fn pack_triangle(n: usize, entry: impl Fn(usize, usize) -> Affine) -> Vec<Affine> {
    let scale = |i, j| if i == j { 1.0 } else { std::f64::consts::SQRT_2 };
    triangle_entries(n).map(|(i, j)| &entry(i, j) * scale(i, j)).collect()
}

/// One entry of the symmetric part of a row-major matrix.
pub fn symmetric_part(matrix: &[Affine], n: usize, i: usize, j: usize) -> Affine {
    &(&matrix[i * n + j] + &matrix[j * n + i]) * 0.5
}
