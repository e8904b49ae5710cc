//! Limits on an integrator, whose optima are known in closed form.

use std::sync::Arc;

use romopt_dynamics::{
    Basis, Constraint, ControlBuilder, ControlProblem, Cost, Error, Integrator, MatrixSystem,
    Moment, RateLimit, Scheme,
};
use romopt_linalg::sparse_from_triplets;
use romopt_optim::{
    Condensed, CondensedState, Conflict, Driver, Lbfgs, Optimizer, Report, Sqp, Status, Trpod,
};

/// The first argument: at the end, or its integral.
#[derive(Clone, Copy)]
pub(crate) enum First {
    AtEnd,
    Integral,
}

impl First {
    fn weight(self, moment: Moment) -> f64 {
        match self {
            Self::AtEnd => f64::from(moment.is_last),
            Self::Integral => moment.weight,
        }
    }
}

impl Cost for First {
    fn value(&self, moment: Moment, state: &[f64]) -> Result<f64, Error> {
        Ok(self.weight(moment) * state[0])
    }

    fn add_gradient(&self, moment: Moment, _: &[f64], sum: &mut [f64]) -> Result<(), Error> {
        sum[0] += self.weight(moment);
        Ok(())
    }

    fn add_hessian_product(
        &self,
        _: Moment,
        _: &[f64],
        _: &[f64],
        _: &mut [f64],
    ) -> Result<(), Error> {
        Ok(())
    }
}

/// `x'' = u` up to time 1, from `x = 0` at this speed, at the cost `½ ∫ u²`.
fn cart(speed: f64, steps: usize) -> ControlBuilder {
    let linear = sparse_from_triplets(2, 2, [(0, 1, 1.0)]).unwrap();
    let system =
        MatrixSystem::builder(linear).input(sparse_from_triplets(2, 1, [(1, 0, 1.0)]).unwrap());
    let stepper =
        Integrator::new(Arc::new(system.build().unwrap()), Scheme::Implicit, 1.0 / steps as f64);
    ControlProblem::builder(Arc::new(stepper.unwrap()), vec![0.0, speed], steps).control_weight(1.0)
}

/// Bryson and Denham's problem: the cart comes back at the speed at which it left, and never passes
/// a wall. For a wall at `l` up to 1/6, the least cost is `4 / (9 l)`.
fn bounce(wall: f64) -> ControlBuilder {
    let speed = sparse_from_triplets(1, 2, [(0, 1, 1.0)]).unwrap();
    cart(1.0, 120)
        .limit(Constraint::new("wall", First::AtEnd, f64::NEG_INFINITY..=wall).always())
        .constraint("home", First::AtEnd, 0.0..=0.0)
        .constraint("speed", romopt_dynamics::Observed::new(speed, First::AtEnd), -1.0..=-1.0)
}

fn each_method(problem: ControlBuilder) -> [Report; 3] {
    let problem = problem.build().unwrap();
    assert!(Lbfgs::default().minimize(&problem).is_err());
    [
        Driver::default().run(&Condensed::default(), &problem),
        Driver::default().run(&Sqp::default(), &problem),
        Driver::default().run(&Trpod::default(), &problem),
    ]
    .map(Result::unwrap)
}

#[test]
fn a_wall_costs_what_bryson_and_denham_found_in_each_basis() {
    let wall = 0.1;
    for basis in [Basis::Steps, Basis::Spline(30), Basis::Fourier(20)] {
        for report in each_method(bounce(wall).basis(basis)) {
            assert_eq!(report.status, Status::Converged, "{report}");
            assert!((report.objective * 9.0 * wall / 4.0 - 1.0).abs() < 1e-3, "{report}");
            assert!(
                (0.0..1e-5).contains(&(wall - report.constraints[0])),
                "{:?}",
                report.constraints
            );
            assert!(
                (report.prices[0] * 9.0 * wall * wall / 4.0 - 1.0).abs() < 1e-2,
                "{:?}",
                report.prices
            );
        }
    }
}

#[test]
fn limits_that_conflict_are_named_and_the_others_are_not() {
    // From rest, a force that rises at the rate 1 moves the cart by about 1/6, and one of 0.2 by 1/10.
    let far = |problem: ControlBuilder| {
        let problem = problem.constraint("idle", First::Integral, -9.0..=9.0);
        problem.constraint("far", First::AtEnd, 0.3..=f64::INFINITY)
    };
    let slow = cart(0.0, 40).bounds([-5.0..=5.0]).rate_limits([RateLimit::new(1.0, Some(0.0))]);
    let wall = Constraint::new("wall", First::AtEnd, f64::NEG_INFINITY..=0.2).always();
    for (problem, conflicts) in [
        (far(slow), [Conflict::Constraint(1), Conflict::Rate(0)]),
        (far(cart(0.0, 40)).bounds([-0.2..=0.2]), [Conflict::Constraint(1), Conflict::Max(0)]),
        (far(cart(0.0, 40)).limit(wall), [Conflict::Constraint(1), Conflict::Constraint(2)]),
    ] {
        for report in each_method(problem) {
            assert_eq!(
                (report.status, &*report.conflicts),
                (Status::Infeasible, &conflicts[..]),
                "{report}"
            );
        }
    }
}

#[test]
fn a_run_under_limits_resumes_from_its_saved_state() {
    let (problem, mut saved) = (bounce(0.1).build().unwrap(), String::new());
    let first = Driver::default().max_iterations(1).checkpoint(|state: &CondensedState| {
        saved = serde_json::to_string(state).unwrap();
        Ok(())
    });
    let first = first.run(&Condensed::default(), &problem).unwrap();
    let resume = |problem| {
        Driver::default()
            .resume(serde_json::from_str(&saved).unwrap())
            .run(&Condensed::default(), problem)
    };
    let resumed = resume(&problem).unwrap();
    assert_eq!(
        (resumed.status, resumed.iterations, resumed.solves.setup),
        (Status::Converged, 1, 1)
    );
    assert_eq!((resumed.solution, resumed.prices), (first.solution, first.prices));
    assert!(resume(&cart(1.0, 120).build().unwrap()).is_err());
}
