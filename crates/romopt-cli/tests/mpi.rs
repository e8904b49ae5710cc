//! The command and the libraries under Open MPI's `mpirun`, on shared memory.

#[path = "suite/common/mod.rs"]
mod common;

use std::ffi::OsStr;
use std::process::Command;
use std::sync::Arc;

use common::snapshots::{assert_values, folder, snapshots};
use common::{Folder, Outcome};
use romopt::flow::Jet;
use romopt::io::npy;
use romopt::linalg::faer::{Mat, MatRef};
use romopt::linalg::mpi::collective::SystemOperation;
use romopt::linalg::mpi::topology::{Color, SimpleCommunicator};
use romopt::linalg::mpi::traits::{Communicator, CommunicatorCollectives};
use romopt::linalg::{self, InnerProduct, Ranks, dense, mpi};
use romopt::pod::Method;
use romopt::prelude::*;
use serde_json::Value;

/// A run that hangs is killed, and then fails its test by its exit code.
const OPTIONS: &str = "--allow-run-as-root --oversubscribe --quiet --timeout 200 \
    --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1";

const VALUES: [f64; 3] = [1.0, 0.1, 0.01];

fn mpirun(ranks: usize, program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("mpirun");
    command.args(OPTIONS.split(' ')).args(["-n", &ranks.to_string()]).arg(program);
    command
}

impl Folder {
    fn on(&self, ranks: usize, arguments: &str) -> Outcome {
        self.run_with(mpirun(ranks, env!("CARGO_BIN_EXE_romopt")), arguments)
    }

    /// That this parses also shows that only one rank prints.
    fn json_on(&self, ranks: usize, arguments: &str) -> Value {
        let outcome = self.on(ranks, &format!("{arguments} --json"));
        assert_eq!(outcome.code, 0, "{arguments}: {}", outcome.stderr);
        serde_json::from_str(&outcome.stdout).unwrap()
    }

    fn matrix(&self, name: &str) -> Mat<f64> {
        Matrix::read(self.0.path().join(name)).unwrap().to_dense().unwrap()
    }

    fn save(&self, name: &str, matrix: MatRef<f64>) {
        npy::write(self.0.path().join(name), matrix).unwrap();
    }
}

fn gap(found: &Value, exact: &Value) -> f64 {
    (found.as_f64().unwrap() / exact.as_f64().unwrap() - 1.0).abs()
}

#[test]
fn each_method_and_file_gives_the_serial_modes() {
    let folder = folder();
    folder.save("w.npy", Mat::from_fn(300, 1, |i, _| 1.0 + i as f64).as_ref());
    for arguments in [
        "y.npy --method exact",
        "y.npy --method lanczos --weight w.npy",
        "rows.npy --method randomized --center",
        "y.csv --method snapshots",
        "steps --method streaming --weight w.npy",
        "y.npy --memory 1K --weight w.npy --center",
    ] {
        let arguments = format!("pod {arguments} --modes 3 --out");
        let serial = folder.json(&format!("{arguments} serial"));
        let values: Vec<f64> = serde_json::from_value(serial["singular_values"].clone()).unwrap();
        for ranks in 1..=4 {
            assert_values(&folder.json_on(ranks, &format!("{arguments} spread")), &values);
            let mean = arguments.contains("center").then_some("mean");
            for name in ["modes", "coefficients"].into_iter().chain(mean) {
                let [serial, spread] =
                    ["serial", "spread"].map(|out| folder.matrix(&format!("{out}/{name}.npy")));
                assert!((serial - spread).norm_max() < 1e-11, "{arguments} on {ranks}: {name}");
            }
        }
    }
}

/// The second part is empty.
const PARTS: [std::ops::Range<usize>; 4] = [0..7, 7..7, 7..200, 200..300];

fn with_parts() -> Folder {
    let folder = folder();
    for (rank, rows) in PARTS.into_iter().enumerate() {
        folder.save(&format!("part-{rank}.npy"), snapshots().get(rows.clone(), ..));
        folder.save(&format!("w-{rank}.npy"), Mat::from_fn(rows.len(), 1, |_, _| 4.0).as_ref());
    }
    folder
}

