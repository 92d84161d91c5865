use approx::assert_abs_diff_eq;

use super::*;
use crate::linalg::kernels::inner_product;

const INPUTS: usize = 2;
const STEP: f64 = 1e-6;

fn wave(k: usize) -> f64 {
    (1.7 * (k * k) as f64 + 0.4).sin()
}

fn waves(first: usize, count: usize) -> Vec<f64> {
    (first..first + count).map(wave).collect()
}

fn sizes(first: usize, count: usize) -> Vec<f64> {
    waves(first, count).into_iter().map(f64::abs).collect()
}

fn splines() -> Splines {
    Splines {
        tilt: vec![0.0; INPUTS],
        floor: 0.1,
        directions: vec![0.6, -0.5, 0.3, 0.7],
        starts: vec![-1.5, -1.2],
        densities: vec![1.0; 2],
        levels: vec![-0.5, -0.4, 0.3, 0.3, -0.2, 0.1, 0.2, 0.9],
    }
}

fn pooled(is_signed: bool) -> Pooled {
    let mut units: Vec<f64> = sizes(3, 3 * Unit::LEN).iter().map(|size| 0.1 + 0.4 * size).collect();
    units.push(0.05);
    let ramps = Ramps::new(sizes(40, 8 * Ramps::PIECES), vec![0.1, 0.2, 0.15, 0.3]);
    Pooled { directions: waves(0, 3 * INPUTS), units, ramps, is_signed }
}

fn icnn() -> Icnn {
    Icnn {
        first: waves(0, 3 * INPUTS),
        skip: waves(10, 3 * INPUTS),
        second: sizes(20, 9),
        output: sizes(30, 3),
        biases: waves(40, 6 + INPUTS),
        floor: 0.1,
    }
}

/// One of each kind, with offsets for so many blocks.
fn networks(count: usize) -> [(ConvexNet, Vec<f64>); 4] {
    [Body::Splines(splines()), Body::Pooled(pooled(true)), Body::Pooled(pooled(false)), Body::Icnn(icnn())].map(
        |body| {
            let net = ConvexNet { scaling: Scaling { centre: vec![0.2, -1.0], gain: vec![2.0, 0.5] }, body };
            assert!(net.fits(INPUTS) && !net.fits(INPUTS + 1));
            let mut offsets = vec![0.0; count * net.offset_len()];
            for (block, offsets) in offsets.chunks_mut(net.offset_len()).enumerate() {
                let outputs: Vec<f64> = waves(block, net.context_len()).iter().map(|wave| 0.3 * wave).collect();
                net.write_offsets(&outputs, offsets);
            }
            (net, offsets)
        },
    )
}

fn difference(of: impl Fn(f64) -> f64) -> f64 {
    (of(STEP) - of(-STEP)) / (2.0 * STEP)
}

#[test]
fn the_adjoint_of_an_envelope_matches_differences_in_lanes_and_with_offsets() {
    let count = 11;
    let q = waves(1, INPUTS * count);
    let z_bar = waves(50, INPUTS * count);
    for (net, offsets) in networks(count) {
        let mut q_bar = z_bar.clone();
        net.pull_back(&q, &offsets, &z_bar, &mut q_bar);
        for (k, &bar) in q_bar.iter().enumerate() {
            let weighed = |step: f64| {
                let mut moved = q.clone();
                let mut z = q.clone();
                moved[k] += step;
                net.prox(&moved, &offsets, &mut z);
                inner_product(&z, &z_bar)
            };
            assert_abs_diff_eq!(bar, difference(weighed), epsilon = 1e-5);
        }
    }
}

/// Convexity and the bound together: `‖∇M(a) − ∇M(b)‖² ≤ L (∇M(a) − ∇M(b))·(a − b)`.
#[test]
fn the_gradient_of_an_envelope_is_cocoercive_within_its_bound() {
    let count = 500;
    for (net, offsets) in networks(count) {
        let a: Vec<f64> = waves(0, INPUTS * count).iter().map(|wave| 4.0 * wave).collect();
        let b: Vec<f64> = a.iter().enumerate().map(|(k, a)| a + wave(k + 7).powi(3)).collect();
        let [mut prox_a, mut prox_b] = [a.clone(), b.clone()];
        net.prox(&a, &offsets, &mut prox_a);
        net.prox(&b, &offsets, &mut prox_b);
        for block in 0..count {
            let scaled = |x: &[f64], y: &[f64]| {
                [0, 1].map(|j| (x[j * count + block] - y[j * count + block]) * net.scaling.gain[j])
            };
            let moved = scaled(&a, &b);
            let followed = scaled(&prox_a, &prox_b);
            let change = [0, 1].map(|j| moved[j] - followed[j]);
            assert!(inner_product(&change, &change) <= net.lipschitz() * inner_product(&change, &moved) + 1e-9);
        }
    }
}

