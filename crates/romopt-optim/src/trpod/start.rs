//! The first simulation, and the snapshots of the first basis.

use romopt_dynamics::ControlProblem;
use romopt_rom::Galerkin;

use super::center::{Center, Simulation};
use super::lagrangian::Lagrangian;
use super::options::Variant;
use super::proposal::Agreement;
use super::snapshots::Sweep;
use super::{Trpod, TrpodState};
use crate::error::at_trial;
use crate::function_space::{FunctionSpace, negligible};
use crate::limited::{Limited, Reduction};
use crate::report::warn_of_saddle;
use crate::trust_region::radius::first_radius;
use crate::{Error, LbfgsState, Report, Solves};

/// The size of the control that probes a simulator without derivatives, relative to the first guess.
const PROBE: f64 = 0.01;

/// Up to so many variables, a whole Hessian takes fewer sweeps than an augmented Lagrangian does.
const FEW_VARIABLES: usize = 300;

/// The search on a model takes some tens of its sweeps, and spares a few of the full model's.
const LEAST_SAVING: f64 = 20.0;

fn has_derivatives(problem: &ControlProblem) -> Result<bool, Error> {
    let control = vec![0.0; problem.stepper().controls()];
    match problem.stepper().linearize(0.0, &mut problem.initial_state().to_vec(), &control) {
        Err(romopt_dynamics::Error::NoDerivatives) => Ok(false),
        step => at_trial(step).map(|_| true),
    }
}

impl Trpod {
    pub(super) fn first_state(
        &self,
        problem: &ControlProblem,
        is_near: bool,
    ) -> Result<TrpodState, Error> {
        self.check()?;
        let point = &problem.start();
        if problem.has_limits() && self.takes_dense_steps(problem, point.len())? {
            return self.first_state_under_limits(problem);
        }
        let space = FunctionSpace::of(problem, point)?;
        let agreement = match self.variant {
            Variant::Corrected => Agreement::BySum,
            Variant::Scaled => Agreement::ByFactor,
            Variant::Basic | Variant::Hybrid => Agreement::InValue,
        };
        // The hybrid needs the adjoint only later, when a refusal would lose the run.
        if self.variant == Variant::Hybrid && !has_derivatives(problem)? {
            return Err(romopt_dynamics::Error::NoDerivatives.into());
        }
        let reducer = Galerkin::new(problem);
        let mut first = Simulation::new(problem, point, self.needs_adjoint(agreement))?;
        let mut solves = Solves { full: 1, ..Solves::default() };
        let center = first.differentiate(
            reducer.as_ref().ok().filter(|_| agreement == Agreement::BySum),
            &mut solves,
        )?;
        warn_of_saddle(&center.gradients.concat());
        let lagrangian = Lagrangian::new(
            problem.constraints(),
            &space,
            (
                &center,
                negligible([first.totals[0], f64::INFINITY], center.resolution, self.tolerance),
            ),
            (10.0 * self.tolerance).clamp(1e-7, 1e-3),
        )?;
        let mut report = Report::new(self.name(), point.to_vec(), &first, 0.0);
        report.solves = solves;
        let mut state = TrpodState::new(self, report, center, lagrangian, agreement);
        if state.center.gradients.is_empty() {
            if agreement == Agreement::ByFactor {
                return Err(romopt_dynamics::Error::NoDerivatives.into());
            }
            state.agreement = Agreement::InValue;
        }
        match reducer {
            Err(fault) if state.can_fall_back() && !fault.is_fatal() => state.fall_back(fault),
            reducer => {
                let galerkin = reducer?;
                let is_still = first.sweep.stays_at(problem.initial_state());
                if self.is_reduction_in_vain(&galerkin, &state)? {
                    state.fall_back("it would need too many modes to save much");
                    let Center { gradients, resolution, .. } = &state.center;
                    let descent =
                        LbfgsState::at(state.report.clone(), gradients[0].clone(), *resolution);
                    state.descent = Some(descent);
                } else {
                    // A coarse optimum is near enough that its own snapshots serve.
                    if self.variant == Variant::Corrected && !is_near || is_still {
                        let response = self.response(problem, &space, &mut first, &mut state)?;
                        let set = response.map(|sweep| sweep.into_states(&galerkin, None));
                        state.center.sets.extend(set.transpose()?);
                    }
                    state.keep_snapshots(self, &first);
                    first.add_states(&galerkin, &mut state.center)?;
                    state.galerkin = Some(galerkin);
                }
            }
        }
        state.arrive(self, problem, &space)?;
        let TrpodState { report, center, lagrangian, radius, .. } = &mut state;
        *radius = self.radius.unwrap_or(first_radius(
            lagrangian.value(&center.totals),
            report.gradient_norm,
            space.norm(point)?,
        ));
        report.history.clear();
        report.record(true).violation = lagrangian.violation(&center.totals);
        Ok(state)
    }

