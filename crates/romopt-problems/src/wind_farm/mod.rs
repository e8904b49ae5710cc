//! A wind farm as actuator disks in a plane laminar flow.

mod derivatives;
mod layout;
mod wakes;

use std::ops::RangeInclusive;
use std::sync::{Arc, Mutex, OnceLock};

use romopt_fem::{CellKind, Mesh};
use romopt_flow::{Elements, Flow};
use romopt_linalg::{LinearSolver, SparseMatrix};
use romopt_rom::{Parameter, Parameters};
use romopt_sss::MsssSolver;

pub use layout::Turbine;

use crate::Error;
use layout::Lattice;
use wakes::Linearized;

/// The wind farm of chapter 5 of Qiu's thesis, *Preconditioning Optimal Flow Control Problems Using
/// Multilevel Sequentially Semiseparable Matrix Computations*.
///
/// A turbine of diameter `D`, in which the wind has the mean speed `û`, pushes against it with the
/// force `C_T D û²` and gains the power `C_T D û³`, per unit of density and height. The flow is
/// steady, plane and laminar, so this is a model to study methods with, and no tool to site a farm.
///
/// As an [`Objective`](romopt_optim::Objective), its variables are the thrust coefficients `C_T`, and
/// its cost is minus the power, with the exact gradient and Hessian. An evaluation's state is the
/// flow's, and its readings are the turbines' powers.
pub struct WindFarm {
    flow: Flow,
    turbines: Vec<Turbine>,
    thrusts: Parameters,
    disks: SparseMatrix,
    loads: SparseMatrix,
    free_stream: Vec<f64>,
    /// The last linearization, from which the next solve starts.
    anchor: Mutex<Option<Arc<Linearized>>>,
    first_state: OnceLock<Vec<f64>>,
}

romopt_linalg::brief_debug!(WindFarm);

/// Collects the parts of a [`WindFarm`].
#[must_use]
pub struct WindFarmBuilder {
    corners: [[f64; 2]; 2],
    cells: [usize; 2],
    viscosity: f64,
    speed: f64,
    direction: f64,
    thickness: f64,
    turbines: Vec<Turbine>,
    thrusts: Vec<Parameter>,
    solver: Arc<dyn LinearSolver>,
}

romopt_linalg::brief_debug!(WindFarmBuilder: viscosity, speed, direction, thickness);

impl WindFarm {
    /// Starts a farm on a rectangle with so many cells, in air of this kinematic viscosity.
    pub fn builder(
        low: [f64; 2],
        high: [f64; 2],
        cells: [usize; 2],
        viscosity: f64,
    ) -> WindFarmBuilder {
        WindFarmBuilder {
            corners: [low, high],
            cells,
            viscosity,
            speed: 1.0,
            direction: 270.0,
            thickness: 0.5,
            turbines: Vec::new(),
            thrusts: Vec::new(),
            solver: Arc::new(MsssSolver::default().tolerance(1e-7).or_direct()),
        }
    }

    /// The flow without the turbines.
    pub fn flow(&self) -> &Flow {
        &self.flow
    }

    /// The turbines.
    pub fn turbines(&self) -> &[Turbine] {
        &self.turbines
    }

    /// A column for each turbine. Its product with a state is `û`.
    #[doc(hidden)]
    pub fn disks(&self) -> &SparseMatrix {
        &self.disks
    }
}

impl WindFarmBuilder {
    /// The wind's speed, and where it comes from, in degrees clockwise from north, which is `+y`. The
    /// default is 1 from 270, which blows along `+x`. The sides that it enters by are inflows, and
    /// the others are free of stress.
    pub fn wind(self, speed: f64, direction: f64) -> Self {
        Self { speed, direction, ..self }
    }

