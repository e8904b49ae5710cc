//! The model at a center, and the step that it proposes.

use romopt_dynamics::ControlProblem;
use romopt_rom::GalerkinModel;
use serde::{Deserialize, Serialize};

use super::center::Center;
use super::lagrangian::Lagrangian;
use super::merit::{Corrected, Correction, Merit, only};
use crate::function_space::FunctionSpace;
use crate::trust_region::gradient_error;
use crate::trust_region::step::{Ball, Effort, Step};
use crate::{Error, Solves};

/// The most updates of the multipliers on one model.
const MAX_ROUNDS: usize = 12;

/// How a model is made to agree with the full one at the center.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Agreement {
    InValue,
    ByFactor,
    BySum,
}

pub(super) struct Model {
    /// `None` stands for the full model.
    pub(super) reduced: Option<GalerkinModel>,
    corrections: Vec<Correction>,
    /// The reduced model's own, at the center.
    pub(super) gradients: Vec<Vec<f64>>,
    gradient_error: Option<f64>,
    pub(super) resolution: f64,
}

pub(super) struct Proposal {
    pub(super) step: Step,
    /// The multipliers for which the step is the best, and by which it is judged.
    pub(super) lagrangian: Lagrangian,
    /// The model's totals at the step.
    pub(super) totals: Vec<f64>,
    pub(super) basis_size: Option<usize>,
    pub(super) gradient_error: Option<f64>,
}

impl Proposal {
    /// The actual decrease over the predicted one, from the full model's totals before and after.
    pub(super) fn ratio(&self, center: &[f64], trial: &[f64]) -> f64 {
        let before = self.lagrangian.value(center);
        (before - self.lagrangian.value(trial)) / (before - self.step.value)
    }
}

impl Model {
    pub(super) fn full(center: &Center) -> Self {
        let corrections = vec![Correction::shift(0.0); center.totals.len()];
        Self {
            reduced: None,
            corrections,
            gradients: Vec::new(),
            gradient_error: None,
            resolution: 0.0,
        }
    }

    /// It fails if the reduced model blows up at the center.
    pub(super) fn new(
        reduced: GalerkinModel,
        space: &FunctionSpace,
        (point, center): (&[f64], &Center),
        agreement: Agreement,
    ) -> Result<Self, Error> {
        let mut trajectory = reduced.problem().solve(point)?;
        let (totals, mut gradients) = (trajectory.totals().to_vec(), Vec::new());
        for total in (0..totals.len()).rev() {
            gradients.insert(0, trajectory.weighted_gradient(&only(total), &mut |_, _| Ok(()))?);
            crate::objective::check_vector(
                "the reduced model's gradient",
                &gradients[0],
                point.len(),
            )?;
        }
        let correction = |total: usize| {
            let model = (totals[total], &gradients[total][..]);
            match (
                agreement,
                center.gradients.get(total).map(|exact| (center.totals[total], &exact[..])),
            ) {
                (Agreement::InValue, _) | (_, None) => {
                    Correction::shift(center.totals[total] - model.0)
                }
                (Agreement::ByFactor, Some(truth)) if total == 0 => {
                    Correction::scaled(truth, model)
                }
                (_, Some(truth)) => Correction::additive(truth, model),
            }
        };
        let corrections = (0..totals.len()).map(correction).collect();
        let gradient_error = center
            .gradients
            .first()
            .map_or(Ok(None), |exact| gradient_error(space, &gradients[0], exact))?;
        let resolution = trajectory.round_off();
        drop(trajectory);
        Ok(Self { reduced: Some(reduced), corrections, gradients, gradient_error, resolution })
    }

    /// Minimizes the model under its constraints. `solves` counts what that asks of a full model.
    pub(super) fn propose(
        &self,
        full: &ControlProblem,
        (ball, center): (&Ball, &[f64]),
        mut lagrangian: Lagrangian,
        tolerance: f64,
        solves: &mut Solves,
    ) -> Result<Proposal, Error> {
        let problem = self.reduced.as_ref().map_or(full, GalerkinModel::problem);
        let model = Corrected { problem, center: ball.center, corrections: &self.corrections };
        let (mut start, mut last_gap, mut round) = (ball.center.to_vec(), f64::INFINITY, 1);
        let first_gap = lagrangian.gap(center);
        loop {
            // A limit is met to about the root of the accuracy of the cost.
            let aim = (0.03 * last_gap.min(first_gap)).clamp(0.3 * lagrangian.margin, 0.01);
            let effort = Effort {
                iterations: if self.reduced.is_some() { 30 } else { 5 },
                tolerance: if lagrangian.is_empty() { 0.3 * tolerance } else { aim * aim },
            };
            let merit = Merit { model, lagrangian: &lagrangian, start: &start };
            let mut step = ball.descend(&merit, effort)?;
            if self.reduced.is_none() {
                // The step's own point is counted when it is judged.
                solves.full += step.solves.full.saturating_sub(2);
                solves.setup += step.solves.full.min(2) + 1;
                solves.adjoint += step.solves.adjoint;
                solves.hessian += step.solves.hessian;
            }
            let mut totals = model.totals(&step.point)?;
            let gap = lagrangian.gap(&totals);
            // There is no use in meeting the limits much better than the model predicts them.
            let change = (totals[0] / center[0] - 1.0).abs().max(first_gap).min(1.0);
            if step.is_cut_short
                || gap <= (0.3 * lagrangian.margin).max(1e-3 * change)
                || round == MAX_ROUNDS
            {
                if self.reduced.is_some() {
                    ball.safeguard(&merit, &mut step)?;
                    totals = model.totals(&step.point)?;
                }
                let basis_size = self.reduced.as_ref().map(GalerkinModel::modes);
                let gradient_error = self.gradient_error;
                return Ok(Proposal { step, lagrangian, totals, basis_size, gradient_error });
            }
            solves.full += usize::from(self.reduced.is_none());
            lagrangian.update(&totals, gap > 0.25 * last_gap);
            (start, last_gap, round) = (step.point, gap, round + 1);
        }
    }
}
