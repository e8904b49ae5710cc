//! Limits on a control and on its outputs, checked on the tables that a run writes.

use romopt::io::Table;
use serde_json::Value;

use crate::common::Folder;

fn column(folder: &Folder, file: &str, name: &str) -> Vec<f64> {
    Table::read(folder.0.path().join("out").join(file), &["t"]).unwrap().numbers(name).unwrap()
}

fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::MIN, f64::max)
}

fn cost(result: &Value) -> f64 {
    result["objective"].as_f64().unwrap()
}

#[test]
fn each_method_keeps_the_mold_within_its_limits_at_one_cost() {
    let (folder, case) = (Folder::new(), "run --example mold --set time.steps=30");
    let best = folder.json(case);
    assert!(best["method"] == "condensed" && best["full_solves"] == 2, "{best}");
    for method in ["condensed", "trpod", "sqp"] {
        let result = folder.json(&format!("{case} --method {method} --out out"));
        assert!((cost(&result) / cost(&best) - 1.0).abs() < 1e-4, "{result}");
        let [hottest, skin, core] =
            ["hottest", "skin", "core"].map(|name| column(&folder, "outputs.csv", name));
        assert!((164.99..=165.0).contains(&greatest(hottest)));
        assert!((89.99..=90.0).contains(&greatest(skin.iter().zip(core).map(|(a, b)| a - b))));
        let flux = [vec![0.0], column(&folder, "control.csv", "lower")].concat();
        let rate = greatest(flux.windows(2).map(|pair| (pair[1] - pair[0]).abs() / 60.0));
        assert!((399.9..=400.0).contains(&rate), "{rate}");
    }
    assert!(folder.text("out/report.html").contains("rate of lower"));

    let [tight, loose] = [164.9, 165.1]
        .map(|max| folder.json(&format!("{case} --set constraints.scorch.max={max}")));
    let price = best["constraints"]["scorch"]["price"].as_f64().unwrap();
    assert!(((cost(&tight) - cost(&loose)) / 0.2 / price - 1.0).abs() < 0.01, "{price}");
}

#[test]
fn a_limit_everywhere_equals_one_on_the_maximum() {
    let (folder, case) = (Folder::new(), "run --example mold --set time.steps=30");
    let limit = "--set constraints.scorch={always='T',everywhere='part',max=165}";
    assert!(
        (cost(&folder.json(&format!("{case} {limit}"))) / cost(&folder.json(case)) - 1.0).abs()
            < 1e-6
    );
}

#[test]
fn an_infeasible_run_names_the_limits_that_conflict() {
    let limits =
        "--set constraints.end={final='y1',max=0} --set constraints.idle={always='y1',max=5}";
    let rate = "--set control.max_rate=1 --set control.initial=0";
    let outcome = Folder::with_system().run(&format!("run system.toml {limits} {rate} --json"));
    let result: Value = outcome.stdout.parse().unwrap();
    assert!(outcome.code == 1 && result["status"] == "infeasible", "{result}");
    assert_eq!(result["conflicts"], Value::from(["end", "u1.max_rate"]));
    assert_eq!(result["constraints"]["end"]["met"], false);
}

#[test]
fn a_flow_keeps_to_the_rate_of_its_control() {
    let case = "--example cavity-wall --set time.end=0.5 --set time.steps=10";
    let (folder, rate) = (Folder::new(), "--set control.max_rate=0.2");
    let result = folder.json(&format!("run {case} {rate} --tolerance 1e-4"));
    let rows = result["control"].as_array().unwrap();
    let change =
        |pair: &[Value]| (pair[1][0].as_f64().unwrap() - pair[0][0].as_f64().unwrap()).abs();
    assert!((0.0099..=0.01).contains(&greatest(rows.windows(2).map(change))), "{result}");
}

#[test]
fn a_matrix_is_picked_from_a_matlab_file_by_its_name() {
    let folder = Folder::with_fixtures(&["arrays"]);
    assert_eq!(folder.json("info compressed.mat")["arrays"]["sparse"]["nonzeros"], 5);
    assert_eq!(folder.json("info compressed.mat:model.A")["columns"], 3);
    let missing = folder.run("pod plain.mat:snapshots");
    assert!(missing.code == 2 && missing.stderr.contains("model.A"), "{}", missing.stderr);
}
