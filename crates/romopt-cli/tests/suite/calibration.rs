//! Fits to logs, and the warnings that tell how far to trust a simulation or a fit.

use std::fmt::Write;

use romopt::fem::{CellKind, MeshBuilder};
use romopt::io::gmsh;
use serde_json::Value;

use crate::common::Folder;

/// A lump that cools as `20 + (first − 20) exp(−h t / c)`.
const LUMP: &str = r#"problem = "transient-heat"
[grid]
cells = [2]
[parameters]
h = { start = 3, min = 0.1, max = 10 }
first = { start = 50, min = 0, max = 200 }
c = 1
[regions]
"*" = { conductivity = 2e4, capacity = "c" }
[boundaries]
left = { transfer = "h", ambient = 20 }
[time]
end = 2
steps = 100
initial = "first"
[objective]
sensors = "sensors.csv"
readings = "log.csv"
"#;

/// With the log of that lump at `h = 1` and `first = 100`, plus what `error` makes of each row's number and noise.
fn lump(error: impl Fn(usize, f64) -> f64) -> Folder {
    let (folder, mut random) = (Folder::with_system(), fastrand::Rng::with_seed(1));
    let mut log = "t,<b>=1\n".to_owned();
    for row in 0..200 {
        let (time, noise) =
            (0.0099 * row as f64, 0.1 * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0));
        writeln!(log, "{time},{}", 20.0 + 80.0 * (-time).exp() + error(row, noise)).unwrap();
    }
    folder.write("lump.toml", LUMP);
    folder.write("sensors.csv", "name,x,sigma\n<b>=1,0.3,0.1\n");
    folder.write("log.csv", log);
    folder
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

fn warns(result: &Value, words: &str) -> bool {
    result["warnings"]
        .as_array()
        .unwrap()
        .iter()
        .any(|warning| warning.as_str().unwrap().contains(words))
}

fn assert_found(result: &Value, truth: &[(&str, f64)]) {
    for (name, value) in truth {
        let miss = (number(&result["parameters"][name]) - value)
            / number(&result["standard_errors"][name]);
        assert!(miss.abs() < 3.0, "{name} is off by {miss} standard errors");
    }
}

#[test]
fn the_examples_find_the_values_that_made_their_logs() {
    let folder = Folder::new();
    let quench = folder.json("run --example quench");
    assert_found(
        &quench,
        &[("emissivity", 0.7), ("h_side", 30.0), ("h_jet", 500.0), ("k_factor", 1.1)],
    );
    let board = folder
        .json("run --example board --set k_plane=15 --set h_air=20 --set time.steps=75 --out out");
    assert_found(
        &board,
        &[
            ("k_plane", 20.0),
            ("k_through", 0.4),
            ("c_board", 2e6),
            ("h_solder", 1200.0),
            ("h_air", 25.0),
        ],
    );
    for result in [&quench, &board] {
        assert!(
            result["warnings"].as_array().unwrap().is_empty()
                && number(&result["heat_balance"]["imbalance"]) < 1e-8,
            "{result}"
        );
    }
    // 3 W and 2.5 W, times the integral of the table.
    assert!((number(&board["heat_balance"]["sources"]) / (5.5 * 198.4) - 1.0).abs() < 1e-9);
    assert!(
        folder.text("out/outputs-2.csv").starts_with("t,junction,junction_low,junction_high\n")
    );
}

#[test]
fn a_fit_tells_of_its_noise_and_resumes() {
    let folder = lump(|_, noise| noise);
    let result = folder.json("run lump.toml --out out");
    assert_found(&result, &[("h", 1.0), ("first", 100.0)]);
    assert!(
        result["warnings"].as_array().unwrap().is_empty() && result["degrees_of_freedom"] == 198,
        "{result}"
    );
    assert!((number(&result["residuals"]["<b>=1"]["rms"]) - 0.1).abs() < 0.02);
    assert!((number(&result["chi_square"]) - 2.0 * number(&result["objective"])).abs() < 1e-9);
    assert!(
        folder.text("out/report.html").contains("&lt;b&gt;=1")
            && !folder.text("out/report.html").contains("<b>=1")
    );

    assert_eq!(folder.run("run lump.toml --out part --max-iterations 2").code, 1);
    let resumed = folder.json("run lump.toml --out part --resume");
    assert!(
        ["parameters", "full_solves", "correlations"].iter().all(|key| resumed[key] == result[key])
    );
    let by_adjoints = folder.json("run lump.toml --method lbfgs");
    assert!((number(&by_adjoints["objective"]) / number(&result["objective"]) - 1.0).abs() < 1e-6);
}

