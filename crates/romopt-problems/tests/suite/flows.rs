//! The outputs, the heat and the parameters of flows: their values and their derivatives.

use std::sync::Arc;

use romopt_dynamics::{Basis, ControlBuilder, ControlProblem, Instrumented, Observed, Scheme};
use romopt_expr::Expr;
use romopt_fem::{CellKind, Mesh};
use romopt_flow::{Actuator, Field, Flow, FlowBuilder, Heat, Quantity, Steady};
use romopt_linalg::dense;
use romopt_optim::{
    HistoryFit, Objective, Optimizer, ProbedHistory, Sqp, Status, Trpod, taylor_test,
};
use romopt_problems::{FlowControl, FlowState, FormulaCost, HistoryCost, ParametricFlow, Thermal};
use romopt_rom::{Measurements, Parameter, Parameters};

const SCHEMES: [Scheme; 3] = [Scheme::SemiImplicit, Scheme::Implicit, Scheme::BackwardEuler];
const END: f64 = 0.4;
const STEPS: usize = 8;

fn square(cells: usize) -> Mesh {
    Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Triangle3).unwrap()
}

fn channel(mesh: &Mesh, viscosity: f64, speed: f64) -> FlowBuilder<'_> {
    let inflow = Field::steady(move |[_, y]| [4.0 * speed * y * (1.0 - y), 0.0]);
    Flow::builder(mesh, viscosity).velocity("left", inflow).outflow("right").wall("*")
}

fn jet() -> Actuator {
    Actuator::velocity("bottom", Field::steady(|[x, _]| [x * (1.0 - x), 2.0 * x * (1.0 - x)]))
}

fn room(mesh: &Mesh) -> Thermal<'_> {
    Thermal::new(mesh).conductivity("*", 0.1).capacity("*", 2.0).temperature("right", 0.0)
}

/// With a warm wall as its control.
fn heat(mesh: &Mesh, scheme: Scheme) -> Heat {
    let heat = room(mesh).control("wall").temperature("left", "1 + wall");
    heat.horizon(END, STEPS).scheme(scheme).initial("1 - x").carried().unwrap()
}

fn drag() -> Quantity {
    Quantity::Force { on: "top".to_owned(), along: [1.0, 0.3] }
}

/// The integral of a formula in the quantities `a`, `b` and so on, which are `a0` and `b0` a step earlier.
fn with_cost(control: FlowControl, quantities: &[Quantity], formula: &str) -> ControlBuilder {
    let control = quantities.iter().fold(control, |sum, own| sum.output([(1.0, own.clone())]));
    let [now, earlier] = [["a", "b", "c", "d", "e"], ["a0", "b0", "c0", "d0", "e0"]];
    let names = [&now[..quantities.len()], &earlier[..quantities.len()], &["t"]].concat();
    let cost = FormulaCost::integral(Expr::parse(formula, &names).unwrap());
    let cost = Observed::new(control.outputs().unwrap(), cost);
    control.prepare().unwrap().cost(cost)
}

fn assert_exact_derivatives(problem: &ControlProblem, name: &str) {
    let wave = |phase: f64| -> Vec<f64> {
        (0..problem.start().len()).map(|i| 0.3 * (phase + 1.7 * i as f64).sin()).collect()
    };
    let test = taylor_test(problem, &wave(0.0), &wave(1.0)).unwrap();
    assert!(test.gradient_order > 1.9 && test.hessian_order.unwrap() > 2.8, "{name}: {test:?}");
}

#[test]
fn costs_of_forces_pressures_and_powers_pass_the_taylor_test() {
    let mesh = square(3);
    let flow =
        channel(&mesh, 0.05, 1.0).actuator(jet()).actuator(Actuator::force(None, [0.5, 1.0]));
    let flow = Arc::new(flow.build().unwrap());
    let (pressure, energy) = (Quantity::Pressure([0.3, 0.4]), Quantity::Energy(None));
    let quantities = [drag(), pressure, Quantity::Power(0), Quantity::Power(1), energy];
    for scheme in SCHEMES {
        let control = FlowControl::new(Arc::clone(&flow), END, STEPS).scheme(scheme);
        let formula = "a + a * b0 + a0 * b + c + sin(d) + t * e^2";
        let problem = with_cost(control.initial(FlowState::Steady), &quantities, formula);
        assert_exact_derivatives(&problem.build().unwrap(), &format!("{scheme:?}"));
    }
}

