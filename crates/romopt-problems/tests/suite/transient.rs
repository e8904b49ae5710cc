//! Heat in time, against closed forms.

use std::f64::consts::{LN_10, PI};
use std::sync::Arc;

use romopt_dynamics::{Basis, Moment};
use romopt_fem::{CellKind, Mesh};
use romopt_flow::{Field, Flow};
use romopt_optim::{Optimizer, Sqp, Status, Trpod, taylor_test};
use romopt_problems::{Ball, FlowControl, FlowState, Over, ReducedFlow, TransientHeat, meshes};

/// The largest error at the end, with each control at 1.
fn error(heat: TransientHeat, exact: impl Fn([f64; 3]) -> f64) -> f64 {
    let model = heat.build().unwrap();
    let controls = model.problem().build().unwrap().stepper().controls();
    let problem = model.problem().start(move |_| vec![1.0; controls]).build().unwrap();
    let trajectory = problem.solve(&problem.start()).unwrap();
    let pairs = trajectory.last_state().iter().zip(model.mesh().points());
    pairs.map(|(found, &point)| (found - exact(point)).abs()).fold(0.0, f64::max)
}

fn assert_second_order(error_at: impl Fn(usize) -> f64) {
    let (coarse, fine) = (error_at(8), error_at(16));
    assert!(fine < 1e-2 && coarse > 3.2 * fine, "{coarse:e} and {fine:e}");
}

#[test]
fn conductivity_and_capacity_may_depend_on_the_temperature() {
    // With both at 1 + T, the function T + T² / 2 solves the linear equation.
    let exact =
        |[x, ..]: [f64; 3]| (1.0 + 2.0 * (-0.1 * PI * PI).exp() * (PI * x).sin()).sqrt() - 1.0;
    assert_second_order(|cells| {
        let mesh = meshes::rod(2 * cells).unwrap();
        let heat = TransientHeat::new(&mesh, 0.1, cells).initial("sqrt(1 + 2 * sin(pi * x)) - 1");
        error(heat.conductivity("*", "1 + T").capacity("*", "1 + T").temperature("*", 0.0), exact)
    });
}

#[test]
fn a_manufactured_solid_of_revolution_converges() {
    // T = x² + t cos(y), with each kind of boundary, and a control in the source.
    assert_second_order(|cells| {
        let mesh =
            Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Quadrilateral4).unwrap();
        let heat = TransientHeat::new(&mesh, 0.5, cells).axisymmetric(true).initial("x^2");
        let heat = heat.conductivity("*", 2.0).capacity("*", 3.0).control("u");
        let heat = heat.source("*", "(3 + 2 * t) * cos(y) - 8 * u").flux("top", "-2 * t * sin(y)");
        let heat =
            heat.transfer("right", 4.0, "2 + t * cos(y)").temperature("bottom", "u * x^2 + t");
        error(heat, |[x, y, _]| x * x + 0.5 * y.cos())
    });
}

#[test]
fn a_cube_with_a_reaction_decays_at_its_eigenvalue() {
    assert_second_order(|cells| {
        let mesh =
            Mesh::cuboid([0.0; 3], [1.0; 3], [cells, 2, cells], CellKind::Hexahedron8).unwrap();
        let heat = TransientHeat::new(&mesh, 0.05, cells).conductivity("*", 1.0).capacity("*", 1.0);
        let heat = heat.source("*", "-2 * T").initial("cos(pi * x) * cos(pi * z)");
        let left = (-0.05 * (2.0 * PI * PI + 2.0)).exp();
        error(heat, |[x, _, z]| left * (PI * x).cos() * (PI * z).cos())
    });
}

#[test]
fn balls_formula_is_the_first_term_of_a_long_cylinder() {
    let mesh = meshes::rod(100).unwrap();
    let heat = TransientHeat::new(&mesh, 1.0, 200).axisymmetric(true).temperature("right", 1.0);
    let model = heat.conductivity("*", 1.0).capacity("*", 1.0).build().unwrap();
    let (problem, mut curve) = (model.problem().build().unwrap(), Vec::new());
    let observe = |moment: Moment, state: &[f64]| {
        curve.push((moment.time, 1.0 - state[0]));
        Ok(())
    };
    problem.simulate(&[], observe).unwrap();
    let ball = Ball::fit(curve.clone()).unwrap();
    // j is the first zero of J0, and J1(j) = 0.519147.
    let j = 2.404826;
    assert!((ball.slope * j * j / LN_10 - 1.0).abs() < 2e-3, "{ball:?}");
    assert!((ball.lag * j * 0.519147 / 2.0 - 1.0).abs() < 1e-2, "{ball:?}");
    assert!((ball.temperature(0.0, 1.0, 0.5) + curve[100].1 - 1.0).abs() < 1e-3);
    assert!(Ball::fit(curve.into_iter().take(20)).is_err());
}

#[test]
fn a_reduced_flow_carries_the_heat() {
    // The whole fluid moves at the speed t, so T = x − t² / 2.
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [4; 2], CellKind::Quadrilateral4).unwrap();
    let flow = Flow::builder(&mesh, 1.0).velocity("*", Field::unsteady(|_, t| [t, 0.0]));
    let flow = Arc::new(flow.build().unwrap());
    let problem = FlowControl::new(flow.clone(), 1.0, 20).initial(FlowState::Rest);
    let flow =
        ReducedFlow::new(flow, &problem.prepare().unwrap().build().unwrap(), 0.3, 1e-3).unwrap();
    let heat = TransientHeat::new(&mesh, 1.0, 20).conductivity("*", 0.1).capacity("*", 2.0);
    let heat = heat.initial("x").temperature("*", "x - t^2 / 2");
    let exact = |[x, ..]: [f64; 3]| x - 0.5;
    assert!(error(heat.clone().flow(flow), exact) < 1e-3 && error(heat, exact) > 0.1);
}

#[test]
fn a_nonlinear_plate_has_exact_derivatives_and_trpod_finds_its_optimum() {
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [10; 2], CellKind::Triangle3).unwrap();
    let heat = TransientHeat::new(&mesh, 1.0, 20).control("wall").control("lamp");
    let heat = heat.conductivity("*", "0.2 * exp(T)").capacity("*", "1 + T^2");
    let model =
        heat.temperature("left", "wall").flux("top", "x * lamp - 0.1 * T^4").build().unwrap();
    let cost = model.tracking(&Over::Whole, "t").unwrap();
    let problem = model.problem().cost(cost).control_weight(1e-3).basis(Basis::Spline(4));
    let problem = problem.build().unwrap();
    let size = problem.start().len();
    let test = taylor_test(&problem, &vec![0.5; size], &vec![1.0; size]).unwrap();
    assert!((test.gradient_order - 2.0).abs() < 0.05, "{test:?}");
    assert!((test.hessian_order.unwrap() - 3.0).abs() < 0.2, "{test:?}");

    let (report, best) =
        (Trpod::default().minimize(&problem).unwrap(), Sqp::default().minimize(&problem));
    assert!(report.status == Status::Converged && report.solves.full <= 6, "{report}");
    assert!((report.objective / best.unwrap().objective - 1.0).abs() < 1e-4, "{report}");
}
