use crate::Point;

/// Why a mesh or a discretization could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There are no lines, surfaces or volumes.
    #[error("the mesh has no cells; mesh the geometry before you save it")]
    NoCells,
    /// An element is malformed, flat or folded over.
    #[error("element {element} {fault}")]
    #[non_exhaustive]
    BadElement {
        /// The element, counted from zero in the order in which they were added.
        element: usize,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// No group has this name or number.
    #[error("the mesh has no {kind} `{name}`; {hint}")]
    #[non_exhaustive]
    UnknownGroup {
        /// `region` or `boundary`.
        kind: &'static str,
        /// The name that was asked for.
        name: String,
        /// The names that exist.
        hint: String,
    },
    /// A point lies outside the mesh.
    #[error("point {index} lies {distance:.3e} outside the mesh")]
    #[non_exhaustive]
    Outside {
        /// The point, counted from zero.
        index: usize,
        /// The nearest point of the mesh.
        nearest: Point,
        /// The distance to it.
        distance: f64,
    },
    /// An argument makes no sense.
    #[error("{0}")]
    Invalid(String),
    /// A matrix could not be built.
    #[error(transparent)]
    Linalg(#[from] romopt_linalg::Error),
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }
}
