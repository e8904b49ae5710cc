//! Uses the packages outside the checkout, as a registry would hand them out. It takes an hour.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::processes::{cargo, make_environment, program_in, run as succeed};
use crate::{Result, root};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The example's readings were made with a Biot number of 0.12.
const FIT: &str = "import romopt; fit = romopt.run(example='fin'); \
    assert fit.status == 'converged' and abs(fit.parameters['Bi'] - 0.12) < 0.002";

pub fn crates() -> Result<()> {
    let scratch = tempfile::tempdir()?;
    let (folder, target) = (scratch.path(), root().join("target/installs"));
    let cargo_in = |place: &Path, arguments: &str| {
        let mut command = cargo();
        command.args(arguments.split(' ')).current_dir(place).env("CARGO_TARGET_DIR", &target);
        command
    };
    // What follows builds each package, so cargo need not verify them too.
    succeed(&mut cargo_in(
        root(),
        "package --quiet --workspace --exclude romopt-python --no-verify",
    ))?;
    let entries = root().join("crates").read_dir()?.flatten();
    let names = entries.map(|entry| entry.file_name().display().to_string());
    let names: Vec<String> = names.filter(|name| name != "romopt-python").collect();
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
    let (place, url) = (tempfile::tempdir()?, repository()?);
    succeed(cargo_in(place.path(), "install --quiet --locked --root . romopt-cli --git").arg(url))?;
    try_examples(place.path())
}

/// The last commit is what git hands out.
fn repository() -> Result<String> {
    Ok(format!("file://{}", root().canonicalize()?.display()))
}

/// Installs the Python package in each of its three ways, and fits the fin from each.
pub fn python() -> Result<()> {
    let (scratch, target) = (tempfile::tempdir()?, root().join("target/installs"));
    let run_in = |environment: &Path, program: &str, arguments: &[&str]| {
        let mut command = Command::new(program_in(environment, program));
        succeed(command.args(arguments).current_dir(environment).env("CARGO_TARGET_DIR", &target))
    };
    let builder = scratch.path().join("builder");
    make_environment(&builder)?;
    run_in(&builder, "pip", &["install", "--quiet", "maturin"])?;
    let manifest = root().join("crates/romopt-python/Cargo.toml").display().to_string();
    let built = |folder: &str, how: &[&str]| -> Result<String> {
        run_in(
            &builder,
            "maturin",
            &[how, &["--manifest-path", &manifest, "--out", folder]].concat(),
        )?;
        let file = builder.join(folder).read_dir()?.next().ok_or("maturin has made no file")??;
        Ok(file.path().display().to_string())
    };
    let sources = [
        ("wheel", built("wheel", &["build", "--quiet", "--release", "--locked"])?),
        ("source", built("source", &["sdist"])?),
        ("git", format!("git+{}#subdirectory=crates/romopt-python", repository()?)),
    ];
    for (name, source) in sources {
        eprintln!("the Python package, from {source}");
        let environment = scratch.path().join(name);
        make_environment(&environment)?;
        run_in(&environment, "pip", &["install", "--quiet", "--no-cache-dir", &source])?;
        run_in(&environment, "python", &["-c", FIT])?;
        run_in(&environment, "romopt", &["run", "--example", "fin", "--out", "results"])?;
    }
    Ok(())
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
