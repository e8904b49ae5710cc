//! The full-model optimizers and the Taylor test, on costs whose minimum is known.

use std::cell::Cell;

use romopt_linalg::faer::Mat;
use romopt_optim::*;

fn rosenbrock(x: &[f64]) -> (f64, Vec<f64>) {
    let (a, b) = (1.0 - x[0], x[1] - x[0] * x[0]);
    (a * a + 100.0 * b * b, vec![-2.0 * a - 400.0 * x[0] * b, 200.0 * b])
}

fn assert_solves(report: &Report, exact: &[f64]) {
    assert_eq!(report.status, Status::Converged, "{report}");
    assert!(report.solution.iter().zip(exact).all(|(x, e)| (x - e).abs() < 1e-5), "{report}");
}

#[test]
fn lbfgs_finds_rosenbrocks_minimum_free_and_on_a_bound() {
    let objective = || FnObjective::new(vec![-1.2, 1.0], rosenbrock);
    assert_solves(&Lbfgs::default().minimize(&objective()).unwrap(), &[1.0, 1.0]);
    let report = Lbfgs::default().minimize(&objective().within([-2.0..=0.5])).unwrap();
    assert_solves(&report, &[0.5, 0.25]);
    assert_eq!((report.solution[0], report.estimates[0].standing), (0.5, Standing::AtMax));
}

#[test]
fn equal_gradients_in_a_row_do_not_stop_lbfgs() {
    let huber = |x: &[f64]| {
        (
            if x[0].abs() < 1.0 { 0.5 * x[0] * x[0] } else { x[0].abs() - 0.5 },
            vec![x[0].clamp(-1.0, 1.0)],
        )
    };
    for range in [f64::NEG_INFINITY..=f64::INFINITY, -60.0..=60.0] {
        assert_solves(
            &Lbfgs::default()
                .minimize(&FnObjective::new(vec![50.0], huber).within([range]))
                .unwrap(),
            &[0.0],
        );
    }
}

/// The residuals `f(x)` of one variable, with `f` giving values and slopes or failing.
struct Curve<F>(f64, std::ops::RangeInclusive<f64>, F);
struct OnCurve(Vec<(f64, f64)>);

impl<F: Fn(f64) -> Option<Vec<(f64, f64)>>> Objective for Curve<F> {
    fn start(&self) -> Vec<f64> {
        vec![self.0]
    }

    fn bounds(&self, _: usize) -> std::ops::RangeInclusive<f64> {
        self.1.clone()
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        assert!(self.1.contains(&point[0]), "{} is outside the box", point[0]);
        Ok(Box::new(OnCurve(self.2(point[0]).ok_or_else(|| Error::External("blew up".into()))?)))
    }
}

impl Evaluation for OnCurve {
    fn value(&self) -> f64 {
        self.0.iter().map(|(r, _)| 0.5 * r * r).sum()
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        Ok(vec![self.0.iter().map(|(r, slope)| r * slope).sum()])
    }

    fn least_squares(&mut self) -> Result<Option<LeastSquares>, Error> {
        let jacobian = Mat::from_fn(self.0.len(), 1, |i, _| self.0[i].1);
        Ok(Some(LeastSquares::new(self.0.iter().map(|pair| pair.0).collect(), jacobian)))
    }
}

fn both(objective: &impl Objective) -> [Report; 2] {
    [
        Lbfgs::default().minimize(objective).unwrap(),
        GaussNewton::default().minimize(objective).unwrap(),
    ]
}

#[test]
fn a_step_to_a_bound_lands_on_it_and_never_beyond() {
    for (start, range) in [(1.0, 0.1..=1.0), (0.3, 0.1..=0.35)] {
        for report in both(&Curve(start, range, |x| Some(vec![(x + 5.0, 1.0)]))) {
            assert_eq!((report.status, report.solution[0]), (Status::Converged, 0.1));
        }
    }
}

#[test]
fn a_failed_or_infinite_trial_shortens_the_step() {
    for failure in [None, Some(vec![(f64::NAN, 1.0)]), Some(vec![(f64::INFINITY, 1.0)])] {
        let failures = Cell::new(0);
        let curve = Curve(-3.0, -10.0..=10.0, |x: f64| {
            failures.set(failures.get() + usize::from(x > 0.5));
            if x > 0.5 { failure.clone() } else { Some(vec![(x.exp() - 1.0, x.exp())]) }
        });
        both(&curve).iter().for_each(|report| assert_solves(report, &[0.0]));
        assert!(failures.get() >= 2);
    }
}

