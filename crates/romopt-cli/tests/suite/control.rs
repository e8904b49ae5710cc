//! Flows and users' systems in time, through the command.

use serde_json::Value;

use crate::common::{Folder, near};

#[test]
fn a_stiff_system_is_steered_as_the_riccati_equation_says() {
    let folder = Folder::with_system();
    folder.write("target.csv", "\u{feff}Time (s);y1 [°C]\r\n0;0,0\r\n1,5;0,0\r\n;\r\n");
    let runs = ["trpod", "sqp", "sqp-plain", "lbfgs"]
        .map(|method| format!("run system.toml --method {method} --out out"));
    for result in runs.map(|command| folder.json(&command)) {
        assert!(near(&result["initial_objective"], 0.5, 1e-5), "{result}");
        assert!(near(&result["objective"], 0.5 * 1_f64.tanh(), 1e-4), "{result}");
        assert!(near(&result["control"][0][0], -0.995_f64.sinh() / 1_f64.cosh(), 1e-2));
    }
    assert!(folder.text("out/control.csv").starts_with("t,u1\n0.005,"));
    assert!(folder.text("out/report.html").contains("target"));

    let replay = folder.json("simulate system.toml --set control.start=out/control.csv");
    assert!(near(&replay["objective"], 0.5 * 1_f64.tanh(), 1e-4));
    assert!(near(&replay["outputs"]["y1"], 1.0 / 1_f64.cosh(), 1e-2));
}

#[test]
fn bounds_hold_in_each_basis_and_a_run_resumes() {
    let folder = Folder::with_system();
    for basis in ["steps", "{spline=5}"] {
        let command = format!(
            "run system.toml --method sqp --set control.min=-0.4 --set control.basis={basis}"
        );
        let whole = folder.json(&command);
        let values =
            whole["control"].as_array().unwrap().iter().map(|row| row[0].as_f64().unwrap());
        assert_eq!(values.reduce(f64::min), Some(-0.4));
        assert_eq!(folder.run(&format!("{command} --out out --max-iterations 0")).code, 1);
        assert_eq!(
            folder.json(&format!("{command} --out out --resume"))["control"],
            whole["control"]
        );
    }
}

#[test]
fn the_cylinder_has_its_published_forces() {
    let outputs = &Folder::new().json("simulate --example cylinder")["outputs"];
    assert!(near(&outputs["drag"], 5.579535, 2e-3) && near(&outputs["lift"], 0.010619, 2e-2));
    assert!(near(&outputs["pressure_difference"], 0.117520, 2e-3));
}

/// The first cost is an independent code's, and the last is Hinze's, whose scheme is another.
#[test]
fn hinzes_cavity_has_the_reference_costs() {
    let result = Folder::new()
        .json("run --example cavity-sqp --set time.steps=80 --method lbfgs --tolerance 0.01");
    assert!(near(&result["initial_objective"], 1.1776e-2, 1e-4), "{result}");
    assert!(near(&result["objective"], 1.479219e-3, 0.03), "{result}");
}

