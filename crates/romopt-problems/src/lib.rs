#![doc = include_str!("../README.md")]

mod ball;
mod error;
mod flows;
mod formula_cost;
mod heat;
mod history_cost;
pub mod meshes;
mod wind_farm;

pub use ball::Ball;
pub use error::Error;
pub use flows::{FlowControl, FlowState, ParametricFlow, ReducedFlow};
pub use formula_cost::FormulaCost;
pub use heat::{
    Audit, HeatBalance, HeatModel, HeatSummary, Over, Sensors, SteadyControl, SteadyHeat,
    TemperatureUnit, Thermal, ThermalModel, TransientHeat,
};
pub use history_cost::HistoryCost;
pub use romopt_dynamics as dynamics;
pub use romopt_fem as fem;
pub use romopt_flow as flow;
pub use romopt_linalg as linalg;
pub use romopt_optim as optim;
pub use romopt_rom as rom;
pub use wind_farm::{Turbine, WindFarm, WindFarmBuilder};
