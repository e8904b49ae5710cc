//! The control of a flow.

use std::sync::Arc;

use romopt_dynamics::{
    ControlBuilder, ControlProblem, Instrumented, Integrator, Readout, Scheme, Stepper, Tracking,
};
use romopt_flow::{Field, Flow, Quantity, Regime, Steady};
use romopt_linalg::{SparseMatrix, sparse_from_triplets};

use super::reduced::series;
use crate::Error;

/// A velocity to start from or to aim at.
#[derive(Clone)]
#[non_exhaustive]
pub enum FlowState {
    /// No motion.
    Rest,
    /// The steady flow without convection.
    Stokes,
    /// The steady flow, which need not be stable.
    Steady,
    /// The flow from the initial one under this control, a function of time. It is for targets.
    Controlled(Arc<dyn Fn(f64) -> Vec<f64> + Send + Sync>),
    /// Any other.
    Field(Field),
}

romopt_linalg::brief_debug!(FlowState);

/// The cost and the time steps of a [`Flow`] with actuators.
///
/// Each term is `½ weight` times the integral of a square, over a region or the whole mesh.
#[must_use]
pub struct FlowControl {
    pub(super) flow: Arc<Flow>,
    pub(super) end: f64,
    pub(super) steps: usize,
    pub(super) scheme: Scheme,
    initial: FlowState,
    spin_up: f64,
    /// The control before time zero.
    before: Vec<f64>,
    terms: Vec<Term>,
    outputs: Vec<Vec<(f64, Quantity)>>,
}

romopt_linalg::brief_debug!(FlowControl: end, steps, scheme, spin_up);

struct Term {
    /// Its key in a case file.
    kind: &'static str,
    region: Option<String>,
    target: FlowState,
    weight: f64,
}

impl FlowControl {
    /// A horizon from time zero to `end`, in equal steps.
    pub fn new(flow: Arc<Flow>, end: f64, steps: usize) -> Self {
        let (scheme, initial) = (Scheme::SemiImplicit, FlowState::Rest);
        let before = vec![0.0; flow.control_norm().nrows()];
        let (terms, outputs) = Default::default();
        Self { flow, end, steps, scheme, initial, spin_up: 0.0, before, terms, outputs }
    }

    /// The steady flow alone, for a [`ParametricFlow`](crate::ParametricFlow). With
    /// [`FlowState::Stokes`] as its [`initial`](Self::initial), it has no convection.
    pub fn steady(flow: Arc<Flow>) -> Self {
        Self::new(flow, 0.0, 0).initial(FlowState::Steady)
    }

    /// The default is [`Scheme::SemiImplicit`].
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// The flow to start from, made to meet the boundary conditions. The default is rest.
    pub fn initial(self, initial: FlowState) -> Self {
        Self { initial, ..self }
    }

    /// Lets the initial flow develop for this long before time zero, without a control.
    pub fn spin_up(self, spin_up: f64) -> Self {
        Self { spin_up, ..self }
    }

    /// The control before time zero: in a steady first flow, and in the spin-up. The default is zero.
    pub fn control_before(self, before: Vec<f64>) -> Self {
        Self { before, ..self }
    }

    /// Adds an output, which is a sum of quantities times factors. A power stands alone.
    ///
    /// The state carries the outputs after the flow's own, so that any cost or constraint can take
    /// them through [`outputs`](Self::outputs). Each sees the control of the step before it, and the
    /// change of that control from the one before.
    pub fn output(mut self, terms: impl IntoIterator<Item = (f64, Quantity)>) -> Self {
        self.outputs.push(terms.into_iter().collect());
        self
    }

    /// The matrix that takes the outputs from a state of the control problem, and then their values
    /// a step earlier.
    ///
    /// # Errors
    /// Memory runs out.
    pub fn outputs(&self) -> Result<SparseMatrix, Error> {
        self.rows(self.flow.size(), 2 * self.outputs.len(), Instrumented::WIDTH)
    }

    /// Picks some entries of a state that has so many for each output.
    pub(super) fn rows(
        &self,
        first: usize,
        count: usize,
        width: usize,
    ) -> Result<SparseMatrix, Error> {
        let size = self.flow.size() + width * self.outputs.len();
        let rows = sparse_from_triplets(count, size, (0..count).map(|k| (k, first + k, 1.0)));
        Ok(rows.map_err(romopt_dynamics::Error::from)?)
    }

    pub(super) fn output_count(&self) -> usize {
        self.outputs.len()
    }

