//! Flows against exact solutions.

use std::f64::consts::PI;
use std::sync::Arc;

use romopt_flow::dynamics::linalg::dense;
use romopt_flow::dynamics::{ControlProblem, Integrator, Scheme, Stepper, Tracking};
use romopt_flow::fem::{CellKind, Mesh};
use romopt_flow::{Actuator, Elements, Field, Flow, Quantity, Snapshot, Steady};

const KINDS: [CellKind; 2] = [CellKind::Triangle3, CellKind::Quadrilateral4];

fn square(cells: usize, kind: CellKind) -> Mesh {
    Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], kind).unwrap()
}

/// The same square, with no two cells alike.
fn warped(cells: usize, kind: CellKind) -> Mesh {
    let bump = |x: f64, y: f64| 0.06 * (PI * x).sin() * (2.0 * PI * y).sin();
    square(cells, kind).map_points(|[x, y, z]| [x + bump(x, y), y + bump(y, x), z]).unwrap()
}

fn read(flow: &Flow, snapshot: &Snapshot, quantity: Quantity) -> f64 {
    snapshot.read(&flow.gauge(&quantity).unwrap()).unwrap()
}

/// The root mean square errors of velocity and pressure at the nodes.
fn errors(flow: &Flow, snapshot: &Snapshot, exact: impl Fn([f64; 2]) -> [f64; 3]) -> [f64; 2] {
    let (points, mut sums) = (flow.mesh().points(), [0.0; 2]);
    for ((at, [u, v]), p) in points.iter().zip(snapshot.velocity()).zip(snapshot.pressure()) {
        let exact = exact([at[0], at[1]]);
        sums[0] += (u - exact[0]).powi(2) + (v - exact[1]).powi(2);
        sums[1] += (p - exact[2]).powi(2);
    }
    sums.map(|sum| (sum / points.len() as f64).sqrt())
}

#[test]
fn kovasznays_flow_converges_at_the_orders_of_the_elements() {
    let rate = 20.0 - 400_f64.sqrt().hypot(2.0 * PI);
    let exact = move |[x, y]: [f64; 2]| {
        let (decay, (sine, cosine)) = ((rate * x).exp(), (2.0 * PI * y).sin_cos());
        let mean = (2.0 * rate).exp_m1() / (2.0 * rate);
        [1.0 - decay * cosine, rate / (2.0 * PI) * decay * sine, 0.5 * (mean - decay * decay)]
    };
    let methods = KINDS.into_iter().zip([Steady::newton(), Steady::picard()]);
    let pairs = [
        (Elements::TaylorHood, 12, [2.9, 1.9], 2e-4),
        (Elements::EqualOrder, 24, [1.85, 1.4], 3e-3),
    ];
    for ((kind, method), (elements, cells, least, error)) in
        methods.flat_map(|method| pairs.map(|pair| (method, pair)))
    {
        let [coarse, fine] = [cells, 2 * cells].map(|cells| {
            let inflow = Field::steady(move |at| [exact(at)[0], exact(at)[1]]);
            let flow = Flow::builder(&warped(cells, kind), 0.025)
                .velocity("*", inflow)
                .elements(elements)
                .build()
                .unwrap();
            let found = method.solve(&flow, &[]).unwrap();
            assert!(found.converged);
            errors(&flow, &found.snapshot, exact)
        });
        let orders = [0, 1].map(|k| (coarse[k] / fine[k]).log2());
        assert!(
            orders[0] > least[0] && orders[1] > least[1] && fine[0] < error,
            "{kind:?}, {elements:?}: {orders:?}, {fine:?}"
        );
    }
}

