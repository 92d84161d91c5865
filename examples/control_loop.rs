//! A predictive controller in a closed loop: measure the cart, plan, apply the plan's first force, and repeat.
//!
//! Its argument is `cart.l2o`, or a solver that was trained from it.

use l2o::{Model, Options, Solver, Status};

/// Seconds from one measurement to the next.
const PERIOD: f64 = 0.1;

/// The real cart. It has friction, of which the model knows nothing.
fn advance([position, speed]: [f64; 2], force: f64) -> [f64; 2] {
    let acceleration = force - 0.1 * speed;
    [position + PERIOD * (speed + PERIOD * acceleration / 2.0), speed + PERIOD * acceleration]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("name cart.l2o, or a solver that was trained from it")?;
    let mut solver = if path.ends_with(".l2o") { Model::from_file(&path)?.solver()? } else { Solver::load(&path)? };
    let mut options = Options::default();
    options.tolerance = 1e-3;
    solver.set_options(options)?;

    let (mut state, mut slowest) = ([1.0, 0.0], 0.0_f64);
    println!("time  position   speed   force");
    for tick in 0..=60 {
        solver.set("x0", state)?;
        let plan = solver.solve()?;
        if plan.status() != Status::Optimal {
            return Err(format!("no plan at tick {tick}: the status is {}", plan.status()).into());
        }
        let force = plan.value("u")?[0];
        slowest = slowest.max(plan.seconds());
        if tick % 10 == 0 {
            println!("{:4.1}  {:8.2}  {:6.2}  {force:6.2}", f64::from(tick) * PERIOD, state[0], state[1]);
        }
        state = advance(state, force);
    }
    println!("every plan was optimal, and the slowest took {:.1} µs", 1e6 * slowest);
    Ok(())
}
