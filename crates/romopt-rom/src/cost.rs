use std::ops::Range;
use std::sync::Arc;

use romopt_expr::Formula;
use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{LinearOperator, check_size, dense};

use crate::Error;
use crate::dense_system::Dense;
use crate::error::check_finite;

pub(crate) type Map = Arc<dyn LinearOperator>;

/// Measured values, and their standard deviations if those are known.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Measurements {
    values: Vec<Option<f64>>,
    sigmas: Option<Vec<f64>>,
}

impl Measurements {
    /// Values of equal, unknown accuracy. Standard errors then come from the scatter of the whole
    /// fit, even if other measurements have sigmas.
    pub fn new(values: Vec<f64>) -> Self {
        Self::with_gaps(values.into_iter().map(Some).collect())
    }

    /// Like [`new`](Self::new). A sensor without a value is predicted, but adds nothing to the cost.
    pub fn with_gaps(values: Vec<Option<f64>>) -> Self {
        Self { values, sigmas: None }
    }

    /// Gives each value a standard deviation.
    pub fn sigmas(self, sigmas: Vec<f64>) -> Self {
        Self { sigmas: Some(sigmas), ..self }
    }

    /// Whether it has sigmas, unless it has no value either.
    #[doc(hidden)]
    pub fn has_sigmas(&self) -> Option<bool> {
        self.values.iter().any(Option::is_some).then_some(self.sigmas.is_some())
    }

    /// The values, once they are known to be finite, and each to have a positive sigma if any has.
    #[doc(hidden)]
    pub fn checked_values(&self) -> Result<&[Option<f64>], Error> {
        let is_sound =
            |(_, value, sigma): (usize, f64, f64)| (value + sigma).is_finite() && sigma > 0.0;
        match self.sigmas.as_ref().is_none_or(|own| own.len() == self.values.len())
            && self.given().all(is_sound)
        {
            true => Ok(&self.values),
            false => Err(Error::Invalid(
                "each measurement must be finite, and have a positive sigma if any has".into(),
            )),
        }
    }

    /// The row, the value and the sigma of each that is no gap.
    #[doc(hidden)]
    pub fn given(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        let sigma =
            |row: usize| self.sigmas.as_ref().and_then(|own| own.get(row)).copied().unwrap_or(1.0);
        self.values
            .iter()
            .enumerate()
            .filter_map(move |(row, value)| Some((row, (*value)?, sigma(row))))
    }
}

/// A sum of terms that are quadratic in the state `u`, plus a formula in the parameters. This is
/// the class `d(u, u) + l(u) + h(μ)`. The default has no terms, and each method adds one.
#[derive(Clone, Default)]
#[must_use]
pub struct Cost {
    sensors: Vec<(Map, Measurements)>,
    outputs: Vec<(Vec<f64>, f64, f64)>,
    fields: Vec<Field<Map>>,
    linear: Vec<Vec<f64>>,
    pub(crate) penalties: Vec<Formula>,
}

romopt_linalg::brief_debug!(Cost);

impl Cost {
    /// Adds `½ Σ (((C u)ᵢ − valueᵢ) / σᵢ)²`, where `C` is `observation`.
    pub fn sensors(
        mut self,
        observation: impl LinearOperator + 'static,
        data: Measurements,
    ) -> Self {
        self.sensors.push((Arc::new(observation), data));
        self
    }

    /// Adds `½ weight (functional · u − target)²`, as for a target mean.
    pub fn output(mut self, functional: Vec<f64>, target: f64, weight: f64) -> Self {
        self.outputs.push((functional, target, weight));
        self
    }

    /// Adds `½ (u − target)ᵀ W (u − target)`. That `W`, the `weight`, is symmetric and positive
    /// semidefinite is your promise.
    pub fn field(mut self, weight: impl LinearOperator + 'static, target: Vec<f64>) -> Self {
        self.fields.push(Field { weight: Arc::new(weight), target });
        self
    }

    /// Adds `functional · u`.
    pub fn linear(mut self, functional: Vec<f64>) -> Self {
        self.linear.push(functional);
        self
    }

    /// Adds a formula in the parameters.
    pub fn penalty(mut self, formula: impl Into<Formula>) -> Self {
        self.penalties.push(formula.into());
        self
    }

