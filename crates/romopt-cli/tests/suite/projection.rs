//! Oblique projections, through the command.

use serde_json::Value;

use crate::common::{Folder, near};

/// The toy's, in closed form.
fn impulse_response(amplitude: f64, t: f64) -> f64 {
    let growth = (3.0 * amplitude * (1.0 - (-5.0 * t).exp())).exp();
    amplitude * (growth * ((-t).exp() + (-2.0 * t).exp()) + (-5.0 * t).exp())
}

#[test]
fn simulate_gives_the_true_trajectories_and_the_untrained_cost() {
    let folder = Folder::new();
    let result = folder.json("simulate --example toy --out out");
    assert!(near(&result["objective"], 0.426_119_27, 1e-5), "{result}");
    assert!(near(&result["outputs"]["test_error"], 0.2308, 1e-3), "{result}");
    let (all, truth) = (result["trajectories"].as_array().unwrap(), impulse_response(0.05, 1.5));
    assert_eq!((all.len(), &all[2]["set"], &all[2]["times"][3]), (12, &"test".into(), &1.5.into()));
    assert!(near(&all[2]["outputs"][3][0], truth, 1e-5), "{}", all[2]);
    let table = folder.text("out/test_1.csv");
    let row = table.lines().find_map(|line| line.strip_prefix("1.5,")).unwrap();
    assert!(near(&row.parse().unwrap(), truth, 1e-5), "{table}");

    folder.json("simulate --example toy --set test.impulses=[0.3] --out out");
    let stays = |name| folder.0.path().join("out").join(name).exists();
    assert_eq!(["test_1.csv", "test_2.csv", "test_10.npy"].map(stays), [true, false, false]);
}

#[test]
fn the_toy_is_trained_saved_and_simulated() {
    let folder = Folder::new();
    folder.json("new toy");
    let result = folder.json("run toy --out out");
    assert!(near(&result["objective"], 1.421_411_5e-3, 1e-3), "{result}");
    for (model, error) in [("optimized", 5.64e-4), ("pod", 0.326), ("balanced", 0.2308)] {
        assert!(near(&result["test_error"][model], error, 0.05), "{result}");
    }
    let conjugate = folder.json("run toy --method grassmann-cg --set training.time_step=0.025");
    assert!(near(&conjugate["objective"], 1.421_411_5e-3, 1e-2), "{conjugate}");
    assert!(folder.text("out/report.html").contains("impulse 0.95"));
    assert_eq!(folder.json("info out/model.rom")["order"], 2);
    assert_eq!(folder.json("info out/quadratic.npy")["columns"], 4);

    folder.write("x0.csv", "value\n0.7\n0.7\n0.7\n");
    for start in ["impulse=0.7", "initial_state=x0.csv"] {
        let run = folder
            .json(&format!("eval out/model.rom --set {start} --set horizon=2 --set samples=5"));
        let truth = [0.0, 0.5, 1.0, 1.5, 2.0].map(|t| impulse_response(0.7, t));
        let gap = |k: usize| (run["outputs"][k][0].as_f64().unwrap() - truth[k]).powi(2);
        let error = (0..5).map(gap).sum::<f64>() / truth.iter().map(|y| y * y).sum::<f64>();
        assert!(error < 2.0 * 5.64e-4, "{run}");
    }
    folder.write("u.csv", "t,u1\n0,0\n10,0.1\n");
    let [table, formula] = ["u.csv", "t/100"]
        .map(|input| folder.json(&format!("eval out/model.rom --set input={input}")));
    assert!(near(&table["outputs"][20][0], formula["outputs"][20][0].as_f64().unwrap(), 1e-9));
}

/// Under `u = 1`, the first state of `x' = -2 x + x u - x³` has a closed form. The second is idle.
#[test]
fn a_saved_model_keeps_cubic_and_bilinear_terms() {
    let folder = Folder::with_system();
    folder.write("A.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 -2\n2 2 -1\n");
    folder.write("B.mtx", "%%MatrixMarket matrix coordinate real general\n2 1 0\n");
    folder.write("x0.csv", "value\n2\n0\n");
    folder.write("K.tns", "1 1 1 1 -1\n");
    folder.write("N.tns", "1 1 1 1\n");
    folder.write(
        "reactor.toml",
        "problem = 'projection'\nmodel.order = 1\n\
         [system]\nlinear = 'A.mtx'\ninput = 'B.mtx'\ncubic = 'K.tns'\nbilinear = 'N.tns'\n\
         [training]\ntrajectories = [{ initial_state = 'x0.csv', input = 'sin(t)' }]\nhorizon = 1\nsamples = 11\n",
    );
    folder.json("run reactor.toml --out out");
    let run = folder.json("eval out/model.rom --set initial_state=x0.csv --set input=1");
    let exact = (1.25 * 2_f64.exp() - 1.0).powf(-0.5);
    assert!(near(&run["outputs"][10][0], exact, 1e-3), "{run}");
    assert_eq!(folder.run("export out/model.rom --to model.fmu").code, 2);
}

#[test]
fn a_flow_is_reduced_about_its_steady_state() {
    let folder = Folder::new();
    folder.json("new cavity-wall cavity");
    folder.write(
        "cavity/flow.toml",
        "problem = 'flow'\nmesh = 'mesh.msh'\nviscosity = 0.01\n\
         [boundaries]\nlid = { velocity = [1, 0] }\n'*' = 'wall'\n\
         [actuators]\nfan = { force = [0, 'exp(-30 * ((x - 0.7)^2 + (y - 0.6)^2))'] }\n",
    );
    folder.write(
        "case.toml",
        "problem = 'projection'\nsystem.flow = 'cavity/flow.toml'\n\
         [model]\norder = 3\ntolerance = 1e-3\n\
         [training]\nimpulses = [0.5, 2]\nhorizon = 2\nsamples = 11\ntime_step = 0.05\n\
         [test]\nimpulses = [1]\n",
    );
    let errors = &folder.json("run case.toml")["test_error"];
    let [optimized, pod] = ["optimized", "pod"].map(|model| errors[model].as_f64().unwrap());
    assert!(optimized < pod && optimized < 0.05 && errors["balanced"].is_number(), "{errors}");
}

#[test]
fn a_pulse_shorter_than_a_step_acts_as_an_impulse_of_its_area() {
    let folder = Folder::with_fixtures(&["saved/v1"]);
    folder.write("u.csv", "t,u1\n0,0\n1e-4,0\n2e-4,100\n3e-4,0\n10,0\n");
    let [pulse, impulse] = ["input=u.csv", "impulse=0.01"]
        .map(|start| folder.json(&format!("eval projection.rom --set {start}")));
    assert!(
        near(&pulse["outputs"][2][0], impulse["outputs"][2][0].as_f64().unwrap(), 0.1),
        "{pulse}"
    );
}

#[test]
fn the_default_training_keeps_the_accuracy_of_a_good_oblique_start() {
    let folder = Folder::with_fixtures(&["saved"]);
    folder.write("H.tns", "1 1 1 0\n");
    folder.write("C.mtx", "%%MatrixMarket matrix array real general\n1 3\n1\n0.01\n30\n");
    let error = |more: &str, model: &str| {
        let result: Value =
            folder.run(&format!("run projection.toml --json{more}")).stdout.parse().unwrap();
        result["training_error"][model].as_f64().unwrap()
    };
    let start = error("", "balanced");
    assert!(error("", "optimized") <= start, "{start}");
    assert!(error(" --set model.regularization=1e-3", "optimized") > 2.0 * start, "{start}");
}
