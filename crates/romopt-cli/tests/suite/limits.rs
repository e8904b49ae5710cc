//! Sizes beyond memory, and case files with any values.

#![cfg(target_os = "linux")]

use std::process::Command;

use crate::common::{Folder, Outcome};

/// Runs in 0.9 GB, and for 20 seconds at most.
fn confined(folder: &Folder, arguments: &str) -> Outcome {
    let mut command = Command::new("sh");
    let script = r#"ulimit -v 900000; timeout 20 "$0" "$@" --threads 1"#;
    command.args(["-c", script, env!("CARGO_BIN_EXE_romopt")]);
    folder.run_with(command, arguments)
}

#[test]
fn a_job_that_cannot_fit_says_so_before_it_starts() {
    let folder = Folder::with_fixtures(&["saved"]);
    let banner = "%%MatrixMarket matrix coordinate real general\n";
    folder.write("wide.mtx", format!("{banner}2000000000 2000000000 1\n1 1 1\n"));
    folder.write("sparse.mtx", format!("{banner}50000 40000 1\n1 1 1\n"));
    for arguments in [
        "run control.toml --set system.linear=wide.mtx",
        "pod sparse.mtx",
        "run fit.toml --set refine=9",
        "run steady.toml --set grid.cells=[400,400,400]",
        "run control.toml --set time.steps=10000000",
        "run --example cavity-lid --set refine=6",
        "run --example jet --set system.jet.cells=[40,30] --set training.samples=100000",
    ] {
        let Outcome { code, stderr, .. } = confined(&folder, arguments);
        assert!(code == 2 && stderr.contains("GB of memory"), "{arguments}: {code} {stderr}");
    }
}

#[test]
fn no_value_in_a_case_makes_the_command_crash() {
    let values = [
        "0",
        "-1",
        "1e300",
        "1e-300",
        "1000000000000",
        "nan",
        "inf",
        "true",
        "[]",
        "{}",
        "[[1]]",
        "\"\"",
        "\"1/0\"",
        "\"log(-1)\"",
        "\"((((\"",
        "\"B.mtx\"",
        "\"sensors.csv\"",
    ];
    let (folder, mut random) = (Folder::with_fixtures(&["saved"]), fastrand::Rng::with_seed(1));
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(60, |text| text.parse().unwrap());
    for case in ["fit", "control", "projection", "steady"] {
        let text = folder.text(&format!("{case}.toml"));
        let starts: Vec<usize> = text.match_indices("= ").map(|(at, _)| at + 2).collect();
        for _ in 0..rounds {
            let start = random
                .choice(&starts)
                .map(|&at| at + usize::from(text[at..].starts_with('[')))
                .unwrap();
            let end = start + text[start..].find([',', '}', ']', '\n']).unwrap();
            let changed = [&text[..start], random.choice(values).unwrap(), &text[end..]].concat();
            folder.write("changed.toml", &changed);
            let Outcome { code, stdout, stderr } =
                confined(&folder, "run changed.toml --max-iterations 2");
            let is_sound = code <= 2 && !stderr.contains("panicked") && !stdout.contains("NaN");
            assert!(is_sound, "{changed}\n{code} {stdout} {stderr}");
        }
    }
}
