//! The linear system of a Newton step, for a stiffness `D` on the prox rows:
//!
//! ```text
//! (P + AᵀDA) dx + Eᵀ dy = r_x
//!                  E dx = r_y
//! ```
//!
//! Short rows, blocks and a dense stack of long rows are multiplied out. Other long rows stay as rows of the system.

use std::ops::Range;

use crate::compile::{Form, Numbers};

use crate::linalg::{Factor, Ldl, dense};
use crate::solve::certificate::Judged;
use crate::solve::kkt::BOOSTS;

const SHORT_ROW: usize = 4;
/// Past this many entries in its dense parts, no system is made.
const MOST_ENTRIES: usize = 4_000_000;

pub struct System {
    pub ldl: Ldl,
    /// The places of the entries off the diagonal, in the order in which [`Self::factor`] meets them.
    places: Vec<u32>,
    short_rows: Vec<usize>,
    /// The long rows that stay, then the equalities.
    kept_rows: Vec<usize>,
    cliques: Vec<Clique>,

    /// Of assembling and factoring it.
    pub work: f64,
}

/// Rows that are multiplied out together: a block, or else the long rows.
struct Clique {
    block: Option<usize>,
    rows: Vec<usize>,
    columns: Vec<usize>,
    /// Of [`Factored::columns`].
    values: Range<usize>,
}

pub struct Factored {
    factor: Factor,
    /// What is added to the diagonal for each variable, and taken from it for each equality. Too little loses digits
    /// to cancellation, and too much bends the step.
    pub shifts: [Vec<f64>; 2],
    /// The cliques' parts of `A`, dense and by columns.
    columns: Vec<f64>,
}

/// `D`: its diagonal on the scalar rows, and its product with a vector for each block.
pub struct Stiffness<'a> {
    pub rows: &'a [f64],
    pub blocks: &'a BlockProduct<'a>,
}

/// Takes a block's index and a vector, and writes the product.
pub type BlockProduct<'a> = dyn Fn(usize, &[f64], &mut [f64]) + 'a;

impl Stiffness<'_> {
    pub const NONE: Stiffness<'static> = Stiffness { rows: &[], blocks: &|_, _, _| {} };
}

fn columns_of(form: &Form, rows: &[usize]) -> Vec<usize> {
    let mut columns: Vec<usize> = rows.iter().flat_map(|&row| form.matrix.entries(row)).map(|(_, j)| j).collect();
    columns.sort_unstable();
    columns.dedup();
    columns
}

impl System {
    /// Of `P` and the equalities alone.
    pub fn without_prox_rows(form: &Form) -> Option<Self> {
        Self::new(form, Vec::new(), Vec::new(), Vec::new())
    }

    pub fn whole(form: &Form) -> Option<Self> {
        let (short, mut long): (Vec<_>, Vec<_>) =
            (0..form.scalar_rows).partition(|&i| form.matrix.row(i).len() <= SHORT_ROW);
        let mut groups: Vec<_> =
            form.blocks.iter().enumerate().map(|(k, own)| (Some(k), own.rows.clone().collect())).collect();
        let (width, entries) =
            (columns_of(form, &long).len(), long.iter().map(|&i| form.matrix.row(i).len()).sum::<usize>());
        if width > 0 && width * long.len().max(width / 2) <= 3 * entries {
            groups.push((None, std::mem::take(&mut long)));
        }
        Self::new(form, short, long, groups)
    }

    fn new(
        form: &Form,
        short_rows: Vec<usize>,
        mut kept_rows: Vec<usize>,
        groups: Vec<(Option<usize>, Vec<usize>)>,
    ) -> Option<Self> {
        let (mut cliques, mut len, mut size) = (Vec::new(), 0, 0);
        for (block, rows) in groups {
            let columns = columns_of(form, &rows);
            (len, size) = (len + rows.len() * columns.len(), size + columns.len() * (columns.len() + rows.len()));
            cliques.push(Clique { block, values: len - rows.len() * columns.len()..len, rows, columns });
        }
        (size <= MOST_ENTRIES).then_some(())?;
        kept_rows.extend(form.equalities());

        let mut pairs = Vec::new();
        for i in 0..form.width {
            pairs.extend(form.quadratic.entries(i).filter(|&(_, j)| j >= i).map(|(_, j)| (i, j)));
        }
        let mut add_triangle = |columns: &[usize]| {
            columns.iter().enumerate().for_each(|(k, &i)| pairs.extend(columns[k..].iter().map(|&j| (i, j))));
        };
        short_rows.iter().for_each(|&row| add_triangle(&columns_of(form, &[row])));
        cliques.iter().for_each(|clique| add_triangle(&clique.columns));
        for (node, &row) in (form.width..).zip(&kept_rows) {
            pairs.extend(form.matrix.entries(row).map(|(_, j)| (j, node)));
        }
        let mut entries: Vec<(u32, u32)> =
            pairs.iter().filter(|(i, j)| i != j).map(|&(i, j)| (i as u32, j as u32)).collect();
        entries.sort_unstable();
        entries.dedup();
        let order = form.width + kept_rows.len();
        let ldl = Ldl::new(order, &entries, order - form.equalities().len()).ok()?;
        let place = |&(i, j): &(usize, usize)| {
            entries.binary_search(&(i as u32, j as u32)).map_or(ldl.diagonal[i], |at| ldl.place[at])
        };
        let places: Vec<u32> = pairs.iter().map(place).collect();
        let gram_work = |own: &Clique| 300 + own.values.len() * (8 + own.columns.len() / 2);
        let work =
            ldl.factor_work + (12 * places.len() + 20 * order + cliques.iter().map(gram_work).sum::<usize>()) as f64;
        Some(Self { ldl, places, short_rows, kept_rows, cliques, work })
    }