/// Compares each derivative by a weight, as `adjoint` gives it, with the differences of `value`.
fn assert_weight_derivatives<N: Clone>(
    net: &N,
    arrays: fn(&mut N) -> Vec<&mut Vec<f64>>,
    adjoint: impl Fn(&mut N),
    value: impl Fn(N) -> f64,
) {
    let mut bars = net.clone();
    arrays(&mut bars).into_iter().for_each(|array| array.fill(0.0));
    adjoint(&mut bars);
    for (array, bars) in arrays(&mut bars).into_iter().enumerate() {
        for (k, &bar) in bars.iter().enumerate() {
            let moved = |step: f64| {
                let mut own = net.clone();
                arrays(&mut own)[array][k] += step;
                value(own)
            };
            assert_abs_diff_eq!(bar, difference(moved), epsilon = 1e-5);
        }
    }
}

fn assert_adjoint<N: Layers>(net: &N, arrays: fn(&mut N) -> Vec<&mut Vec<f64>>, rebuild: fn(N) -> N) {
    let out_bar = [0.7, -0.4];
    for u in [[1.9, -2.6], [-2.2, 0.3], [0.3, 0.5], [3.0, 2.5]] {
        let adjoint = |bars: &mut N| {
            let trace = net.gradient(&u, &[], &mut [0.0; INPUTS]);
            net.adjoint(&u, &trace, &out_bar, &mut [0.0; INPUTS], Some(bars));
        };
        let value = |own: N| {
            let mut gradient = [0.0; INPUTS];
            rebuild(own).gradient(&u, &[], &mut gradient);
            inner_product(&gradient, &out_bar)
        };
        assert_weight_derivatives(net, arrays, adjoint, value);
    }
}

#[test]
fn the_derivatives_by_a_pooled_envelopes_weights_match_differences() {
    assert_adjoint(
        &pooled(false),
        |net| vec![&mut net.directions, &mut net.units, &mut net.ramps.slopes],
        |net| Pooled { ramps: Ramps::new(net.ramps.slopes, net.ramps.widths), ..net },
    );
}

#[test]
fn the_derivatives_of_a_softplus_envelope_and_of_its_bound_match_differences() {
    let net = icnn();
    let arrays: fn(&mut Icnn) -> Vec<&mut Vec<f64>> =
        |net| vec![&mut net.first, &mut net.skip, &mut net.second, &mut net.output, &mut net.biases];
    assert_adjoint(&net, arrays, |net| net);
    let bound_bar = [0.5, -0.3, -0.3, 0.8];
    let weighed = |own: Icnn| inner_product(&own.hessian_bound(), &bound_bar);
    assert_weight_derivatives(&net, arrays, |bars| net.pull_back_bound(&bound_bar, bars), weighed);
}

#[test]
fn pooling_gives_the_envelopes_of_a_maximum_and_of_two_norms() {
    let gradient = |unit: Unit, lower_slope: f64, price: f64, u: [f64; INPUTS]| {
        let sides = [lower_slope, 1.0, lower_slope, 1.0, 0.0, 0.0];
        let slopes = sides.into_iter().flat_map(|slope| [slope; Ramps::PIECES]).collect();
        let net = Pooled {
            directions: vec![1.0, 0.0, 0.0, 1.0],
            units: [&unit.numbers()[..], &unit.numbers(), &[price]].concat(),
            ramps: Ramps::new(slopes, vec![0.1; 3]),
            is_signed: unit.shift != 0.0,
        };
        let mut gradient = [0.0; INPUTS];
        net.gradient(&u, &[], &mut gradient);
        gradient.to_vec()
    };
    // The projections on the simplex, on the unit ball, and on the ball of `norm1`.
    for (found, wanted) in [
        (gradient(Unit { shift: 1.0, ..Unit::default() }, 0.0, 1.0, [-30.0, -30.4]), [0.7, 0.3]),
        (gradient(Unit { stretch: 1.0, ..Unit::default() }, 1.0, 0.5, [30.0, -40.0]), [0.6, -0.8]),
        (gradient(Unit { stretch: 1.0, ..Unit::default() }, 1.0, 0.5, [0.3, -0.4]), [0.3, -0.4]),
        (gradient(Unit { widen: 1.0, ..Unit::default() }, 1.0, 1.0, [3.0, -3.4]), [0.3, -0.7]),
    ] {
        assert_abs_diff_eq!(found[..], wanted[..], epsilon = 1e-9);
    }
}

#[test]
fn the_bound_on_an_envelope_is_its_steepest_hessian_and_refuses_what_is_not_convex() {
    let mut splines = splines();
    // Both units' steepest slope is 0.7, and their outer products sum to [[0.61, -0.17], [-0.17, 0.58]].
    assert_abs_diff_eq!(splines.lipschitz(), 0.1 + 0.7 * (0.595 + 0.015f64.hypot(0.17)), epsilon = 1e-12);
    let mut pooled = pooled(false);
    let mut icnn = icnn();
    splines.levels[1] = -0.6;
    pooled.ramps.slopes[1] = -0.1;
    icnn.second[1] = -0.1;
    assert_eq!([splines.lipschitz(), pooled.lipschitz(), icnn.lipschitz()], [f64::INFINITY; 3]);
}
