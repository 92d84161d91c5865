//! Piecewise linear and piecewise quadratic functions.

use super::{Affine, Atom, Block, Coef, Facts, Graph, Scalar, Slope, SumSquares, block_term, largest, scalar_terms};

#[derive(Debug)]
pub struct Pos;

impl Atom for Pos {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        if x[0] < 0.0 { 0.0 } else { x[0] }
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[0] = f64::from(x[0] > 0.0);
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        Max.graph(graph, &[x[0].clone(), Affine::default()], t);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        scalar_terms(graph, Scalar::Hinge, x, weight)
    }
}

#[derive(Debug)]
pub struct Max;

impl Atom for Max {
    fn sign(&self, x: &[Facts]) -> Facts {
        let signs = Facts::union(x.iter().map(|entry| entry.sign()));
        if x.iter().any(|entry| entry.is_nonneg()) { signs & Facts::NONNEG } else { signs }
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        largest(x.iter().copied()).1
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes[largest(x.iter().copied()).0] = 1.0;
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        x.iter().for_each(|entry| graph.nonneg(t - entry));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        // An entry of -inf is no term, but it is a bound that never binds.
        if x.iter().flat_map(|entry| &entry.0).any(|term| term.coef().scale.is_infinite()) {
            return false;
        }
        let [a, b] = x else { return block_term(graph, Block::Max, x, weight) };
        let added = scalar_terms(graph, Scalar::Hinge, &[a - b], weight);
        if added {
            graph.linear_term(b, weight);
        }
        added
    }
}

/// The sum of the `k` largest entries; a fractional `k` takes that share of the next one.
#[derive(Debug)]
pub struct SumLargest(pub f64);

impl SumLargest {
    fn share(&self, rank: usize) -> f64 {
        (self.0 - rank as f64).clamp(0.0, 1.0)
    }
}

impl Atom for SumLargest {
    fn sign(&self, x: &[Facts]) -> Facts {
        Facts::union(x.iter().map(|entry| entry.sign()))
    }

    fn slope(&self, _: usize, _: Facts) -> Slope {
        Slope::Rising
    }

    fn value(&self, x: &[f64]) -> f64 {
        crate::linalg::dense::with_scratch(x.len(), |sorted| {
            sorted.copy_from_slice(x);
            sorted.sort_unstable_by(|a, b| b.total_cmp(a));
            sorted.iter().take(self.0.ceil() as usize).enumerate().map(|(rank, entry)| self.share(rank) * entry).sum()
        })
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        // Positions are exact as floats, and so can be sorted in the scratch memory.
        crate::linalg::dense::with_scratch(x.len(), |order| {
            order.iter_mut().enumerate().for_each(|(member, own)| *own = member as f64);
            order.sort_unstable_by(|&a, &b| x[b as usize].total_cmp(&x[a as usize]).then(a.total_cmp(&b)));
            order.iter().enumerate().for_each(|(rank, &member)| slopes[member as usize] = self.share(rank));
        });
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let level = graph.variable();
        let mut rest = t - &(&level * self.0);
        for entry in x {
            let excess = graph.variable();
            Pos.graph(graph, &[entry - &level], &excess);
            rest.add_scaled(&excess, -1.0);
        }
        graph.nonneg(rest);
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        block_term(graph, Block::SumLargest(self.0), x, weight)
    }
}

/// Of `[x, M]`, where `M` is non-negative and holds no variables.
#[derive(Debug)]
pub struct Huber;

impl Atom for Huber {
    fn sign(&self, _: &[Facts]) -> Facts {
        Facts::NONNEG
    }

    fn slope(&self, _: usize, facts: Facts) -> Slope {
        Slope::away_from_zero(facts)
    }

    fn value(&self, x: &[f64]) -> f64 {
        Scalar::Huber.value(x[0], x[1])
    }

    fn gradient(&self, x: &[f64], slopes: &mut [f64]) {
        slopes.copy_from_slice(&[2.0 * x[0].max(-x[1]).min(x[1]), 2.0 * (x[0].abs() - x[1]).max(0.0)]);
    }

    fn is_smooth(&self) -> bool {
        true
    }

    fn hessian(&self, x: &[f64], out: &mut [f64]) {
        let mixed = 2.0 * x[0].signum();
        out.copy_from_slice(&if x[0].abs() <= x[1] { [2.0, 0.0, 0.0, 0.0] } else { [0.0, mixed, mixed, -2.0] });
    }

    fn graph(&self, graph: &mut dyn Graph, x: &[Affine], t: &Affine) {
        let [inner, _, outer] = split_at_width(graph, x);
        SumSquares.graph(graph, &[inner], &(t - &outer));
    }

    fn term(&self, graph: &mut dyn Graph, x: &[Affine], weight: Coef) -> bool {
        if graph.takes_prox_terms() {
            let width = graph.coef(&x[1]);
            graph.scalar_term(Scalar::Huber, x[0].clone(), weight, width);
        } else {
            let [inner, excess, outer] = split_at_width(graph, x);
            if weight.varies() {
                // Only the size of `inner` matters to the term.
                let sizes = |less: &Affine| vec![&x[0] - less, &(&x[0] * -1.0) - less];
                graph.stands_for(&excess, &Max, [sizes(&x[1]), vec![Affine::default()]].concat());
                graph.stands_for(&inner, &Max, sizes(&excess));
            }
            graph.square_terms(&[inner], weight);
            graph.linear_term(&outer, weight);
        }
        true
    }
}

/// Huber's function is the least `inner² + outer`, where `outer = 2M·excess` and `excess ≥ |x − inner|`.
fn split_at_width(graph: &mut dyn Graph, x: &[Affine]) -> [Affine; 3] {
    let inner = graph.variable();
    let excess = graph.variable();
    Max.graph(graph, &[&x[0] - &inner, &inner - &x[0]], &excess);
    let width = graph.coef(&x[1]);
    let outer = graph.times(&excess, width.scaled(2.0));
    [inner, excess, outer]
}
