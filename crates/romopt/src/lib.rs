#![doc = include_str!("../README.md")]

pub use romopt_dynamics as dynamics;
pub use romopt_expr as expr;
pub use romopt_fem as fem;
pub use romopt_flow as flow;
pub use romopt_io as io;
pub use romopt_linalg as linalg;
pub use romopt_multigrid as multigrid;
pub use romopt_optim as optim;
pub use romopt_pod as pod;
pub use romopt_problems as problems;
pub use romopt_rom as rom;
pub use romopt_sss as sss;

/// What most programs need.
pub mod prelude {
    pub use romopt_dynamics::{Basis, ControlProblem, Integrator, MatrixSystem, Scheme, Tracking};
    pub use romopt_fem::{CellKind, Mesh};
    pub use romopt_flow::{Actuator, Field, Flow, Quantity, Steady};
    pub use romopt_io::{Matrix, Table, gmsh, vtu};
    pub use romopt_multigrid::Multigrid;
    pub use romopt_optim::{
        ActiveSet, Driver, GaussNewton, Grassmann, Lbfgs, Objective, Optimizer, ProjectedNewton,
        RbTrustRegion, Report, Sqp, Status, Trpod,
    };
    pub use romopt_pod::Pod;
    pub use romopt_problems::{
        FlowControl, FlowState, Over, Sensors, SteadyControl, SteadyHeat, TransientHeat, Turbine,
        WindFarm,
    };
    pub use romopt_rom::{
        AffineDynamics, AffineProblem, Balanced, CertifiedModel, Cost, Experiment, Greedy,
        LinearModel, Measurements, Parameter, Parameters, ProjectionProblem, Sampling,
        SparseSystem, TransientGreedy, Truncation,
    };
    pub use romopt_sss::MsssSolver;
}

#[cfg(doctest)]
#[doc = include_str!("../../../docs/traits.md")]
struct TraitsPage;
