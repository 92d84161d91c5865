//! The one-sided derivative by each entry of the parameters, at a solution that is not regular.
//!
//! No single active set need give all entries: each entry leads into a piece of its own. Its derivative takes two
//! stages (Bonnans and Shapiro, 2000, chapter 5). First the multipliers, where they are not unique, move to
//! those that the change loads most. Then the pins that are left without force decide whether to give way, which is a
//! [`Complementarity`] problem. One adjoint for each pin serves all entries.

use std::collections::{BTreeMap, HashMap};

use super::adjoint::{Linearisation, NOISE, Spring};
use super::complementarity::{Complementarity, Law, Response};
use super::degeneracy::Degeneracy;
use super::generic::probe;
use super::pin::Pin;
use crate::compile::DataBars;
use crate::diff::bars::PointBars;
use crate::diff::seed::{Exactness, FlatSeed};
use crate::linalg::dense::largest_magnitude;
use crate::linalg::kernels::{add_scaled, inner_product};

/// Two slopes that differ by this share of their terms are the two sides of a kink.
const BEND: f64 = 1e-5;
/// A slope under this share of its terms is zero.
const CANCELLED: f64 = 1e-6;
/// The share of a ray, and of the way along it, that is rounding.
const RAY_NOISE: f64 = 1e-5;
/// The multiply-adds, a few seconds' worth, after which the remaining entries get a least-squares value.
const MOST_WORK: f64 = 2e10;

/// How one entry of the parameters stretches the springs, and changes the weights of their functions.
#[derive(Default)]
struct Rates {
    stretches: Vec<(usize, f64)>,
    weights: Vec<(usize, f64)>,
}

/// The problem on the springs alone, in the units in which each has stiffness 1.
struct Reduced {
    /// The loss's gradient with `u = 0`, and how much the loss falls with each entry of `u`.
    gradient: Vec<f64>,
    costs: Vec<f64>,
    /// The same for a generic sum of the model's variables.
    shown: Vec<f64>,
    rates: BTreeMap<usize, Rates>,
    problem: Complementarity,
}

/// What becomes of the loss as an entry moves to one side.
enum Side {
    /// The model has no solution there.
    Infeasible,
    /// A weight would turn negative.
    Undefined,
    /// The loss itself jumps, or the work ran out.
    Unknown,
    Slope(Slope),
}

struct Slope {
    of_loss: f64,
    of_shown: f64,
    /// The size of the pins' terms in those two.
    sizes: [f64; 2],
    /// The multipliers or some variables jump.
    has_jump: bool,
}

struct Search<'a, 'b> {
    base: &'b Linearisation<'a>,
    seed: &'b FlatSeed,
    reduced: Reduced,
    /// The problem at other multipliers, by the ends of the ranges at which those lie.
    vertices: HashMap<Vec<[bool; 2]>, Reduced>,
    /// The entries whose effect depends on the multipliers: those in a matrix or a weight.
    is_bilinear: Vec<bool>,
    work: f64,
}

/// Replaces each entry of `gradient` that depends on the pins by its derivative from above, or else from below.
/// `None` if the loss itself is not determined, or if there are too many pins.
pub fn resolve(
    base: &Linearisation,
    degeneracy: &Degeneracy,
    seed: &FlatSeed,
    adjoint: &[f64],
    gradient: &mut [f64],
) -> Option<Exactness> {
    let is_felt = |costs: Vec<f64>| largest_magnitude(&costs) > 0.0;
    let moves_value = seed.objective != 0.0 && degeneracy.is_dependent;
    let is_felt_by_loss = is_felt(costs(base, adjoint));
    if !(is_felt_by_loss || moves_value || is_felt(shown(base))) || !is_reached(base) {
        return Some(Exactness::Exact);
    }
    let mut search = Search::new(base, seed)?;
    if search.is_ambiguous() {
        return None;
    }
    let mut exactness = Exactness::Exact;
    let entries: Vec<usize> = search.reduced.rates.keys().copied().collect();
    for entry in entries {
        let (slope, own) = search.derivative(entry, exactness);
        gradient[entry] = slope;
        exactness = exactness.or(own);
    }
    let is_unsure = exactness == Exactness::OneSided && degeneracy.is_rounded && is_felt_by_loss;
    Some(if is_unsure { Exactness::LeastSquares } else { exactness })
}

fn is_reached(base: &Linearisation) -> bool {
    let pins = || base.springs.iter().map(|spring| &spring.pin);
    base.is_stretched(pins()) || pins().any(|pin| opening_row(base, pin).is_some())
}