#[test]
fn a_full_disk_at_a_trial_point_ends_the_run() {
    struct Failing<F>(Curve<F>);
    impl<F: Fn(f64) -> Option<Vec<(f64, f64)>>> Objective for Failing<F> {
        fn start(&self) -> Vec<f64> {
            self.0.start()
        }

        fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
            let full = std::io::Error::from(std::io::ErrorKind::StorageFull);
            if point == self.start() {
                self.0.evaluate(point)
            } else {
                Err(Error::External(full.into()))
            }
        }
    }
    let objective = Failing(Curve(1.0, -10.0..=10.0, |x| Some(vec![(x, 1.0)])));
    for ending in
        [Lbfgs::default().minimize(&objective), GaussNewton::default().minimize(&objective)]
    {
        assert!(matches!(ending, Err(Error::External(cause)) if cause.is::<std::io::Error>()));
    }
}

#[test]
fn a_wrong_gradient_stalls_and_a_bad_start_is_an_error() {
    for report in both(&Curve(1.0, -10.0..=10.0, |x| Some(vec![(x, -1.0)]))) {
        assert_eq!(report.status, Status::Stalled);
    }
    assert!(
        Lbfgs::default().minimize(&FnObjective::new(vec![1.0], |_| (f64::NAN, vec![0.0]))).is_err()
    );
    assert!(Lbfgs::default().minimize(&FnObjective::new(vec![1.0], |_| (0.0, vec![]))).is_err());
    assert!(Lbfgs::default().minimize(&Curve(2.0, 0.0..=1.0, |_| None)).is_err());
    assert!(GaussNewton::default().minimize(&FnObjective::new(vec![0.0; 2], rosenbrock)).is_err());
}

#[test]
fn the_standard_error_of_a_mean_is_the_textbook_one() {
    let curve =
        Curve(1.0, -10.0..=10.0, |x| Some([1.0, 2.0, 4.0, 5.0].map(|y| (x - y, 1.0)).to_vec()));
    let estimate = GaussNewton::default().minimize(&curve).unwrap().estimates.remove(0);
    assert!((estimate.value - 3.0).abs() < 1e-12);
    assert!((estimate.standard_error.unwrap() - (10.0_f64 / 3.0 / 4.0).sqrt()).abs() < 1e-12);
}

#[test]
fn the_taylor_test_tells_a_right_gradient_from_a_wrong_one() {
    let order = |flaw: f64| {
        let flawed =
            |x: &[f64]| (rosenbrock(x).0, rosenbrock(x).1.iter().map(|g| g * flaw).collect());
        taylor_test(&FnObjective::new(vec![0.0; 2], flawed), &[-1.2, 1.0], &[0.01, 0.02])
            .unwrap()
            .gradient_order
    };
    assert!((order(1.0) - 2.0).abs() < 0.05 && (order(1.001) - 1.0).abs() < 0.05);
}

#[test]
fn a_start_at_zero_finds_an_answer_of_any_size() {
    for answer in [1.5e-12, 1.5, 1.5e17] {
        for range in [f64::NEG_INFINITY..=f64::INFINITY, -1e20..=1e20] {
            for report in both(&Curve(0.0, range, |x| Some(vec![(x / answer - 1.0, 1.0 / answer)])))
            {
                assert!(report.status == Status::Converged && report.solves.full < 20, "{report}");
                assert!((report.solution[0] / answer - 1.0).abs() < 1e-5, "{report}");
            }
        }
    }
}

#[test]
fn lbfgs_does_not_stop_before_a_soft_variable_has_moved() {
    for weights in [&[1.0, 1e7, 2e7, 3e7][..], &[1.0, 1e8, 2e8]] {
        let bowl = |x: &[f64]| {
            let slopes: Vec<f64> = x.iter().zip(weights).map(|(x, w)| w * (x - 2.0)).collect();
            (slopes.iter().zip(x).map(|(slope, x)| 0.5 * slope * (x - 2.0)).sum(), slopes)
        };
        assert_solves(
            &Lbfgs::default().minimize(&FnObjective::new(vec![1.0; weights.len()], bowl)).unwrap(),
            &[2.0; 4],
        );
    }
}

