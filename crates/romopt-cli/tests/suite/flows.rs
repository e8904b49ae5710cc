//! Flows with heat, with free parameters, and with costs of their outputs, through the command.

use std::f64::consts::PI;
use std::fmt::Write;

use serde_json::Value;

use crate::common::{Folder, near};

/// Poiseuille's flow with the mean speed `U`, which these elements hold exactly.
const CHANNEL: &str = "problem = 'flow'\nviscosity = 'nu'\ngrid = { high = [2, 1], cells = [4, 2] }\n\
    [boundaries]\nleft = { velocity = ['6 * U * y * (1 - y)', 0] }\nright = 'outflow'\n'*' = 'wall'\n\
    [outputs]\ndrop = { pressure = [0, 0.5], minus = [2, 0.5] }\nspeed = { velocity_x = [1, 0.5] }\n";

const FREE: &str = "[parameters]\nnu = { start = 0.2, min = 0.001, max = 1 }\nU = { start = 0.5, min = 0.1, max = 3 }\n";

/// Gaussian, of variance 1.
fn noise(random: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (2.0 * PI * random.f64()).cos()
}

fn assert_recovered(result: &Value, truth: [(&str, f64); 2]) {
    for (name, exact) in truth {
        let [found, error] =
            ["parameters", "standard_errors"].map(|key| result[key][name].as_f64().unwrap());
        assert!(
            (found - exact).abs() < 3.0 * error && error < 0.05 * exact,
            "{name}: {found} ± {error}"
        );
    }
}

#[test]
fn the_heated_cavity_has_its_published_nusselt_numbers() {
    for (rayleigh, nusselt) in [("1e4", 2.245), ("1e5", 4.522), ("1e6", 8.825)] {
        let result =
            Folder::new().json(&format!("simulate --example heated-cavity --set Ra={rayleigh}"));
        assert!(near(&result["outputs"]["nusselt"], nusselt, 5e-3), "{result}");
    }
}

#[test]
fn a_viscosity_and_an_inflow_are_recovered_from_noisy_probes() {
    let folder = Folder::new();
    let [nu, speed] = [0.03, 1.2];
    let (mut random, mut table) =
        (fastrand::Rng::with_seed(1), "x,y,quantity,value,sigma\n".to_owned());
    for _ in 0..10 {
        let (x, y) = (2.0 * random.f64(), random.f64());
        let exact = [
            ("velocity_x", 6.0 * speed * y * (1.0 - y)),
            ("pressure", 12.0 * nu * speed * (2.0 - x)),
        ];
        for (quantity, value) in exact {
            writeln!(table, "{x},{y},{quantity},{},0.01", value + 0.01 * noise(&mut random))
                .unwrap();
        }
    }
    folder.write("probes.csv", table);
    folder.write("fit.toml", [CHANNEL, FREE, "[objective]\nsensors = 'probes.csv'"].concat());
    for method in ["rb-trust-region", "gauss-newton", "lbfgs"] {
        assert_recovered(
            &folder.json(&format!("run fit.toml --method {method}")),
            [("nu", nu), ("U", speed)],
        );
    }
    folder.write(
        "fit.toml",
        [CHANNEL, FREE, "[objective]\nreadings = { drop = 0.864, speed = 1.8 }"].concat(),
    );
    let found = &folder.json("run fit.toml")["parameters"];
    assert!(near(&found["nu"], nu, 1e-6) && near(&found["U"], speed, 1e-6), "{found}");
}

/// The data are those of Taylor and Green's decaying vortex.
#[test]
fn a_viscosity_and_a_speed_are_recovered_from_a_noisy_log() {
    let folder = Folder::new();
    let [nu, speed] = [0.2, 1.5];
    let shapes = [0.5_f64.sin() * 0.3_f64.cos(), -(0.4_f64.cos()) * 0.7_f64.sin()];
    let (mut random, mut log) = (fastrand::Rng::with_seed(2), "t,a,b\n".to_owned());
    for time in (0..=20).map(|n| 0.05 * f64::from(n)) {
        let [a, b] =
            shapes.map(|own| speed * own * (-2.0 * nu * time).exp() + 0.005 * noise(&mut random));
        writeln!(log, "{time},{a},{b}").unwrap();
    }
    folder.write("log.csv", log);
    folder.write(
        "probes.csv",
        "name,x,y,quantity,sigma\na,0.5,0.3,velocity_x,0.005\nb,0.4,0.7,velocity_y,0.005\n",
    );
    let vortex =
        "['U * sin(x) * cos(y) * exp(-2 * nu * t)', '-U * cos(x) * sin(y) * exp(-2 * nu * t)']";
    folder.write(
        "fit.toml",
        format!(
            "problem = 'flow'\nviscosity = 'nu'\ngrid.cells = [4, 4]\nboundaries.'*'.velocity = {vortex}\n{FREE}\
             [time]\nend = 1\nsteps = 40\ninitial = {vortex}\n[objective]\nsensors = 'probes.csv'\nreadings = 'log.csv'"
        ),
    );
    assert_recovered(&folder.json("run fit.toml --set nu=0.5"), [("nu", nu), ("U", speed)]);
}

