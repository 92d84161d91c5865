//! Where an algorithm begins.

use super::guide::Forecast;
use crate::net::Network;
use crate::problem::Instance;
use crate::problem::point::Point;
use crate::problem::prox::prox;

/// The work of turning a prediction into a point, for each row.
const ROW_WORK: f64 = 40.0;

#[derive(Clone, Copy)]
pub enum Start<'a> {
    Cold,
    /// From the run's point: the last instance's answer, or what the stage before handed on.
    Warm,
    /// From the solution of the typical instance, which is the same every time.
    Typical(&'a Point),
    /// With the typical solution, if there is one, for what is not predicted.
    Predicted(&'a Predictor, Option<&'a Point>),
    /// From the forecast of the solution, or cold where that does not reach.
    Forecast(&'a Forecast),
    /// From the user's value of some entries of the model's variables.
    Given(&'a [Option<f64>]),
}

/// The learned warm start of first-order steps.
#[derive(Clone, Debug, PartialEq)]
pub struct Predictor {
    /// From the parameters to a guess: the variables for gradient steps, else `z + y/ρ₀` on the prox rows.
    pub network: Network,
    /// `1/ρ₀`
    pub inverse: Vec<f64>,
}

impl<'a> Start<'a> {
    /// The start as a point, unless it is cold. A prediction is written into the run's `point`, and its work counted.
    pub fn point(self, instance: &Instance, point: &'a mut Point, work: &mut f64) -> Option<&'a Point> {
        match self {
            Self::Cold | Self::Given(_) => None,
            Self::Warm => Some(point),
            Self::Typical(typical) => Some(typical),
            Self::Forecast(forecast) => {
                forecast.doubt(instance.parameters())?;
                *work += forecast.write_active_set(instance, point);
                Some(point)
            }
            Self::Predicted(predictor, typical) => {
                predictor.write_point(instance, typical, point);
                *work += predictor.network.work() + ROW_WORK * point.y.len() as f64;
                Some(point)
            }
        }
    }

    pub fn is_typical(self) -> bool {
        matches!(self, Self::Typical(_))
    }
}

impl Predictor {
    /// It says nothing of the equalities' multipliers, nor of a variable without a row of its own.
    fn write_point(&self, instance: &Instance, typical: Option<&Point>, point: &mut Point) {
        let form = &instance.structure.form;
        let data = &instance.data;
        match typical {
            Some(typical) => point.copy_from(typical),
            None => point.clear(),
        }
        let v = &mut point.y[..form.prox_rows];
        self.network.evaluate(instance.parameters(), v);
        prox(form, data, &self.inverse, v, &mut point.z);
        v.iter_mut().zip(&point.z).zip(&self.inverse).for_each(|((v, z), inverse)| *v = (*v - z) / inverse);
        for row in 0..form.scalar_rows {
            if let [column] = form.matrix.columns[form.matrix.row(row)] {
                point.x[column as usize] = (point.z[row] - data.offset[row]) / data.matrix[form.matrix.starts[row]];
            }
        }
    }
}
