/// Why a decomposition failed. Snapshots and entries count from zero.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An entry is NaN or infinite.
    #[error("entry {entry} of snapshot {snapshot} is not a finite number; replace or remove it")]
    #[non_exhaustive]
    NotFinite {
        /// The snapshot.
        snapshot: usize,
        /// The entry in it.
        entry: usize,
    },
    /// A snapshot differs in length from the first.
    #[error(
        "snapshot {snapshot} has {found} entries, but the first has {expected}; sample all on one mesh"
    )]
    #[non_exhaustive]
    UnequalLength {
        /// The snapshot.
        snapshot: usize,
        /// The first one's length.
        expected: usize,
        /// This one's length.
        found: usize,
    },
    /// The inner product gave a snapshot a negative squared norm.
    #[error("the weight of the inner product is not positive definite; give a mass matrix")]
    IndefiniteWeight,
    /// An option or a size cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// A linear algebra operation failed, as when a weight has the wrong size.
    #[error(transparent)]
    Linalg(#[from] romopt_linalg::Error),
    /// A caller's own source or sink failed.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
}

/// Names the first entry that is not finite, in a block that starts at this entry and snapshot.
pub(crate) fn check_finite(
    block: crate::faer::MatRef<f64>,
    (entry, snapshot): (usize, usize),
) -> Result<(), Error> {
    match romopt_linalg::dense::check_finite(block) {
        Err(romopt_linalg::Error::NotFinite { row, column }) => {
            Err(Error::NotFinite { snapshot: snapshot + column, entry: entry + row })
        }
        other => Ok(other?),
    }
}
