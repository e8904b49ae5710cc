//! The files of a series, in the order of the numbers in their names.

use std::path::{Path, PathBuf};

use romopt::io;

use crate::Error;

/// The files in order. A folder stands for the snapshot files in it.
pub(super) fn list(arguments: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let mut paths = Vec::new();
    for argument in arguments {
        paths.extend(if argument.is_dir() { in_folder(argument)? } else { vec![argument.clone()] });
    }
    sort(&mut paths);
    Ok(paths)
}

/// Natural order, except that names which differ only in a decimal number go by its value.
fn sort(paths: &mut [PathBuf]) {
    paths.sort_by(|a, b| natord::compare(&a.to_string_lossy(), &b.to_string_lossy()));
    let names: Vec<String> =
        paths.iter().map(|path| path.with_extension("").to_string_lossy().into_owned()).collect();
    let Some(parts) = names.iter().map(|name| split_number(name)).collect::<Option<Vec<_>>>()
    else {
        return;
    };
    // In `case1.9` and `case1.10`, the point is no decimal point.
    let fractions = || {
        parts.iter().filter_map(|(_, number)| number.split_once('.')).map(|(_, fraction)| fraction)
    };
    let is_counter = fractions()
        .any(|f| f.len() > 1 && f.ends_with('0') && !f.contains(['e', 'E']))
        && fractions().any(|f| Some(f.len()) != fractions().next().map(str::len));
    if !is_counter && parts.iter().all(|(stem, _)| *stem == parts[0].0) {
        let values = parts.iter().map(|(_, number)| number.parse::<f64>().unwrap_or_default());
        let mut keyed: Vec<(f64, PathBuf)> = values.zip(paths.iter().cloned()).collect();
        keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
        paths.iter_mut().zip(keyed).for_each(|(path, (_, sorted))| *path = sorted);
    }
}

/// A name as a stem and the longest number that ends it. A dash after a letter is no minus.
fn split_number(name: &str) -> Option<(&str, &str)> {
    let is_number = |(stem, number): &(&str, &str)| {
        let is_minus = number.starts_with('-') && !stem.ends_with(char::is_alphanumeric);
        (is_minus || number.starts_with(|c: char| c.is_ascii_digit()))
            && number.parse::<f64>().is_ok()
    };
    name.char_indices().map(|(at, _)| name.split_at(at)).find(is_number)
}

fn in_folder(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let entries = std::fs::read_dir(folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    let entries = entries.map_err(|cause| io::Error::Read { path: folder.to_owned(), cause })?;
    let extension = |path: &PathBuf| path.extension().unwrap_or_default().to_ascii_lowercase();
    let is_snapshot = |path: &PathBuf| {
        let is_hidden =
            path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !is_hidden
            && ["npy", "npz", "mtx", "csv", "vtu"].iter().any(|known| extension(path) == *known)
    };
    let paths: Vec<PathBuf> =
        entries.iter().map(std::fs::DirEntry::path).filter(is_snapshot).collect();
    match paths.first() {
        Some(first) if paths.iter().all(|path| extension(path) == extension(first)) => Ok(paths),
        _ => Err(Error::about(
            folder,
            "a folder must hold .npy, .npz, .mtx, .csv or .vtu files of one kind; name the files instead",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_and_times_are_put_in_order() {
        for series in [
            &["u2.npy", "u10.npy"][..],
            &["u-2.npy", "u-10.npy"],
            &["t_-1.vtu", "t_0.vtu", "t_5e-05.vtu", "t_0.25.vtu", "t_0.5.vtu", "t_1.0.vtu"],
            &["case1.2.vtu", "case1.9.vtu", "case1.10.vtu"],
            &["2/u.csv", "10/u.csv"],
        ] {
            let mut paths: Vec<PathBuf> = series.iter().rev().map(PathBuf::from).collect();
            sort(&mut paths);
            assert!(paths.iter().eq(series.iter().map(Path::new)), "{paths:?}");
        }
    }
}