#[test]
fn the_check_foretells_the_fit_with_half_the_step() {
    let (folder, coarse) =
        (lump(|_, noise| noise), "run lump.toml --set time.scheme=backward-euler --set time.steps");
    let [checked, finer] =
        ["50 --check", "100"].map(|steps| folder.json(&format!("{coarse}={steps}")));
    let moved = number(&finer["parameters"]["h"]) - number(&checked["parameters"]["h"]);
    assert!(
        (number(&checked["checks"]["half_step"]["h"]) / moved - 1.0).abs() < 0.05
            && warns(&checked, "raise `time.steps`")
    );
    assert!(number(&checked["checks"]["refined_mesh"]["h"]).abs() < 1e-5);
}

#[test]
fn spikes_drifts_and_twin_parameters_are_each_named() {
    let folder = lump(|row, noise| noise + if row == 20 { 30.0 } else { 0.0 });
    let robust = folder.json("run lump.toml --set objective.loss=huber");
    assert_found(&robust, &[("h", 1.0), ("first", 100.0)]);
    assert!(
        robust["outliers"].as_array().unwrap().len() == 1
            && (number(&robust["outliers"][0]["t"]) - 0.198).abs() < 1e-9
    );
    assert!(warns(&folder.json("run lump.toml"), "huber"));

    let drifting = lump(|row, noise| 0.3 * noise + 0.13 * (0.1 * row as f64).sin());
    assert!(warns(&drifting.json("run lump.toml"), "correlated in time"));

    let twins = lump(|_, _| 0.0).json("run lump.toml --set parameters.c={start=2,min=0.1,max=10} --set regions.*.conductivity=2e4*c");
    let ratio = number(&twins["parameters"]["c"]) / number(&twins["parameters"]["h"]);
    assert!(
        (number(&twins["free_combinations"][0]["c"]) / ratio - 1.0).abs() < 1e-2
            && number(&twins["iterations"]) < 20.0,
        "{twins}"
    );
    assert!(warns(&twins, "`h` by 1 and of `c` by"));
}

#[test]
fn a_system_of_matrices_is_fitted_and_so_is_its_input() {
    // y = gain (1 − exp(−rate t)) / rate, at a gain of 3 and a rate of 2.
    let (folder, banner) = (Folder::new(), "%%MatrixMarket matrix array real general\n");
    let log = (1..40)
        .map(|k| 0.05 * f64::from(k))
        .map(|time| format!("{time},{}\n", 1.5 * (1.0 - (-2.0 * time).exp())));
    folder.write("log.csv", "t,y1\n".to_owned() + &log.collect::<String>());
    folder.write("one.mtx", format!("{banner}1 1\n1\n"));
    let system = "problem = 'control'\ntime = { end = 2, steps = 200 }\nobjective = { readings = 'log.csv', sigma = 1e-3 }\n\
        [system]\nlinear = [{ matrix = 'one.mtx', coefficient = '-rate' }]\ninput = 'one.mtx'\n\
        output = [{ matrix = 'one.mtx', coefficient = 'gain' }]\n[parameters]\n";
    folder.write(
        "fit.toml",
        format!("{system}rate = {{ start = 1 }}\ngain = {{ start = 1 }}\n[control]\nstart = 1"),
    );
    assert_found(&folder.json("run fit.toml"), &[("rate", 2.0), ("gain", 3.0)]);
    folder.write("input.toml", format!("{system}rate = 2\ngain = 3"));
    let found = folder.json("run input.toml");
    assert!(
        found["control"].as_array().unwrap().iter().all(|row| (number(&row[0]) - 1.0).abs() < 1e-3),
        "{found}"
    );
}