    pub fn new_factored(&self, form: &Form) -> Factored {
        Factored {
            shifts: [form.width, form.equalities().len()].map(|len| vec![0.0; len]),
            factor: self.ldl.new_factor(),
            columns: vec![0.0; self.cliques.last().map_or(0, |last| last.values.end)],
        }
    }

    /// Takes the entries of `A`, before any [`Self::factor`] with them.
    pub fn load(&self, factored: &mut Factored, form: &Form, numbers: &Numbers) {
        for Clique { rows, columns, values, .. } in &self.cliques {
            let values = &mut factored.columns[values.clone()];
            for (k, &row) in rows.iter().enumerate() {
                let (entries, mut at) = (form.matrix.row(row), 0);
                for (&j, &a) in form.matrix.columns[entries.clone()].iter().zip(&numbers.matrix[entries]) {
                    while columns[at] < j as usize {
                        at += 1;
                    }
                    values[at * rows.len() + k] = a;
                }
            }
        }
    }

    pub fn factor(&self, factored: &mut Factored, judged: Judged, stiffness: &Stiffness) -> Option<()> {
        let mut attempt = |boost: f64| {
            self.fill(factored, judged, stiffness, boost);
            self.ldl.factor(&mut factored.factor, judged.form.width)
        };
        BOOSTS.into_iter().any(&mut attempt).then_some(())
    }

    fn fill(
        &self,
        factored: &mut Factored,
        Judged { form, numbers, scaling, .. }: Judged,
        stiffness: &Stiffness,
        boost: f64,
    ) {
        let (matrix, mut places) = (factored.factor.matrix.as_mut_slice(), self.places.as_slice());
        matrix.fill(0.0);
        let mut add = |factor: f64, entries: &[f64]| {
            let (own, rest) = places.split_at(entries.len());
            own.iter().zip(entries).for_each(|(&at, entry)| matrix[at as usize] += factor * entry);
            places = rest;
        };
        for (i, row) in (0..form.width).map(|i| (i, form.quadratic.row(i))) {
            let lower = form.quadratic.columns[row.clone()].partition_point(|&j| (j as usize) < i);
            add(1.0, &numbers.quadratic[row][lower..]);
        }
        for &row in &self.short_rows {
            let entries = &numbers.matrix[form.matrix.row(row)];
            entries.iter().enumerate().for_each(|(k, a)| add(stiffness.rows[row] * a, &entries[k..]));
        }
        let largest = |size: fn(&Clique) -> usize| self.cliques.iter().map(size).max().unwrap_or(0);
        dense::with_buffers(
            [largest(|own| own.values.len()), largest(|own| own.columns.len().pow(2))],
            |[weighted, gram]| {
                for Clique { block, rows, columns, values } in &self.cliques {
                    let (values, height, width) = (&factored.columns[values.clone()], rows.len(), columns.len());
                    for (column, out) in values.chunks_exact(height).zip(weighted.chunks_exact_mut(height)) {
                        match block {
                            Some(block) => (stiffness.blocks)(*block, column, out),
                            None => out
                                .iter_mut()
                                .zip(column)
                                .zip(rows)
                                .for_each(|((out, a), &i)| *out = a * stiffness.rows[i]),
                        }
                    }
                    dense::symmetric_product(gram, values, weighted, (width, height));
                    (0..width).for_each(|k| add(1.0, &gram[k * width + k..(k + 1) * width]));
                }
            },
        );
        self.kept_rows.iter().for_each(|&row| add(1.0, &numbers.matrix[form.matrix.row(row)]));

        let (of_columns, of_rows) = self.ldl.diagonal.split_at(form.width);
        for (&at, shift) in of_columns.iter().zip(&factored.shifts[0]) {
            matrix[at as usize] += boost * (1e-14 * matrix[at as usize] + shift);
        }
        let (of_long_rows, of_equalities) = of_rows.split_at(of_rows.len() - form.equalities().len());
        for (&at, &row) in of_long_rows.iter().zip(&self.kept_rows) {
            matrix[at as usize] = -1.0 / stiffness.rows[row].max(1e-20 * scaling.penalty(row));
        }
        of_equalities.iter().zip(&factored.shifts[1]).for_each(|(&at, shift)| matrix[at as usize] = -boost * shift);
    }

    /// Where the variables and the equalities stand in a vector to solve.
    pub fn positions(&self, form: &Form) -> (&[u32], &[u32]) {
        (&self.ldl.position[..form.width], &self.ldl.position[self.ldl.order() - form.equalities().len()..])
    }

    pub fn solve_lanes<const L: usize>(&self, factored: &Factored, x: &mut [[f64; L]]) {
        self.ldl.solve(&factored.factor, x);
    }

    /// Replaces the gradient and the equalities' excess by the changes of `x` and `y` that cancel them.
    pub fn cancel(&self, factored: &Factored, form: &Form, gradient: &mut [f64], excess: &mut [f64]) {
        let (columns, equalities) = self.positions(form);
        dense::with_scratch(self.ldl.order(), |buffer| {
            for (positions, residuals) in [(columns, &*gradient), (equalities, &*excess)] {
                positions.iter().zip(residuals).for_each(|(&at, residual)| buffer[at as usize] = -residual);
            }
            self.solve_lanes::<1>(factored, buffer.as_chunks_mut().0);
            for (positions, changes) in [(columns, gradient), (equalities, excess)] {
                positions.iter().zip(changes).for_each(|(&at, change)| *change = buffer[at as usize]);
            }
        });
    }
}
