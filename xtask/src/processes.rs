//! The programs that race: the `romopt` command, and the peers in their own Python environment.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use serde_json::Value;

use crate::{Bench, Result, root};

const CHOLMOD: &str = "scikit-sparse==0.4.16";

pub fn cargo() -> Command {
    Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
}

/// The path of the command. Unless one is given, it is built with these features.
pub fn build_romopt(options: &Bench, features: &str) -> Result<PathBuf> {
    if let Some(given) = &options.romopt {
        return Ok(given.canonicalize()?);
    }
    run(cargo()
        .args(["build", "--quiet", "--release", "--package", "romopt-cli", "--features", features])
        .current_dir(root()))?;
    Ok(env::current_exe()?.with_file_name(format!("romopt{}", env::consts::EXE_SUFFIX)))
}

pub fn is_installed(program: &str) -> bool {
    Command::new(program).arg("--version").output().is_ok_and(|output| output.status.success())
}

/// A command that runs a script of `benches/peers`.
pub fn peer(script: &str, threads: usize) -> Result<Command> {
    Ok(script_command(&peers_python()?, script, threads))
}

/// A program of a Python environment.
pub fn program_in(environment: &Path, name: &str) -> PathBuf {
    let folder = environment.join(if cfg!(windows) { "Scripts" } else { "bin" });
    folder.join(format!("{name}{}", env::consts::EXE_SUFFIX))
}

pub fn make_environment(folder: &Path) -> Result<()> {
    run(Command::new(if cfg!(windows) { "python" } else { "python3" })
        .args(["-m", "venv"])
        .arg(folder))
}

/// The interpreter of the peers. It makes their environment if that is stale.
pub fn peers_python() -> Result<PathBuf> {
    let (folder, scripts) = (root().join("target/peers"), root().join("benches/peers"));
    let python = program_in(&folder, "python");
    let (wanted, installed) = (scripts.join("requirements.txt"), folder.join("requirements.txt"));
    if fs::read(&installed).ok() != Some(fs::read(&wanted)?) {
        eprintln!("installing the peers in target/peers");
        make_environment(&folder)?;
        run(Command::new(&python).args(["-m", "pip", "install", "--quiet", "-r"]).arg(&wanted))?;
        // This builds only where SuiteSparse is installed.
        if let Err(fault) =
            run(Command::new(&python).args(["-m", "pip", "install", "--quiet", CHOLMOD]))
        {
            eprintln!("going on without CHOLMOD: {fault}");
        }
        fs::copy(&wanted, &installed)?;
    }
    Ok(python)
}

/// A script's command with the system's own Python, for which Debian packages PETSc.
pub fn system_peer(script: &str, threads: usize) -> Command {
    script_command(Path::new("/usr/bin/python3"), script, threads)
}

fn script_command(python: &Path, script: &str, threads: usize) -> Command {
    let mut command = Command::new(python);
    command.arg(root().join("benches/peers").join(script));
    for name in ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"] {
        command.env(name, threads.to_string());
    }
    // These would hold NumPy to the kernels of an older processor.
    command.env_remove("OPENBLAS_CORETYPE").env_remove("OPENBLAS_L2_SIZE");
    command
}

pub fn run(command: &mut Command) -> Result<()> {
    let status =
        command.stdout(Stdio::null()).status().map_err(|cause| format!("{command:?}: {cause}"))?;
    if status.success() { Ok(()) } else { Err(format!("{command:?} failed").into()) }
}

/// Runs a command that prints a JSON object, and adds its `peak_gigabytes` where Linux tells.
/// For a launcher, that is the peak of its largest child.
pub fn measure(command: &mut Command, scratch: &Path) -> Result<Value> {
    let (output, log) = (scratch.join("output.json"), scratch.join("log.txt"));
    let mut child =
        command.stdout(fs::File::create(&output)?).stderr(fs::File::create(&log)?).spawn()?;
    let mut peak = None;
    while child.try_wait()?.is_none() {
        let id = child.id().to_string();
        let children =
            fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap_or_default();
        let peaks =
            children.split_whitespace().chain([&*id]).filter_map(|id| kilobytes(id, "VmHWM:"));
        peak = peaks.chain(peak).reduce(f64::max);
        std::thread::sleep(Duration::from_millis(20));
    }
    if !child.wait()?.success() {
        return Err(format!("{command:?} failed:\n{}", fs::read_to_string(log)?).into());
    }
    let mut result: Value = serde_json::from_slice(&fs::read(output)?)?;
    result["peak_gigabytes"] = peak.map(|kilobytes| kilobytes * 1024e-9).into();
    Ok(result)
}

/// The fastest of three runs, or the only one if that takes more than `patience` seconds.
pub fn fastest(command: &mut Command, scratch: &Path, patience: f64) -> Result<Value> {
    let mut best = measure(command, scratch)?;
    for _ in 0..if seconds(&best) > patience { 0 } else { 2 } {
        let again = measure(command, scratch)?;
        best = if seconds(&again) < seconds(&best) { again } else { best };
    }
    Ok(best)
}

pub fn seconds(result: &Value) -> f64 {
    result["seconds"].as_f64().unwrap_or(f64::NAN)
}

/// A figure from a process's status, on Linux.
pub fn kilobytes(process: impl std::fmt::Display, key: &str) -> Option<f64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.split_once(key)?.1.split_whitespace().next()?.parse().ok()
}
