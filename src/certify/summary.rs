//! The sentences with which a certificate begins, each marked by what it rests on.

use std::collections::BTreeMap;

use super::region::listed;
use super::statement::{percent, up};
use super::{Certificate, ErrorBound, Region, WholeSolve, WorstCase};
use crate::words::{count, time};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Basis {
    Proven,
    Statistical,
    Measured,
    /// It says what could not be shown, and why.
    Open,
}

impl Basis {
    pub fn label(self) -> &'static str {
        match self {
            Self::Proven => "Proven",
            Self::Statistical => "Statistical",
            Self::Measured => "Measured",
            Self::Open => "Not shown",
        }
    }
}

pub type Sentences = Vec<(Basis, String)>;

fn instance(values: &BTreeMap<String, Vec<f64>>) -> String {
    values.iter().map(|(name, entries)| format!("{name} = {}", listed(entries))).collect::<Vec<_>>().join(", ")
}

impl Certificate {
    pub(crate) fn summary(&self) -> Sentences {
        let mut sentences = Sentences::new();
        self.region.iter().for_each(|region| self.sum_up_region(region, &mut sentences));
        self.worst_case.iter().for_each(|worst| self.sum_up_worst_case(worst, &mut sentences));
        self.whole_solve.iter().for_each(|whole| self.sum_up_whole_solve(whole, &mut sentences));
        self.error.iter().for_each(|error| self.sum_up_error(error, &mut sentences));
        sentences.sort_by_key(|(basis, _)| *basis);
        sentences
    }

    fn sum_up_region(&self, region: &Region, sentences: &mut Sentences) {
        let Region { description, proven_share, .. } = region;
        if let Some(most) = region.most_iterations {
            let scope = match proven_share {
                1.0 => format!("every instance with {description}"),
                share => format!("about {:.1}% of the instances with {description}", (1e3 * share).floor() / 10.0),
            };
            let proviso = if region.is_feasible { "" } else { " if there is one" };
            let witness = region.worst_instance.as_ref().zip(region.worst_iterations);
            let witness = witness.map(|(own, taken)| format!(" It takes {taken} at {}.", instance(own)));
            let claim = format!(
                "For {scope}, `solve {}` finds the solution within {}{proviso}, leaving out rounding.{}",
                self.solve_options(None),
                count(most, "active-set iteration"),
                witness.unwrap_or_default()
            );
            sentences.push((Basis::Proven, claim));
        }
        if region.is_feasible {
            sentences
                .push((Basis::Proven, format!("Every instance with {description} is feasible, to the tolerance.")));
        }
        if let Some(infeasible) = &region.infeasible_instance {
            sentences.push((Basis::Proven, format!("The box holds an infeasible instance: {}.", instance(infeasible))));
        }
        if let Some(((distance, bound), worst)) =
            region.distance.zip(region.absolute_bound).zip(self.worst_case.as_ref())
        {
            let claim = format!(
                "In that box the steps start within {} of a solution, so `solve {}` leaves {} of at most {}.",
                up(distance),
                self.worst_case_covers(worst.steps),
                self.measure_in_words(),
                up(bound)
            );
            sentences.push((Basis::Proven, claim));
        }
        sentences.extend(region.obstacles.iter().map(|obstacle| (Basis::Open, format!("{obstacle}."))));
        if region.most_iterations.is_none() {
            let instead =
                "Without a box, --samples or --data bound the iterations, and with --of the error, on most instances.";
            sentences.extend(self.whole_solve.is_none().then(|| (Basis::Open, instead.into())));
        }
    }

    fn measure_in_words(&self) -> &'static str {
        if self.measure() == "objective_gap" { "an objective gap" } else { "a squared fixed-point residual" }
    }

    fn sum_up_worst_case(&self, worst: &WorstCase, sentences: &mut Sentences) {
        let unit = if worst.curvature.is_none() && !worst.class.is_of_splitting() { " L" } else { "" };
        let relative = format!("{unit} times the squared distance from the start to a solution");
        let is_absolute = self.region.as_ref().is_some_and(|region| region.absolute_bound.is_some());
        let measure = self.measure_in_words();
        if !is_absolute {
            let options = self.worst_case_covers(worst.steps);
            let claim = format!(
                "On any instance with a solution, `solve {options}` leaves {measure} of at most {}{relative}.",
                up(worst.bound)
            );
            sentences.push((Basis::Proven, claim));
        }
        let Some(accuracy) = self.accuracy else { return };
        let goal = format!("{measure} of at most {accuracy:e}{}", if is_absolute { " in that box" } else { &relative });
        sentences.push(match self.steps_for_accuracy {
            Some(steps) => {
                (Basis::Proven, format!("`solve {}` leaves {goal}. Fewer steps may do.", self.worst_case_covers(steps)))
            }
            None => (Basis::Open, format!("No number of steps within the limit is proven to leave {goal}.")),
        });
    }

    fn sum_up_whole_solve(&self, whole: &WholeSolve, sentences: &mut Sentences) {
        let WholeSolve { instances, handovers, method, .. } = *whole;
        let options = self.solve_options(None);
        let share = percent(whole.share);
        let assumption =
            format!("With {} confidence, for instances drawn as these {instances} were", percent(whole.confidence));
        let handover = format!(
            "a later stage takes over on at most {}% ({handovers} seen)",
            up(100.0 * whole.handover_rate_bound)
        );
        match whole.iterations.zip(whole.work) {
            Some((iterations, work)) => {
                let effort = format!("{} and {} of counted work", count(iterations, "iteration"), up(work));
                let claim = format!(
                    "{assumption}, `solve {options}` ends within {effort} on at least {share}, and {handover}."
                );
                sentences.push((Basis::Statistical, claim));
            }
            None => {
                sentences.push((Basis::Statistical, format!("{assumption}, {handover} in `solve {options}`.")));
                sentences
                    .push((Basis::Open, too_few(&format!("The iterations that suffice on {share}"), "were answered")));
            }
        }
        let mut measured = format!(
            "On this machine half of those solves took at most {}, and {share} at most {}. Most were answered by {method}.",
            time(whole.median_seconds),
            time(whole.share_seconds)
        );
        for (number, what) in [(whole.unsolvable, "had no solution"), (whole.unsettled, "ended without an answer")] {
            measured.extend((number > 0).then(|| format!(" {number} {what}.")));
        }
        sentences.push((Basis::Measured, measured));
    }

    fn sum_up_error(&self, error: &ErrorBound, sentences: &mut Sentences) {
        let ErrorBound { of, instances, .. } = error;
        let share = percent(error.share);
        let claims = [
            error.bound.map(|bound| format!("`{of}` within {} of its value at the solution", up(bound))),
            error.violation.map(|violation| format!("each constraint within {} of holding", up(violation))),
        ];
        if claims.iter().any(Option::is_none) {
            sentences.push((
                Basis::Open,
                too_few(&format!("The error of `{of}` or the violation on {share}"), "gave a finite value"),
            ));
        }
        let claims: Vec<String> = claims.into_iter().flatten().collect();
        let claim = format!(
            "With {} confidence, on at least {share} of solvable instances drawn as these {instances} were, `solve {}` leaves {}.",
            percent(error.confidence),
            self.solve_options(error.steps),
            claims.join(", and on as many ")
        );
        sentences.extend((!claims.is_empty()).then_some((Basis::Statistical, claim)));
    }
}

fn too_few(what: &str, outcome: &str) -> String {
    format!("{what}: too few of these instances {outcome} to tell; bring more, or ask for a smaller --share.")
}
