//! The models as format version 1 stores them. Users have files of these, in bincode, which stores
//! fields by their order, and in formats that store their names. So nothing here may change.

use romopt_linalg::dense;
use romopt_linalg::faer::Mat;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub(super) struct Matrix(#[serde(with = "dense::saved")] pub(super) Mat<f64>);

#[derive(Serialize, Deserialize)]
pub(super) enum Coercivity {
    MinTheta(Vec<Option<f64>>),
    SuccessiveConstraints {
        ranges: Vec<(f64, f64)>,
        known: Vec<(Vec<f64>, f64)>,
        attained: Vec<Vec<f64>>,
    },
}

romopt_linalg::frozen! {
    CertifiedModel {
        layout: super::v2::Layout, parameters: Vec<Parameter>, operator_formulas: Vec<String>,
        load_formulas: Vec<String>, penalty: String, full_size: usize, system: System, cost: Cost,
        coercivity: Coercivity, residual: Residual, constants: Constants
    }
    Parameter { name: String, start: f64, min: f64, max: f64 }
    System { operators: Vec<Matrix>, loads: Vec<Vec<f64>> }
    Cost {
        misfits: Vec<Misfit>, fields: Vec<FieldTerm>, linear: Vec<Vec<f64>>, constant: f64,
        sigmas_known: bool
    }
    Misfit { map: Matrix, base: Vec<f64>, targets: Vec<f64>, scales: Vec<f64>, is_sensor: bool }
    FieldTerm { weight: Matrix, target: Vec<f64> }
    Residual { columns: Vec<Vec<f64>>, peaks: Vec<f64>, dropped: Vec<f64> }
    Constants { round_off: Vec<f64>, sensor_norms: Vec<f64>, linear_norm: f64, cost_continuity: f64 }

    PetrovGalerkin {
        layout: super::v2::ProjectionLayout, trial: Matrix, encoder: Matrix, readout: Matrix, field: Field, output: (),
        clock: Clock, is_stiff: bool
    }
    Field { linear: Matrix, input: Matrix, quadratic: Option<Matrix> }
    Clock { horizon: f64, samples: usize, stride: usize }
}
