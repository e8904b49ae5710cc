//! An axisymmetric jet, about its steady flow.

mod advection;
mod grid;
mod projection;

use romopt_dynamics::{At, Dynamics, Error as DynamicsError, Nonlinear};
use romopt_linalg::{
    Cholesky, Factorization, LinearOperator, Lu, SparseMatrix, dense, sparse_from_triplets,
    triplets,
};

use crate::Error;
use crate::forms::Triplet;
use advection::Advection;
use grid::Grid;
use projection::Restricted;

const MAX_ITERATIONS: usize = 100;

/// The jet of Otto, Padovan and Rowley, *Optimizing Oblique Projections for Nonlinear Systems Using
/// Trajectories*, §7: a quadratic system for the disturbances of its steady flow.
///
/// The nozzle has the diameter 1 and the speed 1, in a tube of radius 3 and length 8. The state is the
/// velocity on a staggered grid, and the mass is its volumes. The input is a radial force at
/// `r = 0.5`, `z = 1`. Each solve returns a flow without divergence, so there is no pressure, and
/// explicit schemes work.
///
/// Advection is by central differences, with the damping of third-order upwinding at fixed speeds,
/// which keeps it quadratic. At the outflow the velocity has no axial slope, and the pressure is
/// zero but for a term that keeps backflow from feeding a disturbance.
pub struct Jet {
    grid: Grid,
    base: Vec<f64>,
    mass: SparseMatrix,
    linear: SparseMatrix,
    input: SparseMatrix,
    advection: Advection,
    projection: Restricted,
}

romopt_linalg::brief_debug!(Jet);

fn times(factor: f64, entries: impl IntoIterator<Item = Triplet>) -> impl Iterator<Item = Triplet> {
    entries.into_iter().map(move |(i, j, value)| (i, j, factor * value))
}

impl Jet {
    /// Finds the steady flow on so many axial and radial cells. The paper has 230 by 150, and its
    /// authors' later work a Reynolds number of 1000.
    ///
    /// # Errors
    /// The grid or the Reynolds number is out of range, or no steady flow is found.
    pub fn new(cells: [usize; 2], reynolds: f64) -> Result<Self, Error> {
        if !(cells.iter().all(|count| (8..=2000).contains(count))
            && (1e-3..1e6).contains(&reynolds))
        {
            let fault =
                "a jet needs 8 to 2000 cells each way, and a Reynolds number from 1e-3 to 1e6";
            return Err(Error::Invalid(fault.to_owned()));
        }
        let grid = Grid::new(cells);
        let (size, whole) = (grid.size(), Advection::new(grid, 1.0));
        let mass = sparse_from_triplets(size, size, (0..size).map(|i| (i, i, grid.volume(i))))?;
        let mut jet = Self {
            grid,
            base: grid.parallel_flow(),
            projection: Restricted::new(grid, triplets(&mass), &Cholesky::default())?,
            mass,
            linear: sparse_from_triplets(size, size, grid.diffusion(1.0 / reynolds))?,
            input: sparse_from_triplets(size, 1, grid.impulse())?,
            // With half the outflow, a disturbance's own advection neither makes nor takes energy.
            advection: Advection::new(grid, 0.5),
        };
        jet.settle(&whole)?;
        let entries = triplets(&jet.linear).chain(whole.jacobian(&jet.base));
        jet.linear = sparse_from_triplets(size, size, entries)?;
        Ok(jet)
    }

    /// Takes ever longer implicit steps, which turn into those of Newton's method.
    fn settle(&mut self, advection: &Advection) -> Result<(), Error> {
        let residual = |flow: &[f64]| -> Result<(Vec<f64>, f64), Error> {
            let mut force = vec![0.0; flow.len()];
            self.linear.apply(1.0, dense::column(flow), dense::column_mut(&mut force))?;
            advection.add_value(At::new(0.0, flow, &[]), &mut force)?;
            let mut rate = force.clone();
            self.projection.solve(dense::column_mut(&mut rate))?;
            let mut moments = vec![0.0; flow.len()];
            self.mass.apply(1.0, dense::column(&rate), dense::column_mut(&mut moments))?;
            Ok((force, dense::dot(&moments, &rate).sqrt()))
        };
        let (mut flow, mut step) = (self.base.clone(), 2.0);
        let (mut force, mut size) = residual(&flow)?;
        let aim = 1e-10 * size;
        for _ in 0..MAX_ITERATIONS {
            if size <= aim {
                self.base = flow;
                return Ok(());
            }
            let slopes = triplets(&self.linear).chain(advection.jacobian(&flow));
            let matrix = times(1.0 / step, triplets(&self.mass)).chain(times(-1.0, slopes));
            let mut next = force.clone();
            Restricted::new(self.grid, matrix, &Lu::default())?
                .solve(dense::column_mut(&mut next))?;
            dense::add_scaled(&mut next, 1.0, &flow);
            let (next_force, next_size) = residual(&next)?;
            tracing::debug!("the jet's residual is {next_size:.1e} after a step of {step:.1e}");
            if next_size < 2.0 * size {
                step *= (1.5 * size / next_size).min(10.0);
                (flow, force, size) = (next, next_force, next_size);
            } else {
                step *= 0.25;
            }
        }
        let fault = "no steady jet was found; refine the grid, or lower the Reynolds number";
        Err(Error::Invalid(fault.to_owned()))
    }

    /// The steady flow, as a state.
    pub fn base_flow(&self) -> &[f64] {
        &self.base
    }

    /// For each unknown, its `z` and `r`, and whether it is the radial velocity and not the axial.
    #[doc(hidden)]
    pub fn places(&self) -> impl Iterator<Item = ([f64; 2], bool)> {
        (0..self.grid.size()).map(|index| self.grid.place(index))
    }
}

impl Dynamics for Jet {
    fn mass(&self) -> &dyn LinearOperator {
        &self.mass
    }

    fn linear(&self) -> &dyn LinearOperator {
        &self.linear
    }

    fn input(&self) -> &dyn LinearOperator {
        &self.input
    }

    fn factor(&self, weight: f64, at: Option<At>) -> Result<Box<dyn Factorization>, DynamicsError> {
        if weight == 0.0 {
            return Ok(Box::new(self.projection.clone()));
        }
        let size = self.grid.size();
        at.iter().try_for_each(|at| {
            romopt_linalg::check_size("the length of a state", size, at.state.len())
        })?;
        let nonlinear = at.into_iter().flat_map(|at| self.advection.jacobian(at.state));
        let matrix =
            triplets(&self.mass).chain(times(-weight, triplets(&self.linear).chain(nonlinear)));
        Ok(Box::new(Restricted::new(self.grid, matrix, &Lu::default())?))
    }

    fn nonlinear(&self) -> Option<&dyn Nonlinear> {
        Some(&self.advection)
    }
}
