//! What the project's own benchmarks need from inside the crate. It is no part of the interface, and may change.

use std::hint::black_box;

use serde_json::{Value, json};

use crate::compile::{BlockTerm, Target, compile};
use crate::kkt::{self, Ldl, LdlFactor};
use crate::linalg::Pattern;
use crate::linalg::growing::{GrowingLdl, NEWCOMERS};
use crate::linalg::kernels::{LANES, add_chosen_columns, add_matrix_product, exponentiate, inner_product};
use crate::linalg::vectorised::vectorised;
use crate::prox::Block;
use crate::{Result, Samples, Solution, Solver};

/// Each instance's cone form. A matrix is given only where it differs from the one before.
pub fn cone_forms(solver: &Solver, samples: &Samples) -> Result<Vec<Value>> {
    let form = compile(solver.model(), Target::Cone, crate::compile::Cones::Fixed)?;
    let mut data = form.new_data();
    let mut forms = Vec::new();
    let sparse = |pattern: &Pattern, values: &[f64]| json!([values, pattern.columns, pattern.starts]);
    let finite = |levels: &[f64]| levels.iter().map(|level| level.clamp(-1e30, 1e30)).collect::<Vec<_>>();
    solver.for_each_instance(samples, |parameters| {
        form.load(&mut data, parameters)?;
        let cone = |block: &BlockTerm| {
            let exponent = if let Block::Power(exponent) = block.function { exponent } else { 0.0 };
            json!([block.function.name(), block.rows.start, block.rows.end, exponent])
        };
        let cones: Vec<_> = form.blocks.iter().map(cone).collect();
        forms.push(json!({
            "P": (forms.is_empty() || form.quadratic_varies()).then(|| sparse(&form.quadratic, &data.quadratic)),
            "A": (forms.is_empty() || form.matrices_vary()).then(|| sparse(&form.matrix, &data.matrix)),
            "q": data.linear, "constant": data.constant, "offset": data.offset, "sense": form.sense,
            "lower": finite(&data.lower), "upper": finite(&data.upper), "cones": cones, "parameters": parameters,
        }));
        Ok::<_, crate::Error>(())
    })?;
    Ok(forms)
}

/// The work that a solve counted.
pub fn counted_work(solution: &Solution) -> f64 {
    solution.work
}

/// A name, the multiply-adds of one call, and the call.
pub type Kernel = (&'static str, usize, Box<dyn FnMut()>);

fn wave(len: usize) -> Vec<f64> {
    (0..len).map(|k| (k as f64).sin()).collect()
}

/// Independent chains that never leave the registers.
fn peak(rounds: usize) -> [f64; 48] {
    vectorised!(|fma| {
        let mut chains = black_box([1.0; 48]);
        let factor = black_box(0.5);
        let term = black_box(0.25);
        for _ in 0..rounds {
            for value in &mut chains {
                *value = fma.add(term, *value, factor);
            }
        }
        chains
    })
}

/// A band matrix, as a chain of stages gives.
fn band(order: usize, width: usize) -> Result<(Ldl, LdlFactor)> {
    let entries: Vec<(u32, u32)> = (0..order as u32)
        .flat_map(|i| (i + 1..(order as u32).min(i + 1 + width as u32)).map(move |j| (i, j)))
        .collect();
    let ldl = Ldl::new(order, &entries, order, order)?;
    let mut factor = ldl.new_factor();
    ldl.place.iter().for_each(|&at| factor.matrix[at as usize] = 0.01);
    ldl.diagonal.iter().for_each(|&at| factor.matrix[at as usize] = 1.0);
    Ok((ldl, factor))
}

fn band_solve<const L: usize>(name: &'static str) -> Result<Kernel> {
    let (ldl, mut factor) = band(2000, 30)?;
    ldl.factor(&mut factor);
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
    let mut gram = vec![0.0; 48 * 48];
    let (chain, mut factor) = band(500, 8)?;
    let band_matrix = factor.matrix.clone();
    let refactor = move || {
        factor.matrix.copy_from_slice(&band_matrix);
        black_box(chain.factor(&mut factor));
    };
    let mut growing = GrowingLdl::with_capacity(N);
    let [long, square, operator, tall] = [2000, N * N, N * N, 48 * N].map(wave);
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
        ("Gram matrix", 48 * 49 / 2 * N, Box::new(move || kkt::gram(black_box(&mut gram), &tall, &tall, 48))),
        (
            "exponential",
            17 * 1000,
            Box::new(move || {
                powers.fill(0.3);
                exponentiate(black_box(&mut powers));
            }),
        ),
        ("growing factor", N * N * N / 6, Box::new(grow)),
        ("sparse factor", 500 * 8 * 9 / 2, Box::new(refactor)),
        band_solve::<1>("sparse solve")?,
        band_solve::<LANES>("sparse solve in lanes")?,
    ])
}