/// `x⁴ − x² + x/4 + (y − 2)²`, which cannot be evaluated for `x` between −1.5 and −0.9.
struct Wells;

struct InWells([f64; 2]);

impl Objective for Wells {
    fn start(&self) -> Vec<f64> {
        vec![-0.4, 0.0]
    }

    fn evaluate(&self, point: &[f64]) -> Result<Box<dyn Evaluation + '_>, Error> {
        match point[0] < -0.9 {
            true => Err(Error::Invalid("the solver diverges".to_owned())),
            false => Ok(Box::new(InWells([point[0], point[1]]))),
        }
    }

    fn bounds(&self, index: usize) -> std::ops::RangeInclusive<f64> {
        [-1.5..=1.5, -1.0..=1.0][index].clone()
    }
}

impl Evaluation for InWells {
    fn value(&self) -> f64 {
        let [x, y] = self.0;
        x.powi(4) - x * x + 0.25 * x + (y - 2.0).powi(2)
    }

    fn gradient(&mut self) -> Result<Vec<f64>, Error> {
        let [x, y] = self.0;
        Ok(vec![4.0 * x.powi(3) - 2.0 * x + 0.25, 2.0 * (y - 2.0)])
    }

    fn hessian_product(&mut self, along: &[f64]) -> Result<Option<Vec<f64>>, Error> {
        Ok(Some(vec![(12.0 * self.0[0].powi(2) - 2.0) * along[0], 2.0 * along[1]]))
    }
}

#[test]
fn projected_newton_leaves_negative_curvature_and_shortens_steps_that_fail() {
    let report = ProjectedNewton::default().minimize(&Wells).unwrap();
    let [x, y] = report.solution[..] else { panic!("{report}") };
    assert!(
        report.status == Status::Converged && report.history.iter().any(|row| !row.accepted),
        "{report}"
    );
    assert!(x < -0.7 && (4.0 * x.powi(3) - 2.0 * x + 0.25).abs() < 1e-5 && y == 1.0, "{report}");
}

#[test]
fn a_taylor_test_refuses_a_direction_that_is_too_short_to_tell() {
    let wrong = FnObjective::new(vec![1.0], |x: &[f64]| (x[0].exp(), vec![1.01 * x[0].exp()]));
    for length in (0..16).map(|k| 0.1_f64.powi(k)) {
        match taylor_test(&wrong, &[1.0], &[length]) {
            Ok(test) => assert!(test.gradient_order < 1.1, "{length}: {test:?}"),
            Err(fault) => assert!(length < 1e-6 && fault.to_string().contains("lengthen")),
        }
    }
}

#[test]
fn an_optimizer_that_never_records_a_step_is_stopped() {
    struct Idle;

    impl<P: Objective> Optimizer<P> for Idle {
        type State = romopt_optim::LbfgsState;

        fn start(&self, problem: &P) -> Result<Self::State, Error> {
            Lbfgs::default().start(problem)
        }

        fn step(&self, _: &P, _: &mut Self::State) -> Result<(), Error> {
            Ok(())
        }
    }

    let bowl = FnObjective::new(vec![1.0], |x: &[f64]| (x[0] * x[0], vec![2.0 * x[0]]));
    assert!(Idle.minimize(&bowl).unwrap_err().to_string().contains("Report::record"));
}

#[test]
fn tolerances_that_mean_nothing_are_refused() {
    let objective = FnObjective::new(vec![-1.2, 1.0], rosenbrock);
    for wrong in [-1.0, f64::NAN, f64::INFINITY] {
        for outcome in [
            Lbfgs::default().tolerance(wrong).minimize(&objective),
            Lbfgs::default().gradient_tolerance(wrong).minimize(&objective),
            GaussNewton::default().tolerance(wrong).minimize(&objective),
            ProjectedNewton::default().tolerance(wrong).minimize(&objective),
            Sqp::default().tolerance(wrong).minimize(&objective),
            TrustRegion::default().tolerance(wrong).minimize(&objective),
        ] {
            assert!(matches!(outcome, Err(Error::Invalid(fault)) if fault.contains("tolerance")));
        }
    }
}
