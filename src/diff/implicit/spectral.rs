//! The modes of a function of eigenvalues or singular values, from the derivative `J` of its prox.
//!
//! `dz = J (dz + step · dy)`, so the modes are the eigenvectors of `J`. Those of a large block are never formed:
//! its rows stand in for them in the factorisation, and GMRES makes up the difference.

use super::blocks::{BlockModes, BlockPoint};
use super::opaque::Opaque;
use crate::linalg::dense::with_eigen;

impl BlockModes {
    pub fn add_spectral(&mut self, mut point: BlockPoint) {
        if point.block.function.is_cone() {
            point.project();
        } else {
            point.shrink();
        }
        let rows = point.block.rows.clone();
        let block = Opaque::new(&point, self.next_mode());
        if block.is_formed {
            let unit = |k: usize| rows.clone().map(|row| f64::from(row == k)).collect::<Vec<_>>();
            let jacobian: Vec<f64> = rows.clone().flat_map(|row| block.derivative(&unit(row))).collect();
            with_eigen(&jacobian, rows.len(), |values, vectors| {
                for (&kept, vector) in values.iter().zip(vectors.chunks(rows.len())) {
                    self.push(rows.clone().zip(vector.iter().copied()), block.stiffness(kept));
                }
            });
        } else {
            for row in rows {
                self.push([(row, 1.0)], 1.0 / block.step);
            }
        }
        self.rounded.push(block.modes.clone());
        self.opaque.push(block);
    }
}
