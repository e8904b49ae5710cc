//! A parametric system as fixed terms and their weights, which is what a reduced model projects.

use std::sync::Arc;

use romopt_linalg::SparseMatrix;
use romopt_linalg::faer::Mat;

use super::History;
use crate::{Error, Law};

type Weigh = Box<dyn Fn(&Request) -> Result<Weights, Error> + Send + Sync>;

/// `(Σ mₖ Mₖ x + S(x))' = Σ aₖ Aₖ x + Σ sₖ(t) bₖ + N(x, t)`, where `S` and `N` are sums of laws.
/// It may be a close approximation, since the system itself has the last word on any result.
pub struct Terms {
    /// The `Mₖ`.
    pub mass: Vec<Arc<SparseMatrix>>,
    /// The `Aₖ`.
    pub linear: Vec<Arc<SparseMatrix>>,
    /// The `bₖ`, one in each column.
    pub loads: Mat<f64>,
    /// Likewise the shapes of the first state, or of its first guess if it is steady.
    pub initial: Mat<f64>,
    /// The terms of `S` and `N`.
    pub laws: Vec<LawTerm>,
    /// The unknowns that are held at their entry of the load. Other terms have no entry in their rows.
    pub held: Vec<usize>,
    /// Where some unknowns are held or follow others: `P`, which gives all from the free ones. The
    /// terms are then `Pᵀ` times those of the unconstrained system.
    pub spread: Option<SparseMatrix>,
    /// Whether the first state is steady.
    pub starts_steady: bool,
    /// Whether the matrices are symmetric on the free unknowns.
    pub is_symmetric: bool,
    /// Whether these are the system's own terms, with `M` and `−A` symmetric and semidefinite.
    /// Error bounds rest on that.
    pub is_dissipative: bool,
    /// Gives the weights.
    pub weigh: Weigh,
}

romopt_linalg::brief_debug!(Terms: starts_steady, is_symmetric, is_dissipative);

/// A term made of the values `gⱼ = g(xⱼ, t)` of a law.
#[derive(Debug)]
pub struct LawTerm {
    /// `([i, j, k], v)` adds `v gⱼ` to row `i`, times `xₖ` if the term multiplies the state.
    pub entries: Arc<Vec<([usize; 3], f64)>>,
    /// What it is a part of.
    pub role: LawRole,
}

/// Where a [`LawTerm`] stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LawRole {
    /// In `S`.
    Stored,
    /// In `N`, alone.
    Alone,
    /// In `N`, times the state.
    TimesState,
}

/// Which weights are wanted.
#[derive(Debug)]
pub struct Request<'a> {
    /// The parameters' values.
    pub parameters: &'a [f64],
    /// The parameter by which the weights are differentiated, if any.
    pub varied: Option<usize>,
    /// The length of a step.
    pub step: f64,
    /// The time and the control of each stage after the first state.
    pub moments: &'a [(f64, &'a [f64])],
    /// For each law, the `j` at which it will be asked.
    pub sites: &'a [Vec<usize>],
}

/// The weights of [`Terms`], or their derivatives.
#[derive(Clone)]
pub struct Weights {
    /// The `mₖ`.
    pub mass: Vec<f64>,
    /// The `aₖ`.
    pub linear: Vec<f64>,
    /// Those of the first state's shapes.
    pub initial: Vec<f64>,
    /// The `sₖ`, with a column for a steady first state and then one for each moment.
    pub loads: Mat<f64>,
    /// Each law in the steps, and in a steady first state. It is `None` where it is zero.
    pub laws: [Vec<Option<Law>>; 2],
}

romopt_linalg::brief_debug!(Weights: mass, linear);

/// The stages of all steps in one sequence, in which the first state has the number zero. Stage `k`
/// solves `Eₖ − Σ cⱼ Eⱼ = w Fₖ`, for the stored quantity `E` and the right side `F`.
impl History {
    /// Whether its stages have that form.
    #[doc(hidden)]
    pub fn is_implicit(&self) -> bool {
        self.scheme.is_implicit()
    }

    /// The stages that a step solves for.
    #[doc(hidden)]
    pub fn stages_per_step(&self) -> usize {
        self.scheme.source_times().count()
    }

    /// The number of the last stage.
    #[doc(hidden)]
    pub fn last_stage(&self) -> usize {
        self.steps * self.stages_per_step()
    }

    /// `w`.
    #[doc(hidden)]
    pub fn stage_weight(&self) -> f64 {
        self.step * self.scheme.diagonal()
    }

    /// The share of each of a step's stages in the integral over it.
    #[doc(hidden)]
    pub fn stage_shares(&self) -> Vec<f64> {
        self.scheme.source_rule().map(|(_, share)| share).collect()
    }

    /// Each `j` of a stage after the first, with its `cⱼ`.
    #[doc(hidden)]
    pub fn earlier_stages(&self, stage: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let own = (stage - 1) % self.stages_per_step() + 1;
        (stage - own..).zip(self.scheme.start_shares(own).iter().copied())
    }

    /// The time and the control of each stage after the first.
    #[doc(hidden)]
    pub fn moments(&self) -> Vec<(f64, &[f64])> {
        let of_step = |step: usize| {
            let start = step as f64 * self.step;
            self.scheme.source_times().map(move |at| (start + self.step * at, self.control(step)))
        };
        (0..self.steps).flat_map(of_step).collect()
    }

    /// The weights of the system's terms on this grid.
    #[doc(hidden)]
    pub fn weights(
        &self,
        terms: &Terms,
        parameters: &[f64],
        varied: Option<usize>,
        sites: &[Vec<usize>],
    ) -> Result<Weights, Error> {
        let moments = &self.moments();
        (terms.weigh)(&Request { parameters, varied, step: self.step, moments, sites })
    }
}
