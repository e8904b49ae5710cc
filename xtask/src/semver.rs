//! Compares each crate's API with that of the last release.
//!
//! cargo-semver-checks would build the dependencies anew for each crate and side. So rustdoc's JSON
//! is made here, from the builds that clippy has left, and handed to it.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::processes::{cargo, run as succeed};
use crate::{Result, root};

const RELEASE: &str = "62d4a96";
const TOOL_VERSION: &str = "0.51.0";

pub fn run() -> Result<()> {
    let installed = cargo().args(["semver-checks", "--version"]).output()?.stdout;
    if !installed.trim_ascii().ends_with(TOOL_VERSION.as_bytes()) {
        let install = ["install", "--locked", "cargo-semver-checks", "--version", TOOL_VERSION];
        // That takes a third of the time of its own profile.
        succeed(cargo().args(install).env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "1"))?;
    }
    let (target, released) = (root().join("target"), root().join("target").join(RELEASE));
    let baseline = released.join("json");
    if !baseline.exists() {
        fs::create_dir_all(&released)?;
        let archive = released.join("source.tar");
        succeed(
            Command::new("git").args(["archive", RELEASE, "-o"]).arg(&archive).current_dir(root()),
        )?;
        succeed(Command::new("tar").arg("-xf").arg(archive).current_dir(&released))?;
        // With the same profiles, both sides share the builds of their dependencies. Their own crates
        // must differ in a setting, or cargo would take those of one side for the other's.
        let [old, new] =
            [&released, root()].map(|side| fs::read_to_string(side.join("Cargo.toml")));
        let [mut old, new]: [toml::Table; 2] = [old?.parse()?, new?.parse()?];
        let mut profiles = new["profile"].clone();
        let settings = profiles["dev"].as_table_mut().ok_or("the profile `dev` is no table")?;
        settings.insert("debug-assertions".to_owned(), false.into());
        old.insert("profile".to_owned(), profiles);
        fs::write(released.join("Cargo.toml"), old.to_string())?;
        document(&released, &baseline)?;
    }
    let current = target.join("json");
    document(root(), &current)?;
    for name in baseline.read_dir()?.flatten().map(|entry| entry.file_name()) {
        let mut check = cargo();
        check.args(["semver-checks", "--release-type", "minor"]);
        check.arg("--baseline-rustdoc").arg(baseline.join(&name));
        check.arg("--current-rustdoc").arg(current.join(&name));
        if !check.status()?.success() {
            return Err(format!("{} breaks the API of {RELEASE}", name.display()).into());
        }
    }
    Ok(())
}

/// Puts the JSON of each library of a workspace in a new folder.
fn document(workspace: &Path, folder: &Path) -> Result<()> {
    let (target, mut command) = (root().join("target"), cargo());
    command.args([
        "doc",
        "--quiet",
        "--workspace",
        "--lib",
        "--all-features",
        "--no-deps",
        "--locked",
    ]);
    command.env("RUSTDOC", root().join("xtask/rustdoc-json")).env("CARGO_TARGET_DIR", &target);
    // rustdoc runs anew only where its page is missing.
    for stale in [&target.join("doc"), folder].into_iter().filter(|path| path.exists()) {
        fs::remove_dir_all(stale)?;
    }
    succeed(command.current_dir(workspace))?;
    fs::create_dir(folder)?;
    for entry in target.join("doc").read_dir()?.flatten() {
        if entry.path().extension().is_some_and(|extension| extension == "json") {
            fs::rename(entry.path(), folder.join(entry.file_name()))?;
        }
    }
    Ok(())
}