#[test]
fn uneven_and_empty_parts_give_modes_in_parts() {
    let folder = with_parts();
    folder.json("pod y.npy --modes 3 --out serial");
    let result = folder.json_on(4, "pod part-{rank}.npy --weight w-{rank}.npy --modes 3 --out out");
    assert_values(&result, &VALUES.map(|value| 2.0 * value));
    assert_eq!(result["unknowns_per_rank"], serde_json::json!([7, 0, 193, 100]));
    for (rank, rows) in PARTS.into_iter().enumerate() {
        let mut part = Mat::zeros(rows.len(), 3);
        let reader = npy::Reader::open(folder.0.path().join(format!("out/modes-{rank}.npy")));
        reader.unwrap().unwrap().read((0, 0), part.as_mut()).unwrap();
        assert!((part * 2.0 - folder.matrix("serial/modes.npy").get(rows, ..)).norm_max() < 1e-12);
    }
}

#[test]
fn a_fault_on_one_rank_ends_all_with_one_message_and_keeps_the_results() {
    let folder = with_parts();
    folder.json_on(4, "pod part-{rank}.npy --modes 2 --out out");
    let earlier = folder.bytes("out/modes-0.npy");
    let assert_refused = |ranks: usize, arguments: &str, message: &str| {
        let Outcome { code, stdout, stderr } = folder.on(ranks, &format!("{arguments} --out out"));
        assert!(code == 2 && stdout.is_empty() && stderr.contains(message), "{code}: {stderr}");
        assert_eq!(stderr.matches("error: ").count(), 1, "{stderr}");
        assert_eq!(folder.bytes("out/modes-0.npy"), earlier);
    };
    assert_refused(3, "pod part-{rank}.npy", "part-3.npy: no rank would read this part");
    assert_refused(5, "pod part-{rank}.npy", "on rank 4: part-4.npy: this part is missing");
    for name in ["d0/u1.npy", "d0/u2.npy", "d1/u1.npy"] {
        folder.save(name, snapshots().subcols(0, 1));
    }
    assert_refused(2, "pod d{rank}", "d1/u1.npy: this part has 1 snapshots");
    let mut damaged = snapshots().get(PARTS[3].clone(), ..).to_owned();
    folder.save("part-3.npy", damaged.subcols(0, 11));
    assert_refused(4, "pod part-{rank}.npy", "part-3.npy: this part has 11 snapshots");
    damaged[(40, 5)] = f64::NAN;
    folder.save("part-3.npy", damaged.as_ref());
    for options in ["--method exact", "--method streaming", "--memory 1K"] {
        assert_refused(
            4,
            &format!("pod part-{{rank}}.npy {options}"),
            "entry [40, 5] is not a finite",
        );
    }
    folder.write("part-3.npy", &folder.bytes("part-3.npy")[..500]);
    assert_refused(4, "pod part-{rank}.npy", "the file is cut off");
    assert_refused(2, "pod y.npy --modes", "a value is required");
    assert_refused(2, "pod K.mtx --weight K.mtx", "couples the rows");
    assert_refused(2, "run affine.toml", "does not spread over ranks");
    assert_refused(2, "run --example toy --set training.impulses=[1,0]", "on rank 1: ");
}

#[test]
fn training_and_the_greedy_search_give_the_serial_results() {
    let folder = Folder::new();
    let (train, reduce) =
        ("run --example toy", "reduce --example heat-sink --tolerance 1e-2 --model m.rom");
    let (trained, reduced) = (folder.json(train), folder.json(reduce));
    let predicted = || folder.json("eval m.rom")["points"][0].clone();
    let serial = predicted();
    for ranks in 2..=4 {
        let found = folder.json_on(ranks, &format!("{train} --out out"));
        for key in ["objective", "gradient_norm"] {
            assert!(gap(&found["history"][0][key], &trained["history"][0][key]) < 1e-12);
        }
        assert!(gap(&found["test_error"]["optimized"], &trained["test_error"]["optimized"]) < 1e-6);
        assert!(folder.text("out/report.html").contains("impulse 0.95"));
        assert_eq!(folder.json_on(ranks, reduce)["basis_size"], reduced["basis_size"]);
        assert!(gap(&predicted()["error_bound"], &serial["error_bound"]) < 1e-8);
        // This bound is a millionth of the cost, and has the cost's round-off.
        assert!(gap(&predicted()["objective_bound"], &serial["objective_bound"]) < 1e-5);
    }
    assert_eq!(folder.on(2, &format!("{train} --max-iterations 5 --out part")).code, 1);
    let resumed = folder.json_on(3, &format!("{train} --resume --out part"));
    assert!(gap(&resumed["objective"], &trained["objective"]) < 1e-3);
}