    /// Adds a turbine, with the start and the range of its thrust coefficient. That is named `CT1`
    /// for the first turbine, and so on. A lone turbine in an ideal fluid does best at 1.
    pub fn turbine(mut self, turbine: Turbine, start: f64, range: RangeInclusive<f64>) -> Self {
        self.turbines.push(turbine);
        self.thrusts.push(Parameter::new(format!("CT{}", self.turbines.len()), start, range));
        self
    }

    /// The extent of each disk along the wind, in diameters. The default is 0.5. A disk that spans
    /// fewer than two cells slows the wind too much.
    pub fn thickness(self, thickness: f64) -> Self {
        Self { thickness, ..self }
    }

    /// The solver for the flow. The default is MSSS on all but small grids.
    pub fn solver(self, solver: impl LinearSolver + 'static) -> Self {
        Self { solver: Arc::new(solver), ..self }
    }

    /// Checks the settings and assembles.
    ///
    /// # Errors
    /// There is no turbine; one overlaps another, lies outside the domain or is smaller than a cell;
    /// a thrust coefficient may be negative; or the grid, the wind or the viscosity makes no sense.
    pub fn build(self) -> Result<WindFarm, Error> {
        let Self {
            corners: [low, high],
            cells,
            viscosity,
            speed,
            direction,
            thickness,
            turbines,
            thrusts,
            solver,
        } = self;
        for (key, value) in [(&["viscosity"][..], viscosity), (&["wind", "speed"], speed)] {
            if !(value > 0.0 && value.is_finite()) {
                return Err(Error::setting(key, "must be positive"));
            }
        }
        if !direction.is_finite() {
            return Err(Error::setting(&["wind", "direction"], "must be a number of degrees"));
        } else if !(thickness > 0.0 && thickness <= 1.0) {
            return Err(Error::setting(
                &["thickness"],
                "is in diameters, and must be above 0 and at most 1",
            ));
        } else if turbines.is_empty() {
            return Err(Error::setting(&["turbines"], "there is no turbine; add one"));
        } else if let Some(thrust) = thrusts.iter().find(|thrust| thrust.min < 0.0) {
            return Err(Error::setting(
                &["parameters", &thrust.name],
                "a thrust coefficient cannot be negative; set `min` to 0 or more",
            ));
        }
        let mesh = Mesh::rectangle(low, high, cells, CellKind::Quadrilateral4)
            .map_err(|fault| Error::setting(&["grid"], fault))?;
        let spacing = [0, 1].map(|axis| (high[axis] - low[axis]) / cells[axis] as f64);
        let cell = spacing[0].max(spacing[1]);
        layout::check(&turbines, [low, high], thickness, cell)?;
        if speed * cell > 50.0 * viscosity {
            let reynolds = (speed * cell / viscosity) as f32;
            tracing::warn!(
                "a cell's Reynolds number is {reynolds:.0}, so the wakes are not resolved; refine the grid, or give an eddy viscosity"
            );
        }
        let (sine, cosine) = direction.rem_euclid(360.0).to_radians().sin_cos();
        let along = [-sine, -cosine].map(|part| if part.abs() < 1e-12 { 0.0 } else { part });
        let (wind, mut flow) =
            (along.map(|part| speed * part), Flow::builder(&mesh, viscosity).outflow("*"));
        for (part, sides) in along.into_iter().zip([["left", "right"], ["bottom", "top"]]) {
            flow = if part == 0.0 {
                flow
            } else {
                flow.velocity(sides[usize::from(part < 0.0)], wind)
            };
        }
        let flow = flow.elements(Elements::EqualOrder).solver(solver).build()?;
        let [disks, loads] =
            layout::disks(&turbines, Lattice { low, cells, spacing }, along, thickness, viscosity)?;
        Ok(WindFarm {
            thrusts: Parameters::new(thrusts)?,
            disks,
            loads,
            free_stream: flow.interpolate(&wind.into(), 0.0)?,
            anchor: Mutex::new(None),
            first_state: OnceLock::new(),
            flow,
            turbines,
        })
    }
}
