//! A gauge as a quadratic function of the state, for costs and fits.
//!
//! In time, a snapshot solves for its pressure and its acceleration. One transposed solve does that
//! for all times: it extends the gauge's weights to a test function without divergence, as in
//! Quartapelle and Napolitano, *Force and Moment in Incompressible Flows*.

use std::sync::Arc;

use romopt_dynamics::Readout;
use romopt_linalg::faer::{MatMut, MatRef};
use romopt_linalg::{Error as LinalgError, LinearOperator, check_size, dense};

use crate::convection::{Convection, Operation};
use crate::gauge::nonzero;
use crate::{Error, Flow, Gauge};

/// The share of a time step over which the acceleration of the boundaries is differenced.
const INSTANT: f64 = 1e-2;

/// What a state is of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    /// A steady flow without convection.
    Stokes,
    /// A steady flow.
    Steady,
    /// A simulation with this time step.
    InTime(f64),
}

/// The Hessian of the convection times a test function.
struct Tested {
    convection: Arc<Convection>,
    test: Vec<f64>,
    ones: Vec<f64>,
}

impl LinearOperator for Tested {
    fn nrows(&self) -> usize {
        self.test.len()
    }

    fn ncols(&self) -> usize {
        self.test.len()
    }

    fn apply(&self, factor: f64, x: MatRef<f64>, y: MatMut<f64>) -> Result<(), LinalgError> {
        check_size("the length of a state", self.test.len(), x.nrows())?;
        for (x, y) in x.col_iter().zip(y.col_iter_mut()) {
            let state: Vec<f64> = x.iter().copied().collect();
            let mut image = vec![0.0; state.len()];
            self.convection.add(Operation::Adjoint(&state, &self.test), &self.ones, &mut image);
            y.iter_mut().zip(image).for_each(|(y, own)| *y += factor * own);
        }
        Ok(())
    }

    fn apply_adjoint(
        &self,
        factor: f64,
        x: MatRef<f64>,
        y: MatMut<f64>,
    ) -> Result<(), LinalgError> {
        self.apply(factor, x, y)
    }
}

fn add_pulled_back(
    matrix: &impl LinearOperator,
    factor: f64,
    weights: &[f64],
    sum: &mut [f64],
) -> Result<(), LinalgError> {
    matrix.apply_adjoint(factor, dense::column(weights), dense::column_mut(sum))
}

impl Flow {
    /// What a snapshot would read of a state.
    #[doc(hidden)]
    pub fn readout(self: &Arc<Self>, gauge: &Gauge, regime: Regime) -> Result<Readout, Error> {
        let [mut row, mut test, mut of_constraints] = [(); 3].map(|()| vec![0.0; self.size()]);
        let [mut control, mut rate] = [(); 2].map(|()| vec![0.0; self.input.ncols()]);
        gauge.of_state.iter().for_each(|&(i, weight)| row[i] += weight);
        gauge.of_reaction.iter().for_each(|&(i, weight)| test[i] += weight);
        gauge.signal.inspect(|&index| control[index] = 1.0);
        add_pulled_back(&self.forms.divergence, 1.0, &test, &mut row)?;
        add_pulled_back(&self.input_on_walls, 1.0, &test, &mut control)?;
        for pressures in self.boundary.enclosures.iter().map(|own| &own.pressures) {
            let total: f64 = pressures.iter().map(|&(q, _)| row[q]).sum();
            pressures.iter().for_each(|&(q, share)| row[q] -= share * total);
        }
        let is_dynamic = row[self.pressures()].iter().chain(&test).any(|&own| own != 0.0);
        if is_dynamic && matches!(regime, Regime::InTime(_)) {
            let mut of_forces = vec![0.0; self.size()];
            add_pulled_back(&self.forms.mass, -1.0, &test, &mut of_forces)?;
            of_forces[self.pressures()].swap_with_slice(&mut row[self.pressures()]);
            self.projection()?.solve_adjoint(dense::column_mut(&mut of_forces))?;
            let is_constraint =
                |&i: &usize| i >= self.pressures().start || self.boundary.is_fixed[i];
            for i in (0..self.size()).filter(is_constraint) {
                std::mem::swap(&mut of_constraints[i], &mut of_forces[i]);
            }
            add_pulled_back(&self.input, 1.0, &of_forces, &mut control)?;
            add_pulled_back(&self.input, 1.0, &of_constraints, &mut rate)?;
            dense::add_scaled(&mut test, 1.0, &of_forces);
        }
        add_pulled_back(&self.forms.stiffness, -self.viscosity, &test, &mut row)?;
        self.heat
            .iter()
            .try_for_each(|own| add_pulled_back(&own.buoyancy, 1.0, &test, &mut row))?;

        let mut readout = Readout {
            state: nonzero(&row),
            control: nonzero(&control),
            rate: nonzero(&rate),
            multiplier: gauge.multiplier,
            ..Readout::default()
        };
        readout.squares.extend(gauge.norm.clone().map(|norm| (1.0, norm as _)));
        if dense::norm(&test) == 0.0 {
            return Ok(readout);
        } else if regime != Regime::Stokes {
            let (convection, ones) = (Arc::clone(&self.convection), vec![1.0; self.mask.len()]);
            readout.squares.push((1.0, Arc::new(Tested { convection, test: test.clone(), ones })));
        }
        let flow = Arc::clone(self);
        let source = move |time| flow.tested_source(time, regime, [&test, &of_constraints]);
        readout.sources.push(match self.steady_source {
            Some(_) => (source(0.0)?, Arc::new(|_| Ok(1.0))),
            None => (1.0, Arc::new(move |time| source(time).map_err(Error::in_time))),
        });
        Ok(readout)
    }

    /// What the body force and the acceleration of the boundaries add to a readout.
    fn tested_source(
        &self,
        time: f64,
        regime: Regime,
        [test, of_constraints]: [&[f64]; 2],
    ) -> Result<f64, Error> {
        let mut load = vec![0.0; self.size()];
        self.add_load(&self.forms.mass, time, &mut load)?;
        let mut sum = dense::dot(test, &load);
        if let (Regime::InTime(step), None) = (regime, &self.steady_source) {
            for (instants, share) in [(0.0, -1.5), (1.0, 2.0), (2.0, -0.5)] {
                let data = self.constraints(time + instants * INSTANT * step)?;
                sum += share / (INSTANT * step) * dense::dot(of_constraints, &data);
            }
        }
        Ok(sum)
    }
}
