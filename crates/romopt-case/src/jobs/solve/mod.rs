mod types;

use std::path::Path;
use std::time::Instant;

use romopt::io::npy;
use romopt::linalg::faer::Mat;
use romopt::linalg::{self, Direct, Ending, LinearOperator, LinearSolver, Scalar, SparseMatrix};
use romopt::optim::Status;
use romopt::sss::{self, MsssAnalysis, MsssOrDirect, MsssSolver};

pub use types::{Solution, SolveMethod, SolveOptions, Unknowns};

use crate::output::Output;
use crate::{Error, Input, events};

/// What a solver returns, before its residual is checked.
struct Solved<T> {
    x: Mat<T>,
    /// The grid or the levels, if MSSS solved it.
    plan: Option<MsssAnalysis>,
    ending: Ending,
    steps: usize,
    estimated_error: f64,
}

pub(crate) fn solve(
    a: &Input,
    b: &Input,
    options: &SolveOptions,
    output: &Output,
) -> Result<Solution, Error> {
    linalg::check_tolerance("tolerance", options.tolerance)
        .map_err(|fault| Error::Usage(fault.to_string()))?;
    events::stage("reading the system");
    let paths @ [a_path, b_path] = [&*a.path, &*b.path];
    let (a, b) = (a.read_matrix()?, b.read_matrix()?);
    let size = a.nrows();
    if size != a.ncols() || size == 0 {
        let fault = format!(
            "the matrix is {size} by {}; give a square one, before the right-hand side",
            a.ncols()
        );
        return Err(Error::about(a_path, fault));
    } else if a.nonzero_count() < size {
        return Err(refusal(a_path, linalg::Error::Singular.into()));
    } else if b.nrows().min(b.ncols()) == 0 || !(b.nrows().abs_diff(size) <= 1 || b.ncols() == size)
    {
        return Err(misfit(b_path, (b.nrows(), b.ncols()), size));
    }
    if a.is_complex() || b.is_complex() {
        let system = (a.to_complex_sparse()?, b.to_complex_dense()?);
        drop((a, b));
        run(system, Unknowns::Complex, paths, options, output)
    } else {
        let system = (a.to_sparse()?, b.to_dense()?);
        drop((a, b));
        run(system, Unknowns::Real, paths, options, output)
    }
}

fn run<T: Scalar>(
    (a, b): (SparseMatrix<T>, Mat<T>),
    unknowns: fn(Mat<T>) -> Unknowns,
    [a_path, b_path]: [&Path; 2],
    options: &SolveOptions,
    output: &Output,
) -> Result<Solution, Error> {
    let (b, in_rows) = in_columns(b, LinearOperator::nrows(&a), b_path)?;
    let path = output.path("x.npy")?;
    events::stage("solving");
    let clock = Instant::now();
    let solution = by_best_method(&a, &b, options).map_err(|fault| refusal(a_path, fault))?;
    let seconds = clock.elapsed().as_secs_f64();
    let Solved { x, plan, ending, steps, estimated_error } = solution;
    let (grid, levels) =
        (plan.as_ref().and_then(MsssAnalysis::grid), plan.map(|plan| plan.levels()));
    let residual = residual(&a, &x, &b).ok().filter(|residual| residual.is_all_finite());
    let residual = residual
        .ok_or_else(|| refusal(a_path, linalg::Error::NotFinite { row: 0, column: 0 }.into()))?;
    let relative_residual = largest_ratio(&residual, &b);
    let status = match ending {
        Ending::Converged if relative_residual <= options.tolerance => Status::Converged,
        Ending::IterationLimit => Status::IterationLimit,
        _ => Status::Stalled,
    };
    if status == Status::Converged && estimated_error > options.tolerance {
        tracing::warn!(
            "the residual meets the tolerance, but the matrix is so ill-conditioned that round-off leaves an error of about {estimated_error:.0e}"
        );
    }
    if status == Status::Stalled && estimated_error <= options.tolerance {
        tracing::warn!(
            "the estimated error meets the tolerance, but round-off keeps the residual above it; if the rows differ much in size, the solution is likely right, and scaling them cures this"
        );
    }
    if let Some(path) = path {
        write(&path, &x, in_rows)?;
    }
    Ok(Solution {
        x: unknowns(x),
        status,
        iterations: steps,
        relative_residual,
        estimated_error,
        grid,
        levels,
        seconds,
    })
}

/// The right-hand sides, and whether the file had them in rows.
fn in_columns<T: Scalar>(b: Mat<T>, size: usize, path: &Path) -> Result<(Mat<T>, bool), Error> {
    let is_table = path.extension().is_some_and(|name| name.eq_ignore_ascii_case("csv"));
    let counts = (0..b.ncols()).all(|j| b[(0, j)] == T::of_real(j as f64));
    if b.nrows() == size {
        Ok((b, false))
    } else if b.ncols() == size {
        Ok((b.transpose().to_owned(), true))
    } else if b.nrows() == size + 1 && is_table && counts {
        tracing::warn!(
            "{}: the first row is taken as the header that pandas writes",
            path.display()
        );
        Ok((b.subrows(1, size).to_owned(), false))
    } else {
        Err(misfit(path, b.shape(), size))
    }
}