    pub(super) fn regime(&self) -> Regime {
        match (self.steps, &self.initial) {
            (0, FlowState::Stokes) => Regime::Stokes,
            (0, _) => Regime::Steady,
            (steps, _) => Regime::InTime(self.end / steps as f64),
        }
    }

    pub(super) fn readouts(&self) -> Result<Vec<Readout>, Error> {
        let readout = |terms: &Vec<(f64, Quantity)>| {
            if terms.len() > 1 && terms.iter().any(|own| matches!(own.1, Quantity::Power(_))) {
                return Err(Error::setting(&["outputs"], "a power stands alone; add in a formula"));
            }
            terms.iter().try_fold(Readout::default(), |sum, (factor, quantity)| {
                let own = self.flow.readout(&self.flow.gauge(quantity)?, self.regime())?;
                Ok(sum.plus(*factor, &own))
            })
        };
        self.outputs.iter().map(readout).collect()
    }

    fn term(
        mut self,
        kind: &'static str,
        region: Option<&str>,
        target: FlowState,
        weight: f64,
    ) -> Self {
        self.terms.push(Term { kind, region: region.map(str::to_owned), target, weight });
        self
    }

    /// Adds the distance of the velocity from a target, over the whole horizon.
    pub fn tracking(self, region: Option<&str>, target: FlowState, weight: f64) -> Self {
        self.term("tracking", region, target, weight)
    }

    /// Adds that distance at the end.
    pub fn terminal(self, region: Option<&str>, target: FlowState, weight: f64) -> Self {
        self.term("terminal", region, target, weight)
    }

    /// Adds the vorticity, over the whole horizon.
    pub fn vorticity(self, region: Option<&str>, weight: f64) -> Self {
        self.term("vorticity", region, FlowState::Rest, weight)
    }

    /// Finds the initial flow and the targets. What it returns takes the control's weight, basis,
    /// bounds and start.
    ///
    /// # Errors
    /// A setting is wrong, a steady flow is not found, or the spin-up blows up.
    pub fn prepare(self) -> Result<ControlBuilder, Error> {
        let stepper = self.stepper()?;
        let state = self.first_state(Some(&stepper), Vec::new())?;
        self.problem(stepper, state)
    }

    /// The same as a [coarse](ControlBuilder::coarse) problem: it starts in the first state of a flow
    /// whose mesh was refined from this one's.
    ///
    /// # Errors
    /// As for [`prepare`](Self::prepare), or the meshes differ in shape.
    pub fn prepare_like(self, fine: &Flow, state: &[f64]) -> Result<ControlBuilder, Error> {
        let stepper = self.stepper()?;
        let mut state = self.flow.restrict(fine, &state[..fine.size().min(state.len())])?;
        self.flow.set_rotation(&mut state, &self.before);
        self.problem(stepper, state)
    }

    fn stepper(&self) -> Result<Arc<Integrator>, Error> {
        let step = self.end / self.steps as f64;
        if self.scheme == Scheme::RungeKutta4 {
            let fault = "the pressure needs an implicit or semi-implicit scheme; choose one";
            return Err(Error::setting(&["time", "scheme"], fault));
        } else if !(0.0..1e9 * step).contains(&self.spin_up) && step > 0.0 {
            return Err(Error::setting(&["time", "spin_up"], "give a time of zero or more"));
        } else if self.before.len() != self.flow.control_norm().nrows() {
            return Err(Error::setting(&["control", "initial"], "give one for each control"));
        }
        Ok(Arc::new(Integrator::new(self.flow.clone(), self.scheme, step)?))
    }

    /// The flow at time zero. A steady one is sought near `guess`, which may be empty.
    pub(super) fn first_state(
        &self,
        stepper: Option<&Arc<Integrator>>,
        guess: Vec<f64>,
    ) -> Result<Vec<f64>, Error> {
        if self.steps == 0 {
            let state = self.state(&self.initial, guess, &self.before);
            return state.map_err(|fault| Error::setting(&["steady"], fault));
        }
        let step = self.end / self.steps as f64;
        let early_steps = (self.spin_up / step).round() as usize;
        let start = 0.0 - early_steps as f64 * step;
        let state = match &self.initial {
            FlowState::Rest => self.flow.project(&[0.0; 2].into(), start),
            FlowState::Field(field) => self.flow.project(field, start),
            steady => self.state(steady, guess, &self.before),
        };
        let mut state = state.map_err(|fault| Error::setting(&["time", "initial"], fault))?;
        self.flow.set_rotation(&mut state, &self.before);
        if self.spin_up != 0.0 {
            let stepper = stepper.cloned().map_or_else(|| self.stepper(), Ok)?;
            for left in (1..=early_steps).rev() {
                stepper.advance(-(left as f64) * step, &mut state, &self.before)?;
            }
        }
        Ok(state)
    }