/// The drop is `24 nu U`, so the least cost is `-6.25` at `U = 2.5`.
#[test]
fn an_inflow_is_chosen_for_a_cost() {
    let folder = Folder::new();
    let parameters = "[parameters]\nnu = 0.125\nU = { start = 0.5, min = 0.1, max = 3 }\n";
    let formula = "'drop * U / 3 - 5 * speed / 1.5'";
    let in_time = format!(
        "[time]\nend = 1\nsteps = 40\ninitial = 'steady'\n[objective]\nintegral = {formula}"
    );
    for objective in [format!("[objective]\ncost = {formula}"), in_time] {
        folder.write("choice.toml", [CHANNEL, parameters, &objective].concat());
        let result = folder.json("run choice.toml");
        assert!(
            near(&result["objective"], -6.25, 1e-8) && near(&result["parameters"]["U"], 2.5, 1e-4),
            "{result}"
        );
    }
}

#[test]
fn the_methods_agree_on_a_cost_of_forces_under_a_limit() {
    let folder = Folder::new();
    let control = "drag = { force_x = 'top' }\n[parameters]\nnu = 0.1\nU = 1\n\
        [time]\nend = 0.5\nsteps = 20\ninitial = 'steady'\n[control]\nbasis = { spline = 3 }\n\
        [actuators]\nslot = { boundary = 'bottom', velocity = [0, 'x * (2 - x)'] }\n\
        [objective]\nintegral = 'drag^2 + slot^2'\n[constraints]\nflow = { final = 'speed', min = 1.5 }";
    folder.write("drag.toml", [CHANNEL, control].concat());
    let [reduced, newton] = ["trpod", "sqp"].map(|method| {
        folder.json(&format!("run drag.toml --set refine=1 --method {method} --out {method}"))
    });
    let least = newton["objective"].as_f64().unwrap();
    assert!(near(&reduced["objective"], least, 1e-4), "{} and {least}", reduced["objective"]);
    assert_eq!(reduced["initial_objective"], newton["initial_objective"]);
    let replay =
        folder.json("simulate drag.toml --set refine=1 --set control.start=trpod/control.csv");
    assert!(
        near(&replay["objective"], least, 1e-4) && near(&replay["outputs"]["speed"], 1.5, 1e-3),
        "{replay}"
    );
}

/// A fan that drives a parallel flow, in which convection vanishes.
const DUCT: &str = "problem = 'flow'\nviscosity = 0.1\ngrid.cells = [4, 4]\ntime = { end = 1, steps = 10 }\n\
    boundaries = { left = 'outflow', right = 'outflow', '*' = 'wall' }\n\
    actuators.fan = { force = [1, 0], start = 2 }\noutputs.u = { velocity_x = [0.5, 0.5] }\n";

#[test]
fn an_integral_takes_each_steps_own_signal() {
    let folder = Folder::new();
    folder.write("duct.toml", DUCT);
    let cost = |formula: &str| {
        folder.json(&format!("simulate duct.toml --set objective.integral={formula}"))["objective"]
            .clone()
    };
    assert!(near(&cost("1/fan+t*fan"), 1.5, 1e-12));
    assert!(near(&cost("u*fan"), 2.0 * cost("u").as_f64().unwrap(), 1e-12));
    let budget =
        "--set objective.integral=(fan-3)^2 --set constraints.budget={integral='fan',max=1}";
    for step in folder.json(&format!("run duct.toml {budget}"))["control"].as_array().unwrap() {
        assert!(near(&step[0], 1.0, 1e-3), "{step}");
    }
}

#[test]
fn a_parallel_flow_keeps_its_reduced_model() {
    let folder = Folder::new();
    folder.write("duct.toml", DUCT);
    let outcome = folder
        .run("run duct.toml --set objective.integral=10*(u-t)^2+fan^2 --set actuators.fan.start=0");
    assert!(outcome.code == 0 && !outcome.stderr.contains("fails"), "{}", outcome.stderr);
}

#[test]
fn what_a_flow_cannot_do_is_refused_at_its_key() {
    let folder = Folder::new();
    folder.write("probes.csv", "x,y,quantity,value\n1,0.5,speed,1\n");
    let fixed = "[parameters]\nnu = 0.1\nU = 1\n[time]\nend = 1\nsteps = 10\n";
    for (parameters, rest, cause) in [
        (FREE, "[objective]\nsensors = 'probes.csv'", "must be one of velocity_x"),
        (
            FREE,
            "[objective]\ncost = 'drop'\n[constraints]\nc = { final = 'drop', max = 1 }",
            "this is for a control",
        ),
        (FREE, "[objective]\ncost = 'drop'\nreadings = { drop = 1 }", "keep one"),
        (
            &format!("{FREE}idle = {{ start = 1 }}"),
            "[objective]\ncost = 'drop'",
            "no formula uses it",
        ),
        (fixed, "[actuators]\nturn = { rotation = [0, 0] }", "actuators.turn"),
        (fixed, "flux = { heat_flow = 'left' }", "flux"),
        (
            fixed,
            "[heat]\nconductivity = 1\ncapacity = '1 + x'\ninitial = 0",
            "one positive capacity",
        ),
    ] {
        folder.write("bad.toml", [CHANNEL, rest, parameters].join("\n"));
        let outcome = folder.run("simulate bad.toml");
        assert!(outcome.code == 2 && outcome.stderr.contains(cause), "{rest}: {}", outcome.stderr);
    }
}
