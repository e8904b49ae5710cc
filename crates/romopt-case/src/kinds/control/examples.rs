use std::f64::consts::PI;
use std::fmt::Write;

use crate::examples::matrices::{assemble, market, stiffness};
use crate::examples::{Example, Made, texts};

pub(super) const EXAMPLES: &[Example] = &[Example::new(
    "burgers",
    "the forces that calm a shock, on another code's matrices",
    include_str!("burgers.toml"),
    burgers,
)];

fn burgers() -> Made {
    let (cells, size, viscosity) = (100, 99, 0.02);
    let width = 1.0 / cells as f64;
    let mass = [[width / 3.0, width / 6.0], [width / 6.0, width / 3.0]];
    // With linear elements, row i of −u u' is (u[i−1] − u[i+1]) (u[i−1] + u[i] + u[i+1]) / 6.
    let mut quadratic = String::new();
    for i in 1..=size {
        for (j, value) in [(i - 1, 1.0 / 6.0), (i + 1, -1.0 / 6.0)] {
            if (1..=size).contains(&j) {
                let _ = writeln!(quadratic, "{i} {j} {j} {value}\n{i} {j} {i} {value}");
            }
        }
    }
    let input = (0..size).map(|i| (i, 4 * (i + 1) / cells, width)).collect();
    let output = (0..9).map(|k| (k, 10 * k + 9, 1.0)).collect();
    let wave = (0..size).map(|i| (i, 0, (PI * (i + 1) as f64 * width).sin())).collect();
    let files = vec![
        ("M.mtx", market([size; 2], &assemble(size, 0..cells, mass))),
        ("A.mtx", market([size; 2], &assemble(size, 0..cells, stiffness(-viscosity / width)))),
        ("H.tns", quadratic),
        ("B.mtx", market([size, 4], &input)),
        ("C.mtx", market([9, size], &output)),
        ("x0.mtx", market([size, 1], &wave)),
    ];
    Ok(texts(files))
}
