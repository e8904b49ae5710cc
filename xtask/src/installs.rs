//! Uses the packages outside the checkout, as a registry would hand them out. It takes half an hour.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::processes::{cargo, run as succeed};
use crate::{Result, root};

const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn run() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let (folder, target) = (scratch.path(), root().join("target/installs"));
    let cargo_in = |place: &Path, arguments: &str| {
        let mut command = cargo();
        command.args(arguments.split(' ')).current_dir(place).env("CARGO_TARGET_DIR", &target);
        command
    };
    // What follows builds each package, so cargo need not verify them too.
    succeed(&mut cargo_in(root(), "package --quiet --workspace --no-verify"))?;
    let entries = root().join("crates").read_dir()?.flatten();
    let names: Vec<String> = entries.map(|entry| entry.file_name().display().to_string()).collect();
    let mut patches = "[patch.crates-io]\n".to_owned();
    for name in &names {
        let package = target.join(format!("package/{name}-{VERSION}.crate"));
        succeed(Command::new("tar").arg("-xmf").arg(package).current_dir(folder))?;
        patches += &format!("{name} = {{ path = \"{name}-{VERSION}\" }}\n");
    }
    fs::create_dir(folder.join(".cargo"))?;
    fs::write(folder.join(".cargo/config.toml"), patches)?;

    for name in names.iter().filter(|name| *name != "romopt-cli") {
        eprintln!("{name}: its front page, in a new project");
        let project = folder.join(format!("uses-{name}"));
        let page = fs::read_to_string(folder.join(format!("{name}-{VERSION}/README.md")))?;
        write_project(&project, name, &page)?;
        succeed(&mut cargo_in(&project, "run --quiet"))?;
    }

    eprintln!("the command, from its package");
    let install = format!("install --quiet --root packaged --path romopt-cli-{VERSION}");
    succeed(&mut cargo_in(folder, &install))?;
    try_examples(&folder.join("packaged"))?;

    eprintln!("the command, from git");
    let (place, url) =
        (tempfile::tempdir()?, format!("file://{}", root().canonicalize()?.display()));
    succeed(cargo_in(place.path(), "install --quiet --locked --root . romopt-cli --git").arg(url))?;
    try_examples(place.path())
}

/// A program of the first example on a crate's front page, with that crate as its one dependency.
fn write_project(project: &Path, name: &str, page: &str) -> Result<()> {
    let example = page.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next());
    let lines = example.ok_or(format!("{name} has no example"))?.lines();
    let shown: Vec<&str> = lines
        .filter(|line| !line.starts_with("# Ok::"))
        .map(|line| line.strip_prefix("# ").unwrap_or(line))
        .collect();
    fs::create_dir_all(project.join("src"))?;
    let main = format!(
        "fn main() -> Result<(), Box<dyn std::error::Error>> {{\n{}\nOk(())\n}}\n",
        shown.join("\n")
    );
    fs::write(project.join("src/main.rs"), main)?;
    let manifest = format!(
        "[package]\nname = \"user\"\nedition = \"2024\"\n[dependencies]\n{name} = \"{VERSION}\"\n"
    );
    Ok(fs::write(project.join("Cargo.toml"), manifest)?)
}

/// Runs one example of each kind from an installed binary.
fn try_examples(prefix: &Path) -> Result<()> {
    for example in ["fin", "heat-control", "cavity-wall", "steady-control", "toy"] {
        let mut command = Command::new(prefix.join("bin/romopt"));
        succeed(command.args(["run", "--example", example, "--out", example]).current_dir(prefix))?;
    }
    Ok(())
}
