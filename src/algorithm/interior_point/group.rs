//! The blocks of one kind. Small ones share a vector register, so that one pass of a cone's code serves four of them.

use std::marker::PhantomData;

use super::cone::{Cone, Phase};
use super::guess::{Margin, Margins};
use crate::kkt::SMALL_BLOCK;
use crate::linalg::Lane;
use crate::linalg::vectorised::vectorised;
use crate::problem::LaneProblem;

/// As [`Cone`], but each method takes all rows of the form.
pub trait Cones<T>: Send + Sync {
    fn degree(&self) -> T;
    fn start(&mut self, problem: &LaneProblem<T>, s: &[T], margin: T, mu: T);
    fn start_near(&mut self, problem: &LaneProblem<T>, s: &[T], y: &[T], margins: &Margins<T>);
    fn for_each_unknown(&mut self, visit: &mut dyn FnMut(&mut T));
    fn adopt(&mut self, weights: &[T]);
    /// Also writes `D`, on and off its diagonal, if the blocks are small.
    fn update_scaling(&mut self, weights: &mut [T], couplings: &mut [T]) -> Option<()>;
    /// `out = D v` on the rows of a large block, which is alone in its group.
    fn weigh_alone(&mut self, v: &[T], out: &mut [T]);
    fn weigh(&mut self, v: &[T], out: &mut [T]);
    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]);
    fn step_length(&mut self, s: &[T], ds: &[T], most: T) -> T;
    fn complementarity(&self) -> T;
    fn complementarity_after(&self, share: T) -> T;
    fn advance(&mut self, share: T);
    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]);
}

/// Where a block's rows begin, and its entries of `D` off the diagonal.
#[derive(Clone, Copy)]
pub struct Place {
    pub row: usize,
    pub coupling: usize,
}

/// The blocks in the lanes of one `P`. Where they are too few, the last one is repeated.
struct Bundle<T, P> {
    places: [Place; 4],
    count: usize,
    lanes: PhantomData<(T, P)>,
}

impl<T: Lane, P: Lane> Bundle<T, P> {
    const BLOCKS: usize = P::WIDTH / T::WIDTH;

    #[inline(always)]
    fn spread(value: T) -> P {
        P::from_fn(|l| value.lane(l % T::WIDTH))
    }

    #[inline(always)]
    fn part(packed: P, block: usize) -> T {
        T::from_fn(|l| packed.lane(block * T::WIDTH + l))
    }

    /// Row `k` of each block.
    #[inline(always)]
    fn entry(&self, rows: &[T], k: usize) -> P {
        P::from_fn(
            #[inline(always)]
            |l| rows[self.places[l / T::WIDTH].row + k].lane(l % T::WIDTH),
        )
    }

    #[inline(always)]
    fn gather(&self, rows: &[T], packed: &mut [P]) {
        for (k, packed) in packed.iter_mut().enumerate() {
            *packed = self.entry(rows, k);
        }
    }

    #[inline(always)]
    fn scatter(&self, packed: &[P], rows: &mut [T]) {
        for (block, place) in self.places[..Self::BLOCKS].iter().enumerate() {
            for (row, &packed) in rows[place.row..][..packed.len()].iter_mut().zip(packed) {
                *row = Self::part(packed, block);
            }
        }
    }

    #[inline(always)]
    fn sum(&self, packed: P) -> T {
        (0..Self::BLOCKS).filter(|&block| block < self.count).map(|block| Self::part(packed, block)).sum()
    }
}

pub struct Group<T, P, C> {
    members: Vec<(Bundle<T, P>, C)>,
    len: usize,
    /// Two vectors of one bundle's rows.
    scratch: Vec<P>,
}

impl<T: Lane, P: Lane, C: Cone<P>> Group<T, P, C> {
    /// For blocks of `len` rows.
    pub fn boxed(places: &[Place], len: usize, cone: impl Fn() -> C) -> Box<dyn Cones<T>> {
        let member = |own: &[Place]| {
            let places = std::array::from_fn(|block| own[block.min(own.len() - 1)]);
            (Bundle { places, count: own.len(), lanes: PhantomData }, cone())
        };
        let members = places.chunks(Bundle::<T, P>::BLOCKS).map(member).collect();
        Box::new(Self { members, len, scratch: P::zeros(2 * len) })
    }

    /// Lends each bundle two vectors of its rows.
    #[inline(always)]
    fn for_each(&mut self, mut visit: impl FnMut(&Bundle<T, P>, &mut C, &mut [P], &mut [P])) {
        vectorised!(|_| {
            for (bundle, cone) in &mut self.members {
                let mut local = [P::zero(); 2 * SMALL_BLOCK];
                let (first, second) = match C::ROWS {
                    Some(len) => local[..2 * len].split_at_mut(len),
                    None => self.scratch.split_at_mut(self.len),
                };
                visit(bundle, cone, first, second);
            }
        });
    }

    #[inline(always)]
    fn sum(&self, term: impl Fn(&C) -> P) -> T {
        vectorised!(|_| {
            let mut sum = T::zero();
            for (bundle, cone) in &self.members {
                sum += bundle.sum(term(cone));
            }
            sum
        })
    }
}

impl<T: Lane, P: Lane, C: Cone<P>> Cones<T> for Group<T, P, C> {
    fn degree(&self) -> T {
        self.sum(C::degree)
    }

