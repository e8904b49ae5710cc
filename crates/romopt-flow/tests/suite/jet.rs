//! The jet.

use std::collections::HashMap;
use std::sync::Arc;

use romopt_dynamics::{Arguments, At, Dynamics, Integrator, Scheme, Stepper};
use romopt_flow::Jet;
use romopt_linalg::dense;

/// The disturbance at a time after an impulse.
fn disturbance(jet: &Arc<Jet>, time: f64, steps: usize) -> Vec<f64> {
    let mut state = jet.input().times(dense::column(&[0.5])).unwrap();
    jet.factor(0.0, None).unwrap().solve(state.as_mut()).unwrap();
    let stepper = Integrator::new(jet.clone(), Scheme::RungeKutta4, time / steps as f64).unwrap();
    let mut state = state.col_as_slice(0).to_vec();
    (0..steps).for_each(|_| stepper.advance(0.0, &mut state, &[0.0]).unwrap());
    state
}

fn energy(jet: &Jet, state: &[f64]) -> f64 {
    jet.mass().project(dense::column(state), dense::column(state)).unwrap()[(0, 0)]
}

#[test]
fn no_cell_has_a_source_and_the_nozzle_gives_its_flux() {
    let (jet, [dz, dr]) = (Arc::new(Jet::new([40, 30], 300.0).unwrap()), [0.2, 0.1]);
    for state in [jet.base_flow().to_vec(), disturbance(&jet, 2.0, 40)] {
        let mut sources = HashMap::new();
        for (([z, r], is_radial), speed) in jet.places().zip(&state) {
            let (area, [a, b]) =
                if is_radial { (r * dz, [0.0, 0.5]) } else { (r * dr, [0.5, 0.0]) };
            for side in [-1.0, 1.0] {
                let cell = [z / dz + side * a, r / dr + side * b].map(|at: f64| at.floor() as i32);
                *sources.entry(cell).or_insert(0.0) += side * area * speed;
            }
        }
        sources.retain(|[i, j], _| (0..40).contains(i) && (0..30).contains(j));
        assert!(sources.len() == 1200 && sources.values().all(|source| f64::abs(*source) < 1e-13));
    }
    let outflow = jet.places().zip(jet.base_flow()).filter(|(([z, _], _), _)| *z > 7.99);
    let flux: f64 = outflow.map(|(([_, r], _), speed)| r * dr * speed).sum();
    assert!((flux / 0.125 - 1.0).abs() < 0.01, "{flux}");
}

#[test]
fn the_flow_converges_with_the_grid_at_about_second_order() {
    let [coarse, middle, fine] = [1, 2, 4].map(|k| {
        let jet = Arc::new(Jet::new([48 * k, 30 * k], 100.0).unwrap());
        [energy(&jet, jet.base_flow()), energy(&jet, &disturbance(&jet, 1.0, 25 * k * k))]
    });
    for i in 0..2 {
        let (first, second) = (coarse[i] - middle[i], middle[i] - fine[i]);
        assert!(
            first.abs() > 2.5 * second.abs() && second.abs() < 0.05 * fine[i],
            "{coarse:?} {middle:?} {fine:?}"
        );
    }
}

#[test]
fn advection_conserves_a_disturbances_energy_and_has_exact_derivatives() {
    let jet = Arc::new(Jet::new([24, 16], 200.0).unwrap());
    let (term, state) = (jet.nonlinear().unwrap(), disturbance(&jet, 12.0, 120));
    let zeros = || vec![0.0; state.len()];
    let value = |state: &[f64]| {
        let mut value = zeros();
        term.add_value(At::new(0.0, state, &[]), &mut value).map(|()| value).unwrap()
    };
    let size = dense::norm(&state) * dense::norm(&value(&state));
    assert!(dense::dot(&state, &value(&state)).abs() < 1e-12 * size);

    let [change, weights] = [1.0, 2.3]
        .map(|k| (0..state.len()).map(|i| (k * (i * i) as f64).sin()).collect::<Vec<_>>());
    let (at, mut tangent, mut gradient) = (At::new(0.0, &state, &[]), zeros(), zeros());
    term.add_tangent(at, Arguments::new(&change, &[], &[]), &mut tangent).unwrap();
    term.add_adjoint(at, &weights, Arguments::new(&mut gradient, &mut [], &mut [])).unwrap();
    let [ahead, behind] = [0.5, -0.5].map(|length| {
        let moved: Vec<f64> = state.iter().zip(&change).map(|(x, d)| x + length * d).collect();
        dense::dot(&weights, &value(&moved))
    });
    for slope in [dense::dot(&weights, &tangent), dense::dot(&gradient, &change)] {
        assert!((slope / (ahead - behind) - 1.0).abs() < 1e-9);
    }
}
