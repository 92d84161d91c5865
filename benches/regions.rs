//! How large a controller `certify --region` can prove within its default minute.
//!
//! `cargo bench --bench regions`. Each model is a chain of integrators with bounded inputs, from a box of starting states.

mod common;

use common::timed;
use l2o::{Certification, Model, Result};

/// The states, the inputs and the horizon.
const SIZES: [[usize; 3]; 9] =
    [[2, 1, 100], [3, 1, 8], [3, 1, 30], [3, 2, 8], [4, 2, 10], [4, 2, 20], [6, 1, 8], [6, 2, 8], [8, 3, 8]];

fn controller([states, inputs, horizon]: [usize; 3]) -> Result<Model> {
    let first_driven = states - inputs;
    format!(
        "const A = 0.95 * eye({states}) + 0.2 * diag(ones({states} - 1), 1)
        const B = 0.2 * eye({states})[:, {first_driven}:]
        param x0[{states}] ~ uniform(-1, 1)
        var x[{horizon} + 1, {states}]
        var u[{horizon}, {inputs}]
        minimize sum_squares(x) + 0.1 * sum_squares(u)
        subject to
          x[0] == x0
          x[t + 1] == A @ x[t] + B @ u[t] for t in 0..{horizon}
          -0.5 <= u <= 0.5"
    )
    .parse()
}

fn main() -> Result<()> {
    println!("| States | Inputs | Horizon | Proven share | Regions | Most iterations | Witness | Seconds |");
    println!("|---|---|---|---|---|---|---|---|");
    let mut certification = Certification::default();
    certification.region = true;
    for size @ [states, inputs, horizon] in SIZES {
        let solver = controller(size)?.solver()?;
        let (certificate, seconds) = timed(|| solver.certify(&certification));
        let region = certificate?.region.unwrap_or_default();
        let [most, witness] = [region.most_iterations, region.worst_iterations].map(Option::unwrap_or_default);
        let share = (1e3 * region.proven_share).floor() / 10.0;
        println!(
            "| {states} | {inputs} | {horizon} | {share}% | {} | {most} | {witness} | {seconds:.1} |",
            region.regions
        );
    }
    Ok(())
}
