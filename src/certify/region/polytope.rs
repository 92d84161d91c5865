//! Bounded polyhedra by their vertices, cut as in the double description method (Motzkin, Raiffa, Thompson and Thrall, 1953).
//!
//! Each cut is moved by a hair, so that it meets no vertex. Every vertex thus keeps as many facets as there are dimensions, and two
//! are joined by an edge if they share all but one.

use crate::linalg::kernels::inner_product;

/// A plane that cuts off less than this share of the box's width cuts nothing.
const THINNEST: f64 = 1e-8;
const MOST_VERTICES: usize = 20_000;

/// `offset + slopes · x`, whose slopes have the length 1 unless it is constant.
#[derive(Clone)]
pub struct Plane {
    offset: f64,
    pub slopes: Vec<f64>,
}

#[derive(Clone)]
pub struct Vertex {
    /// Any coordinates past the polytope's dimension are affine functions, which a cut carries along.
    pub at: Vec<f64>,
    /// A bit for each facet that it lies on.
    facets: u128,
}

#[derive(Clone)]
pub struct Polytope {
    pub dimension: usize,
    pub vertices: Vec<Vertex>,
}

/// Where a polytope lies.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Above,
    Below,
    /// All of it is within rounding of the plane.
    On,
    Both,
}

impl Plane {
    pub fn new(offset: f64, mut slopes: Vec<f64>) -> Self {
        let length = inner_product(&slopes, &slopes).sqrt();
        let unit = if length > THINNEST * offset.abs() { length } else { offset.abs().max(f64::MIN_POSITIVE) };
        slopes.iter_mut().for_each(|slope| *slope /= unit);
        Self { offset: offset / unit, slopes }
    }

    pub fn at(&self, point: &[f64]) -> f64 {
        self.offset + self.slopes.iter().zip(point).map(|(slope, x)| slope * x).sum::<f64>()
    }
}

impl Polytope {
    pub fn cube(dimension: usize) -> Self {
        let vertex = |corner: usize| Vertex {
            at: (0..dimension).map(|k| (corner >> k & 1) as f64).collect(),
            facets: (0..dimension).map(|k| 1 << (2 * k + (corner >> k & 1))).sum(),
        };
        Self { dimension, vertices: (0..1 << dimension).map(vertex).collect() }
    }

    /// A point well inside. Uneven weights keep it off the planes of a problem's symmetries.
    pub fn inner_point(&self) -> Vec<f64> {
        let weight = |index: usize| 1.0 + ((index + 2) as f64 * std::f64::consts::E).sqrt().fract();
        let total: f64 = (0..self.vertices.len()).map(weight).sum();
        let coordinate = |k: usize| self.vertices.iter().enumerate().map(|(v, own)| weight(v) * own.at[k]).sum::<f64>();
        (0..self.vertices[0].at.len()).map(|k| coordinate(k) / total).collect()
    }

    /// Each vertex, moved by this share of the way to the [inner point](Self::inner_point).
    pub fn drawn_in(&self, share: f64) -> impl Iterator<Item = Vec<f64>> {
        let inner = self.inner_point();
        self.vertices.iter().map(move |vertex| between(&vertex.at, &inner, share))
    }

    /// The least and the greatest value of a function at the vertices.
    pub fn extent(&self, function: impl Fn(&[f64]) -> f64) -> [f64; 2] {
        let values = self.vertices.iter().map(|vertex| function(&vertex.at));
        values.fold([f64::INFINITY, f64::NEG_INFINITY], |[least, most], value| [least.min(value), most.max(value)])
    }

    pub fn side(&self, plane: &Plane) -> Side {
        let [least, most] = self.extent(|at| plane.at(at));
        match (least < -THINNEST, most > THINNEST) {
            (true, true) => Side::Both,
            (true, false) => Side::Below,
            (false, true) => Side::Above,
            (false, false) => Side::On,
        }
    }

    /// The parts below and above a plane that has vertices on both sides. `None` if there is no room for more facets or vertices.
    pub fn split(&self, plane: &Plane) -> Option<[Self; 2]> {
        (self.vertices.len() <= MOST_VERTICES).then_some(())?;
        let taken = self.vertices.iter().fold(0, |taken, vertex| taken | vertex.facets);
        let facet = 1_u128.checked_shl(taken.trailing_ones())?;
        let hair = 0.5 * THINNEST * (f64::from(taken.trailing_ones()) + 0.5).sqrt().fract();
        let valued = self.vertices.iter().map(|vertex| (vertex, plane.at(&vertex.at) - hair));
        let (above, below): (Vec<_>, Vec<_>) = valued.partition(|(_, value)| *value > 0.0);
        let mut cuts = Vec::new();
        for (a, height) in &above {
            for (b, depth) in &below {
                let shared = a.facets & b.facets;
                if shared.count_ones() as usize + 1 >= self.dimension {
                    cuts.push(Vertex { at: between(&a.at, &b.at, height / (height - depth)), facets: shared | facet });
                }
            }
        }
        Some([below, above].map(|kept| {
            let vertices = kept.into_iter().map(|(vertex, _)| vertex).chain(&cuts).cloned().collect();
            Self { dimension: self.dimension, vertices }
        }))
    }
}

pub fn between(a: &[f64], b: &[f64], share: f64) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a + share * (b - a)).collect()
}
