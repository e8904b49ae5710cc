/// Why a flow could not be set up or solved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The condition on a boundary is wrong or missing.
    #[error("boundary `{name}`: {fault}")]
    #[non_exhaustive]
    Boundary {
        /// The boundary.
        name: String,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// An actuator cannot be used.
    #[error("actuator {index}: {fault}")]
    #[non_exhaustive]
    Actuator {
        /// Its position in the list, from zero.
        index: usize,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// Another setting or argument cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// A group or a point is not in the mesh, or assembly failed.
    #[error(transparent)]
    Mesh(#[from] romopt_fem::Error),
    /// A time step or a solve failed.
    #[error(transparent)]
    Dynamics(#[from] romopt_dynamics::Error),
}

impl From<romopt_linalg::Error> for Error {
    fn from(error: romopt_linalg::Error) -> Self {
        Self::Dynamics(error.into())
    }
}

impl Error {
    pub(crate) fn boundary(name: &str, fault: impl ToString) -> Self {
        Self::Boundary { name: name.to_owned(), fault: fault.to_string() }
    }

    pub(crate) fn actuator(index: usize, fault: impl ToString) -> Self {
        Self::Actuator { index, fault: fault.to_string() }
    }

    /// As the integrators take it.
    pub(crate) fn in_time(self) -> romopt_dynamics::Error {
        match self {
            Self::Dynamics(own) => own,
            other => romopt_dynamics::Error::Invalid(other.to_string()),
        }
    }
}

/// A point of the plane, for a message.
pub(crate) fn place([x, y, _]: romopt_fem::Point) -> String {
    format!("({}, {})", x as f32, y as f32)
}