/// The row of a kink whose weight is zero but may grow, and with it the range of the pin's multiplier.
fn opening_row(base: &Linearisation, pin: &Pin) -> Option<usize> {
    let conditions = base.conditions();
    pin.row
        .filter(|&row| pin.has_kink && conditions.data.weight[row] <= pin.reach && conditions.form.weight_varies(row))
}

fn costs(base: &Linearisation, adjoint: &[f64]) -> Vec<f64> {
    let noise = NOISE * base.refinement.system.norm(adjoint);
    let costs = base.springs.iter().map(|spring| spring.stiffness.sqrt() * base.give(adjoint, spring));
    costs.map(|cost| if cost.abs() > noise { cost } else { 0.0 }).collect()
}

fn shown(base: &Linearisation) -> Vec<f64> {
    let form = base.conditions().form;
    let mut point = PointBars::new(form);
    for (&column, share) in form.outputs.iter().zip(probe("variables", form.outputs.len())) {
        point.x[column as usize] += share / base.refinement.system.unit[column as usize];
    }
    costs(base, &base.adjoint(&point).vector)
}

impl Reduced {
    fn new(at: &Linearisation, seed: &FlatSeed) -> Self {
        let loss = at.loss(seed);
        let adjoint = at.adjoint(&loss.point).vector;
        let mut compliance = Vec::with_capacity(at.springs.len().pow(2));
        let mut rates: BTreeMap<usize, Rates> = BTreeMap::new();
        for (k, spring) in at.springs.iter().enumerate() {
            let weights = [(&spring.pin, spring.stiffness.sqrt())];
            let response = at.adjoint_of_stretches(&weights).vector;
            compliance.extend(at.springs.iter().map(|other| other.stiffness.sqrt() * at.give(&response, other)));
            for (entry, rate) in at.gradient_of_stretches(&response, &weights).into_iter().enumerate() {
                if rate.abs() > NOISE * at.parameter_units()[entry] {
                    rates.entry(entry).or_default().stretches.push((k, rate));
                }
            }
            if let Some(row) = opening_row(at, &spring.pin) {
                let mut bars = DataBars::new(at.conditions().form);
                bars.weight[row] = 1.0 / spring.stiffness.sqrt();
                for (entry, rate) in at.to_parameters(bars).into_iter().enumerate().filter(|(_, rate)| *rate != 0.0) {
                    rates.entry(entry).or_default().weights.push((k, rate));
                }
            }
        }
        Self {
            gradient: at.gradient(&adjoint, &loss),
            costs: costs(at, &adjoint),
            shown: shown(at),
            rates,
            problem: Complementarity::new(&compliance, at.springs.len()),
        }
    }

    /// The `q` of an entry that moves to one side.
    fn stretches(&self, entry: usize, sign: f64) -> Vec<f64> {
        let mut q = vec![0.0; self.costs.len()];
        self.rates.get(&entry).into_iter().flat_map(|rates| &rates.stretches).for_each(|&(k, rate)| q[k] = sign * rate);
        q
    }

    fn least_squares(&self, entry: usize) -> f64 {
        self.gradient[entry] - inner_product(&self.costs, &self.problem.least_squares(&self.stretches(entry, 1.0)))
    }
}

impl<'a, 'b> Search<'a, 'b> {
    fn new(base: &'b Linearisation<'a>, seed: &'b FlatSeed) -> Option<Self> {
        let work = reduction_work(base);
        if work > MOST_WORK {
            return None;
        }
        let mut bars = DataBars::new(base.conditions().form);
        bars.matrix = probe("matrix", bars.matrix.len());
        bars.weight = probe("weights", bars.weight.len());
        let is_bilinear = base.to_parameters(bars).into_iter().map(|rate| rate != 0.0).collect();
        Some(Self { base, seed, reduced: Reduced::new(base, seed), vertices: HashMap::new(), is_bilinear, work })
    }

    fn multipliers(&self) -> Vec<f64> {
        self.base.springs.iter().map(|spring| spring.pin.multiplier).collect()
    }

    /// Whether the loss differs between solutions or multipliers that are all optimal. Then the least push in its
    /// own direction starts a ray.
    fn is_ambiguous(&mut self) -> bool {
        let laws = laws(self.base, &self.multipliers(), &[]);
        [1.0, -1.0].into_iter().any(|sign| {
            let push: Vec<f64> = self.reduced.costs.iter().map(|cost| sign * cost).collect();
            !matches!(self.reduced.problem.respond(&push, &laws, 0.0), Some(Response::Finite(_)))
        })
    }

