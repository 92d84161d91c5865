//! How the numbers of a form depend on some of the parameters.

use super::data::Varying;
use super::form::Form;
use crate::model::Program;

/// The highest polynomial degree of each part. 2 stands for anything that is not affine.
#[derive(Clone, Copy)]
pub struct Degrees {
    pub quadratic: u8,
    pub matrix: u8,
    pub linear: u8,
    /// The functions' weights and widths.
    pub functions: u8,
    /// The offsets and bounds.
    pub levels: u8,
}

impl Form {
    /// In these entries of the parameters, with the others held still.
    pub fn degrees(&self, entries: &[usize]) -> Degrees {
        let mut degrees = vec![0; self.program.slots().len()];
        entries.iter().for_each(|entry| degrees[Program::FIRST_INPUT + entry] = 1);
        self.program.spread_degrees(&mut degrees);
        self.products.spread_degrees(&mut degrees);
        let of = |part: &Varying| part.slots().map(|slot| degrees[slot]).max().unwrap_or(0);
        let bounds = self.bounds.iter().map(|bound| degrees[bound.value.slot as usize]);
        let template = &self.template;
        Degrees {
            quadratic: of(&template.quadratic),
            matrix: of(&template.matrix),
            linear: of(&template.linear),
            functions: of(&template.weight).max(of(&template.width)),
            levels: bounds.fold(of(&template.offset), u8::max),
        }
    }
}
