//! The kernels that a fit spends its time in. Run them with `cargo bench -p romopt-benches`.

use criterion::{BatchSize, Criterion, criterion_group, criterion_main};
use romopt::fem::Space;
use romopt::linalg::faer::Mat;
use romopt::linalg::{Cholesky, Euclidean, LinearOperator, LinearSolver, OrthonormalBasis};
use romopt::prelude::*;
use romopt::problems::meshes::{heat_sink, thermal_fin};
use romopt::sss::{Blocks, Reduction, Sss};

fn waves(rows: usize, columns: std::ops::Range<usize>) -> Mat<f64> {
    Mat::from_fn(rows, columns.len(), |i, j| ((i * (columns.start + j + 1)) as f64).sin())
}

fn full_model(criterion: &mut Criterion) {
    let meshes = [("fin", thermal_fin([36, 18])), ("heat sink", heat_sink().unwrap().refine())];
    for (name, mesh) in meshes.map(|(name, mesh)| (name, mesh.unwrap())) {
        let (space, whole) = (Space::new(&mesh, 1).unwrap(), mesh.whole());
        let stiffness = space.stiffness(&whole).unwrap();
        let matrix = &stiffness + &space.mass(&whole).unwrap();
        let analysis = Cholesky::default().analyze(matrix.as_ref()).unwrap();
        let factors = analysis.factor(matrix.as_ref()).unwrap();
        let mut basis = OrthonormalBasis::new(space.size());
        basis.extend(waves(space.size(), 0..24).as_ref(), &Euclidean, 0.0).unwrap();
        let block = waves(space.size(), 24..32);

        let mut group = criterion.benchmark_group(name);
        group.sample_size(10);
        group.bench_function("assemble", |b| b.iter(|| space.stiffness(&whole).unwrap()));
        group.bench_function("analyze", |b| {
            b.iter(|| Cholesky::default().analyze(matrix.as_ref()).unwrap())
        });
        group.bench_function("factor", |b| b.iter(|| analysis.factor(matrix.as_ref()).unwrap()));
        for width in [1, 2, 8] {
            let (fresh, solve) = (
                || block.subcols(0, width).to_owned(),
                |x: &mut Mat<f64>| factors.solve(x.as_mut()).unwrap(),
            );
            group.bench_function(format!("solve {width}"), |b| {
                b.iter_batched_ref(fresh, solve, BatchSize::LargeInput)
            });
        }
        group.bench_function("project", |b| {
            b.iter(|| matrix.project(block.as_ref(), basis.vectors()).unwrap())
        });
        group.bench_function("orthonormalize", |b| {
            let extend = |basis: &mut OrthonormalBasis| {
                basis.extend(block.as_ref(), &Euclidean, 0.0).unwrap()
            };
            b.iter_batched_ref(|| basis.clone(), extend, BatchSize::LargeInput)
        });
    }
}

fn reduced_model(criterion: &mut Criterion) {
    let mesh = thermal_fin([5, 3]).unwrap();
    let heat =
        SteadyHeat::new(&mesh).parameter("k", 1.0, 0.1..=10.0).parameter("Bi", 0.1, 0.01..=1.0);
    let heat = heat.conductivity("post", 1.0).conductivity("*", "k").flux("root", 1.0);
    let problem = heat.transfer("exterior", "Bi", 0.0).build().unwrap();
    let model = Greedy::default().tolerance(1e-6).reduce(&problem).unwrap().model;
    criterion.bench_function("evaluate a certified model", |b| {
        b.iter(|| model.evaluate(&[2.0, 0.3]).unwrap())
    });
}

fn structured(criterion: &mut Criterion) {
    let kernel = Mat::from_fn(1024, 1024, |i, j| 1.0 / (1 + i.abs_diff(j)) as f64);
    let fine = Reduction::hankel().absolute_tolerance(1e-10);
    let a = Sss::from_dense(kernel.as_ref(), &Blocks::uniform(1024, 16), &fine).unwrap();
    let x = waves(1024, 0..8);
    let mut group = criterion.benchmark_group("sss");
    group.sample_size(10);
    for width in [1, 8] {
        group.bench_function(format!("times {width}"), |b| {
            b.iter(|| a.times(x.subcols(0, width)).unwrap())
        });
    }
    group.bench_function("product", |b| b.iter(|| a.product(&a).unwrap()));
    group.bench_function("inverse", |b| b.iter(|| a.inverse().unwrap()));
    group.bench_function("qr", |b| b.iter(|| a.qr().unwrap()));
    for (name, method) in [("hankel", Reduction::hankel()), ("pivoted", Reduction::pivoted())] {
        group.bench_function(name, |b| {
            b.iter(|| a.reduce(&method.absolute_tolerance(1e-4)).unwrap())
        });
    }
}

criterion_group!(kernels, full_model, reduced_model, structured);
criterion_main!(kernels);
