//! Steady control against manufactured optima and the conditions of optimality.

use std::f64::consts::PI;

use romopt_fem::{CellKind, Mesh, Space};
use romopt_linalg::{Direct, dense};
use romopt_optim::{ActiveSet, Objective, Optimizer, Status, taylor_test};
use romopt_problems::{SteadyControl, meshes};
use romopt_sss::{ControlBlocks, MsssSolver};

fn square(cells: usize) -> Mesh {
    Mesh::rectangle([0.0; 2], [1.0; 2], [cells; 2], CellKind::Quadrilateral4).unwrap()
}

/// With `s = sin πx sin πy`, the state is `s` and the control is `2 s`, cut to at most `max`.
fn manufactured(mesh: &Mesh, max: f64) -> SteadyControl<'_> {
    let (s, slope) = ("sin(pi*x)*sin(pi*y)", "pi*cos(pi*x)*sin(pi*y)");
    SteadyControl::new(mesh, 1e-2)
        .conductivity("*", 0.5)
        .velocity("*", [1.0, 0.0, 0.0])
        .source("*", format!("pi^2*{s} + {slope} - min({max}, 2*{s})"))
        .temperature("*", 0.0)
        .target(format!("{s} + 2e-2 * (pi^2*{s} - {slope})"))
        .upper_bound(max)
}

#[test]
fn the_control_converges_at_second_order_and_with_a_kink_at_one_and_a_half() {
    for (max, least_order) in [(9.0, 1.9), (1.2, 1.4)] {
        let [coarse, fine] = [16, 64].map(|cells| {
            let mesh = square(cells);
            let report =
                ActiveSet::default().minimize(&manufactured(&mesh, max).build().unwrap()).unwrap();
            assert!(
                report.status == Status::Converged
                    && report.iterations <= if max > 2.0 { 1 } else { 7 },
                "{report}"
            );
            let square =
                Space::new(&mesh, 1).unwrap().integral(&mesh.whole(), &report.solution, |f, at| {
                    (f.value
                        - max.min(2.0 * (PI * at.position[0]).sin() * (PI * at.position[1]).sin()))
                    .powi(2)
                });
            square.unwrap().sqrt()
        });
        assert!(
            (coarse / fine).log2() / 2.0 > least_order && fine < 2e-3,
            "{max}: {coarse}, {fine}"
        );
    }
}

#[test]
fn all_solvers_find_the_same_control() {
    let mesh = square(20);
    let problem = || manufactured(&mesh, 1.2);
    let direct = ActiveSet::default()
        .minimize(&problem().solvers(Direct::default(), Direct::default()).build().unwrap())
        .unwrap();
    let others = [
        problem().solvers(Direct::default(), MsssSolver::default()),
        problem().solvers(Direct::default(), ControlBlocks::Diagonal),
        problem().solvers(Direct::default(), ControlBlocks::Triangular),
    ];
    for other in others.map(|other| ActiveSet::default().minimize(&other.build().unwrap()).unwrap())
    {
        assert!(
            (dense::column(&other.solution) - dense::column(&direct.solution)).norm_max() < 1e-5,
            "{other}"
        );
    }
}

#[test]
fn streamline_diffusion_leaves_no_wiggles_before_a_boundary_layer() {
    let mesh = square(20);
    let problem =
        SteadyControl::new(&mesh, 1.0).conductivity("*", 1e-4).velocity("*", [1.0, 0.0, 0.0]);
    let problem =
        problem.temperature("left", 0.0).temperature("right", 0.0).start(1.0).build().unwrap();
    let state = problem.evaluate(&problem.start()).unwrap().state();
    for (&[x, ..], u) in mesh.points().iter().zip(state) {
        assert!((u - if x < 1.0 { x } else { 0.0 }).abs() < 1e-9, "{u} at {x}");
    }
    let (start, direction) =
        (problem.start(), mesh.points().iter().map(|point| (9.0 * point[0]).sin()));
    assert!(
        taylor_test(&problem, &start, &direction.collect::<Vec<_>>()).unwrap().gradient_order
            > 1.99
    );
}

#[test]
fn a_nearly_free_control_in_a_region_of_a_mesh_meets_the_conditions_of_optimality() {
    for (is_solid, side, weight) in [(false, 30, 1e-9), (true, 9, 1e-7)] {
        let mesh =
            meshes::irregular(is_solid, side).unwrap().with_region("heater", |[x, ..]| x < 0.7);
        let problem =
            SteadyControl::new(&mesh, weight).conductivity("*", "1 + x").transfer("*", 5.0, "y");
        let problem = problem
            .controlled_in("heater")
            .lower_bound(-20.0)
            .upper_bound("10 + 10*y")
            .target("0.5 + 0.2*sin(9*x*y)");
        let problem = problem.build().unwrap();
        let report = ActiveSet::default().minimize(&problem).unwrap();
        assert_eq!(report.status, Status::Converged, "{report}");
        // The cost is convex, so no point of the box is lower by more than this.
        let gradient = problem.evaluate(&report.solution).unwrap().gradient().unwrap();
        let gap = |(i, (f, slope)): (usize, (&f64, f64))| {
            let (min, max) = problem.bounds(i).into_inner();
            assert!((min..=max).contains(f) && (*f == 0.0 || mesh.points()[i][0] < 0.85));
            slope * (f - if slope > 0.0 { min } else { max })
        };
        let gap: f64 = report.solution.iter().zip(gradient).enumerate().map(gap).sum();
        assert!(gap < 1e-6 * report.objective, "{gap:e} after {report}");
    }
}

#[test]
fn a_target_that_needs_no_control_is_met_at_once_in_kelvin() {
    let mesh = square(20);
    let problem = SteadyControl::new(&mesh, 1e-4)
        .conductivity("*", 1.0)
        .temperature("*", 300.0)
        .target(300.0);
    let report = ActiveSet::default().minimize(&problem.build().unwrap()).unwrap();
    assert!(report.status == Status::Converged && report.iterations == 0, "{report}");
}
