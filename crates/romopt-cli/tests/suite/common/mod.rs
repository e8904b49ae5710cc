//! Runs the command in a folder of its own.

#![allow(dead_code, reason = "each test program uses a part")]

pub(crate) mod snapshots;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub(crate) struct Folder(pub(crate) tempfile::TempDir);

pub(crate) struct Outcome {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

pub(crate) fn root() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../.."))
}

pub(crate) fn near(value: &Value, exact: f64, share: f64) -> bool {
    value.as_f64().is_some_and(|value| (value / exact - 1.0).abs() < share)
}

impl Folder {
    /// A folder that holds the fin example, and a small affine case in `affine.toml`.
    pub(crate) fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.json("new fin .");
        let banner = "%%MatrixMarket matrix coordinate real general\n";
        folder.write("K.mtx", format!("{banner}2 2 4\n1 1 2\n1 2 -1\n2 1 -1\n2 2 1\n"));
        folder.write("I.mtx", format!("{banner}2 2 2\n1 1 1\n2 2 1\n"));
        folder.write("f.mtx", format!("{banner}2 1 1\n2 1 1\n"));
        // (K + 2 I) u = (0, 1) gives u = (1, 4) / 11.
        folder.write("data.csv", format!("value\n{}\n{}\n", 1.0 / 11.0, 4.0 / 11.0));
        folder.write("affine.toml", AFFINE);
        folder
    }

    /// With `system.toml` too: `x' = u` from 1, seen through a sensor that lags by 1e-9.
    pub(crate) fn with_system() -> Self {
        let folder = Self::new();
        let banner = "%%MatrixMarket matrix coordinate real general\n";
        folder.write("A.mtx", format!("{banner}2 2 2\n2 1 1e9\n2 2 -1e9\n"));
        folder.write("B.mtx", format!("{banner}2 1 1\n1 1 1\n"));
        folder.write("C.mtx", format!("{banner}1 2 1\n1 2 1\n"));
        folder.write("H.tns", "1 1 1 0\n");
        folder.write("x0.csv", "value\n1\n1\n");
        folder.write("target.csv", "t,y1\n0,0\n1,0\n");
        folder.write("system.toml", SYSTEM);
        folder
    }

    /// A folder with the files of some in `fixtures`.
    pub(crate) fn with_fixtures(names: &[&str]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let list = |name| root().join("fixtures").join(name).read_dir().unwrap().flatten();
        for entry in names.iter().flat_map(list) {
            if entry.path().is_file() {
                fs::copy(entry.path(), folder.0.path().join(entry.file_name())).unwrap();
            }
        }
        folder
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    pub(crate) fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    pub(crate) fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    pub(crate) fn run(&self, arguments: &str) -> Outcome {
        self.run_with(Command::new(env!("CARGO_BIN_EXE_romopt")), arguments)
    }

    pub(crate) fn run_with(&self, mut command: Command, arguments: &str) -> Outcome {
        let output =
            command.args(arguments.split(' ')).current_dir(self.0.path()).output().unwrap();
        let [stdout, stderr] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Outcome { code: output.status.code().unwrap(), stdout, stderr }
    }

    /// The result of a command that must succeed.
    pub(crate) fn json(&self, arguments: &str) -> Value {
        let outcome = self.run(&format!("{arguments} --json"));
        assert_eq!(outcome.code, 0, "{arguments}: {}", outcome.stderr);
        serde_json::from_str(&outcome.stdout).unwrap()
    }
}

const AFFINE: &str = r#"problem = "affine"
[parameters]
m = { start = 0.5, min = 0.1, max = 10 }
[[operator]]
matrix = "K.mtx"
[[operator]]
matrix = "I.mtx"
coefficient = "m"
[[load]]
vector = "f.mtx"
[objective]
observation = "I.mtx"
data = "data.csv"
"#;

const SYSTEM: &str = r#"problem = "control"
[system]
linear = "A.mtx"
quadratic = "H.tns"
input = "B.mtx"
output = "C.mtx"
initial = "x0.csv"
[time]
end = 1.0
steps = 100
[objective]
target = "target.csv"
control_weight = 1
"#;
