//! A model built in Rust, from data that only the program has: route traffic through a town's roads.

use l2o::functions::{sum_squares, uniform};
use l2o::{Attribute, Expr, Model};

const PLACES: [&str; 4] = ["suburb", "bridge", "tunnel", "centre"];

/// From, to, the minutes that it takes when empty, and its capacity in thousands of cars.
const ROADS: [(usize, usize, f64, f64); 5] =
    [(0, 1, 4.0, 5.0), (0, 2, 9.0, 5.0), (1, 2, 1.0, 2.0), (1, 3, 8.0, 4.0), (2, 3, 3.0, 3.0)];

fn traffic() -> l2o::Result<Model> {
    let mut model = Model::new();
    let cars = model.param("cars", [])?;
    model.set_draw(&cars, uniform(1.0, 7.0, []))?;
    let flow = model.var_with("flow", [ROADS.len()], Attribute::Nonneg)?;

    // Each thousand cars on a road slow it by a minute.
    model.minimize(flow.dot(ROADS.map(|road| road.2)) + sum_squares(&flow))?;
    model.subject_to_labelled("capacity", flow.at_most(ROADS.map(|road| road.3)))?;

    let ends = ROADS.iter().enumerate().flat_map(|(road, &(from, to, ..))| [(from, road, 1.0), (to, road, -1.0)]);
    let outflow = Expr::sparse(PLACES.len(), ROADS.len(), ends).matmul(&flow);
    model.subject_to_labelled("departures", outflow.at(0).equals(&cars))?;
    model.subject_to_labelled("junctions", (1..PLACES.len() - 1).map(|at| outflow.at(at).equals(0.0)).collect())?;
    Ok(model)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let model = traffic()?;
    let mut solver = model.solver()?;
    solver.set("cars", [6.5])?;
    let solution = solver.solve()?;
    println!("{}: {:.2} minutes a car", solution.status(), solution.objective() / 6.5);
    for ((&(from, to, ..), flow), toll) in ROADS.iter().zip(solution.value("flow")?).zip(solution.dual("capacity")?) {
        println!("{} to {}  flow {flow:.2}  toll {toll:.2}", PLACES[from], PLACES[to]);
    }

    if let Some(path) = std::env::args().nth(1) {
        std::fs::write(path, model.to_string())?;
    }
    Ok(())
}
