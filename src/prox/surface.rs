//! What the projections on the two three-dimensional cones have in common.

use std::array;

use super::dot;
use super::euclidean::norm;
use crate::linalg::dense::{binade, largest_magnitude};

pub type Point = [f64; 3];

pub struct Projection {
    pub point: Point,
    pub jacobian: Jacobian,
}

pub enum Jacobian {
    /// Inside the cone or its polar, or on a flat face or an edge.
    Diagonal(Point),
    /// On the curved surface, a move along the `ray` is kept and one along the `normal` is lost. A move across both
    /// turns the two together, and is shared between the projection and the residual in the ratio of their speeds.
    Curved { ray: Point, normal: Point, ray_speed: f64, normal_speed: f64 },
}

impl Projection {
    pub fn diagonal(v: Point, kept: Point) -> Self {
        Self { point: array::from_fn(|i| kept[i] * v[i]), jacobian: Jacobian::Diagonal(kept) }
    }

    /// Applies `project` to `v` scaled exactly to about unit size, and scales the answer back.
    pub fn at_unit_scale(v: &[f64], project: impl FnOnce(Point) -> Self) -> Self {
        let unit = binade(largest_magnitude(v));
        let Self { point, jacobian } = project(array::from_fn(|i| v[i] / unit));
        Self { point: point.map(|entry| entry * unit), jacobian }
    }
}

impl Jacobian {
    pub fn times(&self, g: &[f64]) -> Point {
        match *self {
            Self::Diagonal(kept) => array::from_fn(|i| kept[i] * g[i]),
            Self::Curved { ray, normal, ray_speed, normal_speed } => {
                let share = if ray_speed > 0.0 { ray_speed / (ray_speed + normal_speed) } else { 0.0 };
                let along = part_along(g, ray);
                let outward = part_along(g, normal);
                array::from_fn(|i| along[i] + share * (g[i] - along[i] - outward[i]))
            }
        }
    }
}

fn part_along(g: &[f64], direction: Point) -> Point {
    let length = norm(&direction);
    let unit = direction.map(|entry| entry / length);
    let component = dot(g, &unit);
    unit.map(|entry| component * entry)
}
