//! How serde saves the models: through the frozen layouts of [`v1`] and [`v2`], so that the live types are
//! free to change.

mod v1;
mod v2;

use std::sync::Arc;

use romopt_dynamics::Products;
use romopt_linalg::faer::Mat;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::certified::duals::DualParts;
use crate::certified::{Constants, Parts, ResidualNorm};
use crate::cost::{self, Misfit, Terms};
use crate::dense_system::{Dense, Projected};
use crate::galerkin::Packed;
use crate::oblique::clock::Clock;
use crate::oblique::field::Field;
use crate::stability::Coercivity;
use crate::stability::scm::Constraints;
use crate::{CertifiedModel, Parameter, PetrovGalerkin};

fn each<A, B>(items: Vec<A>, convert: impl FnMut(A) -> B) -> Vec<B> {
    items.into_iter().map(convert).collect()
}

impl Serialize for CertifiedModel {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Parts {
            parameters,
            operator_formulas,
            load_formulas,
            penalty,
            full_size,
            system,
            cost,
            coercivity,
            residual,
            constants,
        } = self.parts.clone();
        let Terms { misfits, fields, linear, constant, sigmas_known } = cost;
        let ResidualNorm { columns, peaks, dropped } = residual;
        let Constants { round_off, sensor_norms, linear_norm, cost_continuity } = constants;
        let misfits = each(misfits, |Misfit { map, base, targets, scales, is_sensor }| {
            v1::Misfit { map: v1::Matrix(map.0), base, targets, scales, is_sensor }
        });
        let fields = each(fields, |cost::Field { weight, target }| v1::FieldTerm {
            weight: v1::Matrix(weight.0),
            target,
        });
        let operators = each(system.operators, |matrix| v1::Matrix(matrix.0));
        let saved = v1::CertifiedModel {
            layout: self.duals.as_ref().map_or(v2::Layout::First, |own| {
                v2::Layout::Second(Box::new(own.parts.clone().into()))
            }),
            parameters: each(parameters, |Parameter { name, start, min, max }| v1::Parameter {
                name,
                start,
                min,
                max,
            }),
            operator_formulas,
            load_formulas,
            penalty,
            full_size,
            system: v1::System { operators, loads: system.loads },
            cost: v1::Cost { misfits, fields, linear, constant, sigmas_known },
            coercivity: match coercivity {
                Coercivity::MinTheta(weights) => v1::Coercivity::MinTheta(weights),
                Coercivity::SuccessiveConstraints(Constraints { ranges, known, attained }) => {
                    v1::Coercivity::SuccessiveConstraints { ranges, known, attained }
                }
            },
            residual: v1::Residual { columns, peaks, dropped },
            constants: v1::Constants { round_off, sensor_norms, linear_norm, cost_continuity },
        };
        saved.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for CertifiedModel {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let saved = v1::CertifiedModel::deserialize(deserializer)?;
        let v1::Cost { misfits, fields, linear, constant, sigmas_known } = saved.cost;
        let v1::Residual { columns, peaks, dropped } = saved.residual;
        let v1::Constants { round_off, sensor_norms, linear_norm, cost_continuity } =
            saved.constants;
        let misfits = each(misfits, |v1::Misfit { map, base, targets, scales, is_sensor }| {
            Misfit { map: Dense(map.0), base, targets, scales, is_sensor }
        });
        let fields =
            each(fields, |term| cost::Field { weight: Dense(term.weight.0), target: term.target });
        let operators = each(saved.system.operators, |matrix| Dense(matrix.0));
        let parts = Parts {
            parameters: each(saved.parameters, |v1::Parameter { name, start, min, max }| {
                Parameter { name, start, min, max }
            }),
            operator_formulas: saved.operator_formulas,
            load_formulas: saved.load_formulas,
            penalty: saved.penalty,
            full_size: saved.full_size,
            system: Projected { operators, loads: saved.system.loads },
            cost: Terms { misfits, fields, linear, constant, sigmas_known },
            coercivity: match saved.coercivity {
                v1::Coercivity::MinTheta(weights) => Coercivity::MinTheta(weights),
                v1::Coercivity::SuccessiveConstraints { ranges, known, attained } => {
                    Coercivity::SuccessiveConstraints(Constraints { ranges, known, attained })
                }
            },
            residual: ResidualNorm { columns, peaks, dropped },
            constants: Constants { round_off, sensor_norms, linear_norm, cost_continuity },
        };
        let model = Self::new(parts).and_then(|model| match saved.layout {
            v2::Layout::First => Ok(model),
            v2::Layout::Second(duals) => model.with_duals((*duals).into()),
        });
        model.map_err(de::Error::custom)
    }
}

