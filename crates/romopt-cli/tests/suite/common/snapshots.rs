//! Snapshots whose singular values are known by construction, in each kind of file.

use std::f64::consts::PI;

use romopt::io::npy;
use romopt::linalg::faer::Mat;
use serde_json::Value;

use super::Folder;

/// 12 snapshots of 300 entries, with the singular values 1, 0.1 and 0.01.
pub(crate) fn snapshots() -> Mat<f64> {
    let wave = |n: usize, i: usize, k: usize| {
        (2.0 / n as f64).sqrt() * (PI * (i as f64 + 0.5) * k as f64 / n as f64).cos()
    };
    Mat::from_fn(300, 12, |i, j| {
        (1..=3).map(|k| 10_f64.powi(1 - k as i32) * wave(300, i, k) * wave(12, j, k)).sum()
    })
}

pub(crate) fn assert_values(result: &Value, exact: &[f64]) {
    let found = result["singular_values"].as_array().unwrap();
    assert_eq!(found.len(), exact.len(), "{result}");
    assert!(
        found.iter().zip(exact).all(|(a, b)| (a.as_f64().unwrap() / b - 1.0).abs() < 1e-12),
        "{result}"
    );
}

pub(crate) fn folder() -> Folder {
    let (folder, snapshots) = (Folder::new(), snapshots());
    let path = |name: &str| folder.0.path().join(name);
    npy::write(path("y.npy"), snapshots.as_ref()).unwrap();
    npy::write(path("rows.npy"), snapshots.transpose()).unwrap();
    let line = |i: usize| {
        snapshots.row(i).iter().map(|value| format!("{value:e}")).collect::<Vec<_>>().join(";")
    };
    folder.write("y.csv", (0..300).map(line).collect::<Vec<_>>().join("\n"));
    for j in 0..12 {
        npy::write_vector(path(&format!("steps/u{j}.npy")), snapshots.col_as_slice(j)).unwrap();
    }
    folder
}
