//! Small problems of each kind, with every term of a cost.

use romopt_linalg::faer::Mat;
use romopt_linalg::{SparseMatrix, sparse_from_triplets};
use romopt_rom::*;

pub(crate) const SIZE: usize = 40;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Diffusion,
    Convection,
    /// A reaction that changes sign, which min-theta cannot bound.
    SignChange,
}

pub(crate) const KINDS: [Kind; 3] = [Kind::Diffusion, Kind::Convection, Kind::SignChange];

pub(crate) fn diagonal(entries: &[f64]) -> SparseMatrix {
    let n = entries.len();
    sparse_from_triplets(n, n, entries.iter().enumerate().map(|(i, &v)| (i, i, v))).unwrap()
}

/// The stiffness of some of the links of a rod that is held at both ends.
fn links(range: std::ops::Range<usize>) -> SparseMatrix {
    let entries = range.flat_map(|i| {
        let left = i.wrapping_sub(1);
        [(i, i, 1.0), (left, left, 1.0), (i, left, -1.0), (left, i, -1.0)]
    });
    sparse_from_triplets(SIZE, SIZE, entries.filter(|e| e.0 < SIZE && e.1 < SIZE)).unwrap()
}

pub(crate) fn wave(frequency: f64) -> Vec<f64> {
    (0..SIZE).map(|i| (frequency * i as f64).cos()).collect()
}

/// Each operator term with its coefficient.
pub(crate) fn operators(kind: Kind) -> Vec<(&'static str, SparseMatrix)> {
    let drift = (1..SIZE).flat_map(|i| [(i - 1, i, 0.1), (i, i - 1, -0.1)]);
    let bump: Vec<f64> = wave(0.1).iter().map(|x| 0.002 * x * x).collect();
    let third = match kind {
        Kind::Diffusion => ("exp(c)", diagonal(&bump)),
        Kind::Convection => ("c", sparse_from_triplets(SIZE, SIZE, drift).unwrap()),
        Kind::SignChange => ("c", diagonal(&bump)),
    };
    vec![("a", links(0..17)), ("0.5 + a * b^2", links(17..SIZE + 1)), third]
}

pub(crate) fn observation() -> Mat<f64> {
    Mat::from_fn(3, SIZE, |i, j| f64::from(j == 5 + 13 * i))
}

pub(crate) fn problem(kind: Kind) -> AffineProblem {
    let parameters = [("a", 1.0, 0.5..=4.0), ("b", 1.0, 0.2..=2.0), ("c", 0.3, -1.0..=1.0)];
    let parameters = Parameters::new(parameters.map(|(n, s, r)| Parameter::new(n, s, r))).unwrap();
    let builder =
        SparseSystem::builder(parameters).load(1.0, wave(0.05)).load("sin(b * c)", wave(0.3));
    let builder =
        operators(kind).into_iter().fold(builder, |all, (c, matrix)| all.operator(c, matrix));
    let cost = Cost::default()
        .sensors(
            observation(),
            Measurements::new(vec![30.0, 40.0, 20.0]).sigmas(vec![1.0, 2.0, 0.5]),
        )
        .output(wave(0.02), 500.0, 1e-3)
        .field(diagonal(&[0.01; SIZE]), wave(0.2))
        .linear(wave(0.7))
        .penalty("a * b - c^2");
    AffineProblem::new(builder.offset(vec![3.0; SIZE]).build().unwrap(), cost).unwrap()
}

pub(crate) fn random_point(problem: &AffineProblem, random: &mut fastrand::Rng) -> Vec<f64> {
    problem.parameters().iter().map(|p| p.min + random.f64() * (p.max - p.min)).collect()
}

pub(crate) fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
