/// Why a physical problem could not be set up.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is wrong or missing.
    #[error("{}: {fault}", key.join("."))]
    #[non_exhaustive]
    Setting {
        /// Its place, as in a case file: `["regions", "fin", "conductivity"]`.
        key: Vec<String>,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// A sensor cannot be placed.
    #[error("sensor {index} {fault}")]
    #[non_exhaustive]
    Sensor {
        /// Its position in the list, from zero.
        index: usize,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// A turbine cannot be placed.
    #[error("turbine {index} {fault}")]
    #[non_exhaustive]
    Turbine {
        /// Its position in the list, from zero.
        index: usize,
        /// What is wrong, and the cure.
        fault: String,
    },
    /// A flow cannot be set up or solved.
    #[error(transparent)]
    Flow(#[from] romopt_flow::Error),
    /// The matrices of a control problem cannot be used.
    #[error(transparent)]
    Optim(#[from] romopt_optim::Error),
    /// Assembly failed.
    #[error(transparent)]
    Mesh(#[from] romopt_fem::Error),
    /// The parameters or the cost cannot be used.
    #[error(transparent)]
    Model(#[from] romopt_rom::Error),
    /// A simulation in time failed.
    #[error(transparent)]
    Dynamics(#[from] romopt_dynamics::Error),
}

impl Error {
    pub(crate) fn setting(key: &[&str], fault: impl ToString) -> Self {
        let key = key.iter().map(|part| (*part).to_owned()).collect();
        Self::Setting { key, fault: fault.to_string() }
    }

    /// A fault of a setting passes through the solvers whole, so that it keeps its key.
    pub(crate) fn passed_on(self) -> romopt_dynamics::Error {
        match self {
            Self::Dynamics(own) | Self::Flow(romopt_flow::Error::Dynamics(own)) => own,
            other => romopt_dynamics::Error::External(other.into()),
        }
    }
}
