//! A sparse solution of a least-squares problem whose unknowns must not be negative.
//!
//! It is Lawson and Hanson's active-set method, stopped early, but takes in several columns a round.

use romopt_linalg::dense::{self, SmallLu};
use romopt_linalg::faer::{Mat, MatRef};

use crate::Error;

/// Each round takes the best column of so many parts of the list. Neighbors would be too much alike.
const PARTS: usize = 12;

const MOST_ROUNDS: usize = 80;

/// Keeps the normal equations regular where two columns are the same.
const RIDGE: f64 = 1e-13;

/// The columns and their weights, at most `most` and a round's worth, that meet the target to this
/// share of its norm, or else come nearest.
pub(super) fn sparse_fit(
    mut columns: Mat<f64>,
    target: &[f64],
    tolerance: f64,
    most: usize,
) -> Result<Vec<(usize, f64)>, Error> {
    let norms: Vec<f64> = dense::columns_mut(&mut columns).map(normalize).collect();
    let aims = dense::times(columns.transpose(), target);
    let (mut active, mut gram, mut weights) = (Vec::<usize>::new(), Mat::<f64>::new(), Vec::new());
    let mut residual = target.to_vec();
    for _ in 0..MOST_ROUNDS {
        if dense::norm(&residual) <= tolerance * dense::norm(target) || active.len() >= most {
            break;
        }
        let mut pulls = dense::times(columns.transpose(), &residual);
        active.iter().for_each(|&j| pulls[j] = 0.0);
        let (length, old) = (pulls.len().div_ceil(PARTS), active.len());
        let best = |first: usize| {
            (first..pulls.len().min(first + length)).max_by(|&a, &b| pulls[a].total_cmp(&pulls[b]))
        };
        active
            .extend((0..pulls.len()).step_by(length).filter_map(best).filter(|&j| pulls[j] > 0.0));
        if active.len() == old {
            break;
        }
        let entry = |a: usize, b: usize| {
            dense::dot(columns.col_as_slice(active[a]), columns.col_as_slice(active[b]))
        };
        let new = Mat::from_fn(active.len(), active.len() - old, |a, b| {
            entry(a, old + b) + RIDGE * f64::from(a == old + b)
        });
        gram.resize_with(active.len(), active.len(), |a, b| new[(a.min(b), a.max(b) - old)]);
        weights.resize(active.len(), 0.0);
        let kept = settle(
            gram.as_ref(),
            &active.iter().map(|&j| aims[j]).collect::<Vec<_>>(),
            &mut weights,
        )?;
        gram = Mat::from_fn(kept.len(), kept.len(), |a, b| gram[(kept[a], kept[b])]);
        (active, weights) = kept.iter().map(|&a| (active[a], weights[a])).unzip();
        residual.copy_from_slice(target);
        dense::add_combination(
            &mut residual,
            active.iter().zip(&weights).map(|(&j, weight)| (-weight, columns.col_as_slice(j))),
        );
    }
    Ok(active.into_iter().zip(weights).map(|(j, weight)| (j, weight / norms[j])).collect())
}

/// Scales a column to unit length, and returns its norm.
fn normalize(column: &mut [f64]) -> f64 {
    let norm = dense::norm(column);
    column.iter_mut().for_each(|entry| *entry = if norm.is_normal() { *entry / norm } else { 0.0 });
    norm
}

/// Moves the weights toward the least-squares solution, and holds each at zero when it gets there.
/// Returns the places of the others.
fn settle(gram: MatRef<f64>, aims: &[f64], weights: &mut [f64]) -> Result<Vec<usize>, Error> {
    let factors = SmallLu::new(gram);
    let (mut solution, mut kept): (_, Vec<usize>) = (aims.to_vec(), (0..aims.len()).collect());
    factors.solve(dense::column_mut(&mut solution))?;
    // For each held weight, the change of the solution that moves it by 1 and no earlier one.
    let mut levers: Vec<(usize, Vec<f64>)> = Vec::new();
    loop {
        let reach =
            |&a: &usize| (weights[a] / (weights[a] - solution[a]).max(f64::MIN_POSITIVE), a);
        let blocked = kept
            .iter()
            .filter(|&&a| solution[a] <= 0.0)
            .map(reach)
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let share = blocked.map_or(1.0, |hit| hit.0);
        kept.iter()
            .for_each(|&a| weights[a] = (weights[a] + share * (solution[a] - weights[a])).max(0.0));
        let Some((_, held)) = blocked else { return Ok(kept) };
        kept.retain(|&a| a != held);
        let mut lever: Vec<f64> = (0..aims.len()).map(|a| f64::from(a == held)).collect();
        factors.solve(dense::column_mut(&mut lever))?;
        for (earlier, other) in &levers {
            let along = lever[*earlier];
            dense::add_scaled(&mut lever, -along, other);
        }
        let own = lever[held];
        lever.iter_mut().for_each(|entry| *entry /= own);
        let excess = solution[held];
        dense::add_scaled(&mut solution, -excess, &lever);
        levers.push((held, lever));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_meets_the_optimality_conditions_of_random_problems() {
        let mut random = fastrand::Rng::with_seed(1);
        for (rows, count) in [(30, 12), (40, 60), (25, 200)] {
            let columns = Mat::from_fn(rows, count, |_, _| random.f64() - 0.2);
            let target: Vec<f64> = (0..rows).map(|_| random.f64() - 0.3).collect();
            let found = sparse_fit(columns.clone(), &target, 1e-12, count).unwrap();
            let mut residual = target.clone();
            found.iter().for_each(|&(j, weight)| {
                dense::add_scaled(&mut residual, -weight, columns.col_as_slice(j))
            });
            let pulls = dense::times(columns.transpose(), &residual);
            assert!(found.iter().all(|&(j, weight)| weight > 0.0 && pulls[j].abs() < 1e-8));
            assert!(pulls.iter().all(|&pull| pull < 1e-8), "{rows} by {count}");
        }
    }
}