    /// Whether the adjoint alone needs so many modes that the search on a model would cost more than
    /// the sweeps that it spares, as in a wake on a small mesh.
    fn is_reduction_in_vain(&self, galerkin: &Galerkin, state: &TrpodState) -> Result<bool, Error> {
        let is_cheap = galerkin.saving(self.max_modes).is_some_and(|own| own < LEAST_SAVING);
        let ([adjoints], true) = (&state.center.sets[..], is_cheap && state.can_fall_back()) else {
            return Ok(false);
        };
        Ok(2 * adjoints.modes_for(galerkin, self.basis_tolerance)? > self.max_modes)
    }

    /// Whether its limits go into quadratic programs. If not, an augmented Lagrangian takes them.
    fn takes_dense_steps(&self, problem: &ControlProblem, variables: usize) -> Result<bool, Error> {
        let can = self.variant == Variant::Corrected && has_derivatives(problem)?;
        if !can && !problem.has_only_totals() {
            let fault = "this takes only inequalities on integrals and final values; other limits need `trpod` or `sqp`, and an adjoint";
            return Err(Error::Invalid(fault.to_owned()));
        }
        Ok(can && (variables <= FEW_VARIABLES || !problem.has_only_totals()))
    }

    fn first_state_under_limits(&self, problem: &ControlProblem) -> Result<TrpodState, Error> {
        Limited::check_size(problem)?;
        let mut reduction =
            at_trial(Reduction::new(problem, self.basis_tolerance, self.max_modes))?;
        let (limited, report) =
            Limited::start((self.name(), self.tolerance), problem, &mut reduction)?;
        let mut state = TrpodState::new(
            self,
            report,
            Center::default(),
            Lagrangian::default(),
            Agreement::BySum,
        );
        (state.limited, state.reduction) = (Some(limited), reduction);
        Ok(state)
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        let is_positive = |value: f64| value > 0.0 && value.is_finite();
        let is_right =
            [self.tolerance, self.basis_tolerance].into_iter().chain(self.radius).all(is_positive);
        match is_right && self.basis_tolerance < 1.0 && self.max_modes > 0 && self.switch_radius > 0.0 {
            true => Ok(()),
            false => Err(Error::Invalid("the tolerances, the radius and the most modes must be positive, and the basis's tolerance below 1".into())),
        }
    }

    /// The snapshots of one control say nothing of what another does, least of all if they are zero.
    /// These are of a change of the control: downhill if the gradient is known, and else at random.
    fn response(
        &self,
        problem: &ControlProblem,
        space: &FunctionSpace,
        first: &mut Simulation,
        state: &mut TrpodState,
    ) -> Result<Option<Sweep>, Error> {
        let (point, solves) = (&problem.start(), &mut state.report.solves);
        if let (Some(trajectory), true) =
            (&mut first.trajectory, state.agreement != Agreement::InValue)
        {
            let gradient = state.lagrangian.gradient(&state.center.totals, &state.center.gradients);
            let mut sweep = Sweep::new(problem);
            solves.tangent += 1;
            trajectory.sensitivities(&space.steepest(&gradient, &[])?, &mut |moment, change| {
                sweep.observe(moment, change)
            })?;
            return Ok(Some(sweep));
        }
        let sizes = [space.norm(point)?, self.radius.unwrap_or(1.0)];
        let direction = space.wandering(point, problem.stepper().controls());
        let length = PROBE * sizes.into_iter().find(|&size| size > 0.0).unwrap_or(1.0)
            / space.norm(&direction)?;
        // A first guess of zero says nothing of the control's units, so the probe may be far too large.
        for share in [1.0, 1e-3, 1e-6, 1e-9] {
            solves.full += 1;
            let moved = space.moved(point, share * length, &direction);
            if let Some(mut probe) = at_trial(Simulation::new(problem, &moved, false))? {
                probe.sweep.subtract(&first.sweep);
                return Ok(Some(probe.sweep));
            }
        }
        Ok(None)
    }
}
