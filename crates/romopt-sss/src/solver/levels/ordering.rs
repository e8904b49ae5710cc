//! The level sets of a graph: its points by their distance from one that lies far out.
//!
//! The widest level is put in order by a search along it. From there, each further level follows the
//! order of its neighbor.

use std::sync::Arc;

use romopt_linalg::SparseRef;

use super::{Bounds, Levels};
use crate::solver::grid::Grid;
use crate::solver::numbering::Numbering;

/// Neighboring levels become one while they have no more unknowns than this together.
const SMALL_LEVEL: usize = 32;

/// Neighbors that lie farther apart than this in their level are on two sides of a seam.
const SEAM: usize = 32;

const NONE: usize = usize::MAX;

impl Levels {
    /// `grid` tells only the fields.
    pub(in crate::solver) fn of_pattern<T>(grid: Grid, matrix: SparseRef<T>) -> Self {
        let count = grid.points();
        let mut search = Search {
            graph: Graph::new(grid, matrix),
            level: vec![NONE; count],
            rank: vec![NONE; count],
            key: vec![0.0; count],
            seen: vec![0; count],
            round: 0,
            margin: 1,
        };
        let (mut points, mut sizes) = (Vec::with_capacity(count), Vec::new());
        for root in 0..count {
            for level in if search.level[root] == NONE { search.piece(root) } else { Vec::new() } {
                match (sizes.last_mut(), level.len() * grid.fields) {
                    (Some(last), size) if *last + size <= SMALL_LEVEL => *last += size,
                    (_, size) => sizes.push(size),
                }
                points.extend(level);
            }
        }
        Self {
            numbering: Arc::new(Numbering::of_points(grid, points.into_iter())),
            bounds: Bounds::of_sizes(sizes.into_iter()),
            margin: search.margin,
            plane: None,
        }
    }
}

/// Each point's neighbors, through entries in its columns or its rows.
struct Graph {
    starts: Vec<usize>,
    neighbors: Vec<u32>,
}

impl Graph {
    fn new<T>(grid: Grid, matrix: SparseRef<T>) -> Self {
        let (count, mut edges) = (grid.points(), Vec::new());
        let (mut last_met, mut ends) = (vec![NONE; count], vec![0; count + 1]);
        for point in 0..count {
            last_met[point] = point;
            for field in 0..grid.fields {
                for other in
                    matrix.row_idx_of_col(grid.unknown(point, field)).map(|i| grid.point(i))
                {
                    if std::mem::replace(&mut last_met[other], point) != point {
                        edges.push([point as u32, other as u32]);
                        (ends[point + 1], ends[other + 1]) =
                            (ends[point + 1] + 1, ends[other + 1] + 1);
                    }
                }
            }
        }
        (0..count).for_each(|point| ends[point + 1] += ends[point]);
        let mut neighbors = vec![0; ends[count]];
        for (from, to) in edges.into_iter().flat_map(|[a, b]| [(a, b), (b, a)]) {
            neighbors[ends[from as usize]] = to;
            ends[from as usize] += 1;
        }
        // Most edges have come in twice.
        let (mut starts, mut kept, mut begin) = (vec![0], 0, 0);
        last_met.fill(NONE);
        for (point, &end) in ends[..count].iter().enumerate() {
            for slot in std::mem::replace(&mut begin, end)..end {
                if std::mem::replace(&mut last_met[neighbors[slot] as usize], point) != point {
                    (neighbors[kept], kept) = (neighbors[slot], kept + 1);
                }
            }
            starts.push(kept);
        }
        Self { starts, neighbors }
    }

    fn around(&self, point: usize) -> impl Iterator<Item = usize> + Clone {
        self.neighbors[self.starts[point]..self.starts[point + 1]]
            .iter()
            .map(|&other| other as usize)
    }
}

struct Search {
    graph: Graph,
    level: Vec<usize>,
    /// Each point's place in its level, once that is settled.
    rank: Vec<usize>,
    /// What the points of a level are sorted by.
    key: Vec<f64>,
    /// The last round that reached each point.
    seen: Vec<usize>,
    round: usize,
    margin: usize,
}

impl Search {
    /// The points by their distance from the roots, among those in the two levels given. Each takes
    /// the key of the point that it is reached from.
    fn spread(&mut self, roots: Vec<usize>, within: [usize; 2]) -> Vec<Vec<usize>> {
        self.round += 1;
        roots.iter().for_each(|&root| self.seen[root] = self.round);
        let (mut rings, mut ring) = (Vec::new(), roots);
        while !ring.is_empty() {
            let mut next = Vec::new();
            for &point in &ring {
                for other in self.graph.around(point) {
                    if self.seen[other] != self.round && within.contains(&self.level[other]) {
                        (self.seen[other], self.key[other]) = (self.round, self.key[point]);
                        next.push(other);
                    }
                }
            }
            rings.push(std::mem::replace(&mut ring, next));
        }
        rings
    }

    /// The same, from a point that is far from `start`.
    fn spread_from_afar(&mut self, start: usize, within: [usize; 2]) -> Vec<Vec<usize>> {
        let mut rings = self.spread(vec![start], within);
        for _ in 0..2 {
            let farthest = rings.iter().rev().take(1).flatten().copied();
            let root = farthest.min_by_key(|&point| self.graph.around(point).count());
            rings = self.spread(root.into_iter().collect(), within);
        }
        rings
    }

    /// The levels of the connected piece around a point, each in order.
    fn piece(&mut self, start: usize) -> Vec<Vec<usize>> {
        let mut levels = self.spread_from_afar(start, [NONE; 2]);
        for (k, level) in levels.iter().enumerate() {
            level.iter().for_each(|&point| self.level[point] = k);
        }
        let widest = (0..levels.len()).max_by_key(|&k| levels[k].len()).unwrap_or(0);
        for k in (0..=widest).rev() {
            self.arrange(&mut levels[k], k, k + 1);
        }
        for (k, level) in levels.iter_mut().enumerate().skip(widest + 1) {
            self.arrange(level, k, k - 1);
        }
        levels
    }

    /// Orders level `k` like the level `model`. What does not touch that goes last, piece by piece.
    fn arrange(&mut self, points: &mut Vec<usize>, k: usize, model: usize) {
        let mut led = Vec::new();
        for &point in points.iter() {
            let beside = self.graph.around(point).filter(|&other| self.level[other] == model);
            let ranks = beside.map(|other| self.rank[other]).filter(|&rank| rank != NONE);
            if let Some(least) = ranks.clone().min() {
                let near = ranks.filter(|rank| rank - least <= SEAM);
                self.key[point] = near.clone().sum::<usize>() as f64 / near.count() as f64;
                led.push(point);
            }
        }
        // The points of a level need not touch each other, but the level before joins them.
        let strip = [k, k.saturating_sub(1)];
        let mut order =
            if led.len() == points.len() { led } else { self.spread(led, strip).concat() };
        order.retain(|&point| self.level[point] == k);
        order.sort_by(|&a, &b| self.key[a].total_cmp(&self.key[b]));
        order.iter().zip(0..).for_each(|(&point, rank)| self.rank[point] = rank);
        for &start in points.iter() {
            if self.rank[start] != NONE {
                continue;
            }
            for mut ring in self.spread_from_afar(start, strip) {
                ring.retain(|&point| self.level[point] == k);
                self.margin = self.margin.max(ring.len());
                ring.iter().zip(order.len()..).for_each(|(&point, rank)| self.rank[point] = rank);
                order.extend(ring);
            }
        }
        *points = order;
    }
}