#[test]
fn buoyancy_and_rotation_pass_the_taylor_test() {
    let mesh = square(3);
    let quantities = [
        Quantity::Temperature([0.3, 0.7]),
        Quantity::TemperatureSlope("right".to_owned()),
        Quantity::Velocity { at: [0.2, 0.5], along: [0.0, 1.0] },
    ];
    for (scheme, turns) in SCHEMES.into_iter().flat_map(|own| [(own, false), (own, true)]) {
        let flow = Flow::builder(&mesh, 0.05).wall("*").actuator(Actuator::heat());
        let flow = match turns {
            true => flow.heat(heat(&mesh, scheme)).actuator(Actuator::rotation([0.4, 0.5])),
            false => flow.heat(heat(&mesh, scheme).buoyancy([0.0, 20.0], 0.5)),
        };
        let control = FlowControl::new(Arc::new(flow.build().unwrap()), END, STEPS).scheme(scheme);
        let problem = with_cost(control, &quantities, "exp(a) + b * c + 5 * c^2");
        assert_exact_derivatives(&problem.build().unwrap(), &format!("{scheme:?}, {turns}"));
    }
}

#[test]
fn a_walls_power_is_what_the_fluid_dissipates() {
    let mesh = square(3).with_boundary("all", |_| true);
    let power = |profile: Field| {
        let flow = Flow::builder(&mesh, 0.3).actuator(Actuator::velocity("all", profile));
        let flow = flow.build().unwrap();
        let snapshot = Steady::stokes().solve(&flow, &[2.0]).unwrap().snapshot;
        snapshot.read(&flow.gauge(&Quantity::Power(0)).unwrap()).unwrap()
    };
    let shear = power(Field::steady(|[_, y]| [y, 0.0]));
    assert!((shear - 0.3 * 4.0).abs() < 1e-10, "{shear}");
    let rigid = power(Field::steady(|[x, y]| [-y, x]));
    assert!(rigid.abs() < 1e-10, "{rigid}");
}

/// A plug of fluid whose speed is `1 + t` has the pressure `1 - x`.
#[test]
fn outputs_in_a_cost_feel_the_acceleration_of_a_wall() {
    let (mesh, plug) = (square(2), [1.0, 0.0]);
    let sides = ["left", "top", "bottom"];
    let mesh = mesh.with_boundary("sides", |[x, y, _]| x == 0.0 || y == 0.0 || y == 1.0);
    let flow =
        sides.into_iter().fold(Flow::builder(&mesh, 0.1), |own, side| own.velocity(side, plug));
    let flow = flow.outflow("right").actuator(Actuator::velocity("sides", plug)).build().unwrap();
    let control = FlowControl::new(Arc::new(flow), END, STEPS).initial(FlowState::Steady);
    let control = control.output([(1.0, Quantity::Pressure([0.25, 0.5]))]);
    let first = control.outputs().unwrap().ncols() - Instrumented::WIDTH;
    let problem =
        control.prepare().unwrap().control_weight(1.0).start(|t| vec![t]).build().unwrap();
    let pressure = problem.solve(&problem.start()).unwrap().last_state()[first];
    assert!((pressure - 0.75).abs() < 1e-9, "{pressure}");
}

#[test]
fn turning_the_container_stirs_as_eulers_force_does() {
    let (mesh, acceleration) = (square(4), 3.0);
    let last_state = |flow: FlowBuilder, steps: usize, signal: fn(f64) -> f64| {
        let control = FlowControl::new(Arc::new(flow.wall("*").build().unwrap()), END, steps);
        let problem = control.prepare().unwrap().control_weight(1.0);
        let problem = problem.start(move |t| vec![acceleration * signal(t)]).build().unwrap();
        let velocities = 2 * 9 * 9;
        problem.solve(&problem.start()).unwrap().last_state()[..velocities].to_vec()
    };
    let euler = Field::steady(|[x, y]| [y - 0.2, 0.7 - x]);
    let forced = Flow::builder(&mesh, 0.05).actuator(Actuator::force(None, euler));
    let exact = last_state(forced, 400, |_| 1.0);
    let [coarse, fine] = [50, 100].map(|steps| {
        let turned = Flow::builder(&mesh, 0.05).actuator(Actuator::rotation([0.7, 0.2]));
        let gap = dense::column(&last_state(turned, steps, |t| t)) - dense::column(&exact);
        gap.norm_l2() / dense::norm(&exact)
    });
    assert!(fine < 0.01 && fine < 0.6 * coarse, "{coarse} and {fine}");
}

