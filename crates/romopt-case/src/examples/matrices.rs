//! Matrices as another code would bring them.

use std::fmt::Write;

pub(crate) type Entries = Vec<(usize, usize, f64)>;

/// The text of a Matrix Market file.
pub(crate) fn market([rows, columns]: [usize; 2], entries: &Entries) -> String {
    let mut text = "%%MatrixMarket matrix coordinate real general\n".to_owned();
    let _ = writeln!(text, "{rows} {columns} {}", entries.len());
    for (i, j, value) in entries {
        let _ = writeln!(text, "{} {} {value:?}", i + 1, j + 1);
    }
    text
}

/// The sum of one element matrix over these cells of a line. Cell `k` joins the unknowns `k − 1`
/// and `k`, and the ends of the line are held at zero.
pub(crate) fn assemble(
    size: usize,
    cells: std::ops::Range<usize>,
    element: [[f64; 2]; 2],
) -> Entries {
    let mut sums = std::collections::BTreeMap::new();
    for (cell, a, b) in cells.flat_map(|k| [(k, 0, 0), (k, 0, 1), (k, 1, 0), (k, 1, 1)]) {
        if [cell + a, cell + b].iter().all(|node| (1..=size).contains(node)) {
            *sums.entry((cell + a - 1, cell + b - 1)).or_insert(0.0) += element[a][b];
        }
    }
    sums.into_iter().filter(|entry| entry.1 != 0.0).map(|((i, j), sum)| (i, j, sum)).collect()
}

pub(crate) fn stiffness(factor: f64) -> [[f64; 2]; 2] {
    [[factor, -factor], [-factor, factor]]
}
