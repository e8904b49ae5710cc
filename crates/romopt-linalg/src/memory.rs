//! Refuses work that cannot fit in memory. Linux grants far more than it has, and later kills.

use std::fs::read_to_string;
use std::path::Path;

use crate::Error;

/// Smaller requests are not worth asking the system about.
const SMALL: f64 = 1e8;

/// Fails if the system says that this process cannot have so many more bytes.
#[doc(hidden)]
pub fn require_memory(bytes: f64) -> Result<(), Error> {
    match (bytes > SMALL).then(available).flatten() {
        Some(available) if bytes > available => Err(Error::TooLarge { bytes, available }),
        _ => Ok(()),
    }
}

/// The number that follows `key` at the start of a line.
fn figure(file: impl AsRef<Path>, key: &str) -> Option<f64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// The least that the machine, `ulimit -v` and any container or batch job leave.
fn available() -> Option<f64> {
    let swap = figure("/proc/meminfo", "SwapFree:").unwrap_or(0.0);
    let machine = 1024.0 * (figure("/proc/meminfo", "MemAvailable:")? + swap);
    let limit = figure("/proc/self/limits", "Max address space");
    let process =
        limit.zip(figure("/proc/self/status", "VmSize:")).map(|(most, used)| most - 1024.0 * used);
    let groups = read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default();
    let of_group = |group: &Path| {
        let folder = Path::new("/sys/fs/cgroup").join(group);
        Some(figure(folder.join("memory.max"), "")? - figure(folder.join("memory.stat"), "anon ")?)
    };
    Some(Path::new(own).ancestors().filter_map(of_group).chain(process).fold(machine, f64::min))
}
