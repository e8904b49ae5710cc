//! Each kind of saved model, as matrices and as the parts of an FMU.

use std::path::Path;

use romopt::io::fmu::{self, Part, Stepping};
use romopt::linalg::dense;
use romopt::linalg::faer::Mat;
use romopt::rom::{LinearModel, PetrovGalerkin, Role, Term};

use crate::jobs::eval::with_settings;
use crate::kinds::projection;
use crate::{Error, EvalOptions};

/// A projection with more outputs gives its reduced state in their place.
const MOST_OUTPUTS: usize = 200;

pub(super) struct Exported {
    pub(super) unit: fmu::Model,
    /// By name, at the parameters' values.
    pub(super) matrices: Vec<(&'static str, Mat<f64>)>,
    pub(super) x0: Vec<f64>,
}

fn numbered(letter: char, count: usize) -> Vec<String> {
    (1..=count).map(|number| format!("{letter}{number}")).collect()
}

impl Exported {
    pub(super) fn of_linear(
        model: &LinearModel,
        path: &Path,
        settings: &EvalOptions,
    ) -> Result<Self, Error> {
        let point = with_settings(model.parameters(), &settings.set)?;
        let system = model.state_space(&point).map_err(|fault| Error::about(path, fault))?;
        let ((signature, terms), (horizon, steps)) = (model.parts(), model.time());
        let term = |Term { role, coefficient, matrix }: &Term| {
            let width = signature.width();
            let (part, matrix) = match role {
                Role::Mass => (Part::Mass, matrix.clone()),
                Role::Linear | Role::Skew => (Part::Linear, matrix.clone()),
                Role::Input => (Part::Input, matrix.clone()),
                Role::StoredInput => (Part::StoredInput, matrix.clone()),
                Role::Output => (Part::Output, matrix.transpose().to_owned()),
                Role::Feedthrough => (Part::Feedthrough, matrix.clone()),
                Role::Offset => {
                    let entry = |i, j| matrix[(i, 0)] * f64::from(j == signature.inputs.len());
                    (Part::Feedthrough, Mat::from_fn(matrix.nrows(), width, entry))
                }
            };
            let coefficient = coefficient.written_in_c(|index| format!("p[{index}]"));
            let coefficient = coefficient.ok_or_else(|| {
                Error::about(path, "a coefficient is not finite; make the model again")
            })?;
            Ok(fmu::Term { part, coefficient, matrix })
        };
        let parameters = model.parameters().iter().zip(point);
        let unit = fmu::Model {
            order: model.order(),
            parameters: parameters
                .map(|(own, start)| fmu::Parameter {
                    name: own.name.clone(),
                    start,
                    min: own.min,
                    max: own.max,
                })
                .collect(),
            inputs: model.inputs().iter().cloned().zip(signature.start.at(0.0)).collect(),
            outputs: model.outputs().to_vec(),
            rest: signature.rest.clone(),
            terms: terms.iter().map(term).collect::<Result<_, Error>>()?,
            stepping: Stepping::Exact,
            time: (horizon, horizon / steps as f64),
        };
        let matrices = vec![("A", system.a), ("B", system.b), ("C", system.c), ("D", system.d)];
        Ok(Self { unit, matrices, x0: system.x0 })
    }

    pub(super) fn of_projection(
        model: &PetrovGalerkin,
        path: &Path,
        settings: &EvalOptions,
    ) -> Result<Self, Error> {
        if model.cubic().or(model.bilinear()).is_some() {
            let fault = "a model with cubic or bilinear terms cannot be exported; use `romopt eval`, or the .npy files that its run wrote beside it";
            return Err(Error::about(path, fault));
        }
        let x0 = projection::eval::first_state(model, path, settings)?;
        let ((order, inputs), (step, is_stiff)) = (model.input().shape(), model.stepping());
        let (readout, outputs) = match model.output().unwrap_or(model.trial()) {
            own if own.nrows() <= MOST_OUTPUTS => (own.to_owned(), numbered('y', own.nrows())),
            own => {
                tracing::warn!(
                    "the model has {} outputs, so its {order} reduced states are exported in their place",
                    own.nrows()
                );
                (Mat::identity(order, order), numbered('z', order))
            }
        };
        let quadratic = model.quadratic().filter(|own| own.norm_max() > 0.0);
        let stepping = match quadratic {
            None => Stepping::Exact,
            Some(_) if is_stiff => Stepping::Implicit,
            Some(_) => Stepping::RungeKutta,
        };
        let longest = fmu::Parameter {
            name: "max_step".into(),
            start: step,
            min: 1e-6 * step,
            max: f64::INFINITY,
        };
        let mut named = vec![
            ("A", Part::Linear, model.linear().to_owned()),
            ("B", Part::Input, model.input().to_owned()),
            ("C", Part::Output, readout),
            ("D", Part::Feedthrough, Mat::zeros(outputs.len(), inputs)),
        ];
        named.extend(quadratic.map(|own| ("Q", Part::Quadratic, own)));
        let others = [
            (Part::Mass, Mat::identity(order, order)),
            (Part::FirstState, dense::column(&x0).to_owned()),
        ];
        let terms = named.iter().map(|own| (own.1, own.2.clone())).chain(others);
        let unit = fmu::Model {
            order,
            parameters: Vec::from_iter((stepping != Stepping::Exact).then_some(longest)),
            inputs: numbered('u', inputs).into_iter().map(|name| (name, 0.0)).collect(),
            outputs,
            rest: vec![0.0; inputs],
            terms: terms
                .map(|(part, matrix)| fmu::Term { part, coefficient: "1".into(), matrix })
                .collect(),
            stepping,
            time: (model.horizon(), model.horizon() / (model.samples() - 1) as f64),
        };
        Ok(Self { unit, matrices: named.into_iter().map(|own| (own.0, own.2)).collect(), x0 })
    }
}