    fn problem(&self, stepper: Arc<Integrator>, state: Vec<f64>) -> Result<ControlBuilder, Error> {
        let bare = ControlProblem::builder(stepper.clone(), state.clone(), self.steps);
        let bare = self
            .terms
            .iter()
            .any(|term| matches!(term.target, FlowState::Controlled(_)))
            .then(|| bare.control_weight(1.0).build())
            .transpose()?;
        let readouts = self.readouts()?;
        let state = Instrumented::first_state(&readouts, state, &self.before)?;
        let stepper = Instrumented::around(stepper, readouts);
        let mut problem = ControlProblem::builder(stepper, state, self.steps);
        for (index, term) in self.terms.iter().enumerate() {
            let number =
                self.terms[..=index].iter().filter(|other| other.kind == term.kind).count();
            problem = problem.cost(self.cost(term, &number.to_string(), bare.as_ref())?);
        }
        Ok(match self.flow.control_norm() {
            norm if norm.nrows() == 0 => problem,
            norm => problem.usual_control_norm(norm.clone()),
        })
    }

    fn state(
        &self,
        state: &FlowState,
        guess: Vec<f64>,
        control: &[f64],
    ) -> Result<Vec<f64>, romopt_flow::Error> {
        let method = match state {
            FlowState::Rest => return Ok(vec![0.0; self.flow.size()]),
            FlowState::Field(field) => return self.flow.interpolate(field, 0.0),
            FlowState::Controlled(_) => {
                return Err(romopt_flow::Error::Invalid(
                    "a control makes a target, and no start".to_owned(),
                ));
            }
            FlowState::Stokes => Steady::stokes(),
            FlowState::Steady => Steady::newton(),
        };
        let found = method.solve_near(&self.flow, control, guess)?;
        found.converged.then(|| found.snapshot.state().to_vec()).ok_or_else(|| {
            romopt_flow::Error::Invalid(format!(
                "the steady flow is found only up to {:.0}% of the Reynolds number; refine the mesh, or take the Stokes flow",
                (100.0 * found.reached).floor()
            ))
        })
    }

    fn cost(
        &self,
        Term { kind, region, target, weight }: &Term,
        number: &str,
        bare: Option<&ControlProblem>,
    ) -> Result<Tracking, Error> {
        let at = |key: &str, fault: &dyn ToString| {
            Error::setting(&["objective", kind, number, key], fault.to_string())
        };
        if !(0.0..f64::INFINITY).contains(weight) {
            return Err(at("weight", &"must be zero or positive"));
        }
        let norm: Result<SparseMatrix, _> = match *kind {
            "vorticity" => self.flow.vorticity_norm(region.as_deref()),
            _ => self.flow.velocity_norm(region.as_deref()),
        };
        let mut cost = Tracking::default().norm(norm.map_err(|fault| at("region", &fault))?);
        if !self.outputs.is_empty() {
            cost = cost.output(self.rows(0, self.flow.size(), Instrumented::WIDTH)?);
        }
        let cost = match *kind {
            "terminal" => cost.weight(0.0).terminal_weight(*weight),
            _ => cost.weight(*weight),
        };
        if let (FlowState::Controlled(control), Some(problem)) = (target, bare) {
            let states = series(problem, &**control).map_err(|fault| match fault {
                Error::Dynamics(romopt_dynamics::Error::BlowUp { .. }) => fault,
                other => at("target", &other),
            })?;
            return Ok(cost.target(move |time| states.at(time)));
        }
        let first =
            self.state(target, Vec::new(), &self.before).map_err(|fault| at("target", &fault))?;
        Ok(match target.clone() {
            FlowState::Rest => cost,
            FlowState::Field(field) if !field.is_steady() => {
                let flow = Arc::clone(&self.flow);
                // The cost refuses a target that is not finite.
                cost.target(move |time| {
                    flow.interpolate(&field, time).unwrap_or_else(|_| vec![f64::NAN; first.len()])
                })
            }
            _ => cost.target(move |_| first.clone()),
        })
    }
}
