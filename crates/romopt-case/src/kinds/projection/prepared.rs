//! The trajectories of a projection, and its first model.

use std::time::Instant;

use romopt::dynamics::Dynamics;
use romopt::linalg::Ranks;
use romopt::rom::{self, Balanced, ProjectionProblem, Subspaces, Trajectories};

use super::{ProjectionCase, Set, Start, System};
use crate::{Case, Error, events};

/// The most states for dense Gramians, the most inputs and outputs for ADI, and the adjoint
/// simulations of balanced POD.
const MOST_DENSE: usize = 500;
const MOST_PORTS: usize = 24;
const ADJOINTS: usize = 8;

/// The default weight of the angles, and the most that they may add to the start's error.
const REGULARIZATION: f64 = 1e-3;
const SHARE_OF_ERROR: f64 = 0.1;

/// A case whose trajectories are simulated, and which is ready to be trained.
pub(super) struct Prepared {
    pub(super) problem: ProjectionProblem,
    pub(super) test: Option<Trajectories>,
    pub(super) pod: Subspaces,
    /// Only if it is the start.
    pub(super) balanced: Option<Subspaces>,
    pub(super) simulation_seconds: f64,
}

impl Prepared {
    pub(super) fn new(case: &Case, model: &ProjectionCase, ranks: &Ranks) -> Result<Self, Error> {
        let at = |key: &str| {
            let key: Vec<String> = key.split('.').map(String::from).collect();
            move |fault: rom::Error| case.document.error(&key, fault)
        };
        let record = |set: &Set, key: &str| {
            events::stage(format!("simulating the {key} trajectories"));
            set.sampling.clone().ranks(ranks).record(&set.experiments).map_err(|fault| {
                at(if fault.to_string().contains(" mass ") { "system.mass" } else { key })(fault)
            })
        };
        let clock = Instant::now();
        let training = record(&model.training, "training")?;
        let test = model.test.as_ref().map(|set| record(set, "test")).transpose()?;
        let simulation_seconds = clock.elapsed().as_secs_f64();
        let pod = training.pod(model.order).map_err(at("model.order"))?;
        let balanced = (model.start != Start::Pod).then(|| balanced(model, &training));
        let balanced = balanced.transpose().map_err(at("model.start"))?;
        let problem = ProjectionProblem::new(training, balanced.as_ref().unwrap_or(&pod));
        let mut problem = problem.map_err(at("model.start"))?;
        match model.regularization {
            Some(weight) => problem = problem.regularization(weight),
            None if balanced.is_some() => problem = gently(problem).map_err(at("model.start"))?,
            None => {}
        }
        Ok(Self { problem, test, pod, balanced, simulation_seconds })
    }
}

/// Lowers the default regularization, so that a good oblique start is not given up for its angles.
fn gently(problem: ProjectionProblem) -> Result<ProjectionProblem, rom::Error> {
    let plain = problem.regularization(0.0);
    let error = plain.cost(plain.start())?;
    let with_angles = plain.regularization(1.0);
    let obliqueness = with_angles.cost(with_angles.start())? - error;
    Ok(with_angles.regularization(REGULARIZATION.min(SHARE_OF_ERROR * error / obliqueness.abs())))
}

/// The training set and the test set, if there is one, each with its key in the case.
pub(super) fn sets<'a>(
    model: &'a ProjectionCase,
    training: &'a Trajectories,
    test: Option<&'a Trajectories>,
) -> impl Iterator<Item = (&'static str, &'a Set, &'a Trajectories)> {
    let test = model.test.as_ref().zip(test).map(|(set, truth)| ("test", set, truth));
    [("training", &model.training, training)].into_iter().chain(test)
}

pub(super) fn balanced(
    model: &ProjectionCase,
    training: &Trajectories,
) -> Result<Subspaces, rom::Error> {
    events::stage("balancing");
    let system = match &model.system {
        System::Matrices(system) if model.start != Start::BalancedPod => Some(&**system),
        _ => None,
    };
    let size = |system: &dyn Dynamics| system.mass().nrows();
    let ports = |system: &dyn Dynamics| {
        system.input().ncols() + system.output().map_or(size(system), |output| output.nrows())
    };
    match system.filter(|system| system.input().ncols() > 0) {
        Some(system) if size(system) <= MOST_DENSE => Balanced::dense(system),
        Some(system) if ports(system) <= MOST_PORTS => Balanced::low_rank(system),
        _ => Balanced::pod(training, ADJOINTS),
    }?
    .subspaces(model.order)
}