#[test]
fn reduced_models_with_outputs_and_heat_lead_to_newtons_optimum() {
    let problem = |cells: usize| {
        let mesh = square(cells);
        let flow = channel(&mesh, 0.05, 1.0).actuator(jet()).actuator(Actuator::heat());
        let flow = flow.heat(heat(&mesh, Scheme::SemiImplicit).buoyancy([0.0, 2.0], 0.5));
        let control = FlowControl::new(Arc::new(flow.build().unwrap()), END, STEPS);
        let quantities = [drag(), Quantity::MeanTemperature(None)];
        let problem = with_cost(control.initial(FlowState::Steady), &quantities, "a^2 + (b - 1)^2");
        problem.control_weight(0.05).basis(Basis::Spline(2))
    };
    let newton = Sqp::default().minimize(&problem(4).build().unwrap()).unwrap();
    assert!(newton.objective < 0.95 * newton.initial_objective, "{newton}");
    for problem in [problem(4), problem(4).coarse(move |_| Ok(problem(2)))] {
        let report = Trpod::default().minimize(&problem.build().unwrap()).unwrap();
        assert!(
            report.status == Status::Converged
                && report.history.last().unwrap().basis_size.is_some(),
            "{report}"
        );
        assert!((report.objective / newton.objective - 1.0).abs() < 1e-5, "{report}{newton}");
        assert!((report.initial_objective / newton.initial_objective - 1.0).abs() < 1e-12);
    }
}

/// A viscosity, an inflow, a wall's temperature and a buoyancy. The last starts on a bound.
fn parametric(scheme: Option<Scheme>) -> (Parameters, ParametricFlow) {
    let ranges = [("nu", 0.1, 0.01), ("U", 1.0, 0.0), ("wall", 1.0, -1.0), ("lift", 2.0, 2.0)];
    let parameters = ranges.map(|(name, start, min)| Parameter::new(name, start, min..=5.0));
    let (parameters, mesh) = (Parameters::new(parameters).unwrap(), square(3));
    let flow = ParametricFlow::new(parameters.clone(), move |values| {
        let mut heat = room(&mesh).temperature("left", values[2]);
        if let Some(scheme) = scheme {
            let swing = format!("{} * (1 + t)", values[2]);
            heat = room(&mesh).temperature("left", swing.as_str());
            heat = heat.horizon(END, STEPS).scheme(scheme).initial(0.0);
        }
        let heat = heat.carried()?.buoyancy([0.0, values[3]], 0.5);
        let flow = Arc::new(channel(&mesh, values[0], values[1]).heat(heat).build().unwrap());
        let control = match scheme {
            Some(scheme) => {
                FlowControl::new(flow, END, STEPS).scheme(scheme).initial(FlowState::Steady)
            }
            None => FlowControl::steady(flow),
        };
        let quantities =
            [drag(), Quantity::Pressure([0.3, 0.4]), Quantity::Temperature([0.6, 0.7])];
        Ok(quantities.into_iter().fold(control, |sum, own| sum.output([(1.0, own)])))
    });
    (parameters, flow.unwrap())
}

#[test]
fn a_flows_parameters_have_exact_adjoints_and_sensitivities() {
    for scheme in [None].into_iter().chain(SCHEMES.map(Some)) {
        let (parameters, flow) = parametric(scheme);
        let (start, direction) = (parameters.start(), [0.01, -0.1, 0.2, 0.3]);
        let names = ["a", "b", "c", "nu", "U", "wall", "lift", "t"];
        let formula = Expr::parse("a * b + c^2 + U * a", &names).unwrap();
        let cost = HistoryCost::new(flow.history(), parameters.clone(), flow.outputs().clone())
            .cost(FormulaCost::at_end(formula.clone()))
            .cost(FormulaCost::integral(formula));
        let test = taylor_test(&cost, &start, &direction).unwrap();
        assert!((test.gradient_order - 2.0).abs() < 0.1, "{scheme:?}: {test:?}");

        let end = scheme.map_or(0.0, |_| END);
        let samples: Vec<_> = (0..9).map(|k| (k % 3, end * k as f64 / 8.0)).collect();
        let probed = ProbedHistory::new(flow.history(), flow.outputs(), &samples).unwrap();
        let fit = HistoryFit::new(parameters).experiment(probed, Measurements::new(vec![0.0; 9]));
        let test = taylor_test(&fit, &start, &direction).unwrap();
        assert!((test.gradient_order - 2.0).abs() < 0.1, "{scheme:?}: {test:?}");
        let mut at = fit.evaluate(&start).unwrap();
        let (adjoint, squares) = (at.gradient().unwrap(), at.least_squares().unwrap().unwrap());
        let tangent = dense::times(squares.jacobian.transpose(), &squares.residuals);
        let gap = dense::column(&adjoint) - dense::column(&tangent);
        assert!(gap.norm_l2() < 1e-7 * dense::norm(&tangent), "{scheme:?}");
    }
}