    /// Restates the terms in the unknowns `u − offset`.
    pub(crate) fn into_terms(
        self,
        size: usize,
        offset: Option<&[f64]>,
    ) -> Result<Terms<Map>, Error> {
        let mut measured =
            self.sensors.iter().filter(|(_, data)| data.values.iter().any(Option::is_some));
        let sigmas_known = measured.all(|(_, data)| data.sigmas.is_some());
        let mut misfits = Vec::new();
        for (map, Measurements { values, sigmas }) in self.sensors {
            let sigmas = sigmas.unwrap_or_else(|| vec![1.0; values.len()]);
            if let Some(i) = sigmas.iter().position(|sigma| !(*sigma > 0.0 && sigma.is_finite())) {
                return Err(Error::Invalid(format!("the sigma of sensor {i} must be positive")));
            }
            check_size("the number of sigmas", values.len(), sigmas.len())?;
            let scales = values.iter().zip(sigmas).map(|(v, sigma)| v.map_or(0.0, |_| 1.0 / sigma));
            let targets = values.iter().map(|value| value.unwrap_or(0.0)).collect();
            let (base, scales) = (vec![0.0; values.len()], scales.collect());
            misfits.push(Misfit { map, base, targets, scales, is_sensor: true });
        }
        for (functional, target, weight) in self.outputs {
            check_finite("an output's functional", &functional)?;
            if !(weight >= 0.0 && weight.is_finite()) {
                return Err(Error::Invalid("an output's weight must not be negative".to_owned()));
            }
            let map: Map = Arc::new(Dense(dense::column(&functional).transpose().to_owned()));
            let (base, targets, scales) = (vec![0.0], vec![target], vec![weight.sqrt()]);
            misfits.push(Misfit { map, base, targets, scales, is_sensor: false });
        }
        let (fields, linear) = (self.fields, self.linear);
        let mut terms = Terms { misfits, fields, linear, constant: 0.0, sigmas_known };
        terms.check(size)?;
        if let Some(offset) = offset {
            for misfit in &mut terms.misfits {
                misfit.base = misfit.map.times(dense::column(offset))?.col_as_slice(0).to_vec();
            }
            terms.fields.iter_mut().for_each(|f| dense::add_scaled(&mut f.target, -1.0, offset));
            terms.constant = terms.linear.iter().map(|row| dense::dot(row, offset)).sum();
        }
        Ok(terms)
    }
}

/// The term `½ |scales ∘ (map u + base − targets)|²`.
#[derive(Clone, Debug)]
pub(crate) struct Misfit<M> {
    pub(crate) map: M,
    pub(crate) base: Vec<f64>,
    pub(crate) targets: Vec<f64>,
    pub(crate) scales: Vec<f64>,
    pub(crate) is_sensor: bool,
}

/// The term `½ (u − target)ᵀ weight (u − target)`.
#[derive(Clone, Debug)]
pub(crate) struct Field<M> {
    pub(crate) weight: M,
    pub(crate) target: Vec<f64>,
}

/// The terms of a cost that depend on the unknowns, over operators of type `M`.
#[derive(Clone, Debug)]
pub(crate) struct Terms<M> {
    /// Those of sensors come first.
    pub(crate) misfits: Vec<Misfit<M>>,
    pub(crate) fields: Vec<Field<M>>,
    pub(crate) linear: Vec<Vec<f64>>,
    pub(crate) constant: f64,
    pub(crate) sigmas_known: bool,
}

impl<M> Terms<M> {
    pub(crate) fn map<N>(&self, convert: impl Fn(&M) -> N) -> Terms<N> {
        let misfit = |misfit: &Misfit<M>| Misfit {
            map: convert(&misfit.map),
            base: misfit.base.clone(),
            targets: misfit.targets.clone(),
            scales: misfit.scales.clone(),
            is_sensor: misfit.is_sensor,
        };
        let field = |f: &Field<M>| Field { weight: convert(&f.weight), target: f.target.clone() };
        Terms {
            misfits: self.misfits.iter().map(misfit).collect(),
            fields: self.fields.iter().map(field).collect(),
            linear: self.linear.clone(),
            constant: self.constant,
            sigmas_known: self.sigmas_known,
        }
    }

    /// The rows of all misfits together.
    pub(crate) fn row_count(&self) -> usize {
        self.misfits.iter().map(|misfit| misfit.scales.len()).sum()
    }

    pub(crate) fn sensors(&self) -> impl Iterator<Item = &Misfit<M>> {
        self.misfits.iter().filter(|misfit| misfit.is_sensor)
    }
}

/// The terms' value at one state.
#[derive(Clone, Debug, Default)]
pub(crate) struct Value {
    pub(crate) total: f64,
    /// The share of the misfits and fields.
    pub(crate) quadratic: f64,
    /// The change that an error of relative size 1 in the state would make, to first order.
    pub(crate) magnitude: f64,
    pub(crate) readings: Vec<f64>,
    /// The scaled residuals of each misfit.
    pub(crate) residuals: Vec<Vec<f64>>,
    /// `weight (u − target)` for each field.
    field_slopes: Vec<Mat<f64>>,
}

impl Terms<Map> {
    pub(crate) fn check(&self, size: usize) -> Result<(), Error> {
        for Misfit { map, base, targets, scales, .. } in &self.misfits {
            check_size("the number of an observation's columns", size, map.ncols())?;
            for (what, values) in [("values", targets), ("sigmas", scales), ("offsets", base)] {
                check_size(&format!("the number of measured {what}"), map.nrows(), values.len())?;
                check_finite(&format!("the measured {what}"), values)?;
            }
        }
        for Field { weight, .. } in &self.fields {
            check_size("the row count of a field's weight", size, weight.nrows())?;
            check_size("the column count of a field's weight", size, weight.ncols())?;
        }
        for vector in self.fields.iter().map(|field| &field.target).chain(&self.linear) {
            check_size("the length of a target field or functional", size, vector.len())?;
            check_finite("a target field or functional", vector)?;
        }
        Ok(())
    }