    fn start(&mut self, problem: &LaneProblem<T>, s: &[T], margin: T, mu: T) {
        self.for_each(|bundle, cone, own, _| {
            bundle.gather(s, own);
            let margin = Bundle::<T, P>::spread(margin) / bundle.entry(problem.row_scale, 0);
            cone.start(own, bundle.entry(problem.weight, 0), margin, Bundle::spread(mu));
        });
    }

    fn start_near(&mut self, problem: &LaneProblem<T>, s: &[T], y: &[T], margins: &Margins<T>) {
        self.for_each(|bundle, cone, values, multipliers| {
            bundle.gather(s, values);
            bundle.gather(y, multipliers);
            let margin = Margin { ratio: bundle.entry(&margins.ratios, 0), floor: bundle.entry(&margins.floors, 0) };
            cone.start_near(values, multipliers, bundle.entry(problem.weight, 0), margin);
        });
    }

    fn for_each_unknown(&mut self, visit: &mut dyn FnMut(&mut T)) {
        for (bundle, cone) in &mut self.members {
            for block in 0..bundle.count {
                let last = if block + 1 == bundle.count { usize::MAX } else { block };
                cone.for_each_unknown(|packed| {
                    let mut own = Bundle::<T, P>::part(*packed, block);
                    visit(&mut own);
                    let is_own = |l: usize| (block..=last).contains(&(l / T::WIDTH));
                    *packed = P::from_fn(|l| if is_own(l) { own.lane(l % T::WIDTH) } else { packed.lane(l) });
                });
            }
        }
    }

    fn adopt(&mut self, weights: &[T]) {
        self.members.iter_mut().for_each(|(bundle, cone)| cone.adopt(bundle.entry(weights, 0)));
    }

    fn update_scaling(&mut self, weights: &mut [T], couplings: &mut [T]) -> Option<()> {
        let mut are_inside = true;
        self.for_each(
            #[inline(always)]
            |bundle, cone, unit, column| {
                are_inside &= cone.update_scaling().is_some();
                if unit.len() > SMALL_BLOCK {
                    return;
                }
                for j in 0..unit.len() {
                    unit.iter_mut().enumerate().for_each(|(i, entry)| *entry = P::splat(f64::from(i == j)));
                    cone.weigh(unit, column);
                    for (block, place) in bundle.places[..Bundle::<T, P>::BLOCKS].iter().enumerate() {
                        weights[place.row + j] = Bundle::part(column[j], block);
                        for (i, &entry) in column[..j].iter().enumerate() {
                            couplings[place.coupling + j * (j - 1) / 2 + i] = Bundle::part(entry, block);
                        }
                    }
                }
            },
        );
        (are_inside || T::WIDTH > 1).then_some(())
    }

    fn weigh_alone(&mut self, v: &[T], out: &mut [T]) {
        self.for_each(
            #[inline(always)]
            |_, cone, own, product| {
                own.iter_mut().zip(v).for_each(|(own, &v)| *own = Bundle::spread(v));
                cone.weigh(own, product);
                out.iter_mut().zip(product).for_each(|(out, product)| *out = Bundle::part(*product, 0));
            },
        );
    }

    fn weigh(&mut self, v: &[T], out: &mut [T]) {
        self.for_each(|bundle, cone, own, product| {
            bundle.gather(v, own);
            cone.weigh(own, product);
            bundle.scatter(product, out);
        });
    }

    fn estimate_multipliers(&mut self, s: &[T], phase: Phase<T>, y: &mut [T]) {
        let phase = match phase {
            Phase::Predictor => Phase::Predictor,
            Phase::Corrector { target, share } => {
                Phase::Corrector { target: Bundle::<T, P>::spread(target), share: Bundle::spread(share) }
            }
        };
        self.for_each(
            #[inline(always)]
            |bundle, cone, own, estimates| {
                bundle.gather(s, own);
                cone.estimate_multipliers(own, phase, estimates);
                bundle.scatter(estimates, y);
            },
        );
    }

    fn step_length(&mut self, s: &[T], ds: &[T], most: T) -> T {
        let mut shares = Bundle::<T, P>::spread(most);
        self.for_each(
            #[inline(always)]
            |bundle, cone, own, step| {
                bundle.gather(s, own);
                bundle.gather(ds, step);
                shares = cone.step_length(own, step, shares);
            },
        );
        (0..Bundle::<T, P>::BLOCKS).map(|block| Bundle::part(shares, block)).fold(most, T::min)
    }

    fn complementarity(&self) -> T {
        self.sum(C::complementarity)
    }

    fn complementarity_after(&self, share: T) -> T {
        self.sum(
            #[inline(always)]
            |cone| cone.complementarity_after(Bundle::spread(share)),
        )
    }

    fn advance(&mut self, share: T) {
        self.for_each(
            #[inline(always)]
            |_, cone, _, _| cone.advance(Bundle::spread(share)),
        );
    }

    fn write(&self, lane: usize, z: &mut [f64], y: &mut [f64]) {
        for (bundle, cone) in &self.members {
            for (block, &Place { row, .. }) in bundle.places[..bundle.count].iter().enumerate() {
                cone.write(block * T::WIDTH + lane, &mut z[row..][..self.len], &mut y[row..][..self.len]);
            }
        }
    }
}
