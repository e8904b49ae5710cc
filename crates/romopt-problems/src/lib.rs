#![doc = include_str!("../README.md")]

mod ball;
mod error;
mod flow_control;
mod formula_cost;
mod heat;
pub mod meshes;
mod reduced_flow;
mod wind_farm;

pub use ball::Ball;
pub use error::Error;
pub use flow_control::{FlowControl, FlowState};
pub use formula_cost::FormulaCost;
pub use heat::{
    Audit, HeatBalance, HeatModel, HeatSummary, Over, Sensors, SteadyControl, SteadyHeat,
    TemperatureUnit, Thermal, ThermalModel, TransientHeat,
};
pub use reduced_flow::ReducedFlow;
pub use romopt_dynamics as dynamics;
pub use romopt_fem as fem;
pub use romopt_flow as flow;
pub use romopt_linalg as linalg;
pub use romopt_optim as optim;
pub use romopt_rom as rom;
pub use wind_farm::{Turbine, WindFarm, WindFarmBuilder};
