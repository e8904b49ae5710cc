//! The linear system of one step toward a steady flow, for solvers and methods outside this crate.

use romopt_linalg::{
    Factorization, SparseMatrix, check_right_hand_sides, dense, sparse_from_triplets, triplets,
};

use crate::convection::Varied;
use crate::forms::Triplet;
use crate::steady::Method;
use crate::system::Terms;
use crate::{Error, Flow, Snapshot, Steady};

/// The saddle-point system `[F Bᵀ; B −C]` as a flow's solver gets it, with what a block
/// preconditioner needs to know. Its solution is the change of the state.
#[non_exhaustive]
pub struct StepSystem {
    /// A fixed unknown has only a 1 in its row and its column.
    pub matrix: SparseMatrix,
    /// The residual.
    pub right_hand_side: Vec<f64>,
    /// The row of each unknown of the state.
    pub rows: Vec<usize>,
    /// The rows of the pressures, in the order of the three matrices below.
    pub pressures: Vec<usize>,
    /// `∫ p q`.
    pub pressure_mass: SparseMatrix,
    /// `∫ ∇p · ∇q`, held fixed on inflows; or without any, at the first pressure.
    pub pressure_laplacian: SparseMatrix,
    /// `∫ ν ∇p · ∇q + (u · ∇p) q`, held fixed on inflows.
    pub pressure_convection: SparseMatrix,
}

romopt_linalg::brief_debug!(StepSystem);

impl Steady {
    /// The system that a step of this method solves at a state.
    ///
    /// # Errors
    /// A length is wrong, or an entry is not finite.
    pub fn system(&self, flow: &Flow, state: &[f64], control: &[f64]) -> Result<StepSystem, Error> {
        check_right_hand_sides(flow.size(), dense::column(state))?;
        let varied = if self.method == Method::Newton { Varied::Both } else { Varied::Carried };
        let convection = (self.method != Method::Stokes).then_some((1.0, state, varied));
        let (size, mut entries) = (flow.size(), Vec::new());
        let mut residual = flow.slope(0.0, state, control, f64::from(convection.is_some()))?;
        let terms = Terms::steady(flow, convection);
        for (i, j, value) in flow.assemble(terms, |i, j, value| entries.push((i, j, value)))? {
            residual[i] -= value * residual[j];
        }
        let rows: Vec<usize> = (0..size).map(|i| flow.forms.place(i)).collect();
        let mut right_hand_side = vec![0.0; size];
        rows.iter().zip(residual).for_each(|(&row, value)| right_hand_side[row] = value);
        let [pressure_mass, pressure_laplacian, pressure_convection] =
            flow.pressure_matrices(convection.map(|_| state))?;
        Ok(StepSystem {
            matrix: sparse_from_triplets(size, size, entries)?,
            right_hand_side,
            pressures: rows[flow.pressures()].to_vec(),
            rows,
            pressure_mass,
            pressure_laplacian,
            pressure_convection,
        })
    }
}

impl Flow {
    fn pressure_matrices(&self, velocity: Option<&[f64]>) -> Result<[SparseMatrix; 3], Error> {
        let (forms, count, nodes) = (&self.forms, self.forms.corners.len(), self.mask.len());
        let shares = triplets(&forms.pressure).map(|(node, q, share)| (node, q - 2 * nodes, share));
        let up = sparse_from_triplets(nodes, count, shares.clone())?;
        let down = sparse_from_triplets(count, nodes, shares.map(|(i, j, share)| (j, i, share)))?;
        // The pressure's functions are among those of one component of the velocity.
        let restricted = |entries: &mut dyn Iterator<Item = Triplet>,
                          is_held: &dyn Fn(usize) -> bool| {
            let first = entries
                .filter(|&(i, j, _)| i % 2 + j % 2 == 0)
                .map(|(i, j, value)| (i / 2, j / 2, value));
            let whole = &down * &(&sparse_from_triplets(nodes, nodes, first)? * &up);
            sparse_from_triplets(
                count,
                count,
                triplets(&whole).filter(|&(i, j, _)| i == j || !(is_held(i) || is_held(j))),
            )
        };
        let mut is_inflow = vec![false; nodes];
        if self.boundary.enclosures.is_empty() {
            self.boundary
                .velocities
                .iter()
                .flat_map(|moving| &moving.2)
                .for_each(|&node| is_inflow[node] = true);
        }
        let (on_inflow, has_inflow) =
            (|q: usize| is_inflow[forms.corners[q].0], is_inflow.contains(&true));
        let mut moving: Vec<_> = triplets(&forms.stiffness)
            .map(|(i, j, value)| (i, j, self.viscosity * value))
            .collect();
        // On an inflow, convection would cancel the diagonal entry that a held row keeps.
        if let Some(velocity) = velocity {
            self.convection.jacobian(velocity, Varied::Carried, |i, j, value| {
                moving.extend((!is_inflow[i / 2]).then_some((i, j, -value)))
            });
        }
        Ok([
            restricted(&mut triplets(&forms.mass), &|_| false)?,
            restricted(&mut triplets(&forms.stiffness), &|q| {
                if has_inflow { on_inflow(q) } else { q == 0 }
            })?,
            restricted(&mut moving.into_iter(), &on_inflow)?,
        ])
    }

    /// The residual of the steady equations, for a flow without actuators.
    #[doc(hidden)]
    pub fn steady_residual(&self, state: &[f64]) -> Result<Vec<f64>, Error> {
        check_right_hand_sides(self.size(), dense::column(state))?;
        self.slope(0.0, state, &[], 1.0)
    }

    /// Minus its derivative, factored.
    #[doc(hidden)]
    pub fn steady_jacobian(&self, state: &[f64]) -> Result<Box<dyn Factorization>, Error> {
        check_right_hand_sides(self.size(), dense::column(state))?;
        Ok(self.factor_terms(Terms::steady(self, Some((1.0, state, Varied::Both))))?)
    }

    /// The snapshot of a steady state of a flow without actuators, with the state's own pressure.
    ///
    /// # Errors
    /// The length is wrong, an entry is not finite, or the flow has actuators.
    #[doc(hidden)]
    pub fn steady_snapshot(&self, state: &[f64]) -> Result<Snapshot<'_>, Error> {
        check_right_hand_sides(self.size(), dense::column(state))?;
        Snapshot::new(self, (0.0, &[]), state.to_vec(), (None, 1.0))
    }
}
