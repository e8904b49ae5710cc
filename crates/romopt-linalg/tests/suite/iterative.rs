//! The iterative solvers, against dense solves and the step counts that theory gives.

use romopt_linalg::faer::prelude::Solve;
use romopt_linalg::faer::{Mat, MatMut, Scale, c64, mat};
use romopt_linalg::*;

fn general() -> [Krylov; 5] {
    [Krylov::gmres(100), Krylov::gmres(7), Krylov::idr(1), Krylov::idr(4), Krylov::block_idr(2)]
}

fn all() -> impl Iterator<Item = Krylov> {
    general().into_iter().chain([Krylov::minres(), Krylov::conjugate_gradients()])
}

fn random(rows: usize, columns: usize, seed: u64) -> Mat<c64> {
    let mut random = fastrand::Rng::with_seed(seed);
    Mat::from_fn(rows, columns, |_, _| c64::new(random.f64() - 0.5, random.f64() - 0.5))
}

/// A Hermitian matrix with these eigenvalues.
fn with_spectrum(size: usize, value: impl Fn(usize) -> f64) -> Mat<c64> {
    let q = random(size, size, 1).qr().compute_Q();
    Mat::from_fn(size, size, |i, j| q[(i, j)] * value(j)) * q.adjoint()
}

/// Solves from zero, and checks the residual that is reported.
fn solve<T: Scalar>(
    method: Krylov,
    a: &Mat<T>,
    preconditioner: Option<&dyn Factorization<T>>,
    b: &Mat<T>,
) -> (Convergence, Mat<T>) {
    let mut x = Mat::zeros(b.nrows(), b.ncols());
    let outcome = method.solve(a, preconditioner, b.as_ref(), x.as_mut()).unwrap();
    let residuals = b - a * &x;
    let worst =
        (0..b.ncols()).map(|j| residuals.col(j).norm_l2() / b.col(j).norm_l2()).fold(0.0, f64::max);
    assert!(
        (outcome.relative_residual - worst).abs() < 1e-14 && worst <= 1.0,
        "{method:?}: {outcome:?}"
    );
    (outcome, x)
}

/// Multiplies by a matrix that it makes anew for each call.
struct Multiplier<F>(usize, F);

impl<F: Fn() -> Mat<c64> + Send + Sync> Factorization<c64> for Multiplier<F> {
    fn size(&self) -> usize {
        self.0
    }

    fn solve(&self, mut block: MatMut<c64>) -> Result<(), Error> {
        let image = self.1() * block.as_ref();
        block.copy_from(image);
        Ok(())
    }

    fn solve_adjoint(&self, _: MatMut<c64>) -> Result<(), Error> {
        unreachable!("no method needs it")
    }
}

#[test]
fn each_method_solves_its_class_of_matrices() {
    let definite = with_spectrum(60, |k| 1.0 + k as f64);
    let indefinite = with_spectrum(60, |k| k as f64 - 20.5);
    let plain = random(60, 60, 2) + Mat::<c64>::identity(60, 60) * Scale(c64::new(4.0, 2.0));
    let weights = Multiplier(60, || {
        Mat::from_fn(60, 60, |i, j| c64::from(f64::from(i == j) * (1 + i % 2) as f64))
    });
    // A zero column, a repeated one and a huge one must not disturb the others.
    let b = random(60, 3, 3)
        * mat![[1.0, 0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 0.0, 1e9, 0.0], [0.0, 0.0, 0.0, 0.0, 1.0]]
            .map(|&x| c64::from(x));
    let cases = all().map(|method| (method, &definite));
    let cases =
        cases.chain([Krylov::minres(), Krylov::gmres(60)].map(|method| (method, &indefinite)));
    for (method, a) in cases.chain(general().map(|method| (method, &plain))) {
        for preconditioner in [None, Some(&weights as &dyn Factorization<c64>)] {
            let (outcome, x) = solve(method, a, preconditioner, &b);
            assert!(
                outcome.ending == Ending::Converged && outcome.relative_residual <= 1e-10,
                "{method:?}: {outcome:?}"
            );
            let exact = a.partial_piv_lu().solve(&b);
            assert!(
                (0..5)
                    .all(|j| (x.col(j) - exact.col(j)).norm_l2() <= 1e-8 * exact.col(j).norm_l2())
            );
        }
    }
}

