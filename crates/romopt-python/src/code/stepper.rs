use std::sync::Arc;

use romopt_case::lent::{Code, Stepping};
use romopt_case::romopt::dynamics::{
    At, Dynamics, Equations, Error, Linearization, Nonlinear, Scheme, Stepper,
};
use romopt_case::romopt::linalg::{LinearOperator, SparseMatrix, dense, sparse_from_triplets};

use crate::arrays::Vector;
use crate::caller::Remote;

pub(crate) fn code(adapter: Remote, has_adjoint: bool, has_rate: bool) -> Code {
    let make = move |sizes: Stepping| {
        adapter.notify("declare", (sizes.time_step,));
        let rate = has_rate.then(|| Rate::new(&adapter, sizes)).flatten();
        let equations = rate.map(|own| Equations::new(Arc::new(own), Scheme::Implicit));
        Arc::new(Step { adapter: adapter.clone(), sizes, has_adjoint, equations }) as _
    };
    Code::Stepper { make: Arc::new(make), has_adjoint }
}

fn copy(values: &[f64]) -> Vector {
    Vector(values.to_vec())
}

struct Step {
    adapter: Remote,
    sizes: Stepping,
    has_adjoint: bool,
    equations: Option<Equations>,
}

impl Stepper for Step {
    fn size(&self) -> usize {
        self.sizes.size
    }

    fn controls(&self) -> usize {
        self.sizes.controls
    }

    fn time_step(&self) -> f64 {
        self.sizes.time_step
    }

    fn advance(&self, time: f64, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        let Vector(next) = self.adapter.call("step", (time, copy(state), copy(control)))?;
        if !next.iter().all(|value| value.is_finite()) {
            return Err(Error::blow_up(
                time,
                self.time_step(),
                "`step` gives a state that is not finite",
            ));
        }
        state.copy_from_slice(&next);
        Ok(())
    }

    fn linearize(
        &self,
        time: f64,
        state: &mut [f64],
        control: &[f64],
    ) -> Result<Box<dyn Linearization + '_>, Error> {
        if !self.has_adjoint {
            return Err(Error::NoDerivatives);
        }
        let taken = Taken {
            adapter: &self.adapter,
            time,
            state: state.to_vec(),
            control: control.to_vec(),
        };
        self.advance(time, state, control)?;
        Ok(Box::new(taken))
    }

    fn equations(&self) -> Option<Equations> {
        self.equations.clone()
    }
}

/// Where a step began.
struct Taken<'a> {
    adapter: &'a Remote,
    time: f64,
    state: Vec<f64>,
    control: Vec<f64>,
}

impl Linearization for Taken<'_> {
    fn tangent(&mut self, state: &mut [f64], control: &[f64]) -> Result<(), Error> {
        let arguments =
            (self.time, copy(&self.state), copy(&self.control), copy(state), copy(control));
        let Vector(change) = self.adapter.call("tangent", arguments)?;
        state.copy_from_slice(&change);
        Ok(())
    }

    fn adjoint(&mut self, state: &mut [f64], control: &mut [f64]) -> Result<(), Error> {
        let arguments = (self.time, copy(&self.state), copy(&self.control), copy(state));
        let (Vector(by_state), Vector(by_control)) = self.adapter.call("adjoint", arguments)?;
        state.copy_from_slice(&by_state);
        dense::add_scaled(control, 1.0, &by_control);
        Ok(())
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.state[..]) + size_of_val(&self.control[..])
    }
}

/// `x' = N(t, x, u)`, with all of the equation in `N`.
struct Rate {
    adapter: Remote,
    identity: SparseMatrix,
    zero: SparseMatrix,
    no_input: SparseMatrix,
}

impl Rate {
    fn new(adapter: &Remote, Stepping { size, controls, .. }: Stepping) -> Option<Self> {
        Some(Self {
            adapter: adapter.clone(),
            identity: sparse_from_triplets(size, size, (0..size).map(|i| (i, i, 1.0))).ok()?,
            zero: sparse_from_triplets(size, size, []).ok()?,
            no_input: sparse_from_triplets(size, controls, []).ok()?,
        })
    }
}

impl Dynamics for Rate {
    fn mass(&self) -> &dyn LinearOperator {
        &self.identity
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.zero
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.no_input
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        Some(self)
    }
}

impl Nonlinear for Rate {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), Error> {
        let Vector(rate) =
            self.adapter.call("rate", (at.time, copy(at.state), copy(at.control)))?;
        dense::add_scaled(target, 1.0, &rate);
        Ok(())
    }

    fn uses_control(&self) -> bool {
        true
    }
}
