/// Why a problem could not be stated, solved or certified.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A parameter's name, start or bounds cannot be used.
    #[error("parameter `{name}` {fault}")]
    #[non_exhaustive]
    Parameter {
        /// The parameter.
        name: String,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// A formula does not parse.
    #[error(transparent)]
    Formula(#[from] romopt_expr::Error),
    /// The parts of a problem or a saved model do not fit together, or hold an unusable value.
    #[error("{0}")]
    Invalid(String),
    /// The system cannot be solved at a point.
    #[error("the model cannot be solved at {point}: {cause}")]
    #[non_exhaustive]
    Solve {
        /// The parameter values, as text.
        point: String,
        /// What went wrong.
        cause: romopt_linalg::Error,
    },
    /// No valid error bound exists, for the reason given.
    #[error("no error bound can be had: {0}")]
    NoBound(String),
    /// A system in time failed.
    #[error(transparent)]
    Dynamics(#[from] romopt_dynamics::Error),
    /// A basis could not be computed.
    #[error(transparent)]
    Pod(#[from] romopt_pod::Error),
    /// A linear algebra operation failed.
    #[error(transparent)]
    Linalg(#[from] romopt_linalg::Error),
}

impl Error {
    /// Whether it ends a run, also at a trial point. Any other error there shortens the step.
    pub fn is_fatal(&self) -> bool {
        match self {
            Self::Solve { cause, .. }
            | Self::Linalg(cause)
            | Self::Pod(romopt_pod::Error::Linalg(cause)) => cause.is_fatal(),
            Self::Dynamics(cause) => cause.is_fatal(),
            _ => false,
        }
    }
}

pub(crate) fn check_finite(what: &str, values: &[f64]) -> Result<(), Error> {
    match values.iter().position(|value| !value.is_finite()) {
        Some(i) => Err(Error::Invalid(format!("entry {i} of {what} is not a finite number"))),
        None => Ok(()),
    }
}
