//! Which point of a neighboring level each point of a mesh takes its values from.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use romopt_linalg::Scalar;

use super::compressed::entries;
use super::surfaces::Stage;
use crate::tile::magnitude;

/// For each point of a level, the first place of the neighbor's point that the path of least
/// resistance leads to. A tie's resistance is the point's strongest pull over that tie's. So a point
/// in a good conductor finds a partner in the same conductor, even if others are nearer.
pub(super) fn nearest_partners<T: Scalar>(
    Stage { matrix, fields, .. }: &Stage<T>,
    constant: &[f64],
    [level, neighbor]: [&Range<usize>; 2],
) -> Vec<Option<usize>> {
    let (fields, count) = (*fields, level.len() / fields);
    // Positive numbers sort as their bits do.
    let mut waiting = BinaryHeap::new();
    let (mut followers, mut pulls) = (vec![Vec::new(); count], Vec::new());
    for (point, i) in level.clone().enumerate().map(|(place, i)| (place / fields, i)) {
        let own = entries(matrix.rows(false), i)
            .find(|entry| entry.0 == i)
            .map_or(0.0, |entry| entry.1.real_part());
        let others = entries(matrix.rows(false), i)
            .filter(|&(j, value)| j / fields != i / fields && value != T::ZERO);
        // In diffusion, an entry with the diagonal's sign pushes, and does not pull.
        let pull = |(j, value): (usize, T)| {
            let pushes = fields == 1 && value.real_part() * own > 0.0;
            (
                j,
                magnitude(value)
                    * if fields == 1 { constant[j] } else { 1.0 }
                    * if pushes { 1e-3 } else { 1.0 },
            )
        };
        pulls.clear();
        pulls.extend(
            others
                .filter(|entry| level.contains(&entry.0) || neighbor.contains(&entry.0))
                .map(pull),
        );
        let strongest = pulls.iter().fold(0.0, |strongest: f64, pull| strongest.max(pull.1));
        let mut best = None;
        for &(j, pull) in &pulls {
            if level.contains(&j) {
                followers[(j - level.start) / fields].push((point, strongest / pull));
            } else {
                best =
                    best.max(Some(Reverse(((strongest / pull).to_bits(), point, j - j % fields))));
            }
        }
        waiting.extend(best);
    }
    let mut partners = vec![None; count];
    while let Some(Reverse((resistance, point, partner))) = waiting.pop() {
        if partners[point].is_none() {
            partners[point] = Some(partner);
            let open = followers[point].iter().filter(|follower| partners[follower.0].is_none());
            waiting.extend(open.map(|&(other, more)| {
                Reverse(((f64::from_bits(resistance) + more).to_bits(), other, partner))
            }));
        }
    }
    partners
}
