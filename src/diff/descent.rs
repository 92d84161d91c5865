//! The adjoint of a walk of `descent`: by its modules for training, and by the parameters for a gradient.
//!
//! It is exact on linear constraints. On curved ones, which only training meets, it takes Newton's way back to the
//! constraints to be a projection.

mod adjoint;
mod ends;
mod layers;
mod projection;
mod step;

pub use self::adjoint::{Adjoint, Wanted};
pub use self::step::ModuleBars;
use super::product::pull_back;
use super::seed::{Exactness, FlatSeed};
use crate::algorithm::Start;
use crate::algorithm::descent::face::Hold;
use crate::algorithm::descent::iterate::Iterate;
use crate::algorithm::descent::start::{Origin, Source};
use crate::algorithm::descent::tape::StepRecord;
use crate::algorithm::descent::walk::Walk;
use crate::algorithm::descent::{Descent, Walker};
use crate::error::Result;
use crate::linalg::dense::largest_magnitude;
use crate::solve::driver::Driver;
use crate::solve::samples::Parameters;
use crate::solve::setup::Setup;
use crate::solve::{Options, Solution};
use crate::termination::Status;

/// The steps that are taped at once. Only the place before each such stretch is kept, and it is walked again on the way back.
const TAPED_STEPS: usize = 100;
/// The tolerance of the solve that stands in for steps which have reached the optimum.
const WHOLE_TOLERANCE: f64 = 1e-9;
/// Steps that stop moving within this share of the solution's size have reached it. A line search resolves about the
/// square root of rounding.
const REACHED: f64 = 1e-5;
/// A multiplier below this share of the largest holds nothing.
const NO_FORCE: f64 = 1e-10;

type Found = Option<(Vec<f64>, Exactness)>;

/// Takes the steps that gave `solution` again, and goes back through them, the start and the model's data.
pub fn differentiate(
    setup: &Setup,
    plan: &Descent,
    given: &[Option<f64>],
    steps: usize,
    parameters: &mut Parameters,
    solution: &Solution,
    seed: FlatSeed,
) -> Result<Found> {
    let net = setup.descent_net.clone().unwrap_or_default();
    let mut walker = Walker::new(plan);
    if !walker.begin(plan, &net, &parameters.values, Start::Given(given)) {
        // ADMM found the start, and its steps are not gone through.
        let whole = of_whole_solve(setup, parameters, &seed)?;
        return Ok(whole.map(|(_, values, exactness)| (values, exactness.or(Exactness::LeastSquares))));
    }
    let Walker { walk, guess, origin, .. } = &mut walker;
    let stretches: Vec<_> =
        (0..steps).step_by(TAPED_STEPS).map(|first| first..steps.min(first + TAPED_STEPS)).collect();
    let take_step = |walk: &mut Walk, index: usize| {
        let (module, share) = net.step(index, &setup.recipe.step_size);
        walk.step(module, share)
    };
    let mut places = vec![walk.place()];
    let mut is_moving = true;
    for stretch in &stretches {
        stretch.clone().for_each(|index| is_moving = take_step(walk, index));
        places.push(walk.place());
    }
    // The last steps to an optimum are lost in rounding, and their derivative with them.
    if !is_moving
        && let Some((whole, values, exactness)) = of_whole_solve(setup, parameters, &seed)?
        && is_reached(solution, &whole)
    {
        return Ok(Some((values, exactness)));
    }

    // The centre is where phase one ends on the typical instance, which `--set` makes the one at hand.
    let is_typical = setup.structure().typical.as_ref() == Some(&parameters.values);
    let is_searched = *origin == Origin::Search || (is_typical && *origin == Origin::Rule(Source::Centre));
    let mut exactness = if is_searched { Exactness::LeastSquares } else { Exactness::Exact };
    let mut adjoint = Adjoint::new(walk, Wanted::Parameters);
    adjoint.undo_answer(&seed);
    for (stretch, place) in stretches.into_iter().zip(&places).rev() {
        adjoint.walk.resume(place);
        let tape = adjoint.walk.taped(|walk| stretch.clone().for_each(|index| _ = take_step(walk, index)));
        for (index, record) in stretch.zip(&tape).rev() {
            adjoint.undo_step(record, &net.step(index, &[]).0.layers);
            if is_at_kink(&adjoint.walk.at, record) {
                exactness = exactness.or(Exactness::OneSided);
            }
        }
    }

    let mut gradient = seed.parameters;
    let mut guess_bar = adjoint.undo_start(&places[0], *origin, guess);
    match *origin {
        Origin::Projection(Source::Guess) => {
            let given_columns = given.iter().zip(&plan.problem.outputs).filter(|(value, _)| value.is_some());
            given_columns.for_each(|(_, &column)| guess_bar[column as usize] = 0.0);
            match &net.start {
                Some(network) => network.pull_back(&parameters.values, &guess_bar, &mut gradient),
                None => adjoint.undo_middle(&guess_bar),
            }
        }
        Origin::Rule(Source::Middle) | Origin::Projection(Source::Middle) => adjoint.undo_middle(&guess_bar),
        _ => {}
    }
    adjoint.undo_load(&parameters.values, &mut gradient)?;
    parameters.pull_back(&mut gradient);
    Ok(Some((gradient, exactness)))
}

/// The optimum of a convex model, with the derivative of the solution itself.
fn of_whole_solve(
    setup: &Setup,
    parameters: &mut Parameters,
    seed: &FlatSeed,
) -> Result<Option<(Solution, Vec<f64>, Exactness)>> {
    if setup.recipe.nonconvex {
        return Ok(None);
    }
    let mut driver = Driver::new(setup);
    let mut whole = Solution::blank(&setup.layout);
    driver.solve(
        setup,
        &parameters.values,
        &Options { tolerance: WHOLE_TOLERANCE, ..Options::default() },
        &mut whole,
    )?;
    if whole.status != Status::Optimal {
        return Ok(None);
    }
    let (whole, gradient) = pull_back(setup, &driver, &[], parameters, &whole, &mut |_| Ok(seed.clone()))?;
    Ok(Some((whole, gradient.values, gradient.exactness)))
}

fn is_reached(solution: &Solution, whole: &Solution) -> bool {
    let most = REACHED * largest_magnitude(&whole.values).max(1.0);
    solution.values.iter().zip(&whole.values).all(|(own, optimal)| (own - optimal).abs() <= most)
}

/// Whether a projection of the step holds a limit with no force, or ends on one that it does not hold.
fn is_at_kink(at: &Iterate, record: &StepRecord) -> bool {
    record.aims.iter().any(|aim| {
        let force = |k: usize| (aim.multipliers[k] * at.norms[k]).abs();
        let largest = (0..aim.held.len()).map(force).fold(0.0, f64::max);
        aim.held.iter().enumerate().any(|(k, hold)| match hold {
            Hold::Free => {
                let level = record.from[k] + aim.moves[k];
                (level - at.lower[k]).min(at.upper[k] - level) <= at.allowance(k)
            }
            Hold::Lower | Hold::Upper => force(k) <= NO_FORCE * largest,
            Hold::Fixed => false,
        })
    })
}
