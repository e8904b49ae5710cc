//! Tables 4.3 to 4.5 of Qiu's thesis, and its order reductions beside ours.

use std::time::Instant;

use romopt::linalg::faer::Mat;
use romopt::linalg::{Ending, Factorization, Krylov, SparseMatrix};
use romopt::sss::{Blocks, MsssSolver, Reduction, Sss};
use serde_json::{Value, json};

use super::systems;
use crate::Result;
use crate::stencils::PoissonControl;
use crate::table::Table;

/// `−log₂ h`, `−log₁₀ τ`, and the iterations printed.
type Published = &'static [(u32, i32, usize)];

#[rustfmt::skip]
const TABLE_4_3: Published = &[
    (5, 2, 4), (5, 3, 2), (6, 2, 6), (6, 3, 3), (7, 2, 8), (7, 3, 4),
    (8, 3, 7), (8, 4, 3), (9, 3, 14), (9, 4, 3),
];

#[rustfmt::skip]
const TABLE_4_4: Published = &[
    (5, 2, 3), (5, 3, 2), (6, 3, 3), (6, 4, 3), (7, 2, 8), (7, 3, 4),
    (8, 3, 5), (8, 4, 3), (9, 3, 5), (9, 4, 3), (10, 3, 6), (10, 4, 3),
];

#[rustfmt::skip]
const TABLE_4_5: [(f64, Published); 3] = [
    (1e-1, &[(5, 1, 6), (5, 2, 3), (6, 1, 9), (6, 2, 4), (7, 1, 13), (7, 2, 5), (8, 2, 10), (8, 3, 4), (9, 3, 6)]),
    (1e-2, &[(5, 1, 6), (5, 2, 4), (6, 1, 8), (6, 2, 4), (7, 1, 16), (7, 2, 5), (8, 2, 10), (8, 3, 4), (9, 3, 6)]),
    (1e-5, &[(5, 1, 4), (5, 2, 3), (6, 2, 16), (6, 3, 3), (7, 3, 6), (7, 4, 2), (8, 4, 3), (9, 4, 19), (9, 5, 2)]),
];

pub fn helmholtz(finest: u32) -> Result<Table> {
    let mut table = Table::new("Qiu's Tables 4.3 and 4.4: Helmholtz, by IDR(4)");
    for (kh, entries) in [(0.0625, TABLE_4_3), (0.625, TABLE_4_4)] {
        for &entry in entries.iter().filter(|entry| entry.0 <= finest) {
            let cells = 1_usize << entry.0;
            let n = cells - 1;
            let source = cells / 32 - 1 + n * (cells / 2 - 1);
            let b = Mat::from_fn(n * n, 1, |k, _| f64::from(k == source));
            let a = systems::five_point_helmholtz(n, kh);
            table.push(rerun(json!({ "kh": kh.to_string() }), entry, &a, &b)?);
        }
    }
    Ok(table)
}

pub fn control(finest: u32) -> Result<Table> {
    let mut table = Table::new("Qiu's Table 4.5: Poisson control, by IDR(4)");
    for (beta, entries) in TABLE_4_5 {
        for &entry in entries.iter().filter(|entry| entry.0 <= finest) {
            let (n, row) = (1 << entry.0, json!({ "beta": format!("{beta:e}") }));
            table.push(rerun(row, entry, &systems::control(n, beta), &systems::control_data(n))?);
        }
    }
    Ok(table)
}

fn rerun(
    mut row: Value,
    (level, digits, published): (u32, i32, usize),
    a: &SparseMatrix,
    b: &Mat<f64>,
) -> Result<Value> {
    // The thesis's τ is absolute, and ours is relative to the largest entry.
    let truncation =
        0.1_f64.powi(digits) / a.val().iter().fold(0.0, |largest, value| value.abs().max(largest));
    let (mut x, clock) = (Mat::zeros(b.nrows(), 1), Instant::now());
    let preconditioner =
        MsssSolver::default().plan(a.as_ref())?.preconditioner(a.as_ref(), truncation)?;
    let run = Krylov::idr(4).tolerance(1e-6).max_iterations(300).solve(
        a,
        Some(&preconditioner),
        b.as_ref(),
        x.as_mut(),
    )?;
    row["h"] = format!("2^-{level}").into();
    row["tau"] = format!("1e-{digits}").into();
    row["published_iterations"] = published.into();
    row["our_steps"] = if run.ending == Ending::Converged {
        run.iterations.into()
    } else {
        "not converged".into()
    };
    row["order"] = preconditioner.order().into();
    row["seconds"] = clock.elapsed().as_secs_f64().into();
    Ok(row)
}

/// On a Schur complement `S = A − S⁻¹` of the five-point Laplacian, half way through the grid.
pub fn reductions(side: usize) -> Result<Table> {
    let (fours, ones) = (vec![4.0; side], vec![-1.0; side - 1]);
    let line =
        Sss::from_banded(&[(0, &fours), (1, &ones), (-1, &ones)], &Blocks::uniform(side, 8))?;
    let mut complement = line.clone();
    for _ in 0..side / 2 {
        let reduced = complement.reduce(&Reduction::hankel().absolute_tolerance(1e-12))?.matrix;
        complement = line.sum(&reduced.inverse()?.scaled(-1.0))?;
    }
    let (exact, from) = (complement.to_dense(), complement.orders().max());
    let mut table =
        Table::new(format!("Reducing a Schur complement of {side} rows from order {from}"));
    let methods = [
        ("hankel", Reduction::hankel()),
        ("balanced", Reduction::balanced()),
        ("pivoted", Reduction::pivoted()),
    ];
    for (order, (name, method)) in
        [2, 4, 8].into_iter().flat_map(|order| methods.map(|method| (order, method)))
    {
        let (reduction, mut best) = (method.max_order(order), f64::INFINITY);
        for _ in 0..10 {
            let clock = Instant::now();
            complement.reduce(&reduction)?;
            best = best.min(clock.elapsed().as_secs_f64());
        }
        let reduced = complement.reduce(&reduction)?;
        let errors =
            (reduced.matrix.to_dense() - &exact).singular_values().map_err(|_| "the SVD failed")?;
        table.push(json!({
            "order": order,
            "method": name,
            "milliseconds": 1e3 * best,
            "error": errors[0],
            "sharp_bound": reduced.sharp_error_bound(),
            "thesis_bound": reduced.error_bound(),
        }));
    }
    Ok(table)
}

/// Two ways to factor Laplace's equation on a cube. Taken as a square with a field for each point of
/// its depth, it is eliminated plane after plane, with the order reduced between the lines of a plane.
/// Those generators are dense, so no reduction that also keeps their structure has a lower order.
pub fn second_level(sides: &[usize]) -> Result<Table> {
    let mut table = Table::new("The second level of a cube");
    for &side in sides {
        let a = PoissonControl::<3>::new(side).operator();
        let whole = MsssSolver::default().tolerance(1e-6);
        let reduced = whole.grid([side, side, 1]).fields(side);
        for (scheme, solver) in [("halving the planes", whole), ("reducing the order", reduced)] {
            let mut x = Mat::from_fn(side.pow(3), 1, |_, _| 1.0);
            let clock = Instant::now();
            let factors = solver.plan(a.as_ref())?.factors(a.as_ref())?;
            let steps = factors.iterate(x.as_mut())?.iterations;
            table.push(json!({
                "side": side,
                "scheme": scheme,
                "order": factors.preconditioner().order(),
                "steps": steps,
                "seconds": clock.elapsed().as_secs_f64(),
                "megabytes": 1e-6 * factors.bytes() as f64,
            }));
        }
    }
    Ok(table)
}
