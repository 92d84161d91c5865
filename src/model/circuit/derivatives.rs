//! Sparse gradients of many gates by one forward pass, and the Hessian of their weighted sum.

use super::{Circuit, Dependence};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::Pattern;

fn too_many() -> Error {
    Error::new(format!("the model's derivatives are past the limit of {} products", limits::COEFFICIENTS))
        .with_hint("make it smaller, or give a long sum that stands inside a function a variable of its own")
}

/// The gradients of some slots, and of all that they are computed from. Their values lie apart.
pub struct Gradients {
    /// A row for each slot, with the columns that it depends on.
    pub pattern: Pattern,
    /// The gates that have a gradient, by [`Dependence`].
    gates: [Vec<u32>; 4],
}

impl Gradients {
    pub fn new(circuit: &Circuit, roots: impl IntoIterator<Item = usize>) -> Result<Self> {
        let mut pattern = Pattern::default();
        let mut gates = <[Vec<u32>; 4]>::default();
        (0..circuit.columns.start).for_each(|_| pattern.push_row([]));
        (0..circuit.columns.len()).for_each(|column| pattern.push_row([column as u32]));
        let values = circuit.new_values();
        let mut last_user = vec![0; circuit.columns.len()];
        for slot in circuit.gates_under(roots) {
            (pattern.rows()..slot as usize).for_each(|_| pattern.push_row([]));
            let mut support = Vec::new();
            circuit.gate(slot as usize).for_each_slope(&values, |operand, _| {
                let is_new = |&column: &u32| std::mem::replace(&mut last_user[column as usize], slot) != slot;
                support.extend(pattern.columns[pattern.row(operand)].iter().copied().filter(is_new));
            });
            support.sort_unstable();
            pattern.push_row(support);
            gates[circuit.dependence(slot as usize) as usize].push(slot);
            if pattern.len() > limits::COEFFICIENTS {
                return Err(too_many());
            }
        }
        (pattern.rows()..circuit.len()).for_each(|_| pattern.push_row([]));
        Ok(Self { pattern, gates })
    }

    /// The values, with those that never change in place.
    pub fn new_slopes(&self, circuit: &Circuit) -> Vec<f64> {
        let mut slopes = vec![1.0; self.pattern.len()];
        let mut sums = vec![0.0; circuit.columns.len()];
        self.run(circuit, Dependence::Linear, &circuit.new_values(), &mut slopes, &mut sums);
        slopes
    }

    /// Computes the gradients of one kind of gate. `sums` has a zero for each column, before and after.
    pub fn run(&self, circuit: &Circuit, kind: Dependence, values: &[f64], slopes: &mut [f64], sums: &mut [f64]) {
        for &slot in &self.gates[kind as usize] {
            circuit.gate(slot as usize).for_each_slope(values, |operand, slope| {
                self.pattern.entries(operand).for_each(|(at, column)| sums[column] += slope * slopes[at]);
            });
            self.pattern.entries(slot as usize).for_each(|(at, column)| slopes[at] = std::mem::take(&mut sums[column]));
        }
    }

    /// The reverse of [`Self::run`]. It uses up the derivatives by those gates' gradients, in `slope_bars`, and adds to
    /// those by their operands' gradients and values.
    pub fn pull_back(
        &self,
        circuit: &Circuit,
        kind: Dependence,
        [values, slopes]: [&[f64]; 2],
        [bars, slope_bars]: [&mut [f64]; 2],
    ) {
        let mut own = vec![0.0; circuit.columns.len()];
        for slot in self.gates[kind as usize].iter().rev().map(|&slot| slot as usize) {
            let gate = circuit.gate(slot);
            self.pattern.entries(slot).for_each(|(at, column)| own[column] = std::mem::take(&mut slope_bars[at]));
            gate.for_each_slope(values, |operand, slope| {
                self.pattern.entries(operand).for_each(|(at, column)| slope_bars[at] += slope * own[column]);
            });
            gate.for_each_curvature(values, |a, b, curvature| {
                let along: f64 = self.pattern.entries(a).map(|(at, column)| slopes[at] * own[column]).sum();
                bars[b] += if along == 0.0 { 0.0 } else { curvature * along };
            });
        }
    }
}

