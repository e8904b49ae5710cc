/// Why a system could not be set up or advanced.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or an argument cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// A time step failed.
    #[error(
        "the simulation blows up at t = {time:.4e}: {cause}; try a time step of {suggested_step:.1e} or less"
    )]
    #[non_exhaustive]
    BlowUp {
        /// When the step began.
        time: f64,
        /// What was seen.
        cause: &'static str,
        /// A step that may work. It has not been tried.
        suggested_step: f64,
    },
    /// Newton's method finds no steady state.
    #[error(
        "no steady state is found: the solver gets only {:.0}% of the way from its first guess; there may be none, as when a source grows faster with the state than the losses do, or a coefficient jumps",
        (100.0 * reached).floor()
    )]
    #[non_exhaustive]
    NoSteadyState {
        /// The share of the first guess's residual that it could remove.
        reached: f64,
    },
    /// Derivatives were asked of a stepper that has none.
    #[error("the stepper gives no derivatives; implement `Stepper::linearize`")]
    NoDerivatives,
    /// A product or a solve failed.
    #[error(transparent)]
    Linalg(romopt_linalg::Error),
    /// A caller's own model or observer failed.
    #[error(transparent)]
    External(Box<dyn std::error::Error + Send + Sync>),
    /// A caller's own code ends the whole run, as after Ctrl-C.
    #[error(transparent)]
    Aborted(Box<dyn std::error::Error + Send + Sync>),
}

impl From<romopt_linalg::Error> for Error {
    fn from(error: romopt_linalg::Error) -> Self {
        match error {
            romopt_linalg::Error::Aborted(cause) => Self::Aborted(cause),
            other => Self::Linalg(other),
        }
    }
}

impl Error {
    /// Whether it ends a run, also at a trial point. Any other error there shortens the step.
    pub fn is_fatal(&self) -> bool {
        match self {
            Self::Aborted(_) => true,
            Self::Linalg(cause) => cause.is_fatal(),
            Self::External(cause) => romopt_linalg::is_fatal_cause(&**cause),
            _ => false,
        }
    }

    /// A value that the caller can do without: `None` after an error that is not fatal.
    #[doc(hidden)]
    pub fn unless_fatal<T>(result: Result<T, Self>) -> Result<Option<T>, Self> {
        result.map(Some).or_else(|fault| if fault.is_fatal() { Err(fault) } else { Ok(None) })
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    /// The failure of the step of length `step` that begins at `time`.
    pub fn blow_up(time: f64, step: f64, cause: &'static str) -> Self {
        Self::BlowUp { time, cause, suggested_step: 0.25 * step }
    }
}

/// Refuses a vector of the wrong length, or one that is not finite.
pub(crate) fn check_vector(what: &str, values: &[f64], length: usize) -> Result<(), Error> {
    if values.len() != length {
        Err(Error::invalid(format!("{what} has {} entries, but needs {length}", values.len())))
    } else if largest(values).is_finite() {
        Ok(())
    } else {
        Err(Error::invalid(format!("{what} has an entry that is not finite")))
    }
}

/// The largest entry in size, or NaN if there is one. Sizes are ordered as their bits are.
pub(crate) fn largest(values: &[f64]) -> f64 {
    f64::from_bits(values.iter().fold(0, |most, value| value.abs().to_bits().max(most)))
}