#[test]
fn a_flow_that_the_elements_hold_exactly_shows_the_order_in_time() {
    const VISCOSITY: f64 = 0.01;
    let exact = |[x, y]: [f64; 2], t: f64| [t.cos() * y * y, 1.0 + t.sin(), t.exp() * (x - 0.5)];
    let force = |[_, y]: [f64; 2], t: f64| {
        let carried = 2.0 * y * t.cos() * (1.0 + t.sin());
        [carried - t.sin() * y * y - 2.0 * VISCOSITY * t.cos() + t.exp(), t.cos()]
    };
    let velocity = Field::unsteady(move |at, t| [exact(at, t)[0], exact(at, t)[1]]);
    let mesh = square(4, KINDS[0]);
    let flow = Flow::builder(&mesh, VISCOSITY).velocity("*", velocity.clone());
    let flow = Arc::new(flow.force(Field::unsteady(force)).build().unwrap());
    for (scheme, order) in
        [(Scheme::BackwardEuler, 1.0), (Scheme::Implicit, 2.0), (Scheme::SemiImplicit, 2.0)]
    {
        let [coarse, fine] = [64, 128].map(|steps| {
            let stepper = Integrator::new(flow.clone(), scheme, 1.0 / f64::from(steps)).unwrap();
            let mut state = flow.project(&velocity, 0.0).unwrap();
            for n in 0..steps {
                stepper.advance(f64::from(n) / f64::from(steps), &mut state, &[]).unwrap();
            }
            errors(&flow, &flow.snapshot(1.0, &state, &[], &[]).unwrap(), |at| exact(at, 1.0))
        });
        let orders = [0, 1].map(|k| (coarse[k] / fine[k]).log2());
        assert!(orders.iter().all(|found| (found - order).abs() < 0.15), "{scheme:?}: {orders:?}");
    }
}

#[test]
fn every_quantity_of_poiseuilles_flow_is_exact() {
    for kind in KINDS {
        let mesh = square(3, kind);
        let flow = Flow::builder(&mesh, 0.1).outflow("right").wall("top").wall("bottom");
        let flow =
            flow.velocity("left", Field::steady(|[_, y]| [y * (1.0 - y), 0.0])).build().unwrap();
        let snapshot = Steady::newton().solve(&flow, &[]).unwrap().snapshot;
        for (quantity, exact) in [
            (Quantity::Velocity { at: [0.9, 0.3], along: [2.0, 1.0] }, 0.42),
            (Quantity::Pressure([0.25, 0.7]), 0.15),
            (Quantity::Vorticity([0.6, 0.2]), -0.6),
            (Quantity::Energy(None), 1.0 / 60.0),
            (Quantity::Enstrophy(None), 1.0 / 6.0),
        ] {
            let found = read(&flow, &snapshot, quantity.clone());
            assert!((found - exact).abs() < 1e-12, "{quantity:?}: {found}");
        }
    }
}

#[test]
fn the_walls_bear_the_weight_of_a_fluid_at_rest() {
    let mesh = warped(4, KINDS[0]).with_boundary("all", |_| true);
    let flow = Flow::builder(&mesh, 1e-3).wall("all").force([0.0, -2.0]);
    let flow = flow.actuator(Actuator::force(None, [0.0, 1.0])).build().unwrap();
    let found = Steady::newton().solve(&flow, &[0.5]).unwrap();
    let weight =
        read(&flow, &found.snapshot, Quantity::Force { on: "all".into(), along: [0.0, -1.0] });
    assert!(found.converged && (weight - 1.5).abs() < 1e-12, "{weight}");
}

#[test]
fn continuation_reaches_what_newtons_method_alone_does_not() {
    let mesh = square(20, KINDS[1]);
    let flow = Flow::builder(&mesh, 1.0 / 2500.0).velocity("top", [1.0, 0.0]);
    let flow = flow.wall("*").build().unwrap();
    let found = Steady::newton().solve(&flow, &[]).unwrap();
    assert!(found.converged && found.iterations > 10, "{}", found.iterations);
    let cut = Steady::newton().max_iterations(4).solve(&flow, &[]).unwrap();
    assert!(!cut.converged && cut.reached < 1.0);

    let start = found.snapshot.state().to_vec();
    let (stepper, mut state) =
        (Integrator::new(Arc::new(flow), Scheme::Implicit, 0.1), start.clone());
    stepper.unwrap().advance(0.0, &mut state, &[]).unwrap();
    assert!(state.iter().zip(&start).take(2 * 41 * 41).all(|(a, b)| (a - b).abs() < 1e-9));
}

#[test]
fn a_box_that_an_actuator_accelerates_carries_the_mass_of_its_fluid() {
    let mesh = square(3, KINDS[0]).with_boundary("all", |_| true);
    let flow =
        Flow::builder(&mesh, 0.1).actuator(Actuator::velocity("all", [1.0, 0.0])).build().unwrap();
    let state = flow.interpolate(&[0.5, 0.0].into(), 0.0).unwrap();
    let snapshot = flow.snapshot(0.0, &state, &[0.5], &[3.0]).unwrap();
    let force = read(&flow, &snapshot, Quantity::Force { on: "all".into(), along: [1.0, 0.0] });
    assert!((force + 3.0).abs() < 1e-10, "{force}");
}

