//! `romopt pod` on each kind of input, against singular values that are known by construction.

use romopt::io::{Matrix, npy, vtu};
use romopt::prelude::{CellKind, Mesh};

use crate::common::Folder;
use crate::common::snapshots::{assert_values, folder, snapshots};

#[test]
fn every_form_method_and_memory_gives_the_same_modes_and_coefficients() {
    let folder = folder();
    let read = |name: &str| {
        Matrix::read(folder.0.path().join("out").join(name)).unwrap().to_dense().unwrap()
    };
    let methods = ["exact", "snapshots", "lanczos", "randomized", "streaming"]
        .map(|name| format!("y.npy --method {name}"));
    let inputs = [
        "y.npy",
        "rows.npy",
        "y.csv",
        "steps",
        "y.npy --memory 1K",
        "rows.npy --memory 1K",
        "steps --memory 1K --center",
    ];
    for input in inputs.into_iter().chain(methods.iter().map(String::as_str)) {
        let result = folder.json(&format!("pod {input} --tolerance 1e-4 --out out"));
        assert_values(&result, &[1.0, 0.1, 0.01]);
        assert_eq!(result["in_memory"], !input.contains("1K") && !input.contains("streaming"));
        assert!(
            (read("modes.npy") * read("coefficients.npy") - snapshots()).norm_max() < 1e-12,
            "{input}"
        );
    }
    assert_eq!(folder.json("pod y.npy --snapshots-in rows")["unknowns"], 12);
    assert_values(&folder.json("pod y.npy --energy 0.999"), &[1.0, 0.1]);
    assert!(
        folder.run("pod y.npy --modes 5").stderr.contains("warning: the snapshots have rank 3")
    );
}

#[test]
fn weights_of_entries_and_of_snapshots_scale_the_values() {
    let folder = folder();
    npy::write_vector(folder.0.path().join("volumes.npy"), &[4.0; 300]).unwrap();
    folder.write("steps.csv", "9\n".repeat(12));
    for memory in ["1G", "1K"] {
        let command = format!(
            "pod y.npy --modes 2 --weight volumes.npy --snapshot-weights steps.csv --memory {memory}"
        );
        assert_values(&folder.json(&command), &[6.0, 0.6]);
    }
    let series = concat!(env!("CARGO_MANIFEST_DIR"), "/../../fixtures/arrays/series.npz");
    folder.write("series.npz", std::fs::read(series).unwrap());
    assert_values(&folder.json("pod series.npz --modes 2"), &[10.0, 9.0]);
}

#[test]
fn a_vtu_series_is_decomposed_in_the_mass_matrix_of_its_mesh() {
    let folder = Folder::new();
    let mesh = Mesh::rectangle([0.0; 2], [1.0; 2], [3, 5], CellKind::Triangle3).unwrap();
    for (step, [a, b]) in [[3.0, 0.0], [0.0, 1.0], [4.0, 0.0]].into_iter().enumerate() {
        let flow: Vec<f64> = mesh.points().iter().flat_map(|at| [a, b * at[0]]).collect();
        let fields = [("flow", &flow[..]), ("other", &[1.0; 24])];
        vtu::write(folder.0.path().join(format!("run/{step}.vtu")), &mesh, &fields).unwrap();
    }
    assert!(
        folder.run("pod run").stderr.contains("`flow`, `other`, `region`; choose one with --field")
    );
    // The two motions are orthogonal, with the integrals 3² + 4² and ∫x² = 1/3.
    assert_values(
        &folder.json("pod run --field flow --mesh run/0.vtu --out out"),
        &[5.0, 3_f64.powf(-0.5)],
    );
    assert!(folder.text("out/modes.vtu").contains(r#"Name="mode_2" NumberOfComponents="2""#));
    assert_eq!(folder.text("out/report.html").matches("<img").count(), 2);
}

#[test]
fn bad_snapshots_and_weights_are_refused() {
    let (folder, mut broken) = (folder(), snapshots());
    broken[(7, 3)] = f64::NAN;
    npy::write(folder.0.path().join("nan.npy"), broken.as_ref()).unwrap();
    folder.write("cut.npy", &folder.bytes("y.npy")[..1000]);
    folder.write("short.csv", "1\n2\n");
    folder.write("two.csv", "1,0\n0,1\n");
    let banner = "%%MatrixMarket matrix array real general\n2 2\n";
    folder.write("skew.mtx", format!("{banner}2\n1\n0\n2\n"));
    folder.write("indefinite.mtx", format!("{banner}1\n2\n2\n1\n"));
    let commands = [
        "nan.npy",
        "nan.npy --memory 1K",
        "cut.npy",
        "short.csv steps/u1.npy",
        "y.npy --weight K.mtx",
        "two.csv --weight skew.mtx",
        "two.csv --weight indefinite.mtx",
        "y.npy --mesh mesh.msh",
        "y.npy --snapshot-weights short.csv",
        "y.npy --memory 1K --method lanczos",
        "case.toml",
    ];
    let refusal = |arguments: &str| {
        let outcome = folder.run(&format!("pod {arguments}"));
        assert_eq!(outcome.code, 2, "{arguments}");
        format!("$ pod {arguments}\n{}\n", outcome.stderr.lines().last().unwrap())
    };
    insta::assert_snapshot!(commands.map(refusal).concat());
}

#[cfg(target_os = "linux")]
#[test]
fn a_pipe_is_read_from_its_first_byte() {
    let (folder, mut command) = (folder(), std::process::Command::new("sh"));
    let script = r#"cat y.csv | "$0" pod /dev/stdin "$@""#;
    command.args(["-c", script, env!("CARGO_BIN_EXE_romopt")]);
    let outcome = folder.run_with(command, "--modes 3 --json");
    assert_values(&serde_json::from_str(&outcome.stdout).unwrap(), &[1.0, 0.1, 0.01]);
}
