//! The jobs as a program calls them. The command's tests cover their files and messages.

use std::ops::ControlFlow;
use std::path::Path;

use romopt::io::container::{self, Format};
use romopt::linalg::faer::Mat;
use romopt::linalg::sparse_from_triplets;
use romopt::optim::{Report, Status};
use romopt::rom::{CertifiedModel, PetrovGalerkin};
use romopt_case::in_time::Recording;
use romopt_case::{Info, Input, Run, RunOptions, Runner, Source, Unknowns};
use serde_json::json;

fn diagonal(values: &[f64]) -> Input {
    let entries = values.iter().enumerate().map(|(i, &value)| (i, i, value));
    Input::sparse(sparse_from_triplets(values.len(), values.len(), entries).unwrap())
}

/// `x' = −x + u` from 1, in ten steps of backward Euler.
fn decay(first: f64) -> Source {
    let keys = json!({
        "problem": "control",
        "system": { "linear": "A", "input": "B", "initial": "x0" },
        "time": { "end": 1, "steps": 10, "scheme": "backward-euler" },
        "objective": { "control_weight": 1 },
    });
    let source = Source::values(&keys).with("A", diagonal(&[-1.0])).with("B", diagonal(&[1.0]));
    source.with("x0", Input::vector(&[first]))
}

fn run(
    runner: &Runner,
    source: &Source,
    method: &str,
    resume: bool,
) -> Result<Run, romopt_case::Error> {
    let mut options = RunOptions::default();
    (options.method, options.resume) = (Some(method.into()), resume);
    Ok(runner.run(&runner.load(source)?, &options)?.result)
}

#[test]
fn matrices_in_memory_give_the_closed_form_and_faults_name_them() {
    let runner = Runner::default();
    let simulation = runner.simulate(&runner.load(&decay(1.0)).unwrap()).unwrap().result;
    let state = &simulation.details.get::<Recording>().unwrap().state;
    assert!((state[0] - 1.1_f64.powi(-10)).abs() < 1e-14);
    let fault = runner.load(&decay(f64::NAN)).unwrap_err().to_string();
    assert!(fault.starts_with("x0: entry (0, 0) is not a finite"), "{fault}");
}

#[test]
fn snapshots_and_systems_may_be_in_memory() {
    let (runner, a) = (Runner::default(), diagonal(&[4.0, 2.0]));
    let solved = runner.solve(&a, &Input::vector(&[1.0, 1.0]), &Default::default()).unwrap();
    assert!(
        matches!(solved.result.x, Unknowns::Real(x) if (x[(0, 0)] - 0.25).hypot(x[(1, 0)] - 0.5) < 1e-15)
    );
    assert!(
        matches!(runner.info(&a).unwrap().result, Info::Matrix(matrix) if matrix.nonzeros == 2)
    );
    let columns = [[3.0, 0.0, 0.0], [0.0, 4.0, 0.0]];
    let whole = vec![Input::dense(Mat::from_fn(3, 2, |i, j| columns[j][i]))];
    for snapshots in [whole, columns.iter().map(|column| Input::vector(column)).collect()] {
        let basis = runner.pod(&snapshots, &Default::default()).unwrap().result;
        assert!((basis.spectrum.singular_values()[0] - 4.0).abs() < 1e-12);
        assert!((basis.modes.unwrap()[(1, 0)].abs() - 1.0).abs() < 1e-12);
    }
}

#[test]
fn the_counts_are_those_of_the_method_also_beside_other_runs() {
    let runner = Runner::default();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // One matrix serves all steps. The last simulation records the result.
            let run = run(&runner, &decay(1.0), "lbfgs", false).unwrap();
            let sweeps = run.report.solves.full + run.report.solves.adjoint + 1;
            assert_eq!([run.factorizations, run.right_hand_sides], [1, 10 * sweeps]);
        });
        let run = run(&runner, &Source::example("fin"), "gauss-newton", false).unwrap();
        let solves = run.report.solves;
        assert_eq!(
            [run.factorizations, run.right_hand_sides],
            [solves.full, solves.full + solves.tangent]
        );
    });
}

#[test]
fn a_run_that_its_observer_stops_resumes_unless_its_values_have_changed() {
    let folder = tempfile::tempdir().unwrap();
    let runner = Runner::default().out(folder.path());
    let stop = |report: &Report| {
        if report.iterations == 1 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let stopped = run(&runner.clone().observer(stop), &decay(1.0), "lbfgs", false).unwrap();
    assert_eq!((stopped.report.status, stopped.report.iterations), (Status::Interrupted, 1));
    assert!(run(&runner, &decay(2.0), "lbfgs", true).unwrap_err().to_string().contains("changed"));
    let [resumed, whole] =
        [true, false].map(|resume| run(&runner, &decay(1.0), "lbfgs", resume).unwrap());
    assert_eq!(resumed.report.solution, whole.report.solution);
    assert_eq!([resumed.factorizations, resumed.right_hand_sides], [2, whole.right_hand_sides]);
}

#[test]
fn a_result_holds_the_warnings_of_loading_and_of_its_run() {
    let readings = Input::table(&[
        ("x", &[0.0; 3]),
        ("y", &[1.0, 2.0, 2.0]),
        ("value", &[f64::NAN, 0.1, 0.3]),
        ("sigma", &[1e-3; 3]),
    ]);
    let runner = Runner::default();
    let case = runner.load(&Source::example("fin").with("sensors.csv", readings)).unwrap();
    let warnings = runner.run(&case, &RunOptions::default()).unwrap().warnings;
    assert!(warnings[0].starts_with("sensors.csv, line 2: this sensor has no reading"));
    assert!(
        warnings.iter().any(|own| own.starts_with("the readings miss the fit")),
        "{warnings:?}"
    );
    assert_eq!(runner.simulate(&case).unwrap().warnings, warnings[..1]);
}

#[test]
fn released_models_are_saved_again_to_the_byte() {
    fn assert_same<T: serde::Serialize + serde::de::DeserializeOwned>(
        name: &str,
        kind: &'static str,
    ) {
        let old = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fixtures/saved/v1").join(name);
        let (format, new) = (Format::new(kind, 1), tempfile::NamedTempFile::new().unwrap());
        container::save(&new, format, &container::load::<T>(&old, format).unwrap()).unwrap();
        assert!(std::fs::read(old).unwrap() == std::fs::read(&new).unwrap());
    }
    assert_same::<CertifiedModel>("fit.rom", CertifiedModel::KIND);
    assert_same::<PetrovGalerkin>("projection.rom", PetrovGalerkin::KIND);
}

#[test]
fn named_fields_may_be_added_and_reordered() {
    #[derive(serde::Deserialize, PartialEq, Debug)]
    struct Later {
        #[serde(default)]
        added: u8,
        second: f64,
        first: String,
    }
    let (format, file) = (Format::named("state", 2), tempfile::NamedTempFile::new().unwrap());
    container::save(&file, format, &json!({ "first": "a", "second": 0.1 })).unwrap();
    let later = Later { added: 0, second: 0.1, first: "a".into() };
    assert_eq!(container::load::<Later>(&file, format).unwrap(), later);
}
