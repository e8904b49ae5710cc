//! The cases of each release still run, with all their JSON keys and the same answers.

use serde_json::Value;

use crate::common::{Folder, root};

/// These tell how an answer was reached. A better method may change their values, but no type.
const EFFORT: &str = "history iterations gradient_norm method basis_size max_error_bound \
    error_bound objective_bound sensor_bounds relative_residual estimated_error hessian_products \
    bound_evaluations bound_factorizations error";

/// The cost is flat at an optimum, so it is known far better than the point and what follows from it.
const COST_TOLERANCE: f64 = 1e-5;
const POINT_TOLERANCE: f64 = 2e-3;

/// Answers that were wrong in a release, and their right values. The sterilizer's steps did not
/// conserve its enthalpy.
const CORRECTED: [(&str, &str, f64); 1] = [("simulate sterilizer", "objective", 322.691914)];

/// The largest number in a value.
fn size(value: &Value) -> f64 {
    match value {
        Value::Array(items) => items.iter().map(size).fold(0.0, f64::max),
        other => other.as_f64().map_or(0.0, f64::abs),
    }
}

/// Lists where `new` departs from `old`. Without a `slack`, only keys and types count.
fn compare(place: &str, old: &Value, new: &Value, slack: Option<f64>, faults: &mut Vec<String>) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (key, old) in old {
                let is_effort = key.ends_with("seconds")
                    || key.ends_with("_solves")
                    || EFFORT.split(' ').any(|name| name == key);
                let share =
                    if key.ends_with("objective") { COST_TOLERANCE } else { POINT_TOLERANCE };
                let slack = slack.filter(|_| !is_effort).map(|_| share * size(old) + 1e-12);
                match new.get(key) {
                    Some(new) => compare(&format!("{place}.{key}"), old, new, slack, faults),
                    None => faults.push(format!("{place}.{key} is gone")),
                }
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() || slack.is_none() => {
            old.iter().zip(new).for_each(|(old, new)| compare(place, old, new, slack, faults));
        }
        (Value::Number(a), Value::Number(b)) if a.is_f64() == b.is_f64() => {
            let gap = (a.as_f64().unwrap() - b.as_f64().unwrap()).abs();
            if slack.is_some_and(|slack| gap > slack) {
                faults.push(format!("{place} was {a}, and is {b}"));
            }
        }
        (Value::Null, _)
        | (Value::Bool(_), Value::Bool(_))
        | (Value::String(_), Value::String(_))
            if slack.is_none() => {}
        // Each method leaves empty the columns of the history that it has no use for.
        (_, Value::Null) if place.contains(".history.") => {}
        _ if old != new => faults.push(format!("{place} was {old}, and is {new}")),
        _ => {}
    }
}

#[test]
fn the_results_of_each_release_keep_their_keys_and_answers() {
    let commands = Folder::with_fixtures(&["released"]).text("commands.txt");
    let releases = root().join("fixtures/released").read_dir().unwrap().flatten();
    let (mut faults, mut count) = (Vec::new(), 0);
    for release in releases.map(|entry| entry.path()).filter(|path| path.is_dir()) {
        let folder = Folder::with_fixtures(&["saved", "saved/v1", "arrays", "fields"]);
        for case in release.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if let Some(name) = case.file_name().unwrap().to_str().unwrap().strip_suffix(".toml") {
                folder.json(&format!("new {name}"));
                folder.write(&format!("{name}/case.toml"), std::fs::read(&case).unwrap());
            }
        }
        let results = std::fs::read_to_string(release.join("results.jsonl")).unwrap();
        for (command, old) in commands.lines().zip(results.lines()) {
            let printed = folder.run(&format!("{command} --json"));
            let [mut old, new]: [Value; 2] =
                [old, &printed.stdout].map(|text| text.parse().unwrap());
            CORRECTED
                .iter()
                .filter(|own| own.0 == command)
                .for_each(|&(_, key, value)| old[key] = value.into());
            compare(command, &old, &new, Some(0.0), &mut faults);
            let warnings: Vec<_> =
                printed.stderr.lines().filter_map(|line| line.strip_prefix("warning: ")).collect();
            assert_eq!(new["warnings"], Value::from(warnings), "{command}");
            if command.starts_with("run") && new["status"] != "error" {
                assert!(size(&new["factorizations"]) >= 1.0, "{command}");
                assert!(size(&new["right_hand_sides"]) >= size(&new["full_solves"]), "{command}");
            }
            count += 1;
        }
    }
    assert!(faults.is_empty() && count >= 40, "{faults:#?}");
}

#[test]
fn a_lost_key_a_new_type_and_another_answer_are_each_seen() {
    let old =
        r#"{"objective": 1.0, "control": [[1.0]], "iterations": 3, "history": [{"a": null}]}"#;
    for (from, to, count) in [
        ("3", "4", 0),
        ("3", "3.0", 1),
        ("1.0,", "1.001,", 1),
        ("1.0]", "1.1]", 1),
        ("\"a", "\"b", 1),
    ] {
        let (mut faults, new) = (Vec::new(), old.replace(from, to));
        compare("", &old.parse().unwrap(), &new.parse().unwrap(), Some(0.0), &mut faults);
        assert_eq!(faults.len(), count, "{new}");
    }
}
