//! The wind farm against Taylor tests, symmetry and momentum theory.

use romopt_optim::{Lbfgs, Objective, Optimizer, ProjectedNewton, Status, taylor_test};
use romopt_problems::{Error, Turbine, WindFarm, WindFarmBuilder};

fn farm(places: &[[f64; 2]], start: f64) -> WindFarmBuilder {
    let empty = WindFarm::builder([-10.0; 2], [10.0; 2], [40; 2], 0.04);
    places
        .iter()
        .fold(empty, |farm, &place| farm.turbine(Turbine::new(place, 1.5), start, 0.0..=1.0))
}

const ROW: [[f64; 2]; 3] = [[-4.0, 0.0], [0.0, 0.3], [4.0, 0.0]];

#[test]
fn the_gradient_and_the_hessian_are_exact_in_an_oblique_wind() {
    let farm = farm(&ROW, 1.0).wind(1.3, 260.0).build().unwrap();
    let test = taylor_test(&farm, &[0.6, 0.7, 0.5], &[0.3, -0.2, 0.25]).unwrap();
    assert!((test.gradient_order - 2.0).abs() < 0.05, "{test:?}");
    assert!(test.hessian_order.is_some_and(|order| (order - 3.0).abs() < 0.1), "{test:?}");
}

#[test]
fn the_optimum_is_the_same_from_either_bound_and_for_a_turned_farm() {
    let newton = |farm: WindFarmBuilder| {
        ProjectedNewton::default().minimize(&farm.build().unwrap()).unwrap()
    };
    let first = newton(farm(&ROW, 1.0));
    assert!(first.objective < 1.01 * first.initial_objective && first.solves.full <= 9, "{first}");
    let from_the_north = farm(&ROW.map(|[x, y]| [y, -x]), 1.0).wind(1.0, 0.0);
    let by_gradients = Lbfgs::default().minimize(&farm(&ROW, 0.5).build().unwrap()).unwrap();
    for other in [newton(farm(&ROW, 0.0)), newton(from_the_north), by_gradients] {
        assert_eq!(other.status, Status::Converged);
        assert!(
            other.solution.iter().zip(&first.solution).all(|(a, b)| (a - b).abs() < 1e-4),
            "{other}\n{first}"
        );
    }
}

#[test]
fn a_lone_turbine_slows_the_wind_as_momentum_theory_says() {
    let farm = WindFarm::builder([-8.0; 2], [8.0; 2], [96; 2], 0.02).wind(2.0, 270.0);
    let farm = farm.turbine(Turbine::new([0.0; 2], 1.0), 0.3, 0.0..=1.0).build().unwrap();
    let speed = (farm.evaluate(&[0.3]).unwrap().readings()[0] / 0.3).cbrt();
    // The induction is C_T / (2 + C_T) for an ideal disk. A blurred one has somewhat less.
    let share = (1.0 - speed / 2.0) / (0.3 / 2.3);
    assert!((0.8..1.0).contains(&share), "{share}");
}

#[test]
fn turbines_that_the_grid_cannot_hold_are_refused() {
    let cases = [
        ([1.0, 0.5], 1.5, "overlaps"),
        ([11.0, 0.0], 1.5, "outside"),
        ([9.5, 0.0], 1.5, "edge"),
        ([5.0, 0.0], 0.4, "smaller than a cell"),
    ];
    for (place, diameter, cause) in cases {
        let built =
            farm(&[[0.0; 2]], 1.0).turbine(Turbine::new(place, diameter), 1.0, 0.0..=1.0).build();
        assert!(
            matches!(built, Err(Error::Turbine { index: 1, fault, .. }) if fault.contains(cause)),
            "{cause}"
        );
    }
}