    /// `known` is what other entries have shown, which may spare looking at the second side.
    fn derivative(&mut self, entry: usize, known: Exactness) -> (f64, Exactness) {
        let above = self.side(entry, 1.0);
        if let Side::Slope(slope) = &above
            && (slope.has_jump || known != Exactness::Exact)
        {
            return (slope.of_loss, Exactness::OneSided);
        }
        match (above, self.side(entry, -1.0)) {
            (Side::Slope(above), Side::Slope(below)) => {
                let differ = |a: f64, b: f64, k: usize| (a - b).abs() > BEND * (above.sizes[k] + below.sizes[k]);
                // The optimal value is smooth across a kink of the variables.
                let shows = !self.seed.is_of_objective_alone() && differ(above.of_shown, below.of_shown, 1);
                let is_kink = below.has_jump || shows || differ(above.of_loss, below.of_loss, 0);
                (above.of_loss, if is_kink { Exactness::OneSided } else { Exactness::Exact })
            }
            (Side::Slope(only), Side::Undefined) | (Side::Undefined, Side::Slope(only)) if !only.has_jump => {
                (only.of_loss, Exactness::Exact)
            }
            (Side::Slope(only), _) | (_, Side::Slope(only)) => (only.of_loss, Exactness::OneSided),
            _ => (self.reduced.least_squares(entry), Exactness::LeastSquares),
        }
    }

    fn side(&mut self, entry: usize, sign: f64) -> Side {
        let base = self.base;
        let noise = NOISE * base.parameter_units()[entry];
        let mut multipliers = self.multipliers();
        let mut vertex: Option<Vec<[bool; 2]>> = None;
        // What the optimal value gains from multipliers that have moved since they were linearised at.
        let mut gain = 0.0;
        for round in 0..2 * base.springs.len() + 2 {
            let reduced = vertex.as_ref().and_then(|key| self.vertices.get_mut(key)).unwrap_or(&mut self.reduced);
            let q = reduced.stretches(entry, sign);
            let weights: Vec<_> = reduced
                .rates
                .get(&entry)
                .into_iter()
                .flat_map(|rates| &rates.weights)
                .map(|&(k, rate)| (k, sign * rate))
                .collect();
            if weights.iter().any(|&(_, rate)| rate < 0.0) {
                return Side::Undefined;
            }
            self.work += std::mem::take(&mut reduced.problem.work) + (q.len() * q.len()) as f64;
            if self.work > MOST_WORK {
                break;
            }

            let (u, ray) = match reduced.problem.respond(&q, &laws(base, &multipliers, &weights), noise) {
                None => break,
                Some(Response::Finite(u)) => (u, Vec::new()),
                Some(Response::SolutionRay { ray, rest }) => (rest, ray),
                Some(Response::MultiplierRay(ray)) => {
                    let Some(length) = advance(&base.springs, &mut multipliers, &ray) else { return Side::Infeasible };
                    gain += length * inner_product(&ray, &q);
                    if self.is_bilinear[entry] || moves_a_bend(base, &multipliers) {
                        let Some(key) = self.visit(&multipliers) else { break };
                        vertex = Some(key);
                        gain = 0.0;
                    }
                    continue;
                }
            };
            let feels =
                |costs: &[f64]| !ray.is_empty() && inner_product(costs, &ray).abs() > BEND * size_of(costs, &ray, &ray);
            if feels(&reduced.costs) {
                break;
            }
            let objective = base.conditions().form.sense * self.seed.objective;
            let terms = [reduced.gradient[entry], sign * objective * gain, -sign * inner_product(&reduced.costs, &u)];
            let of_loss: f64 = terms.iter().sum();
            return Side::Slope(Slope {
                of_loss: if of_loss.abs() > CANCELLED * largest_magnitude(&terms) { of_loss } else { 0.0 },
                of_shown: -sign * inner_product(&reduced.shown, &u),
                sizes: [size_of(&reduced.costs, &u, &q), size_of(&reduced.shown, &u, &q)],
                has_jump: round > 0 || feels(&reduced.shown),
            });
        }
        Side::Unknown
    }

    /// Linearises again at other multipliers, unless that was done, and returns their key.
    fn visit(&mut self, multipliers: &[f64]) -> Option<Vec<[bool; 2]>> {
        let base = self.base;
        let key: Vec<_> = base.springs.iter().zip(multipliers).map(|(spring, &own)| spring.pin.ends(own)).collect();
        if !self.vertices.contains_key(&key) {
            self.work += reduction_work(base);
            self.vertices.insert(key.clone(), Reduced::new(&with_multipliers(base, multipliers)?, self.seed));
        }
        Some(key)
    }
}