#[test]
fn a_wave_is_fitted_although_its_reduced_model_is_unstable() {
    // A string of 400 masses, with the displacements before the velocities.
    let (folder, size) = (Folder::new(), 400);
    let write = |name: &str, shape: [usize; 2], entries: Vec<(usize, usize, f64)>| {
        let mut text = format!(
            "%%MatrixMarket matrix coordinate real general\n{} {} {}\n",
            shape[0],
            shape[1],
            entries.len()
        );
        entries.iter().for_each(|(i, j, value)| writeln!(text, "{i} {j} {value}").unwrap());
        folder.write(name, text);
    };
    let springs = (1..=size)
        .flat_map(|i| [(size + i, i - 1, 1.6e5), (size + i, i, -3.2e5), (size + i, i + 1, 1.6e5)]);
    write("K.mtx", [2 * size; 2], springs.filter(|own| (1..=size).contains(&own.1)).collect());
    write("A.mtx", [2 * size; 2], (1..=size).map(|i| (i, size + i, 1.0)).collect());
    write("D.mtx", [2 * size; 2], (1..=size).map(|i| (size + i, size + i, -1.0)).collect());
    write("B.mtx", [2 * size, 1], vec![(size + 90, 1, 400.0)]);
    write("C.mtx", [1, 2 * size], vec![(1, 270, 1.0)]);
    let case = "problem = 'control'\ntime = { end = 3, steps = 300 }\ncontrol = { start = 1 }\n\
        [parameters]\ns = { start = 1, min = 0.2, max = 5 }\nd = { start = 0.5, min = 0.01, max = 10 }\n\
        [system]\ninput = 'B.mtx'\noutput = 'C.mtx'\n\
        linear = [{ matrix = 'A.mtx' }, { matrix = 'K.mtx', coefficient = 's' }, { matrix = 'D.mtx', coefficient = 'd' }]\n\
        [objective]\nreadings = 'log.csv'\nsigma = 1e-4\n";
    folder.write("wave.toml", case);
    folder.write("log.csv", "t,y1\n1,0\n2,0\n");
    folder.json("simulate wave.toml --out truth");
    folder.write("log.csv", folder.bytes("truth/predicted.csv"));
    let [ours, full] = ["rb-trust-region", "gauss-newton"].map(|method| {
        folder.json(&format!("run wave.toml --set s=1.02 --set d=0.7 --method {method}"))
    });
    assert_found(&ours, &[("s", 1.0), ("d", 0.5)]);
    assert!(
        (number(&ours["standard_errors"]["d"]) / number(&full["standard_errors"]["d"]) - 1.0).abs()
            < 0.02
    );
}

#[test]
fn a_buried_sensor_gives_the_flux_with_the_smoothing_chosen() {
    let (folder, mut random) = (Folder::new(), fastrand::Rng::with_seed(1));
    let slab = "problem = 'transient-heat'\ngrid = { cells = [20] }\ntime = { end = 2, steps = 100, initial = 0 }\n\
        regions.'*' = { conductivity = 1, capacity = 1 }\noutputs.deep = { point = [0.2] }\n";
    folder.write("true.toml", format!("{slab}boundaries.left.flux = 'sin(pi * t / 2)^2'"));
    folder.json("simulate true.toml --out true");
    let noisy = |line: &str| {
        line.split_once(',').map(|(time, value)| {
            format!("{time},{}\n", value.parse::<f64>().unwrap() + 0.007 * (random.f64() - 0.5))
        })
    };
    folder.write(
        "log.csv",
        "t,deep\n".to_owned()
            + &folder
                .text("true/outputs.csv")
                .lines()
                .skip(1)
                .filter_map(noisy)
                .collect::<String>(),
    );
    folder.write("sensors.csv", "name,x,sigma\ndeep,0.2,0.002\n");
    let objective =
        "objective = { sensors = 'sensors.csv', readings = 'log.csv', smoothing = 'auto' }";
    folder.write(
        "hidden.toml",
        format!("{slab}boundaries.left.flux = 'q'\nactuators.q = {{}}\n{objective}"),
    );
    let result = folder.json("run hidden.toml --out out");
    let flux = result["control"].as_array().unwrap().iter().zip(0..);
    let misses = flux.map(|(row, k)| {
        number(&row[0]) - (0.01 * std::f64::consts::PI * (f64::from(k) + 0.5)).sin().powi(2)
    });
    assert!(
        (misses.map(|miss| miss * miss).sum::<f64>() / 37.5).sqrt() < 0.04
            && number(&result["smoothing"]) > 0.0,
        "{result}"
    );
}

/// With `parts.msh`: two unit squares that touch and share no node, and a third that stands apart.
fn parts() -> Folder {
    let (folder, mut builder) = (lump(|_, noise| noise), MeshBuilder::default());
    for left in [0.0, 1.0, 3.0] {
        let nodes = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]
            .map(|[x, y]| builder.node([left + x, y, 0.0]));
        builder.element(CellKind::Triangle3, &nodes[..3], &[]).unwrap();
        builder.element(CellKind::Triangle3, &[nodes[0], nodes[2], nodes[3]], &[]).unwrap();
        builder.element(CellKind::Line2, &[nodes[0], nodes[2]], &[7]).unwrap();
    }
    let mesh = builder
        .build()
        .unwrap()
        .with_region("a", |at| at[0] < 1.0)
        .with_region("b", |at| (1.0..2.0).contains(&at[0]));
    gmsh::write(folder.0.path().join("parts.msh"), &mesh.with_region("c", |at| at[0] > 3.0))
        .unwrap();
    folder.write("parts.toml", "problem = 'steady-heat'\nmesh = 'parts.msh'\nregions.'*' = { conductivity = 1, source = 1 }\nboundaries.'*' = { transfer = 1, ambient = 0 }");
    folder
}