#[test]
fn experiments_on_ranks_give_the_serial_fit_and_files() {
    let (folder, fit) = (Folder::new(), "run --example board --set time.steps=60 --out");
    let serial = folder.json(&format!("{fit} serial"));
    for ranks in 2..=3 {
        let found = folder.json_on(ranks, &format!("{fit} spread"));
        for key in ["parameters", "standard_errors"] {
            assert!(gap(&found[key]["h_solder"], &serial[key]["h_solder"]) < 1e-8);
        }
        assert!(
            (folder.matrix("spread/solution-2.npy") - folder.matrix("serial/solution-2.npy"))
                .norm_max()
                < 1e-6
        );
    }
}

/// A simulator's product: four times the Euclidean one, which it sums by its own call of MPI.
struct Summed;

impl InnerProduct for Summed {
    fn gram(&self, left: MatRef<f64>, right: MatRef<f64>) -> Result<Mat<f64>, linalg::Error> {
        let (own, mut sums) =
            (left.transpose() * right * 4.0, Mat::zeros(left.ncols(), right.ncols()));
        for (j, sums) in dense::columns_mut(&mut sums).enumerate() {
            SimpleCommunicator::world().all_reduce_into(
                own.col_as_slice(j),
                sums,
                SystemOperation::sum(),
            );
        }
        Ok(sums)
    }
}

fn jet_gradient(ranks: &Ranks) -> Mat<f64> {
    let sampling = Sampling::new(Arc::new(Jet::new([16, 12], 100.0).unwrap()), 4.0, 12);
    let experiments = [0.1, 0.5, 1.0].map(|amplitude| Experiment::default().impulse([amplitude]));
    let training = sampling.time_step(0.1).energy_norm().ranks(ranks).record(&experiments).unwrap();
    let start = training.pod(3).unwrap();
    let problem = ProjectionProblem::new(training, &start).unwrap();
    let slopes = problem.fit(problem.start().clone(), 12).unwrap().slopes(12).unwrap();
    dense::side_by_side(slopes.derivatives.iter().map(Mat::as_ref))
}

/// It starts itself under `mpirun`.
#[test]
fn a_simulator_hands_in_its_own_communicator_and_product() {
    if std::env::var_os("OMPI_COMM_WORLD_SIZE").is_none() {
        for ranks in 1..=4 {
            let command = mpirun(ranks, std::env::current_exe().unwrap());
            let Outcome { code, stdout, .. } =
                Folder::new().run_with(command, "a_simulator_hands_in");
            assert!(code == 0 && stdout.matches("1 passed").count() == ranks, "{stdout}");
        }
        return;
    }
    // A rank whose assertion fails must not wait for the others to end MPI.
    let universe = std::mem::ManuallyDrop::new(
        mpi::initialize_with_threading(mpi::Threading::Funneled).unwrap().0,
    );
    let (world, mut snapshots) = (universe.world(), snapshots());
    let parity = world.split_by_color(Color::with_value(world.rank() % 2)).unwrap();
    let (all, half, exact) =
        (Ranks::mpi(&world), Ranks::mpi(&parity), jet_gradient(&Ranks::serial()));
    for ranks in [&all, &half] {
        assert!((jet_gradient(ranks) - &exact).norm_l2() < 1e-12 * exact.norm_l2());
    }
    let methods = [Method::Exact, Method::Lanczos, Method::Randomized, Method::Streaming];
    let options = methods
        .map(|method| Pod::default().modes(3).method(method).inner_product(&Summed).ranks(&all));
    for options in &options {
        let found = options.compute(snapshots.get(all.share(300), ..)).unwrap();
        let pairs = found.spectrum().singular_values().iter().zip(VALUES);
        assert_eq!(pairs.filter(|(found, exact)| (*found / exact - 2.0).abs() < 1e-12).count(), 3);
    }
    snapshots[(299, 0)] = f64::INFINITY;
    for options in &options {
        let error = options.compute(snapshots.get(all.share(300), ..)).unwrap_err();
        assert!(error.to_string().contains("entry 299 of snapshot 0"), "{error}");
    }
    let elsewhere = std::thread::scope(|scope| scope.spawn(|| all.sum(&mut [1.0])).join().unwrap());
    assert_eq!(elsewhere.is_err(), all.size() > 1);
    drop((parity, std::mem::ManuallyDrop::into_inner(universe)));
}