/// The size against which `costs · u` is judged, where `q` caused `u`.
fn size_of(costs: &[f64], u: &[f64], q: &[f64]) -> f64 {
    largest_magnitude(costs) * largest_magnitude(u).max(largest_magnitude(q))
}

fn reduction_work(base: &Linearisation) -> f64 {
    let count = base.springs.len() as f64;
    let adjoint = 6.0 * base.refinement.system.solve_work() + 20.0 * base.conditions().data.slots.len() as f64;
    count * adjoint + 10.0 * count.powi(3)
}

/// `weights` are the rates at which the weights of some pins' functions leave zero.
fn laws(base: &Linearisation, multipliers: &[f64], weights: &[(usize, f64)]) -> Vec<Law> {
    let law = |(spring, &multiplier): (&Spring, &f64)| {
        let [is_lowest, is_highest] = spring.pin.ends(multiplier);
        Law {
            limits: [if is_lowest { 0.0 } else { f64::NEG_INFINITY }, if is_highest { 0.0 } else { f64::INFINITY }],
            beyond: spring.pin.beyond.map(|stiffness| stiffness / spring.stiffness),
        }
    };
    let mut laws: Vec<Law> = base.springs.iter().zip(multipliers).map(law).collect();
    for &(k, rate) in weights {
        let Some(row) = base.springs[k].pin.row else { continue };
        let (least, most) = base.conditions().form.function_of(row).map_or((0.0, 0.0), |own| own.slopes(0.0));
        laws[k].limits[0] += (least - base.face.slopes[row]) * rate;
        laws[k].limits[1] += (most - base.face.slopes[row]) * rate;
    }
    laws
}

/// Moves the multipliers along a ray until one reaches an end of its range, and returns how far. `None` if none does.
fn advance(springs: &[Spring], multipliers: &mut [f64], ray: &[f64]) -> Option<f64> {
    let least = RAY_NOISE * largest_magnitude(ray);
    // The ray leads out of no range but by its own error.
    let has_room = |k: usize| !springs[k].pin.ends(multipliers[k])[usize::from(ray[k] > 0.0)];
    let moving: Vec<usize> = (0..ray.len()).filter(|&k| ray[k].abs() > least && has_room(k)).collect();
    let end = |k: usize| springs[k].pin.range[usize::from(ray[k] > 0.0)];
    let speed = |k: usize| ray[k] * springs[k].stiffness.sqrt();
    let length = moving.iter().map(|&k| (end(k) - multipliers[k]) / speed(k)).fold(f64::INFINITY, f64::min);
    if length.is_infinite() {
        return None;
    }
    for k in moving {
        let arrives = (end(k) - multipliers[k]) / speed(k) <= length * (1.0 + RAY_NOISE);
        multipliers[k] = if arrives { end(k) } else { multipliers[k] + length * speed(k) };
    }
    Some(length)
}

/// Whether these multipliers change the curvature that some cone lends to the Lagrangian.
fn moves_a_bend(base: &Linearisation, multipliers: &[f64]) -> bool {
    let mut moved = base.springs.iter().zip(multipliers).filter(|(spring, own)| spring.pin.multiplier != **own);
    moved.any(|(spring, _)| base.face.blocks.bends.iter().any(|bend| bend.normal == spring.pin.mode))
}

/// The same solution with other optimal multipliers on the springs' pins.
fn with_multipliers<'a>(base: &Linearisation<'a>, multipliers: &[f64]) -> Option<Linearisation<'a>> {
    let conditions = base.conditions();
    let mut springs = base.springs.clone();
    let mut face = base.face.clone();
    let falls: Vec<_> =
        base.springs.iter().zip(multipliers).map(|(spring, own)| (&spring.pin, spring.pin.multiplier - own)).collect();
    // The modes that are held take up the change, so that the gradient stays zero.
    let mut changes = base.adjoint_of_stretches(&falls).vector.split_off(base.refinement.system.width);
    for (spring, &multiplier) in springs.iter_mut().zip(multipliers) {
        changes[spring.pin.mode] += multiplier - spring.pin.multiplier;
        spring.pin.multiplier = multiplier;
        for bend in face.blocks.bends.iter().filter(|bend| bend.normal == spring.pin.mode && bend.curvature.is_finite())
        {
            face.stiffness[bend.mode] = multiplier * bend.curvature;
        }
    }
    let changes = face.to_rows(&changes);
    add_scaled(&mut face.y, 1.0, &changes);
    for block in &conditions.form.blocks {
        let weight = conditions.data.weight[block.rows.start];
        if weight > 0.0 {
            add_scaled(&mut face.slopes[block.rows.clone()], 1.0 / weight, &changes[block.rows.clone()]);
        }
    }
    base.with_springs(face, springs)
}
