//! A plan in words.

use crate::compile::{Cones, Target};
use crate::plan::{Opening, Plan, Role, Stage};

/// Two cells a row.
pub fn rows(plan: &Plan) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for (stage, number) in plan.stages.iter().zip(1..) {
        rows.push(vec![format!("stage {number}"), describe(stage)]);
        rows.extend((stage.role != Role::Main).then(|| vec!["  why".into(), stage.why.clone()]));
    }
    for (k, rival) in plan.passed_over.iter().enumerate() {
        let work = rival.work.map(|work| format!(", work {work:.1e}")).unwrap_or_default();
        let title = if k == 0 { "passed over" } else { "" };
        rows.push(vec![title.into(), format!("{}{work}: {}", rival.algorithm, rival.why)]);
    }
    rows
}

fn describe(stage: &Stage) -> String {
    let form = match stage.form {
        Target::Split => "split",
        Target::Presolved => "presolved",
        Target::Written => "written",
        Target::Cone => "cone",
        Target::Textbook => "textbook",
        Target::Smooth => "smooth",
    };
    let start = match stage.start {
        Opening::Cold => None,
        Opening::Typical => Some("from the typical solution"),
        Opening::Predicted | Opening::Forecast => Some("from the learned start"),
        Opening::Previous => Some("from the point of the stage before"),
        Opening::Resumed => Some("from where it stopped"),
    };
    let details = [
        Some(format!("{} on the {form} form", stage.algorithm)),
        (stage.role == Role::Shortcut).then(|| "tried first".into()),
        (stage.units == Cones::Balanced).then(|| "in the instance's units".into()),
        start.map(String::from),
        stage.work.map(|work| format!("work {work:.1e}")),
        stage.budget.map(|budget| format!("budget {budget:.1e}")),
    ];
    details.into_iter().flatten().collect::<Vec<_>>().join(", ")
}