#[test]
fn a_force_field_is_found_saved_and_played() {
    let folder = Folder::new();
    folder.json("new cavity-sqp cavity");
    let case = "cavity --set time.end=0.05 --set time.steps=8 --set time.frames=4";
    let result = folder.json(&format!("run {case} --out out"));
    assert!(result["objective"].as_f64() < result["initial_objective"].as_f64());
    let replay = folder.json(&format!("simulate {case} --set control.start=../out/control.npy"));
    assert!(near(&replay["objective"], result["objective"].as_f64().unwrap(), 1e-10));

    let series = folder.text("out/flow.pvd");
    assert!(series.contains(r#"timestep="0.05" part="0" file="frames/flow-0004.vtu""#), "{series}");
    let frame = folder.text("out/frames/flow-0004.vtu");
    assert!(
        ["velocity", "pressure", "vorticity", "control"].iter().all(|name| frame.contains(name))
    );

    // A run that fails leaves all that as it was.
    assert_eq!(
        folder.run(&format!("simulate {case} --set force=['1/(t-0.025)',0] --out out")).code,
        2
    );
    assert_eq!(
        (folder.text("out/flow.pvd"), folder.text("out/frames/flow-0004.vtu")),
        (series, frame)
    );
}

#[test]
fn turning_the_cylinder_lowers_the_cost_of_its_wake() {
    let short = "--set time.spin_up=0.3 --set time.end=0.15 --set time.steps=75 --set control.basis.spline=1";
    let result = Folder::new().json(&format!("run --example cylinder-wake {short}"));
    assert!(result["objective"].as_f64() < result["initial_objective"].as_f64());
    assert_eq!(result["control_names"][0], "rotation");
}

#[test]
fn each_variant_of_trpod_comes_near_the_rods_reference_optimum() {
    let folder = Folder::new();
    let result = folder.json("run --example heat-control --method trpod --out out");
    assert!(near(&result["initial_objective"], 0.16656127, 1e-6), "{result}");
    assert!(near(&result["objective"], 0.01557337, 1e-5), "{result}");
    assert!(result["method"] == "trpod" && result["full_solves"].as_u64() <= Some(4));
    let step = &result["history"][1];
    assert!(
        near(&step["ratio"], 1.0, 0.01) && step["radius"].is_f64() && step["basis_size"].is_u64()
    );
    let report = folder.text("out/report.html");
    assert!(["radius", "ratio", "modes"].iter().all(|word| report.contains(word)));
    assert!(folder.text("out/heat.pvd").contains("frames/heat-0050.vtu"));

    for (method, code) in [("basic", 1), ("scaled", 0), ("hybrid", 0)] {
        let outcome =
            folder.run(&format!("run --example heat-control --method trpod-{method} --json"));
        let result: Value = serde_json::from_str(&outcome.stdout).unwrap();
        assert!(outcome.code == code && near(&result["objective"], 0.01557337, 1e-3), "{result}");
    }
}

#[test]
fn a_final_constraint_gives_the_solution_with_a_fixed_end() {
    // From 1 to 0 in the time 1, x = sinh(1 − t) / sinh(1).
    let (folder, limit) = (Folder::with_system(), "--set constraints.end={final='y1',max=0}");
    let result = folder.json(&format!("run system.toml {limit}"));
    assert!(near(&result["objective"], 0.5 / 1_f64.tanh(), 1e-3), "{result}");
    assert_eq!(result["constraints"]["end"]["met"], true);

    let outcome = folder.run(&format!("run system.toml {limit} --set control.min=-0.5"));
    assert!(outcome.code == 1 && outcome.stdout.contains("infeasible"), "{}", outcome.stdout);
}

#[test]
fn the_cavitys_wall_gets_the_published_reduction() {
    let outcome = Folder::new().run("run --example cavity-wall --max-iterations 2 --json");
    let result: Value = serde_json::from_str(&outcome.stdout).unwrap();
    assert!(near(&result["initial_objective"], 0.1776, 5e-3), "{result}");
    assert!(result["objective"].as_f64().unwrap() < 0.1776 / 1740.0, "{result}");
}

#[test]
fn the_sterilizers_meet_their_limits_when_replayed() {
    let folder = Folder::new();
    for (name, steps) in [("sterilizer", 24), ("sterilizer-liquid", 48)] {
        folder.json(&format!("new {name} {name}"));
        let flow = if steps == 48 { " --set flow.steps=120" } else { "" };
        let case =
            format!("{name} --set time.steps={steps} --set control.basis={{spline=6}}{flow}");
        let best = folder.json(&format!("run {case} --tolerance 1e-4 --out out"));
        let replay =
            folder.json(&format!("simulate {case} --set control.start=../out/control.csv"));
        assert!(near(&replay["objective"], best["objective"].as_f64().unwrap(), 1e-6));
        let lethality = &replay["constraints"]["lethality"];
        assert!(lethality["met"] == true && near(&lethality["value"], 6.0, 0.01), "{replay}");
        assert_eq!(replay["constraints"]["cooled"]["met"], true);
    }
}

#[test]
fn a_control_in_tiny_units_is_found_without_an_adjoint() {
    // x' = -x + x^2 + u blows up under a control of ordinary size in the second units.
    let folder = Folder::with_system();
    let banner = "%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1";
    folder.write("A.mtx", format!("{banner} -1\n"));
    folder.write("H.tns", "1 1 1 1\n");
    let cost = |unit: f64, method: &str| {
        folder.write("B.mtx", format!("{banner} {}\n", 1.0 / unit));
        let case = format!(
            "problem = 'control'\n[system]\nlinear = 'A.mtx'\nquadratic = 'H.tns'\ninput = 'B.mtx'\n\
             [time]\nend = 1\nsteps = 20\n[objective]\ntarget = 0.5\ncontrol_weight = {:e}",
            0.01 / (unit * unit)
        );
        folder.write("tiny.toml", case);
        let printed = folder.run(&format!("run tiny.toml --method {method} --json")).stdout;
        serde_json::from_str::<serde_json::Value>(&printed).unwrap()["objective"].as_f64().unwrap()
    };
    assert!((cost(1e-6, "trpod-basic") / cost(1.0, "sqp") - 1.0).abs() < 1e-3);
}

#[test]
fn burgers_example_follows_cole_and_hopf_and_is_calmed() {
    use std::f64::consts::PI;
    let (folder, viscosity) = (Folder::new(), 0.02);
    folder.json("new burgers");
    let free = folder.json("simulate burgers");
    for k in 1..=9 {
        let (x, mut sums) = (k as f64 / 10.0, [0.0; 2]);
        for y in (-2000..3000).map(|step| f64::from(step) / 1000.0) {
            let action = 0.5 * (x - y).powi(2) + (1.0 - (PI * y).cos()) / PI;
            let weight = (-0.5 * action / viscosity).exp();
            sums = [sums[0] + weight * (x - y), sums[1] + weight];
        }
        let reading = free["sensors"][k - 1].as_f64().unwrap();
        assert!((reading - sums[0] / sums[1]).abs() < 2e-3, "{reading} at {x}");
    }
    let [reduced, full] = ["trpod", "sqp"].map(|method| {
        folder.json(&format!("run burgers --method {method}"))["objective"].as_f64().unwrap()
    });
    assert!((reduced / full - 1.0).abs() < 1e-4, "{reduced} and {full}");
    assert!(full < 0.5 * free["objective"].as_f64().unwrap());
}

#[test]
fn an_offset_in_the_state_does_not_end_a_run_early() {
    let folder = Folder::with_system();
    let cost = |level: f64, method: &str| {
        folder.write("x0.csv", format!("value\n{level}\n{level}\n"));
        folder.write("target.csv", format!("t,y1\n0,{level}\n1,{}\n", level + 1e-3));
        let command =
            format!("run system.toml --method {method} --set objective.control_weight=1e-5");
        folder.json(&command)["objective"].as_f64().unwrap()
    };
    // A control that follows the ramp exactly costs 5e-12.
    for (level, method) in [(0.0, "sqp"), (293.15, "sqp"), (293.15, "trpod")] {
        let found = cost(level, method);
        assert!((found / 5e-12 - 1.0).abs() < 0.01, "{method} at {level}: {found}");
    }
}

#[test]
fn results_of_another_command_that_stay_in_the_folder_are_named() {
    let folder = Folder::with_system();
    assert!(!folder.run("run system.toml --out out").stderr.contains("earlier"));
    assert!(!folder.run("run system.toml --out out").stderr.contains("earlier"));
    let warning = folder.run("simulate system.toml --out out").stderr;
    assert!(warning.contains("still holds report.html of an earlier command"), "{warning}");
}