#[test]
fn a_simulation_that_misleads_says_so() {
    let folder = parts();
    folder.write("rod.toml", "problem = 'transient-heat'\ngrid = { cells = [10] }\ntime = { end = 1, steps = 20, initial = 0 }\nregions.'*' = { conductivity = 1, capacity = 1 }");
    for (arguments, words) in [
        (
            "rod.toml --set tables.q=[[0.32,0],[0.33,9],[0.34,0]] --set boundaries.left.temperature=q(t)",
            "too fast for the time steps",
        ),
        (
            "rod.toml --set tables.q=[[0,0],[0,9]] --set parameters.d={start=0.1} --set boundaries.left.temperature=q(t-d)",
            "`d` moves a jump",
        ),
        (
            "rod.toml --set temperature_unit=kelvin --set boundaries.left.flux=-1",
            "no physical state",
        ),
        ("parts.toml", "between = [\"a\", \"b\"]"),
        ("parts.toml --set boundaries.7={transfer=1,ambient=0}", "lies inside the body"),
        (
            "rod.toml --set boundaries.left.flux=exp(-((t-0.33)/0.004)^2)",
            "too fast for the time steps",
        ),
        ("rod.toml --set regions.*.source=exp(-((x-0.55)/0.01)^2)", "too fast for the mesh"),
        ("rod.toml --set boundaries.left.temperature=50 --set time.end=0.004", "beyond the 0"),
        (
            "rod.toml --set tables.q=[[0,1],[0.5,2]] --set boundaries.left.flux=q(t)",
            "is read at 1, but ends at 0.5",
        ),
    ] {
        assert!(warns(&folder.json(&format!("simulate {arguments}")), words), "{arguments}");
    }
    for arguments in [
        "parts.toml --set contacts.joint.between=['a','b']",
        "parts.toml --set contacts.7.conductance=1 --set contacts.joint.between=['a','b']",
        "rod.toml --set regions.*.source=sin(pi*x)*cos(t)",
    ] {
        assert_eq!(
            folder.json(&format!("simulate {arguments}"))["warnings"],
            Value::Array(Vec::new()),
            "{arguments}"
        );
    }
    let peak = "simulate rod.toml --set time.steps=100 --set regions.*.source=100*pi*cos(pi*t)-100";
    assert!(
        folder.run(peak).stdout.contains("55.10")
            && (number(&folder.json(peak)["extremes"]["max"]) - 55.11).abs() < 0.01
    );
}

#[test]
fn standard_errors_without_sigmas_are_those_of_the_least_misfit() {
    // (K + m I) u = (0, 1) at m = 2, and readings that are off by 1e-9 across the curve of u.
    let folder = Folder::new();
    folder.write("data.csv", format!("value\n{}\n{}\n", 1.0 / 11.0 + 17e-9, 4.0 / 11.0 - 7e-9));
    for method in ["gauss-newton", "projected-newton"] {
        let error = number(
            &folder.json(&format!("run affine.toml --method {method}"))["standard_errors"]["m"],
        );
        assert!((error / 121e-9 - 1.0).abs() < 0.02, "{method}: {error:e}");
    }
}

#[test]
fn faults_in_a_thermal_test() {
    let folder = parts();
    folder.write("strangers.csv", "t,a\n0,1\n");
    folder.write("backward.csv", "t,<b>=1\n1,1\n0,1\n");
    folder.write("falling.csv", "T,k\n0,1\n100,2\n50,3\n");
    let lump = [
        "objective.readings=strangers.csv",
        "objective.readings=backward.csv",
        "objective.start_time=100",
        "tables.k=falling.csv",
        "regions.*.conductivity=T-40",
        "regions.*.conductivity=[[1,2],[2,1]]",
        "regions.*.capacity=1+t",
        "boundaries.left.emissivity=0.5",
        "experiment=[{set={h=1}}]",
        "actuators.q={}",
        "time.scheme=runge-kutta",
    ];
    let parts = [
        "contacts.joint.between=['a','c']",
        "contacts.joint.conductance=1",
        "regions.*.source=100*exp(T)",
    ];
    let commands = lump.iter().map(|setting| format!("run lump.toml --set {setting}"));
    let commands: Vec<String> = commands
        .chain(parts.iter().map(|setting| format!("simulate parts.toml --set {setting}")))
        .collect();
    insta::assert_snapshot!(crate::refusals::refusals(
        &folder,
        &commands.iter().map(String::as_str).collect::<Vec<_>>()
    ));
}
