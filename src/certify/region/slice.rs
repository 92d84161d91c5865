//! The regions on a plane through the box, for a picture.

use std::time::Duration;

use super::cover::Allowance;
use super::iterations::count;
use super::polytope::Polytope;
use super::space::Space;
use crate::model::Model;
use crate::solve::Solver;

const TIME: Duration = Duration::from_secs(10);

type Outline = Vec<(f64, f64)>;

pub struct Slice {
    /// The entries along the two axes, and the box that it stands for.
    pub axes: [String; 2],
    pub description: String,
    /// Each region's outline, with its iterations if they are proven.
    pub regions: Vec<(Outline, Option<usize>)>,
}

fn entry_name(model: &Model, entry: usize) -> Option<String> {
    let parameter = model.parameters.iter().find(|own| own.range.contains(&entry))?;
    Some(parameter.node.shape.entry_name(&parameter.name, entry - parameter.range.start))
}

impl Slice {
    /// Along the first two entries that vary, with the others as in `through`. `None` if the iterations cannot be proven there.
    pub fn new(solver: &Solver, space: &Space, through: &[f64]) -> Option<Self> {
        let &[across, up] = space.varying.first_chunk()?;
        let interval =
            |entry| if entry == across || entry == up { space.intervals[entry] } else { [through[entry]; 2] };
        let plane = Space::of((0..through.len()).map(interval).collect());
        let mut regions = Vec::new();
        let outline = |polygon: &Polytope, iterations| {
            let inner = polygon.inner_point();
            let angle = |at: &[f64]| (at[1] - inner[1]).atan2(at[0] - inner[0]);
            let mut corners: Vec<&[f64]> = polygon.vertices.iter().map(|vertex| vertex.at.as_slice()).collect();
            corners.sort_by(|a, b| angle(a).total_cmp(&angle(b)));
            let corners = corners.into_iter().map(|place| plane.at(place)).map(|at| (at[across], at[up]));
            regions.push((corners.collect(), iterations));
        };
        let mut silence = |_: &str, _| {};
        let mut allowance = Allowance::new(TIME, &mut silence);
        allowance.begin("drawing the regions", 1.0);
        count(&solver.setup, &plane, solver.options.tolerance, &mut allowance, outline).ok()?;
        let model = solver.model();
        let axes = [entry_name(model, across)?, entry_name(model, up)?];
        Some(Self { axes, description: plane.describe(model), regions })
    }

    /// Through the middle of the box that the model's own draws span.
    pub fn of_draws(solver: &Solver) -> Option<Self> {
        let space = Space::new(solver, &vec![None; solver.model().parameter_len()]).ok()?;
        Self::new(solver, &space, &space.middle())
    }
}
