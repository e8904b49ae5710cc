//! A simulation whose cells are spread over MPI ranks pushes its states as it runs.
//!
//! ```sh
//! cargo build --release -p romopt-pod --features mpi --example ranks
//! mpirun -n 4 target/release/examples/ranks
//! ```

use romopt_pod::{Diagonal, Pod, Ranks, mpi};

const CELLS: usize = 100_000;

#[expect(clippy::print_stdout, reason = "an example shows its result")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    let threading = mpi::Threading::Funneled;
    let (universe, _) = mpi::initialize_with_threading(threading).ok_or("MPI runs already")?;
    let ranks = Ranks::mpi(&universe.world());

    let width = 1.0 / CELLS as f64;
    let centers: Vec<f64> = ranks.share(CELLS).map(|i| (i as f64 + 0.5) * width).collect();
    let volumes = Diagonal::new(vec![width; centers.len()])?;
    let mut stream = Pod::default().tolerance(1e-6).inner_product(&volumes).ranks(&ranks).stream();
    for step in 0..200 {
        let spread = 0.002 + 1e-4 * f64::from(step);
        let state: Vec<f64> = centers.iter().map(|x| (-(x - 0.4).powi(2) / spread).exp()).collect();
        stream.push(&state)?;
    }

    // Each rank has its own rows of the modes, and all of the spectrum.
    let pod = stream.finish()?;
    if ranks.rank() == 0 {
        println!("{:?}", pod.spectrum().singular_values());
    }
    Ok(())
}
