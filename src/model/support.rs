//! The range of a draw that is made of `uniform` ones.

use std::collections::HashMap;

use super::draw::Distribution;
use super::linear::broadcast_source;
use super::node::{Op, Ref, identity, postorder};

/// The least and the greatest value.
pub type Interval = [f64; 2];

fn add_product(sum: &mut Interval, a: Interval, b: Interval) {
    let products = [a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1]];
    sum[0] += products.into_iter().fold(f64::INFINITY, f64::min);
    sum[1] += products.into_iter().fold(f64::NEG_INFINITY, f64::max);
}

/// An interval around each entry. `None` unless it is made by sums and products of constants and of uniform or log-uniform draws.
pub fn support(draw: &Ref) -> Option<Vec<Interval>> {
    let mut known: HashMap<usize, Vec<Interval>> = HashMap::new();
    for node in postorder([draw], |_| true).nodes {
        let args: Vec<&Vec<Interval>> = node.args.iter().map(|arg| &known[&identity(arg)]).collect();
        let mut own = Vec::new();
        own.resize(if node.value().is_some() { 0 } else { node.len() }, [0.0; 2]);
        match &node.op {
            Op::Constant(constant) => own.extend(constant.value.stored().iter().map(|&value| [value; 2])),
            Op::Draw(Distribution::Uniform | Distribution::LogUniform) => {
                let end = |side: usize, at| args[side][broadcast_source(node.args[side].shape, node.shape, at)][side];
                own.iter_mut().enumerate().for_each(|(at, own)| *own = [end(0, at), end(1, at)]);
            }
            Op::Linear(linear) => linear.for_each(&node.args, node.shape, |at, k, from, weight| {
                add_product(&mut own[at], [weight; 2], args[k][from])
            }),
            Op::Bilinear(product) => product.for_each(&node.args[0], &node.args[1], node.shape, |at, a, b| {
                add_product(&mut own[at], args[0][a], args[1][b])
            }),
            _ => return None,
        }
        known.insert(identity(node), own);
    }
    known.remove(&identity(draw)).filter(|own| own.len() == draw.len())
}
