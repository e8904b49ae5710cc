//! The thesis's problems, as the examples of the same names state them.

use std::f64::consts::PI;
use std::sync::Arc;

use romopt::dynamics::ControlBuilder;
use romopt::linalg::faer::Mat;
use romopt::linalg::{Weighted, sparse_from_triplets};
use romopt::prelude::*;
use romopt::problems::meshes;
use romopt::rom::{Galerkin, GalerkinModel};

use crate::Result;

/// A cavity whose wall `moved` follows the control. Its lid is otherwise at the speed 1.
pub fn cavity(cells: usize, reynolds: f64, moved: &str) -> Result<Arc<Flow>> {
    let mesh = meshes::square_cavity(cells)?;
    let flow = Flow::builder(&mesh, 1.0 / reynolds).wall("sides");
    let flow = if moved == "lid" { flow.wall("bottom") } else { flow.velocity("lid", [1.0, 0.0]) };
    Ok(Arc::new(flow.actuator(Actuator::velocity(moved, [1.0, 0.0])).build()?))
}

/// The lid's speed in the target of `cavity-lid`.
pub fn lid_speed(t: f64) -> f64 {
    let angle = 0.4 * PI * t;
    0.8 + 0.1 * angle.cos() - 0.3 * angle.sin() + 0.1 * (2.0 * angle).sin()
        - 0.3 * (3.0 * angle).cos()
}

fn bottom_speed(t: f64) -> f64 {
    1.2 + 0.5 * ((t - 2.5) * PI / 2.5).cos() - 0.1 * ((t - 1.0) * PI).cos()
        + (0.1 * t - 0.2) * ((t - 0.5) * PI / 0.5).cos()
}

fn tracking(
    control: FlowControl,
    region: Option<&str>,
    speed: fn(f64) -> f64,
) -> Result<ControlBuilder> {
    let target = FlowState::Controlled(Arc::new(move |time| vec![speed(time)]));
    Ok(control.tracking(region, target, 1.0).prepare()?.max_bytes(8_000_000_000))
}

pub fn cavity_lid(cells: usize) -> Result<(Arc<Flow>, ControlProblem)> {
    let flow = cavity(cells, 200.0, "lid")?;
    let problem = tracking(FlowControl::new(flow.clone(), 5.0, 160), Some("center"), lid_speed)?;
    Ok((flow, problem.basis(Basis::Fourier(3)).start(|_| vec![0.01]).build()?))
}

pub fn cavity_wall(cells: usize) -> Result<(Arc<Flow>, ControlProblem)> {
    let flow = cavity(cells, 200.0, "bottom")?;
    // Half as many steps still run, but then the trials of `lbfgs` blow up, which is no fair race.
    let steps = 334 * cells.div_ceil(16);
    let problem = tracking(FlowControl::new(flow.clone(), 5.0, steps), None, bottom_speed)?;
    Ok((flow, problem.start(|_| vec![0.1]).build()?))
}

pub fn heat_control(conductivity: f64) -> Result<ControlProblem> {
    let mesh = meshes::rod(50)?;
    let heat = TransientHeat::new(&mesh, 1.0, 100).scheme(Scheme::BackwardEuler).control("u");
    let heat =
        heat.conductivity("*", conductivity).capacity("*", 1.0).transfer("right", 1000.0, "u");
    let model = heat.build()?;
    let weights = model.probe([0.0; 3])?;
    let left = sparse_from_triplets(1, weights.len(), (0..).zip(weights).map(|(j, w)| (0, j, w)))?;
    let cost = Tracking::default().output(left).target(|time| vec![time]);
    Ok(model.problem().cost(cost).control_weight(5e-3).start(|_| vec![0.001]).build()?)
}

/// The states under the first guess at `count` equal intervals, which must divide the steps.
pub fn snapshots(problem: &ControlProblem, count: usize) -> Result<Mat<f64>> {
    let mut states = Mat::zeros(problem.initial_state().len(), count);
    let stride = problem.steps() / count;
    problem.simulate(&problem.start(), |moment, state| {
        if moment.step > 0 && moment.step % stride == 0 {
            states.col_as_slice_mut(moment.step / stride - 1).copy_from_slice(state);
        }
        Ok(())
    })?;
    Ok(states)
}

/// The model of §3.5.3: the lifts, the mean, and the modes that `pod` asks for.
pub fn pod_model(
    (flow, problem): (&Flow, &ControlProblem),
    mut snapshots: Mat<f64>,
    pod: Pod<'static>,
) -> Result<GalerkinModel> {
    let (galerkin, mass) = (Galerkin::new(problem)?, flow.velocity_norm(None)?);
    galerkin.remove_lifts(snapshots.as_mut())?;
    let product = Weighted::new(&mass)?;
    let pod = pod.inner_product(&product).center(true).compute(snapshots.as_ref())?;
    Ok(galerkin.reduce(problem, pod.modes(), pod.spectrum().mean().unwrap_or_default(), &[])?)
}
