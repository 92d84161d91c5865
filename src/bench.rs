//! What the project's own benchmarks need from inside the crate. It is no part of the interface, and may change.

use std::hint::black_box;

use serde_json::{Value, json};

use crate::compile::{Target, compile};
use crate::kkt::{Ldl, LdlFactor};
use crate::linalg::growing::{GrowingLdl, NEWCOMERS};
use crate::linalg::kernels::{LANES, add_chosen_columns, add_matrix_product, exponentiate, inner_product, simd};
use crate::linalg::{Pattern, dense};
use crate::{Result, Samples, Solver};

/// Each instance's cone form. A matrix is given only where it differs from the one before.
pub fn cone_forms(solver: &Solver, samples: &Samples) -> Result<Vec<Value>> {
    let form = compile(solver.model(), Target::Cone, crate::compile::Cones::Fixed)?;
    let mut data = form.new_data();
    let mut forms = Vec::new();
    let sparse = |pattern: &Pattern, values: &[f64]| json!([values, pattern.columns, pattern.starts]);
    let finite = |levels: &[f64]| levels.iter().map(|level| level.clamp(-1e30, 1e30)).collect::<Vec<_>>();
    solver.for_each_instance(samples, |parameters| {
        form.load(&mut data, parameters)?;
        let cones: Vec<_> =
            form.blocks.iter().map(|block| json!([block.function.name(), block.rows.start, block.rows.end])).collect();
        forms.push(json!({
            "P": (forms.is_empty() || form.quadratic_varies()).then(|| sparse(&form.quadratic, &data.quadratic)),
            "A": (forms.is_empty() || form.matrices_vary()).then(|| sparse(&form.matrix, &data.matrix)),
            "q": data.linear, "constant": data.constant, "offset": data.offset, "sense": form.sense,
            "lower": finite(&data.lower), "upper": finite(&data.upper), "cones": cones,
        }));
        Ok::<_, crate::Error>(())
    })?;
    Ok(forms)
}

/// A name, the multiply-adds of one call, and the call.
pub type Kernel = (&'static str, usize, Box<dyn FnMut()>);

fn wave(len: usize) -> Vec<f64> {
    (0..len).map(|k| (k as f64).sin()).collect()
}

simd! {
    /// Independent chains that never leave the registers.
    fn peak(rounds: usize) -> [f64; 48] {
        let mut chains = black_box([1.0; 48]);
        let factor = black_box(0.5);
        let term = black_box(0.25);
        for _ in 0..rounds {
            for value in &mut chains {
                *value = *value * factor + term;
            }
        }
        chains
    }
}

/// A band matrix, as a chain of stages gives.
fn band(order: usize, width: usize) -> Result<(Ldl, LdlFactor)> {
    let entries: Vec<(u32, u32)> = (0..order as u32)
        .flat_map(|i| (i + 1..(order as u32).min(i + 1 + width as u32)).map(move |j| (i, j)))
        .collect();
    let ldl = Ldl::new(order, &entries, order)?;
    let mut factor = ldl.new_factor();
    factor.matrix.fill(0.01);
    ldl.diagonal.iter().for_each(|&at| factor.matrix[at as usize] = 1.0);
    ldl.factor(&mut factor, order);
    Ok((ldl, factor))
}

fn band_solve<const L: usize>(name: &'static str) -> Result<Kernel> {
    let (ldl, factor) = band(2000, 30)?;
    let mut x = vec![[1.0; L]; 2000];
    Ok((
        name,
        2 * L * ldl.len(),
        Box::new(move || {
            x.fill([1.0; L]);
            ldl.solve(&factor, black_box(&mut x));
        }),
    ))
}

/// The kernels that solves spend their time in. The first is the most that their instruction set allows.
pub fn kernels() -> Result<Vec<Kernel>> {
    const N: usize = 200;
    let [mut out, mut powers] = [wave(N), wave(1000)];
    let mut lanes = vec![[0.0; LANES]; N];
    let mut gram = vec![0.0; 50 * 50];
    let (chain, mut factor) = band(500, 8)?;
    let mut growing = GrowingLdl::with_capacity(N);
    let [long, square, operator, tall] = [2000, N * N, N * N, 50 * N].map(wave);
    let grow = move || {
        growing.clear();
        for first in (0..N).step_by(NEWCOMERS) {
            growing.introduce((0..first).map(|_| [1e-3; NEWCOMERS]));
            (0..NEWCOMERS).for_each(|lane| _ = growing.admit(lane, [1e-3; NEWCOMERS], 1.0, 0.0));
        }
    };
    Ok(vec![
        ("peak", 48 * 1000, Box::new(|| _ = black_box(peak(1000)))),
        (
            "inner product",
            1000,
            Box::new(move || _ = black_box(inner_product(black_box(&long[..1000]), &long[1000..]))),
        ),
        (
            "sum of columns",
            N * N,
            Box::new(move || add_chosen_columns(black_box(&mut out), &square[..N], &|k| &square[k * N..])),
        ),
        (
            "dense operator in lanes",
            LANES * N * N,
            Box::new(move || add_matrix_product(black_box(&mut lanes), &operator, &[[1.0; LANES]; N])),
        ),
        (
            "Gram matrix",
            50 * 51 / 2 * N,
            Box::new(move || dense::symmetric_product(black_box(&mut gram), &tall, &tall, (50, N))),
        ),
        (
            "exponential",
            17 * 1000,
            Box::new(move || {
                powers.fill(0.3);
                exponentiate(black_box(&mut powers));
            }),
        ),
        ("growing factor", N * N * N / 6, Box::new(grow)),
        ("sparse factor", 500 * 8 * 9 / 2, Box::new(move || _ = black_box(chain.factor(&mut factor, 500)))),
        band_solve::<1>("sparse solve")?,
        band_solve::<LANES>("sparse solve in lanes")?,
    ])
}