/// A cavity with an actuator of each kind.
fn driven(kind: CellKind) -> Arc<Flow> {
    let mesh = warped(3, kind).with_region("low", |at| at[1] < 0.4);
    let flow = Flow::builder(&mesh, 0.02).velocity("top", [1.0, 0.0]).wall("*");
    let flow = flow.actuator(Actuator::velocity("bottom", [1.0, 0.0]));
    let flow = flow.actuator(Actuator::force(Some("low"), Field::steady(|[x, y]| [y, -x])));
    Arc::new(flow.actuator(Actuator::force_field(Some("low"))).build().unwrap())
}

fn wave(length: usize, pace: f64) -> Vec<f64> {
    (0..length).map(|i| (1.0 + pace * i as f64).sin()).collect()
}

#[test]
fn adjoints_are_exact_to_second_order() {
    for (kind, scheme) in
        KINDS.into_iter().flat_map(|kind| [(kind, Scheme::Implicit), (kind, Scheme::SemiImplicit)])
    {
        let flow = driven(kind);
        let stepper = Arc::new(Integrator::new(flow.clone(), scheme, 0.05).unwrap());
        let (size, width) = (stepper.size(), stepper.controls());
        let (change, push, weights) = (wave(size, 2.0), wave(width, 3.0), wave(size, 5.0));
        let (mut forward, mut back, mut sum) = (change.clone(), weights.clone(), vec![0.0; width]);
        let mut step = stepper.linearize(0.0, &mut wave(size, 0.1), &wave(width, 7.0)).unwrap();
        step.tangent(&mut forward, &push).unwrap();
        step.adjoint(&mut back, &mut sum).unwrap();
        let gap =
            dense::dot(&weights, &forward) - dense::dot(&back, &change) - dense::dot(&sum, &push);
        assert!(gap.abs() < 1e-13 * dense::norm(&weights) * dense::norm(&forward), "{gap:e}");

        let problem = ControlProblem::builder(
            stepper.clone(),
            flow.project(&[0.0; 2].into(), 0.0).unwrap(),
            6,
        )
        .cost(Tracking::default().norm(flow.vorticity_norm(None).unwrap()))
        .cost(
            Tracking::default().norm(flow.velocity_norm(Some("low")).unwrap()).terminal_weight(2.0),
        )
        .control_norm(flow.control_norm().clone());
        let problem = problem.control_weight(0.1).build().unwrap();
        let (point, direction) = (wave(6 * width, 1.3), wave(6 * width, 0.7));
        let mut at = problem.solve(&point).unwrap();
        let slope = dense::dot(&at.gradient().unwrap(), &direction);
        let curvature = dense::dot(&at.hessian_product(&direction).unwrap(), &direction);
        let [long, short] = [1e-2, 5e-3].map(|length| {
            let mut moved = point.clone();
            dense::add_scaled(&mut moved, length, &direction);
            problem.solve(&moved).unwrap().cost()
                - at.cost()
                - length * (slope + 0.5 * length * curvature)
        });
        assert!(
            ((long / short).log2() - 3.0).abs() < 0.15,
            "{kind:?}, {scheme:?}: {long:e}, {short:e}"
        );
    }
}

#[test]
fn equal_orders_hold_still_water_and_keep_the_mass_in_a_thin_channel() {
    let tank = Flow::builder(&warped(8, CellKind::Triangle3), 1e-3)
        .wall("*")
        .force([0.0, -9.81])
        .elements(Elements::EqualOrder)
        .build()
        .unwrap();
    let still = Steady::stokes().solve(&tank, &[]).unwrap().snapshot;
    assert!(dense::column(still.velocity().as_flattened()).norm_max() < 1e-9);

    let mesh = Mesh::rectangle([0.0; 2], [40.0, 1.0], [40, 16], CellKind::Quadrilateral4).unwrap();
    let inflow = Field::steady(|[_, y]| [4.0 * y * (1.0 - y), 0.0]);
    let channel = Flow::builder(&mesh, 0.1).velocity("left", inflow).outflow("right").wall("*");
    let channel = channel.elements(Elements::EqualOrder).build().unwrap();
    let found = Steady::newton().solve(&channel, &[]).unwrap().snapshot;
    assert!(
        (read(&channel, &found, Quantity::Velocity { at: [30.0, 0.5], along: [1.0, 0.0] }) - 1.0)
            .abs()
            < 0.01
    );
}
