//! The Euclidean norm and its epigraph, the second-order cone.

use super::map_into;
use crate::linalg::dense::{binade, largest_magnitude};

/// Free of overflow and underflow.
pub fn norm(v: &[f64]) -> f64 {
    let square = super::dot(v, v);
    if (1e-280..f64::INFINITY).contains(&square) {
        return square.sqrt();
    }
    let unit = binade(largest_magnitude(v));
    unit * v.iter().map(|entry| (entry / unit).powi(2)).sum::<f64>().sqrt()
}

/// The component of `g` along `v`, whose norm is `length`.
fn component(g: &[f64], v: &[f64], length: f64) -> f64 {
    g.iter().zip(v).map(|(g, v)| g * (v / length)).sum()
}

pub fn norm_prox(z: &mut [f64], v: &[f64], t: f64) {
    let length = norm(v);
    let kept = if length > t { (length - t) / length } else { 0.0 };
    map_into(z, v, |v| kept * v);
}

pub fn norm_adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64], t: f64) -> f64 {
    let length = norm(v);
    if length <= t {
        map_into(v_bar, z_bar, |z_bar| if t == 0.0 { z_bar } else { 0.0 });
        return 0.0;
    }
    let lost = t / length;
    let radial = component(z_bar, v, length);
    for ((v_bar, z_bar), v) in v_bar.iter_mut().zip(z_bar).zip(v) {
        *v_bar = (1.0 - lost) * z_bar + lost * radial * (v / length);
    }
    -radial
}

pub fn cone_projection(z: &mut [f64], v: &[f64]) {
    let height = v[0];
    let radius = norm(&v[1..]);
    if radius <= height {
        z.copy_from_slice(v);
    } else if radius <= -height {
        z.fill(0.0);
    } else {
        let rim = height.midpoint(radius);
        let kept = rim / radius;
        map_into(z, v, |v| kept * v);
        z[0] = rim;
    }
}

pub fn cone_adjoint(v_bar: &mut [f64], z_bar: &[f64], v: &[f64]) {
    let height = v[0];
    let radius = norm(&v[1..]);
    if radius <= height {
        v_bar.copy_from_slice(z_bar);
    } else if radius <= -height {
        v_bar.fill(0.0);
    } else {
        let kept = height.midpoint(radius) / radius;
        let radial = component(&z_bar[1..], &v[1..], radius);
        v_bar[0] = z_bar[0].midpoint(radial);
        for i in 1..v.len() {
            v_bar[i] = kept * z_bar[i] + (v_bar[0] - kept * radial) * (v[i] / radius);
        }
    }
}