/// The second derivatives of a weighted sum of gates.
#[derive(Default)]
pub struct Hessian {
    /// The pairs of columns, on and above the diagonal, that have an entry, in order.
    pub entries: Vec<(u32, u32)>,
    gates: Vec<u32>,
    /// The entry that each product goes to, in the order of [`Self::for_each_product`].
    places: Vec<u32>,
}

impl Hessian {
    fn curved_gates(circuit: &Circuit) -> impl Iterator<Item = usize> {
        (circuit.columns.end..circuit.len()).filter(|&slot| circuit.dependence(slot) == Dependence::Curved)
    }

    /// The slots whose gradients it is made from.
    pub fn operands(circuit: &Circuit) -> Vec<usize> {
        let values = circuit.new_values();
        let mut operands = Vec::new();
        Self::curved_gates(circuit)
            .for_each(|slot| circuit.gate(slot).for_each_curvature(&values, |a, _, _| operands.push(a)));
        operands
    }

    pub fn new(circuit: &Circuit, gradients: &Gradients) -> Result<Self> {
        let values = circuit.new_values();
        let gates = Self::curved_gates(circuit).map(|slot| slot as u32).collect();
        let mut hessian = Self { gates, ..Self::default() };
        let mut count = 0;
        for &slot in &hessian.gates {
            let size = |slot: usize| gradients.pattern.row(slot).len();
            circuit.gate(slot as usize).for_each_curvature(&values, |a, b, _| count += size(a) * size(b));
        }
        if count > limits::COEFFICIENTS {
            return Err(too_many());
        }
        let mut pairs = Vec::with_capacity(count);
        let slopes = gradients.new_slopes(circuit);
        hessian.for_each_product(circuit, gradients, [&values, &values, &slopes], |pair, _| pairs.push(pair));
        hessian.entries.clone_from(&pairs);
        hessian.entries.sort_unstable();
        hessian.entries.dedup();
        hessian.places =
            pairs.iter().map(|pair| hessian.entries.partition_point(|entry| entry < pair) as u32).collect();
        Ok(hessian)
    }

    /// The Hessian is `Σ bar · φ_ab · ∇a ∇bᵀ`, over each gate `φ` and each pair of its operands.
    #[inline]
    fn for_each_product(
        &self,
        circuit: &Circuit,
        Gradients { pattern, .. }: &Gradients,
        [values, bars, slopes]: [&[f64]; 3],
        mut visit: impl FnMut((u32, u32), f64),
    ) {
        for &slot in &self.gates {
            let bar = bars[slot as usize];
            circuit.gate(slot as usize).for_each_curvature(values, |a, b, curvature| {
                let weight = if bar == 0.0 { 0.0 } else { bar * curvature };
                for (at, i) in pattern.entries(a) {
                    let above = pattern.entries(b).filter(|&(_, j)| j >= i);
                    above.for_each(|(other, j)| visit((i as u32, j as u32), weight * slopes[at] * slopes[other]));
                }
            });
        }
    }

    /// Takes the circuit's values, the bars of a reverse pass from the weights, and the gradients' values.
    pub fn run(&self, circuit: &Circuit, gradients: &Gradients, numbers: [&[f64]; 3], out: &mut [f64]) {
        out.fill(0.0);
        let mut next = 0;
        self.for_each_product(circuit, gradients, numbers, |_, product| {
            out[self.places[next] as usize] += product;
            next += 1;
        });
    }

    /// Counted in the time of one vectorised multiply-add.
    pub fn work(&self) -> f64 {
        20.0 * self.places.len() as f64
    }
}