fn misfit(path: &Path, (rows, columns): (usize, usize), size: usize) -> Error {
    let fault = format!(
        "this is {rows} by {columns}, but the matrix has {size} rows; give a column of that length for each right-hand side"
    );
    Error::about(path, fault)
}

fn by_best_method<T: Scalar>(
    a: &SparseMatrix<T>,
    b: &Mat<T>,
    options: &SolveOptions,
) -> Result<Solved<T>, sss::Error> {
    let mut solver = MsssSolver::default().tolerance(options.tolerance);
    solver = options.grid.into_iter().fold(solver, MsssSolver::grid);
    solver = options.fields.into_iter().fold(solver, MsssSolver::fields);
    solver = if options.interleaved { solver.interleaved(true) } else { solver };
    if options.method == SolveMethod::Msss {
        return by_msss(&solver.plan(a.as_ref())?, a, b);
    }
    let is_automatic = options.method == SolveMethod::Automatic;
    // A grid that does not fit is refused, also if the direct solver has no use for it.
    let is_described = options.grid.is_some() || options.fields.is_some();
    let plan =
        (is_automatic || is_described).then(|| solver.or_direct().plan(a.as_ref(), b.ncols()));
    if let Some(plan) = plan.transpose()?.flatten().filter(|_| is_automatic) {
        match by_msss(&plan, a, b) {
            Ok(found)
                if found.ending == Ending::Converged
                    && found.estimated_error <= options.tolerance =>
            {
                return Ok(found);
            }
            Err(fault) if !MsssOrDirect::takes_over(&fault) => return Err(fault),
            _ => events::note(
                "MSSS does not reach the tolerance on this matrix, so the direct solver takes over",
            ),
        }
    }
    by_direct(a, b)
}

fn by_msss<T: Scalar>(
    plan: &MsssAnalysis,
    a: &SparseMatrix<T>,
    b: &Mat<T>,
) -> Result<Solved<T>, sss::Error> {
    let (factors, mut x) = (plan.factors(a.as_ref())?, b.clone());
    let sss::MsssConvergence { ending, iterations: steps, estimated_error, .. } =
        factors.iterate(x.as_mut())?;
    Ok(Solved { x, plan: Some(plan.clone()), ending, steps, estimated_error })
}

/// The correction that a step of refinement would make estimates the error.
fn by_direct<T: Scalar>(a: &SparseMatrix<T>, b: &Mat<T>) -> Result<Solved<T>, sss::Error> {
    let (factors, mut x) = (Direct::default().factor(a.as_ref())?, b.clone());
    factors.solve(x.as_mut())?;
    let mut correction = residual(a, &x, b)?;
    factors.solve(correction.as_mut())?;
    // A field whose numbers are small has large columns, and would not show without these weights.
    let mut weights = vec![0.0_f64; x.nrows()];
    linalg::triplets(a).for_each(|(_, j, value)| weights[j] = weights[j].max(value.modulus()));
    let weighted = |block: &Mat<T>| {
        Mat::from_fn(block.nrows(), block.ncols(), |i, j| block[(i, j)].scaled(weights[i]))
    };
    let estimated_error =
        largest_ratio(&correction, &x).max(largest_ratio(&weighted(&correction), &weighted(&x)));
    Ok(Solved { x, plan: None, ending: Ending::Converged, steps: 0, estimated_error })
}

fn residual<T: Scalar>(
    a: &SparseMatrix<T>,
    x: &Mat<T>,
    b: &Mat<T>,
) -> Result<Mat<T>, linalg::Error> {
    Ok(b - a.times(x.as_ref())?)
}

/// Over the columns. One that is zero in both does not count.
fn largest_ratio<T: Scalar>(top: &Mat<T>, bottom: &Mat<T>) -> f64 {
    top.col_iter()
        .zip(bottom.col_iter())
        .map(|(a, b)| a.norm_l2() / b.norm_l2())
        .fold(0.0, f64::max)
}

fn write<T: Scalar>(path: &Path, x: &Mat<T>, in_rows: bool) -> Result<(), Error> {
    Ok(match x.ncols() {
        1 => npy::write_vector(path, x.col_as_slice(0)),
        _ => npy::write(path, if in_rows { x.transpose() } else { x.as_ref() }),
    }?)
}

fn refusal(a_path: &Path, fault: sss::Error) -> Error {
    let fault = match fault {
        sss::Error::Linalg(linalg::Error::Singular) => format!("{fault}; look for a missing boundary condition, an empty row or column, a field whose level is not fixed, or fields whose units differ by 15 digits"),
        sss::Error::Linalg(linalg::Error::NotFinite { .. }) => "the solution overflows; scale the matrix or the right-hand side".to_owned(),
        sss::Error::NoLevels => "the sparsity pattern is like that of no grid or mesh; leave out --method".to_owned(),
        sss::Error::Breakdown => "the MSSS factorization breaks down on this matrix, which may be singular; leave out --method".to_owned(),
        _ => fault.to_string(),
    };
    Error::about(a_path, fault)
}
