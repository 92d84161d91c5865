//! The parts of the box in which all of an instance's bounds are affine, and keep their order.
//!
//! A row with two upper bounds obeys the lower of them, which is affine only on each side of the plane where they meet.

use super::polytope::{Plane, Polytope, Side};
use super::space::Space;
use crate::compile::{Form, ProblemData};

const MOST_CHAMBERS: usize = 20_000;
/// A frame reaches this share of the way to its chamber's wall.
const REACH: f64 = 0.7;

/// A point and one more along each axis. An affine function is known once it has been read at these.
pub struct Frame {
    pub points: Vec<Vec<f64>>,
}

pub struct Chamber {
    pub polytope: Polytope,
    /// Each with whether the chamber lies above it.
    walls: Vec<(Plane, bool)>,
}

impl Frame {
    /// The offset and the slopes of the function with these values at the points.
    pub fn fit(&self, value: impl Fn(usize) -> f64) -> (f64, Vec<f64>) {
        let origin = &self.points[0];
        let slope = |k: usize| (value(k + 1) - value(0)) / (self.points[k + 1][k] - origin[k]);
        let slopes: Vec<f64> = (0..origin.len()).map(slope).collect();
        (value(0) - slopes.iter().zip(origin).map(|(slope, x)| slope * x).sum::<f64>(), slopes)
    }
}

impl Chamber {
    pub fn holds(&self, point: &[f64]) -> bool {
        self.walls.iter().all(|(wall, is_above)| (wall.at(point) > 0.0) == *is_above)
    }

    pub fn frame(&self) -> Frame {
        let origin = self.polytope.inner_point();
        let along = |k: usize| {
            let to_walls = self.walls.iter().map(|(wall, _)| -wall.at(&origin) / wall.slopes[k]);
            let ahead = to_walls.clone().filter(|way| *way > 0.0).fold(1.0 - origin[k], f64::min);
            let behind = to_walls.filter(|way| *way < 0.0).fold(-origin[k], f64::max);
            let mut point = origin.clone();
            point[k] += REACH * if ahead > -behind { ahead } else { behind };
            point
        };
        Frame { points: std::iter::once(origin.clone()).chain((0..origin.len()).map(along)).collect() }
    }
}

/// The values of a row whose order matters: its bounds, its kink, and its value where its one variable is zero.
fn landmarks(form: &Form, data: &ProblemData, row: usize) -> Vec<f64> {
    let levels = form.bounds_of(row).iter().map(|bound| data.level(bound));
    let kink = form.function_of(row).map(|_| 0.0);
    levels
        .chain(kink)
        .chain((form.matrix.row(row).len() <= usize::from(row < form.prox_rows)).then_some(data.offset[row]))
        .collect()
}

/// `None` if there are too many, or some instance is not well defined.
pub fn chambers(form: &Form, space: &Space) -> Option<Vec<Chamber>> {
    let whole = Chamber { polytope: Polytope::cube(space.dimension()), walls: Vec::new() };
    let frame = whole.frame();
    let load = |point: &Vec<f64>| {
        let mut data = form.new_data();
        form.load(&mut data, &space.at(point)).is_ok().then_some(data)
    };
    let data: Vec<ProblemData> = frame.points.iter().map(load).collect::<Option<_>>()?;
    let mut chambers = vec![whole];
    for row in form.bounded_rows().filter(|&row| form.level_varies(row)) {
        let marks: Vec<Vec<f64>> = data.iter().map(|data| landmarks(form, data, row)).collect();
        let pairs = (0..marks[0].len()).flat_map(|a| (0..a).map(move |b| (a, b)));
        for (a, b) in pairs.filter(|&(a, b)| (marks[0][a] - marks[0][b]).is_finite()) {
            let (offset, slopes) = frame.fit(|k| marks[k][a] - marks[k][b]);
            chambers = divided(chambers, &Plane::new(offset, slopes))?;
        }
    }
    Some(chambers)
}

fn divided(chambers: Vec<Chamber>, wall: &Plane) -> Option<Vec<Chamber>> {
    let mut parts = Vec::new();
    for chamber in chambers {
        if chamber.polytope.side(wall) != Side::Both {
            parts.push(chamber);
            continue;
        }
        for (polytope, is_above) in chamber.polytope.split(wall)?.into_iter().zip([false, true]) {
            parts.push(Chamber { polytope, walls: [&chamber.walls[..], &[(wall.clone(), is_above)]].concat() });
        }
    }
    (parts.len() <= MOST_CHAMBERS).then_some(parts)
}