impl From<DualParts> for v2::Duals {
    fn from(parts: DualParts) -> Self {
        Self {
            rows: parts.rows,
            operators: each(parts.operators, v1::Matrix),
            functionals: v1::Matrix(parts.functionals),
            residual_terms: v1::Matrix(parts.residual_terms),
            functional_gram: v1::Matrix(parts.functional_gram),
            mixed_grams: each(parts.mixed_grams, v1::Matrix),
            operator_gram: v1::Matrix(parts.operator_gram),
        }
    }
}

impl From<v2::Duals> for DualParts {
    fn from(saved: v2::Duals) -> Self {
        Self {
            rows: saved.rows,
            operators: each(saved.operators, |own| own.0),
            functionals: saved.functionals.0,
            residual_terms: saved.residual_terms.0,
            functional_gram: saved.functional_gram.0,
            mixed_grams: each(saved.mixed_grams, |own| own.0),
            operator_gram: saved.operator_gram.0,
        }
    }
}

impl Serialize for PetrovGalerkin {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { trial, encoder, readout, field, output, clock, is_stiff } = self;
        if field.rest.is_some() {
            return Err(ser::Error::custom(
                "only the model of a quadratic or cubic system can be saved",
            ));
        } else if output.is_some() {
            return Err(ser::Error::custom("a model with a nonlinear output cannot be saved"));
        }
        let copy = |matrix: &Mat<f64>| v1::Matrix(matrix.clone());
        let quadratic = field.quadratic.as_ref().map(|term| copy(&term.0));
        let Clock { horizon, samples, stride } = *clock;
        let saved = v1::PetrovGalerkin {
            layout: match field.products.clone() {
                products if products.is_empty() => v2::ProjectionLayout::First,
                Products { cubic, bilinear } => v2::ProjectionLayout::Second { cubic, bilinear },
            },
            trial: copy(trial),
            encoder: copy(encoder),
            readout: copy(readout),
            field: v1::Field { linear: copy(&field.linear), input: copy(&field.input), quadratic },
            output: (),
            clock: v1::Clock { horizon, samples, stride },
            is_stiff: *is_stiff,
        };
        saved.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for PetrovGalerkin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let saved = v1::PetrovGalerkin::deserialize(deserializer)?;
        let (trial, encoder, readout) = (saved.trial.0, saved.encoder.0, saved.readout.0);
        let (linear, input) = (saved.field.linear.0, saved.field.input.0);
        let quadratic = saved.field.quadratic.map(|term| Packed(term.0));
        let (v1::Clock { horizon, samples, stride }, order) = (saved.clock, trial.ncols());
        let products = match saved.layout {
            v2::ProjectionLayout::First => Products::default(),
            v2::ProjectionLayout::Second { cubic, bilinear } => Products { cubic, bilinear },
        };
        let sizes_agree = order > 0
            && products.check(order, input.ncols()).is_ok()
            && linear.shape() == (order, order)
            && input.nrows() == order
            && encoder.shape() == trial.shape()
            && [0, order].contains(&readout.ncols())
            && quadratic.as_ref().is_none_or(|term| term.has_order(order))
            && samples >= 2;
        if !sizes_agree {
            return Err(de::Error::custom("the model's sizes disagree"));
        }
        let field = Arc::new(Field { linear, input, quadratic, products, rest: None });
        let clock = Clock { horizon, samples, stride };
        Ok(Self { trial, encoder, readout, field, output: None, clock, is_stiff: saved.is_stiff })
    }
}