#[test]
fn the_steps_are_those_of_exact_arithmetic() {
    let (a, b) = (with_spectrum(50, |k| 1.0 + (k % 5) as f64), random(50, 1, 4));
    for method in [Krylov::conjugate_gradients(), Krylov::minres(), Krylov::gmres(9)] {
        assert_eq!(solve(method, &a, None, &b).0.iterations, 5);
    }
    // IDR(s) ends within n + n / s steps, and m columns together within a share 1 / m of that.
    let (a, b) = (random(12, 12, 5) + Mat::<c64>::identity(12, 12), random(12, 3, 6));
    for (method, most) in [(Krylov::idr(4), 15), (Krylov::idr(6), 14), (Krylov::block_idr(2), 6)] {
        let outcome = solve(method.tolerance(1e-8), &a, None, &b).0;
        assert!(
            outcome.ending == Ending::Converged && outcome.iterations <= most,
            "{method:?}: {outcome:?}"
        );
    }
}

#[test]
fn gmres_takes_a_preconditioner_that_changes() {
    let calls = std::sync::atomic::AtomicU64::new(0);
    let a = random(40, 40, 7);
    let inverse = a.partial_piv_lu().solve(Mat::<c64>::identity(40, 40));
    let noisy = Multiplier(40, || {
        let seed = calls.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        &inverse + &inverse * random(40, 40, 100 + seed) * Scale(c64::from(0.05))
    });
    let outcome = solve(Krylov::gmres(30), &a, Some(&noisy), &random(40, 1, 8)).0;
    assert!(outcome.ending == Ending::Converged && outcome.iterations <= 13, "{outcome:?}");
}

#[test]
fn idr_gets_past_a_skew_matrix() {
    let a = Mat::from_fn(20, 20, |i, j| if i.abs_diff(j) == 1 { i as f64 - j as f64 } else { 0.0 });
    let outcome = solve(Krylov::idr(4), &a, None, &Mat::from_fn(20, 1, |i, _| (i as f64).cos())).0;
    assert_eq!(outcome.ending, Ending::Converged);
}

#[test]
fn a_solve_that_fails_says_how() {
    let (a, b) = (with_spectrum(40, |k| 1.0 + k as f64), random(40, 2, 9));
    let singular = with_spectrum(40, |k| k as f64);
    for method in all() {
        let outcome = solve(method.max_iterations(3), &a, None, &b).0;
        assert_eq!((outcome.ending, outcome.iterations), (Ending::IterationLimit, 3), "{method:?}");
        let outcome = solve(method.tolerance(1e-19).max_iterations(100_000), &a, None, &b).0;
        assert!(
            outcome.ending == Ending::Stalled && outcome.relative_residual < 1e-14,
            "{method:?}: {outcome:?}"
        );
        let mut x = Mat::zeros(40, 2);
        assert_ne!(
            method.solve(&singular, None, b.as_ref(), x.as_mut()).unwrap().ending,
            Ending::Converged
        );
        assert_eq!(
            solve(method, &Mat::zeros(40, 40), None, &b).0.ending,
            Ending::Breakdown,
            "{method:?}"
        );
        assert!(matches!(
            method.solve(&a, None, b.subrows(0, 9), x.as_mut()),
            Err(Error::Size { .. })
        ));
    }
    let indefinite = with_spectrum(40, |k| k as f64 - 19.5);
    assert_eq!(
        solve(Krylov::conjugate_gradients(), &indefinite, None, &b).0.ending,
        Ending::Breakdown
    );
    let negative = Multiplier(40, || -Mat::<c64>::identity(40, 40));
    assert_eq!(solve(Krylov::minres(), &a, Some(&negative), &b).0.ending, Ending::Breakdown);
    // A cyclic shift keeps the residual of GMRES as it is until the last step.
    let shift = Mat::from_fn(12, 12, |i, j| f64::from(i == (j + 1) % 12));
    assert_eq!(
        solve(Krylov::gmres(5), &shift, None, &Mat::identity(12, 1)).0.ending,
        Ending::Stalled
    );
}
