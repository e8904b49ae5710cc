//! Steady controls, wind farms, grids and the choice of a solver.

use serde_json::Value;

use crate::common::Folder;

fn number(result: &Value, key: &str) -> f64 {
    result.pointer(key).and_then(Value::as_f64).unwrap()
}

/// The best control of a sine is a sine.
const SINE: &str = r#"problem = "steady-control"
grid = { cells = [12, 12, 12] }
regions."*".conductivity = 1
boundaries."*".temperature = 0
objective = { target = "sin(pi*x) * sin(pi*y) * sin(pi*z)", control_weight = 1e-3 }
"#;

#[test]
fn a_steady_control_in_3d_has_the_cost_of_its_closed_form() {
    let folder = Folder::new();
    folder.write("sine.toml", SINE);
    let dear = 1e-3 * (3.0 * std::f64::consts::PI.powi(2)).powi(2);
    let result = folder.json("run sine.toml --set solver=msss --out out");
    let share = number(&result, "/objective") / number(&result, "/initial_objective");
    assert!(
        (share / (dear / (1.0 + dear)) - 1.0).abs() < 0.01 && result["iterations"] == 1,
        "{result}"
    );
    assert_eq!(folder.json("info out/control.npy")["rows"], 13 * 13 * 13);
    assert_eq!(folder.json("simulate sine.toml")["objective"], result["initial_objective"]);
}

#[test]
fn a_bounded_control_resumes_to_the_same_result() {
    let (folder, case) = (Folder::new(), "run --example steady-control --set grid.cells=[24,24]");
    let whole = folder.json(case);
    assert!(
        whole["outputs"]["max_control"] == 4.0 && number(&whole, "/outputs/nodes_on_bound") > 0.0
    );
    assert_eq!(folder.run(&format!("{case} --out out --max-iterations 1")).code, 1);
    let resumed = folder.json(&format!("{case} --out out --resume"));
    assert!((number(&resumed, "/objective") / number(&whole, "/objective") - 1.0).abs() < 1e-12);
    assert!(folder.text("out/report.html").contains("The control."));
}

const FARM: &str = r#"problem = "wind-farm"
turbines = "layout.csv"
diameter = 100
viscosity = 25
grid = { low = [-500, -500], high = [1000, 500], cells = [45, 30] }
wind = { speed = 8, direction = 270 }
"#;

#[test]
fn a_farm_gains_power_by_easing_its_first_turbine() {
    let folder = Folder::new();
    folder.write("farm.toml", FARM);
    folder.write("layout.csv", "name,x,y\n<b>front</b>,0,0\nback,400,0\n");
    let result = folder.json("run farm.toml --set CT2=0.5 --out out");
    assert!(
        result["method"] == "projected-newton" && number(&result, "/parameters/CT1") < 0.9,
        "{result}"
    );
    let total = |key| {
        number(&result, &format!("/turbines/0/{key}"))
            + number(&result, &format!("/turbines/1/{key}"))
    };
    assert!((total("power") / number(&result, "/objective") + 1.0).abs() < 1e-12);
    assert!((total("initial_power") / number(&result, "/initial_objective") + 1.0).abs() < 1e-9);
    let page = folder.text("out/report.html");
    assert!(page.contains("&lt;b&gt;front") && page.matches("<img").count() == 3);
    assert!(
        number(&folder.json("simulate farm.toml"), "/objective") > number(&result, "/objective")
    );
}

#[test]
fn bad_settings_are_refused_at_their_place() {
    let folder = Folder::new();
    folder.write("farm.toml", FARM);
    folder.write("sine.toml", SINE);
    folder.write("layout.csv", "x,y\n0,0\n300,0\n");
    folder.write("crowded.csv", "x,y\n0,0\n60,60\n");
    let refusals = [
        (
            "farm.toml --set turbines=crowded.csv",
            "line 3: the turbine at (60, 60) overlaps the one at (0, 0)",
        ),
        ("farm.toml --set diameter=20", "line 2: the turbine at (0, 0) is smaller than a cell"),
        ("farm.toml --set grid.high=[250,500]", "lies outside the domain"),
        ("farm.toml --set CT3=1", "the layout has CT1 to CT2"),
        ("farm.toml --set CT1=2", "outside its range"),
        ("farm.toml --method sqp", "projected-newton or lbfgs"),
        (
            "sine.toml --set objective.control_weight=0",
            "control_weight (after --set): must be positive",
        ),
        ("sine.toml --set control.min=x --set control.max=0.5", "above `max`"),
        ("sine.toml --set boundaries={}", "insulated all round"),
        ("sine.toml --set solver=mss", "msss"),
        ("sine.toml --set grid.cells=[0,4]", "give the cells along each axis"),
    ];
    for (arguments, cause) in refusals {
        let outcome = folder.run(&format!("run {arguments}"));
        assert!(
            outcome.code == 2 && outcome.stderr.contains(cause),
            "{arguments}: {}",
            outcome.stderr
        );
    }
}

const CHANNEL: &str = r#"problem = "flow"
grid = { cells = [40, 20], high = [2, 1] }
elements = "equal-order"
solver = "msss"
viscosity = 0.1
boundaries = { left = { velocity = ["4 * y * (1 - y)", 0] }, right = "outflow", "*" = "wall" }
outputs.middle = { pressure = [1, 0.5] }
"#;

#[test]
fn flows_and_heat_take_the_msss_solver() {
    let folder = Folder::new();
    folder.write("channel.toml", CHANNEL);
    // Poiseuille's pressure falls by 8 ν over a unit length.
    assert!((number(&folder.json("simulate channel.toml"), "/outputs/middle") - 0.8).abs() < 0.01);
    for case in [
        "--example fin",
        "--example heat-control",
        "--example cavity-wall --set time.steps=10 --set time.end=0.2",
    ] {
        let [direct, msss] = ["direct", "msss"].map(|name| {
            number(&folder.json(&format!("simulate {case} --set solver={name}")), "/objective")
        });
        assert!((msss / direct - 1.0).abs() < 1e-7, "{case}: {msss} against {direct}");
    }
}

#[test]
fn a_bound_at_zero_beside_a_fixed_wall_does_not_keep_the_sets_from_settling() {
    let folder = Folder::new();
    folder.write(
        "chip.toml",
        "problem = 'steady-control'\ngrid = { cells = [70, 35], high = [4e-3, 2e-3] }\n\
         [regions]\n'*' = { conductivity = 12, source = 1e6 }\n\
         [boundaries]\ntop = { transfer = 3000, ambient = 310 }\nleft = { temperature = 300 }\n\
         [control]\nmin = 0\nmax = 2e8\n\
         [objective]\ntarget = '300 + 20 * sin(1000 * x)'\ncontrol_weight = 1e-17\n",
    );
    let result = folder.json("run chip.toml --set solver=direct");
    // SciPy's L-BFGS-B finds this on 80 by 40 cells.
    assert!((result["objective"].as_f64().unwrap() / 4.336279e-4 - 1.0).abs() < 5e-3, "{result}");
}
