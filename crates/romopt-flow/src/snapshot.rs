//! A flow at one instant, with all that can be read from it.

use romopt_dynamics::{At, Dynamics, Nonlinear};
use romopt_linalg::{
    Cholesky, Factorization, LinearOperator, LinearSolver, SparseMatrix, check_right_hand_sides,
    dense, sparse_from_triplets, triplets,
};

use crate::convection::Operation;
use crate::forms::slopes;
use crate::{Error, Flow};

/// The velocity of a state, with the pressure and the forces that belong to it. In an enclosed
/// flow, the pressure's mean is zero.
pub struct Snapshot<'a> {
    flow: &'a Flow,
    pub(crate) state: Vec<f64>,
    pub(crate) control: Vec<f64>,
    /// What is left of the momentum equation. At a fixed node, that is the force on the wall.
    pub(crate) reaction: Vec<f64>,
}

romopt_linalg::brief_debug!(Snapshot<'_>);

/// Projects derivatives on the functions of the nodes.
pub(crate) struct Recovery {
    /// From a state to the load of its curl.
    pub(crate) curl: SparseMatrix,
    /// From the values at the nodes to the loads of their two slopes.
    pub(crate) slopes: [SparseMatrix; 2],
    pub(crate) mass: Box<dyn Factorization>,
}

impl Flow {
    /// The snapshot of a state in a simulation. The time steps' own pressure is only of first
    /// order, so this solves for the pressure that the velocity implies. That depends on how fast
    /// the walls accelerate, and so on the control's rate of change.
    ///
    /// # Errors
    /// A length is wrong, an entry is not finite, or the solve fails.
    pub fn snapshot(
        &self,
        time: f64,
        state: &[f64],
        control: &[f64],
        control_rate: &[f64],
    ) -> Result<Snapshot<'_>, Error> {
        check_right_hand_sides(self.size(), dense::column(state))?;
        let velocities = 2 * self.mask.len();
        let mut state = state.to_vec();
        state[self.pressures()].fill(0.0);
        let mut rate = self.slope(time, &state, control, 1.0)?;
        let constraints =
            (0..self.size()).filter(|&i| i >= velocities || self.boundary.is_fixed[i]);
        let driven = self.input.times(dense::column(control_rate))?;
        if self.steady_source.is_some() {
            constraints.for_each(|i| rate[i] = driven[(i, 0)]);
        } else {
            let area: f64 = self.forms.corners.iter().map(|corner| corner.1).sum();
            let across_a_cell = area / self.mask.len() as f64 / self.viscosity;
            let later = time + 1e-7 * time.abs().max(1e-2 * across_a_cell);
            let (before, after) = (self.constraints(time)?, self.constraints(later)?);
            constraints
                .for_each(|i| rate[i] = (after[i] - before[i]) / (later - time) + driven[(i, 0)]);
        }
        self.projection()?.solve(dense::column_mut(&mut rate))?;
        state[self.pressures()].copy_from_slice(&rate[self.pressures()]);
        Snapshot::new(self, (time, control), state, (Some(&rate), 1.0))
    }

    /// `A x + B u + f + convection · N`.
    pub(crate) fn slope(
        &self,
        time: f64,
        x: &[f64],
        control: &[f64],
        convection: f64,
    ) -> Result<Vec<f64>, Error> {
        let mut slope = vec![0.0; self.size()];
        if convection != 0.0 {
            self.add_value(At::new(time, x, &[]), &mut slope)?;
        }
        slope.iter_mut().for_each(|entry| *entry *= convection);
        self.linear.apply(1.0, dense::column(x), dense::column_mut(&mut slope))?;
        self.input.apply(1.0, dense::column(control), dense::column_mut(&mut slope))?;
        self.add_source(time, 1.0, &mut slope)?;
        Ok(slope)
    }

    pub(crate) fn recovery(&self) -> Result<&Recovery, Error> {
        if let Some(known) = self.recovery.get() {
            return Ok(known);
        }
        let (space, whole) = (self.space()?, self.mesh.whole());
        let slopes = slopes(&space, &whole)?;
        let entries = triplets(&slopes[0]).map(|(i, j, value)| (i, 2 * j + 1, value));
        let entries = entries.chain(triplets(&slopes[1]).map(|(i, j, value)| (i, 2 * j, -value)));
        let curl = sparse_from_triplets(space.size(), self.size(), entries)?;
        let mass = Cholesky::default().factor(space.mass(&whole)?.as_ref())?;
        Ok(self.recovery.get_or_init(|| Recovery { curl, slopes, mass }))
    }
}

impl<'a> Snapshot<'a> {
    pub(crate) fn new(
        flow: &'a Flow,
        (time, control): (f64, &[f64]),
        mut state: Vec<f64>,
        (rate, convection): (Option<&[f64]>, f64),
    ) -> Result<Self, Error> {
        for pressures in flow.boundary.enclosures.iter().map(|enclosure| &enclosure.pressures) {
            let mean: f64 = pressures.iter().map(|&(q, share)| share * state[q]).sum();
            pressures.iter().for_each(|&(q, _)| state[q] -= mean);
        }
        let (forms, mut reaction) = (&flow.forms, vec![0.0; state.len()]);
        flow.convection.add(
            Operation::Value(&state),
            &vec![convection; flow.mask.len()],
            &mut reaction,
        );
        flow.add_load(&forms.mass, time, &mut reaction)?;
        let terms = [
            (&forms.stiffness, -flow.viscosity, &state[..]),
            (&forms.divergence, 1.0, &state),
            (&flow.input_on_walls, 1.0, control),
        ];
        let buoyancy = flow.heat.iter().map(|own| (&own.buoyancy, 1.0, &state[..]));
        for (matrix, factor, x) in
            terms.into_iter().chain(buoyancy).chain(rate.map(|rate| (&forms.mass, -1.0, rate)))
        {
            matrix.apply(factor, dense::column(x), dense::column_mut(&mut reaction))?;
        }
        Ok(Self { flow, state, control: control.to_vec(), reaction })
    }

    /// The state, with this pressure.
    pub fn state(&self) -> &[f64] {
        &self.state
    }

    /// The velocity at each node.
    pub fn velocity(&self) -> &[[f64; 2]] {
        &self.state.as_chunks().0[..self.flow.mask.len()]
    }

    /// The temperature at each node, if there is heat.
    pub fn temperature(&self) -> Option<&[f64]> {
        self.flow.temperatures().map(|own| &self.state[own])
    }

    /// The pressure at each node.
    pub fn pressure(&self) -> Vec<f64> {
        let mut pressure = vec![0.0; self.flow.mask.len()];
        triplets(&self.flow.forms.pressure)
            .for_each(|(i, j, share)| pressure[i] += share * self.state[j]);
        pressure
    }

    /// The vorticity `∂v/∂x − ∂u/∂y` at each node: its projection on the continuous functions.
    ///
    /// # Errors
    /// Memory runs out.
    pub fn vorticity(&self) -> Result<Vec<f64>, Error> {
        let Recovery { curl, mass, .. } = self.flow.recovery()?;
        let mut vorticity = curl.times(dense::column(&self.state))?;
        mass.solve(vorticity.as_mut())?;
        Ok(vorticity.col_as_slice(0).to_vec())
    }
}
