//! The systems that a history of flows takes: the steady one, and a derivative in a parameter.

use std::sync::Arc;

use romopt_dynamics::{At, Dynamics, Error as DynamicsError, Nonlinear};
use romopt_linalg::{
    Factorization, LinearOperator, SparseMatrix, check_size, dense, sparse_from_triplets, triplets,
};

use crate::{Error, Flow, Regime};

/// A flow without its mass.
struct Stationary {
    flow: Arc<Flow>,
    mass: SparseMatrix,
    convects: bool,
}

impl Dynamics for Stationary {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.flow.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.flow.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, DynamicsError> {
        self.flow.factor_step(0.0, weight, at.filter(|_| self.convects))
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.flow.add_source(time, factor, target)
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        self.flow.nonlinear().filter(|_| self.convects)
    }
}

/// A weighted sum of the terms of some flows. The weights add up to zero, so convection cancels.
struct Difference {
    flows: Vec<(f64, Arc<Flow>)>,
    mass: SparseMatrix,
    linear: SparseMatrix,
    input: SparseMatrix,
}

impl Dynamics for Difference {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn add_source(&self, time: f64, factor: f64, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.add_each(factor, target, |flow, own| flow.add_source(time, 1.0, own))
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        self.flows[0].1.heat.as_ref().map(|_| self as _)
    }
}

impl Nonlinear for Difference {
    fn add_value(&self, at: At, target: &mut [f64]) -> Result<(), DynamicsError> {
        self.add_each(1.0, target, |flow, own| {
            flow.heat.iter().try_for_each(|heat| heat.add_value(at, own))
        })
    }
}

impl Difference {
    /// Each term is taken less the first flow's, so that one which does not change gives zero.
    fn add_each(
        &self,
        factor: f64,
        target: &mut [f64],
        add: impl Fn(&Flow, &mut [f64]) -> Result<(), DynamicsError>,
    ) -> Result<(), DynamicsError> {
        let mut first = vec![0.0; target.len()];
        add(&self.flows[0].1, &mut first)?;
        for (weight, flow) in &self.flows[1..] {
            let mut own = vec![0.0; target.len()];
            add(flow, &mut own)?;
            dense::add_scaled(&mut own, -1.0, &first);
            dense::add_scaled(target, factor * weight, &own);
        }
        Ok(())
    }
}

impl Flow {
    /// Its equations in a regime.
    #[doc(hidden)]
    pub fn dynamics(self: &Arc<Self>, regime: Regime) -> Result<Arc<dyn Dynamics>, Error> {
        if let Regime::InTime(_) = regime {
            return Ok(Arc::clone(self) as _);
        }
        let mass = sparse_from_triplets(self.size(), self.size(), [])?;
        Ok(Arc::new(Stationary {
            flow: Arc::clone(self),
            mass,
            convects: regime == Regime::Steady,
        }))
    }

    /// The sum of the terms of some flows times weights, which add up to zero.
    #[doc(hidden)]
    pub fn difference(flows: Vec<(f64, Arc<Self>)>) -> Result<Arc<dyn Dynamics>, Error> {
        let sum = |part: fn(&Self) -> &SparseMatrix| {
            let first = part(&flows[0].1);
            let mut entries = Vec::new();
            for (weight, flow) in &flows[1..] {
                check_size("the size of each flow", first.nrows(), flow.size())?;
                check_size(
                    "the number of each flow's controls",
                    first.ncols(),
                    part(flow).ncols(),
                )?;
                let change = part(flow) - first;
                let changed = triplets(&change).filter(|entry| entry.2 != 0.0);
                entries.extend(changed.map(|(i, j, value)| (i, j, weight * value)));
            }
            sparse_from_triplets(first.nrows(), first.ncols(), entries)
        };
        let mass = sum(|own| &own.mass)?;
        let linear = sum(|own| &own.linear)?;
        let input = sum(|own| &own.input)?;
        Ok(Arc::new(Difference { flows, mass, linear, input }))
    }
}
