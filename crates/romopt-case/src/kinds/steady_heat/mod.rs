//! Cases with `problem = "steady-heat"`.

mod examples;

use romopt::expr::Expr;
use romopt::fem::Mesh;
use romopt::linalg::sparse_from_triplets;
use romopt::optim::{HistoryFit, Loss, ProbedHistory};
use romopt::problems::{Sensors, SteadyHeat, ThermalModel};
use romopt::rom::Measurements;

use super::Kind;
use crate::Error;
use crate::case::Model;
use crate::fit::experiment::{Experiment, Keys};
use crate::fit::fields::Temperature;
use crate::fit::{self, FitCase, Problem, Readings};
use crate::heat::{self, over};
use crate::reading::{Document, Entry, Files, Scope, domain};

pub(super) const KIND: Kind = Kind::new("steady-heat", KEYS, read, examples::EXAMPLES);

const KEYS: &[&str] = &[
    "problem",
    "method",
    "mesh",
    "grid",
    "solver",
    "order",
    "refine",
    "axisymmetric",
    "temperature_unit",
    "parameters",
    "tables",
    "regions",
    "boundaries",
    "contacts",
    "outputs",
    "objective",
    "experiment",
];

const MEAN_KEYS: [&str; 4] = ["region", "boundary", "target", "weight"];

const AXES: [&str; 3] = ["x", "y", "z"];

fn read(document: &Document, files: &mut Files) -> Result<Box<dyn Model>, Error> {
    let (root, (scope, parameters)) = (document.root(), Scope::with_parameters(document, &[])?);
    let (scope, mesh) = (scope.with_tables(&root, files)?, domain::mesh(&root, files)?);
    let thermal = heat::thermal(&root, &mesh, (&scope, &parameters), &["conductivity", "source"])?;
    let model = thermal.build().map_err(|fault| document.locate(fault))?;
    let objective = root.get("objective");
    objective
        .iter()
        .try_for_each(|own| own.allow(&["sensors", "mean", "field", "penalty", "sigma", "loss"]))?;
    let (mut experiments, mut readings) = (Vec::new(), Readings::default());
    for keys in Keys::all(&root, &["sensors", "sigma"])? {
        let (experiment, rows) = Experiment::steady(&keys, files, keys.heat(document, &model)?)?;
        experiments.push(experiment);
        readings.extend(rows);
    }
    let problem = if model.is_affine()
        && root.get("experiment").is_none()
        && fit::loss(&root)? == Loss::Squares
    {
        let mut heat = SteadyHeat::from(thermal);
        if let Some(objective) = &objective {
            let sensors = objective
                .get("sensors")
                .map(|_| Sensors::new(readings.points.clone(), readings.measurements()));
            heat = with_targets(
                sensors.iter().fold(heat, SteadyHeat::sensors),
                objective,
                files,
                model.mesh(),
            )?;
        }
        Problem::Affine(heat.problem_of(&model).map_err(|fault| document.locate(fault))?)
    } else {
        let misfit = fit::misfit(&root, &parameters, &experiments)?;
        Problem::Simulated(
            objective.iter().try_fold(misfit, |misfit, own| with_means(misfit, own, &model))?,
        )
    };
    let outputs =
        root.get("outputs").map(|_| heat::outputs::read(&root, &scope, &model)).transpose()?;
    let unknowns = model.mesh().points().len();
    Ok(Box::new(FitCase {
        readings,
        outputs,
        fields: Some(Box::new(Temperature(model.mesh().clone().into()))),
        ..FitCase::new(problem, parameters, experiments, unknowns)
    }))
}

/// The targets of a case that is not affine, at the constants of `[parameters]`.
fn with_means(
    misfit: HistoryFit,
    objective: &Entry,
    model: &ThermalModel,
) -> Result<HistoryFit, Error> {
    if let Some(field) = objective.get("field") {
        return Err(field.error("this needs one linear experiment whose values depend on the parameters alone; give `mean` targets or `sensors`"));
    }
    let (mut entries, mut targets, mut sigmas) = (Vec::new(), Vec::new(), Vec::new());
    for mean in objective.list("mean") {
        mean.allow(&MEAN_KEYS)?;
        let shares =
            model.mean(&over(&mean)?).map_err(|fault| mean.error(fault))?.into_iter().enumerate();
        entries.extend(
            shares.filter(|share| share.1 != 0.0).map(|(node, share)| (targets.len(), node, share)),
        );
        let weight = mean.get("weight").map_or(Ok(1.0), |entry| entry.weight())?;
        targets.push(Some(mean.require("target")?.number()?).filter(|_| weight > 0.0));
        sigmas.push(weight.sqrt().recip());
    }
    if targets.is_empty() {
        return Ok(misfit);
    }
    let probes = sparse_from_triplets(targets.len(), model.mesh().points().len(), entries)?;
    let samples: Vec<_> = (0..targets.len()).map(|row| (row, 0.0)).collect();
    let probed = ProbedHistory::new(model.history(), &probes, &samples)
        .map_err(|fault| objective.error(fault))?;
    Ok(misfit.targets(probed, Measurements::with_gaps(targets).sigmas(sigmas)))
}

fn with_targets<'m>(
    mut heat: SteadyHeat<'m>,
    objective: &Entry,
    files: &mut Files,
    layout: &Mesh,
) -> Result<SteadyHeat<'m>, Error> {
    for mean in objective.list("mean") {
        mean.allow(&MEAN_KEYS)?;
        let target = mean.require("target")?.number()?;
        heat = heat.target_mean(&over(&mean)?, target, mean.number_or("weight", 1.0)?);
    }
    for field in objective.list("field") {
        field.allow(&["region", "boundary", "target", "file", "weight"])?;
        let target = match (field.get("target"), field.get("file")) {
            (Some(target), None) => at_nodes(&target, layout)?,
            (None, Some(file)) => files.vector(&file, layout.points().len())?,
            _ => {
                return Err(field.error("give either `target`, a formula in x, y and z, or `file`"));
            }
        };
        heat = heat.target_field(&over(&field)?, target, field.number_or("weight", 1.0)?);
    }
    objective
        .get("penalty")
        .into_iter()
        .try_fold(heat, |heat, penalty| Ok(heat.penalty(penalty.formula()?)))
}

fn at_nodes(entry: &Entry, layout: &Mesh) -> Result<Vec<f64>, Error> {
    let formula: Expr = entry.formula()?.parse(&AXES).map_err(|fault| {
        entry.error(format!("{fault} (for values from a file, use the key `file`)"))
    })?;
    let value = |point: &[f64; 3]| match formula.value(point) {
        value if value.is_finite() => Ok(value),
        _ => {
            Err(entry.error(format!("has no value at {point:?}; make it finite on the whole mesh")))
        }
    };
    layout.points().iter().map(value).collect()
}
