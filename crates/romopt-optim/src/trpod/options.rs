//! The variants of the method, and their settings.

use super::proposal::Agreement;
use crate::trust_region::radius::{POOR, Rule};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Variant {
    Corrected,
    Basic,
    Scaled,
    Hybrid,
}

/// Trust-region POD, after Fahl, *Trust-region Methods for Flow Control Based on Reduced Order
/// Modelling*: the control of a system in time for a few full simulations.
///
/// Each iteration builds a [Galerkin model](romopt_rom::Galerkin) from snapshots, minimizes it within
/// a radius, and simulates the result to judge it. The stepper must know its
/// [equations](romopt_dynamics::Stepper::equations). The problem's constraints are met by an augmented
/// Lagrangian on the model.
///
/// The default uses all that the stepper has. With an adjoint, it adds adjoint snapshots, corrects
/// the model to first order, and stops when that model sees no gain. Where reduced models make no headway, it
/// goes on with the full one. Without an adjoint it is the basic method with a finer basis.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Trpod {
    pub(super) variant: Variant,
    pub(super) tolerance: f64,
    pub(super) radius: Option<f64>,
    pub(super) basis_tolerance: f64,
    pub(super) max_modes: usize,
    pub(super) augments: bool,
    pub(super) enriches: bool,
    pub(super) monitors: bool,
    pub(super) switch_radius: f64,
}

impl Default for Trpod {
    fn default() -> Self {
        Self {
            variant: Variant::Corrected,
            tolerance: 1e-6,
            radius: None,
            basis_tolerance: 1e-3,
            max_modes: 60,
            augments: true,
            enriches: true,
            monitors: false,
            switch_radius: f64::INFINITY,
        }
    }
}

impl Trpod {
    /// Algorithm 6.1, which needs no adjoint. It cannot tell a stationary point of its model from
    /// a true one, and so mostly ends as [unverified](crate::Status::Unverified) or stalled.
    pub fn basic() -> Self {
        Self { variant: Variant::Basic, basis_tolerance: 1e-2, ..Self::default() }
    }

    /// Algorithm 6.11: the same basis, and a model that a factor makes right to first order.
    pub fn scaled() -> Self {
        Self { variant: Variant::Scaled, ..Self::basic() }
    }

    /// §6.3.3: basic until a step is rejected or the model sees no gain, and scaled from then on.
    pub fn hybrid() -> Self {
        Self { variant: Variant::Hybrid, ..Self::basic() }
    }

    /// Makes the hybrid switch only at a rejection whose radius is below this, as in §6.4.2. By
    /// default any rejection does, since a radius has the control's unit.
    pub fn switch_radius(self, switch_radius: f64) -> Self {
        Self { switch_radius, ..self }
    }

    /// Stops when the model can lower the cost by no more than this fraction. The default is 1e-6.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The first radius, in the norm `(∫ ‖u‖² dt)^½`. The default follows from the first cost and
    /// gradient.
    pub fn radius(self, radius: f64) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// The relative error to which the first basis rebuilds its snapshots. The default is 1e-3. For the
    /// published variants it is 1e-2, which is an energy of 0.9999.
    pub fn basis_tolerance(self, basis_tolerance: f64) -> Self {
        Self { basis_tolerance, ..self }
    }

    /// The most modes of a basis. The default is 60.
    pub fn max_modes(self, max_modes: usize) -> Self {
        Self { max_modes, ..self }
    }

    /// Whether a poor prediction makes the basis finer (§6.2.3). The default is yes.
    pub fn augment(self, augments: bool) -> Self {
        Self { augments, ..self }
    }

    /// Whether the snapshots of earlier and rejected controls stay in the basis, at a lower weight
    /// (§6.2.3). The default is yes.
    pub fn enrich(self, enriches: bool) -> Self {
        Self { enriches, ..self }
    }

    /// Whether to solve the adjoint even where only the history's gradient error needs it. The
    /// default is no.
    #[doc(hidden)]
    pub fn monitor_gradient(self, monitors: bool) -> Self {
        Self { monitors, ..self }
    }

    pub(super) fn rule(&self) -> Rule {
        if self.variant == Variant::Corrected { Rule::THRIFTY } else { Rule::PUBLISHED }
    }

    /// Whether this ratio of actual to predicted decrease calls for a finer basis (§6.2.3).
    pub(super) fn is_poor_prediction(&self, ratio: f64) -> bool {
        (ratio - 1.0).abs() > if self.variant == Variant::Corrected { 0.01 } else { 1.0 - POOR }
    }

    pub(super) fn needs_adjoint(&self, agreement: Agreement) -> bool {
        agreement != Agreement::InValue || self.monitors
    }

    pub(super) fn name(&self) -> &'static str {
        match self.variant {
            Variant::Corrected => "trpod",
            Variant::Basic => "trpod-basic",
            Variant::Scaled => "trpod-scaled",
            Variant::Hybrid => "trpod-hybrid",
        }
    }
}
