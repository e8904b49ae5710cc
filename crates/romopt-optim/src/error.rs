use romopt_linalg::Error as LinalgError;

/// Why an optimization could not start or go on. A failure at a trial point shortens the step,
/// unless it [is fatal](Self::is_fatal).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The problem, an option or a saved state cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// The model failed.
    #[error(transparent)]
    Model(romopt_rom::Error),
    /// A simulation in time failed.
    #[error(transparent)]
    Dynamics(romopt_dynamics::Error),
    /// A caller's own objective or checkpoint writer failed.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
    /// A caller's own code ends the run. A stepper's or a solver's `Aborted` arrives as this too.
    #[error(transparent)]
    Aborted(Box<dyn std::error::Error + Send + Sync>),
}

impl Error {
    /// Whether it ends a run, also at a trial point: an abort, a lost rank, or a lack of memory or
    /// of disk space. No shorter step would cure those.
    pub fn is_fatal(&self) -> bool {
        match self {
            Self::Invalid(_) => false,
            Self::Model(cause) => cause.is_fatal(),
            Self::Dynamics(cause) => cause.is_fatal(),
            Self::External(cause) => romopt_linalg::is_fatal_cause(&**cause),
            Self::Aborted(_) => true,
        }
    }
}

/// The result at a trial point, or `None` if the model fails there and a shorter step may help.
pub(crate) fn at_trial<T>(result: Result<T, impl Into<Error>>) -> Result<Option<T>, Error> {
    match result.map_err(Into::into) {
        Err(fault) if fault.is_fatal() => Err(fault),
        result => Ok(result.ok()),
    }
}

impl From<LinalgError> for Error {
    fn from(error: LinalgError) -> Self {
        match error {
            LinalgError::Invalid(fault) => Self::Invalid(fault),
            other => romopt_rom::Error::from(other).into(),
        }
    }
}

impl From<romopt_dynamics::Error> for Error {
    fn from(error: romopt_dynamics::Error) -> Self {
        match error {
            romopt_dynamics::Error::Aborted(cause) => Self::Aborted(cause),
            other => Self::Dynamics(other),
        }
    }
}

impl From<romopt_rom::Error> for Error {
    fn from(error: romopt_rom::Error) -> Self {
        use romopt_rom::Error::{Dynamics, Linalg, Solve};
        match error {
            Linalg(LinalgError::Aborted(cause))
            | Solve { cause: LinalgError::Aborted(cause), .. }
            | Dynamics(romopt_dynamics::Error::Aborted(cause)) => Self::Aborted(cause),
            other => Self::Model(other),
        }
    }
}