    /// Some rows of the misfits' maps, as columns of this length.
    pub(crate) fn rows(&self, wanted: Range<usize>, length: usize) -> Result<Mat<f64>, Error> {
        let (mut rows, mut first) = (Mat::zeros(length, wanted.len()), 0);
        for Misfit { map, .. } in &self.misfits {
            let (from, to) = (wanted.start.max(first), wanted.end.min(first + map.nrows()));
            if from < to {
                let picks =
                    Mat::from_fn(map.nrows(), to - from, |i, j| f64::from(first + i == from + j));
                map.apply_adjoint(
                    1.0,
                    picks.as_ref(),
                    rows.subcols_mut(from - wanted.start, to - from),
                )?;
            }
            first += map.nrows();
        }
        Ok(rows)
    }

    pub(crate) fn value(&self, unknowns: &[f64]) -> Result<Value, Error> {
        let mut value = Value::default();
        for Misfit { map, base, targets, scales, is_sensor } in &self.misfits {
            let seen = map.times(dense::column(unknowns))?;
            let seen = seen.col_as_slice(0);
            let residual = |i: usize| scales[i] * (seen[i] + (base[i] - targets[i]));
            let residuals: Vec<f64> = (0..seen.len()).map(residual).collect();
            for (i, residual) in residuals.iter().enumerate() {
                let size = scales[i] * seen[i].abs();
                value.quadratic += 0.5 * residual * residual;
                value.magnitude += size * (residual.abs() + f64::EPSILON * size);
            }
            if *is_sensor {
                value.readings.extend(seen.iter().zip(base).map(|(seen, base)| seen + base));
            }
            value.residuals.push(residuals);
        }
        let absolute = |a: &[f64]| a.iter().zip(unknowns).map(|(a, u)| (a * u).abs()).sum::<f64>();
        for Field { weight, target } in &self.fields {
            let gap: Vec<f64> = unknowns.iter().zip(target).map(|(u, t)| u - t).collect();
            let slope = weight.times(dense::column(&gap))?;
            value.quadratic += 0.5 * dense::dot(slope.col_as_slice(0), &gap);
            value.magnitude += absolute(slope.col_as_slice(0));
            value.field_slopes.push(slope);
        }
        value.total = value.quadratic + self.constant;
        for functional in &self.linear {
            value.total += dense::dot(functional, unknowns);
            value.magnitude += absolute(functional);
        }
        Ok(value)
    }

    /// The derivative with respect to the unknowns, with or without the sensors' share.
    pub(crate) fn slope(&self, at: &Value, size: usize, sensors: bool) -> Result<Vec<f64>, Error> {
        let mut slope = vec![0.0; size];
        for (Misfit { map, scales, is_sensor, .. }, gaps) in self.misfits.iter().zip(&at.residuals)
        {
            if sensors || !is_sensor {
                let pull: Vec<f64> = gaps.iter().zip(scales).map(|(gap, s)| gap * s).collect();
                map.apply_adjoint(1.0, dense::column(&pull), dense::column_mut(&mut slope))?;
            }
        }
        let fields = at.field_slopes.iter().map(|slope| slope.col_as_slice(0));
        for share in fields.chain(self.linear.iter().map(Vec::as_slice)) {
            dense::add_scaled(&mut slope, 1.0, share);
        }
        Ok(slope)
    }

    /// `blockᵀ H block` for the second derivative `H`, with or without the sensors' share.
    pub(crate) fn curvature(&self, block: MatRef<f64>, sensors: bool) -> Result<Mat<f64>, Error> {
        let mut sum = Mat::zeros(block.ncols(), block.ncols());
        for misfit in self.misfits.iter().filter(|misfit| sensors || !misfit.is_sensor) {
            let seen = misfit.scaled(block)?;
            dense::add_product(sum.as_mut(), 1.0, seen.transpose(), seen.as_ref());
        }
        for field in &self.fields {
            sum += field.weight.project(block, block)?;
        }
        Ok(sum)
    }

    /// `H block` for the second derivative `H`.
    pub(crate) fn curvature_times(
        &self,
        block: MatRef<f64>,
    ) -> Result<Mat<f64>, romopt_linalg::Error> {
        let mut image = Mat::zeros(block.nrows(), block.ncols());
        for misfit in &self.misfits {
            let pull = misfit.scale_rows(misfit.scaled(block)?);
            misfit.map.apply_adjoint(1.0, pull.as_ref(), image.as_mut())?;
        }
        self.fields.iter().try_for_each(|field| field.weight.apply(1.0, block, image.as_mut()))?;
        Ok(image)
    }
}

impl Misfit<Map> {
    /// `scales ∘ (map block)`.
    pub(crate) fn scaled(&self, block: MatRef<f64>) -> Result<Mat<f64>, romopt_linalg::Error> {
        Ok(self.scale_rows(self.map.times(block)?))
    }

    fn scale_rows(&self, rows: Mat<f64>) -> Mat<f64> {
        Mat::from_fn(rows.nrows(), rows.ncols(), |i, j| self.scales[i] * rows[(i, j)])
    }
}
