//! Fits and reduces a model that brings its own operators and its own solver: a rod of two
//! materials, with no matrix anywhere.
//!
//! Run it with `cargo run --release -p romopt-optim --example own_solver`.
#![expect(clippy::print_stdout, reason = "an example shows its results")]

use romopt_linalg::faer::{Mat, MatMut, MatRef};
use romopt_linalg::{Error, Factorization, LinearOperator};
use romopt_optim::{Optimizer, RbTrustRegion};
use romopt_rom::{
    AffineProblem, AffineSystem, Coefficients, Cost, Definiteness, Greedy, Measurements, Parameter,
    Parameters,
};

const NODES: usize = 2000;

/// The conductance of each link. Link 0 ties the first node to a wall at zero.
struct Links(Vec<f64>);

// 1. An operator is anything that multiplies blocks of vectors.
impl LinearOperator for Links {
    fn nrows(&self) -> usize {
        NODES
    }

    fn ncols(&self) -> usize {
        NODES
    }

    fn apply(&self, factor: f64, x: MatRef<f64>, mut y: MatMut<f64>) -> Result<(), Error> {
        for j in 0..x.ncols() {
            y[(0, j)] += factor * self.0[0] * x[(0, j)];
            for i in 1..NODES {
                let flow = factor * self.0[i] * (x[(i, j)] - x[(i - 1, j)]);
                y[(i, j)] += flow;
                y[(i - 1, j)] -= flow;
            }
        }
        Ok(())
    }

    fn apply_adjoint(&self, factor: f64, x: MatRef<f64>, y: MatMut<f64>) -> Result<(), Error> {
        self.apply(factor, x, y)
    }
}

// 2. A factorization is anything that solves. Here elimination comes down to two running sums.
impl Factorization for Links {
    fn size(&self) -> usize {
        NODES
    }

    fn solve(&self, mut block: MatMut<f64>) -> Result<(), Error> {
        for j in 0..block.ncols() {
            (1..NODES).rev().for_each(|i| block[(i - 1, j)] += block[(i, j)]);
            let mut level = 0.0;
            for i in 0..NODES {
                level += block[(i, j)] / self.0[i];
                block[(i, j)] = level;
            }
        }
        Ok(())
    }

    fn solve_adjoint(&self, block: MatMut<f64>) -> Result<(), Error> {
        self.solve(block)
    }
}

struct Rod {
    coefficients: Coefficients,
    materials: [Links; 2],
    heating: Vec<f64>,
}

// 3. The system ties them to the parameters. Its last two methods are what error bounds rest on.
impl AffineSystem for Rod {
    fn coefficients(&self) -> &Coefficients {
        &self.coefficients
    }

    fn size(&self) -> usize {
        NODES
    }

    fn operator(&self, term: usize) -> &dyn LinearOperator {
        &self.materials[term]
    }

    fn load(&self, _: usize) -> &[f64] {
        &self.heating
    }

    fn factor(&self, weights: &[f64]) -> Result<Box<dyn Factorization>, Error> {
        let pairs = self.materials[0].0.iter().zip(&self.materials[1].0);
        Ok(Box::new(Links(pairs.map(|(a, b)| weights[0] * a + weights[1] * b).collect())))
    }

    fn is_symmetric(&self, _: usize) -> bool {
        true
    }

    fn definiteness(&self, _: usize) -> Definiteness {
        Definiteness::Semidefinite
    }
}

fn problem(readings: Vec<f64>) -> Result<AffineProblem, romopt_rom::Error> {
    let parameters =
        Parameters::new(["steel", "copper"].map(|name| Parameter::new(name, 1.0, 0.1..=10.0)))?;
    // The rod blends from one material into the other.
    let share = |of: fn(f64) -> f64| {
        Links((0..NODES).map(|i| NODES as f64 * of(i as f64 / NODES as f64)).collect())
    };
    let rod = Rod {
        coefficients: Coefficients::new(parameters, ["steel", "copper"], [1.0])?,
        materials: [share(|x| 1.0 - x), share(|x| x)],
        heating: vec![1.0 / NODES as f64; NODES],
    };
    let sensors = Mat::from_fn(4, NODES, |i, j| f64::from(j + 1 == (i + 1) * NODES / 4));
    AffineProblem::new(rod, Cost::default().sensors(sensors, Measurements::new(readings)))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let truth = [0.5, 4.0];
    let exact = problem(vec![0.0; 4])?.solve(&truth)?.readings().to_vec();
    let problem = problem(exact.clone())?;

    let report = RbTrustRegion::default().minimize(&problem)?;
    println!("{report}\n");
    assert!(report.solution.iter().zip(truth).all(|(found, k)| (found / k - 1.0).abs() < 1e-5));

    let model = Greedy::default().tolerance(1e-6).reduce(&problem)?.model;
    let prediction = model.evaluate(&truth)?;
    let (tip, bound) = (prediction.readings[3], prediction.reading_bounds[3]);
    println!("A model of {} vectors puts the tip at {tip:.8} ± {bound:.1e}.", model.size());
    assert!((tip - exact[3]).abs() <= bound);
    Ok(())
}

#[test]
fn the_example_recovers_its_parameters() {
    main().unwrap();
}
