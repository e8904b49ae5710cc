//! Files of which each rank has its own, named with `{rank}`.

use std::path::{Path, PathBuf};

use romopt::linalg::Ranks;

use crate::Error;

/// The path of a rank, if the name has `{rank}`, or `{rank:4}` for so many digits.
pub(super) fn of_rank(pattern: &Path, rank: usize) -> Option<PathBuf> {
    let (before, rest) = pattern.to_str()?.split_once("{rank")?;
    let (format, after) = rest.split_once('}')?;
    let digits: u8 = if format.is_empty() { 0 } else { format.strip_prefix(':')?.parse().ok()? };
    let path = PathBuf::from(format!("{before}{rank:0width$}{after}", width = digits.into()));
    Some(of_rank(&path, rank).unwrap_or(path))
}

/// This rank's files, if the names are patterns. Parts that no rank would read are an error.
pub(super) fn own(patterns: &[PathBuf], ranks: &Ranks) -> Result<Option<Vec<PathBuf>>, Error> {
    let of = |rank| patterns.iter().filter_map(move |pattern| of_rank(pattern, rank));
    let own: Vec<PathBuf> = of(ranks.rank()).collect();
    if own.is_empty() {
        return Ok(None);
    } else if own.len() < patterns.len() {
        return Err(Error::Usage(
            "put {rank} in the names of all snapshots, or of none".to_owned(),
        ));
    }
    let cure = "start a rank for each part, and number the parts from 0";
    if let Some(unread) = of(ranks.size()).find(|path| path.exists()) {
        let count = (0..).take_while(|&rank| of(rank).any(|path| path.exists())).count();
        return Err(Error::about(
            &unread,
            format!("no rank would read this part; {cure}, as with `mpirun -n {count}`"),
        ));
    } else if let Some(missing) = own.iter().find(|path| !path.exists()) {
        return Err(Error::about(missing, format!("this part is missing; {cure}")));
    }
    Ok(Some(own))
}

/// Whether matrices have their snapshots in their rows. The longest axis is space.
///
/// That the parts agree along only one axis tells nothing, since one may lack a snapshot.
pub(super) fn are_in_rows(shapes: &[[usize; 2]], path: &Path) -> Result<bool, Error> {
    let shapes = || shapes.iter().filter(|shape| !shape.contains(&0));
    let [rows, columns] = [0, 1].map(|axis| shapes().map(|shape| shape[axis]).max().unwrap_or(0));
    let is_even = shapes().all(|shape| *shape == [rows, columns]);
    if is_even && rows < columns && columns <= rows * shapes().count() {
        return Err(Error::about(
            path,
            format!(
                "each part is {rows} by {columns}, so either axis could be space; give --snapshots-in columns or rows"
            ),
        ));
    }
    Ok(columns > rows)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_that_lacks_a_snapshot_does_not_turn_the_others() {
        let axis = |shapes: &[[usize; 2]]| are_in_rows(shapes, Path::new("")).ok();
        assert_eq!(axis(&[[1000, 50], [1000, 49]]), Some(false));
        assert_eq!(axis(&[[0, 1], [50, 1000], [50, 3]]), Some(true));
        assert_eq!(axis(&[[250, 400]; 4]), None);
    }

    #[test]
    fn patterns_take_the_rank() {
        let of = |pattern: &str| of_rank(Path::new(pattern), 12);
        assert_eq!(of("p{rank}/u-{rank:04}.npy"), Some("p12/u-0012.npy".into()));
        assert_eq!(of("{ranking}.npy"), None);
    }
}
