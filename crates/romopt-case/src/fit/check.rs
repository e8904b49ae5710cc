//! How far the fitted values depend on the time step and the mesh.
//!
//! Each check is one simulation of the finer model at the fitted values. The change in its readings
//! then moves those values by one Gauss-Newton step, with the fit's own Jacobian.

use indexmap::IndexMap;
use romopt::linalg::dense;
use romopt::optim::{Report, Uncertainty};

use super::Diagnosis;
use crate::numbers::rounded;
use crate::{Case, Error, events};

/// For each check, an estimate of how far each parameter would move.
pub(super) type Shifts = IndexMap<String, IndexMap<String, f64>>;

pub(super) fn shifts(case: &Case, report: &Report, diagnosis: &Diagnosis) -> Result<Shifts, Error> {
    let Some(uncertainty) = &report.uncertainty else {
        tracing::warn!("--check needs readings, and is passed over");
        return Ok(Shifts::new());
    };
    let root = case.document.root();
    let steps = root
        .get("time")
        .and_then(|time| time.get("steps"))
        .map(|steps| steps.count())
        .transpose()?;
    let has_mesh = root.get("mesh").or(root.get("grid")).is_some();
    let refine =
        has_mesh.then(|| root.get("refine").map_or(Ok(0), |times| times.count())).transpose()?;
    let checks = [
        ("half_step", "half the time step", "time.steps", steps.map(|steps| 2 * steps)),
        ("refined_mesh", "a refined mesh", "refine", refine.map(|times| times + 1)),
    ];
    let mut all = Shifts::new();
    for (name, words, key, value) in checks {
        let Some(value) = value else { continue };
        events::stage(format!("checking with {words}"));
        let quiet = tracing::subscriber::NoSubscriber::default();
        // A check that cannot run must not cost the fit.
        match tracing::subscriber::with_default(quiet, || {
            readings_with(case, (key, value), &report.solution)
        }) {
            Err(fault) => tracing::warn!("the check with {words} has failed: {fault}"),
            Ok(finer) => {
                let moves = moves(report, (diagnosis, uncertainty), &finer);
                warn_if_large(report, &moves, words, key);
                all.insert(name.to_owned(), moves);
            }
        }
    }
    Ok(all)
}

fn readings_with(
    case: &Case,
    (key, value): (&str, usize),
    point: &[f64],
) -> Result<Vec<f64>, Error> {
    let finer = Case::read(&case.source.clone().set(key, value))?;
    let objective = finer.model.objective().ok_or_else(|| finer.error("it is no fit"))?;
    Ok(objective.evaluate(point).map_err(|fault| finer.explain(fault))?.readings())
}

fn moves(
    report: &Report,
    (diagnosis, uncertainty): (&Diagnosis, &Uncertainty),
    finer: &[f64],
) -> IndexMap<String, f64> {
    let change = |(own, weighted): (&super::Measurement, &f64)| {
        let weight = Some(weighted / own.residual()).filter(|weight| weight.is_normal());
        (finer[own.row] - own.fitted) * weight.unwrap_or(1.0 / own.sigma.unwrap_or(1.0))
    };
    let changes: Vec<f64> =
        diagnosis.measurements.iter().zip(uncertainty.residuals()).map(change).collect();
    let estimates = report.estimates.iter().enumerate();
    estimates
        .filter_map(|(i, own)| {
            Some((own.name.clone(), dense::dot(&uncertainty.gains(i)?, &changes)))
        })
        .collect()
}

fn warn_if_large(report: &Report, moves: &IndexMap<String, f64>, words: &str, key: &str) {
    let ratios = report
        .estimates
        .iter()
        .filter_map(|own| Some((own, moves.get(&own.name)?.abs() / own.standard_error?)));
    if let Some((own, ratio)) =
        ratios.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|worst| worst.1 > 1.0)
    {
        let (name, shift, ratio) = (&own.name, rounded(moves[&own.name], 2), rounded(ratio, 2));
        tracing::warn!(
            "with {words}, `{name}` would move by about {shift}, which is {ratio} standard errors; raise `{key}`"
        );
    }
}
