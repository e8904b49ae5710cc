//! Numbers that are read from a snapshot.

use std::sync::Arc;

use romopt_fem::Space;
use romopt_linalg::{LinearOperator, SparseMatrix, check_size, column_entries, dense, triplets};

use crate::actuator::region;
use crate::boundary::faces;
use crate::snapshot::Recovery;
use crate::{Error, Flow, Snapshot};

/// What a [`Gauge`] reads.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Quantity {
    /// The velocity at a point, times a direction.
    Velocity {
        /// The point.
        at: [f64; 2],
        /// The direction.
        along: [f64; 2],
    },
    /// The pressure at a point.
    Pressure([f64; 2]),
    /// The vorticity at a point.
    Vorticity([f64; 2]),
    /// The force of the fluid on a boundary, times a direction. It comes from the residual of the
    /// momentum equation, and so is of twice the order of the stress, if the boundary touches no
    /// other. If it does, the faces next to its ends count in part.
    Force {
        /// The boundary, which is no outflow.
        on: String,
        /// The direction.
        along: [f64; 2],
    },
    /// Half the integral of the squared speed, over a region or the whole mesh.
    Energy(Option<String>),
    /// Half the integral of the squared vorticity, over a region or the whole mesh.
    Enstrophy(Option<String>),
    /// The work that the actuator with this index does on the fluid, per unit of time. It must be
    /// one signal that moves a wall or pushes the fluid.
    Power(usize),
    /// The signal of the actuator with this index.
    Signal(usize),
    /// The temperature at a point.
    Temperature([f64; 2]),
    /// Its mean over a region, or else a boundary, of this name; or over the whole mesh.
    MeanTemperature(Option<String>),
    /// The integral over a boundary of the temperature's outward slope. Times the conductivity, that
    /// is the heat that conduction brings in.
    TemperatureSlope(String),
}

/// A [`Quantity`], made ready to be read from many snapshots of one flow.
pub struct Gauge {
    size: usize,
    /// It reads the sum of these four, perhaps times one control.
    pub(crate) signal: Option<usize>,
    pub(crate) of_state: Weights,
    pub(crate) of_reaction: Weights,
    pub(crate) norm: Option<Arc<SparseMatrix>>,
    pub(crate) multiplier: Option<usize>,
}

romopt_linalg::brief_debug!(Gauge: size);

pub(crate) type Weights = Vec<(usize, f64)>;

pub(crate) fn nonzero(values: &[f64]) -> Weights {
    values.iter().copied().enumerate().filter(|entry| entry.1 != 0.0).collect()
}

fn along(nodes: Weights, [x, y]: [f64; 2]) -> Weights {
    nodes.into_iter().flat_map(|(n, w)| [(2 * n, w * x), (2 * n + 1, w * y)]).collect()
}

fn invalid(fault: &str) -> Error {
    Error::Invalid(fault.to_owned())
}

impl Flow {
    /// Prepares to read a quantity.
    ///
    /// # Errors
    /// A point lies outside the mesh, a name is unknown, a force is asked of an outflow, or the flow
    /// does not have the quantity.
    pub fn gauge(&self, quantity: &Quantity) -> Result<Gauge, Error> {
        let (of_state, of_reaction) = Default::default();
        let mut gauge = Gauge {
            size: self.size(),
            of_state,
            of_reaction,
            signal: None,
            norm: None,
            multiplier: None,
        };
        if self.rotation.is_some()
            && matches!(
                quantity,
                Quantity::Pressure(_) | Quantity::Force { .. } | Quantity::Power(_)
            )
        {
            return Err(invalid(
                "in a container that turns, the pressure lacks its centrifugal and Coriolis parts; read another quantity",
            ));
        }
        match quantity {
            Quantity::Velocity { at, along: way } => gauge.of_state = along(self.probe(*at)?, *way),
            Quantity::Vorticity(at) => {
                let Recovery { curl, .. } = self.recovery()?;
                gauge.of_state = self.recovered(curl, self.probe(*at)?)?;
            }
            Quantity::Pressure(at) => {
                let nodes = self.probe(*at)?;
                let shares = triplets(&self.forms.pressure).filter_map(|(node, q, share)| {
                    nodes.iter().find(|near| near.0 == node).map(|near| (q, share * near.1))
                });
                gauge.of_state = shares.collect();
            }
            Quantity::Force { on, along: way } => {
                let mut nodes = faces(&self.mesh, on)?.concat();
                nodes.sort_unstable();
                nodes.dedup();
                if nodes.iter().any(|&node| self.mask[node] != 0.0) {
                    return Err(Error::boundary(on, "feels no force; choose a wall or an inflow"));
                }
                gauge.of_reaction =
                    along(nodes.into_iter().map(|node| (node, 1.0)).collect(), *way);
            }
            Quantity::Energy(over) => {
                gauge.norm = Some(self.velocity_norm(over.as_deref())?.into())
            }
            Quantity::Enstrophy(over) => {
                gauge.norm = Some(self.vorticity_norm(over.as_deref())?.into());
            }
            Quantity::Power(actuator) => self.set_power(self.signal(*actuator)?, &mut gauge)?,
            Quantity::Signal(actuator) => gauge.signal = Some(self.signal(*actuator)?),
            Quantity::Temperature(at) => gauge.of_state = self.of_temperature(self.probe(*at)?)?,
            Quantity::MeanTemperature(over) => {
                gauge.of_state = self.of_temperature(self.mean(over.as_deref())?)?;
            }
            Quantity::TemperatureSlope(on) => {
                gauge.of_state = self.of_temperature(self.outward_slope(on)?)?;
            }
        }
        Ok(gauge)
    }

    pub(crate) fn space(&self) -> Result<Space<'_>, Error> {
        Ok(Space::new(&self.mesh, self.mesh.order())?)
    }

    fn probe(&self, [x, y]: [f64; 2]) -> Result<Weights, Error> {
        let row = self.space()?.probes(&[[x, y, self.mesh.points()[0][2]]])?;
        Ok(triplets(&row).map(|(_, node, weight)| (node, weight)).collect())
    }

    fn of_temperature(&self, nodes: Weights) -> Result<Weights, Error> {
        let own =
            self.temperatures().ok_or_else(|| invalid("the flow has no heat; give it some"))?;
        Ok(nodes.into_iter().map(|(node, weight)| (own.start + node, weight)).collect())
    }

    fn mean(&self, over: Option<&str>) -> Result<Weights, Error> {
        let or_boundary = |fault| self.mesh.boundary(over.unwrap_or_default()).map_err(|_| fault);
        let mut shares = self.space()?.load(&region(&self.mesh, over).or_else(or_boundary)?)?;
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        Ok(nonzero(&shares))
    }

    /// The weights of what `load` acts on, from those of its projection on the nodes.
    fn recovered(&self, load: &SparseMatrix, nodes: Weights) -> Result<Weights, Error> {
        let mut dual = vec![0.0; self.mask.len()];
        nodes.into_iter().for_each(|(node, weight)| dual[node] += weight);
        self.recovery()?.mass.solve(dense::column_mut(&mut dual))?;
        let mut row = vec![0.0; load.ncols()];
        load.apply_adjoint(1.0, dense::column(&dual), dense::column_mut(&mut row))?;
        let noise = 1e-16 * dense::column(&row).norm_max();
        Ok(nonzero(&row).into_iter().filter(|entry| entry.1.abs() > noise).collect())
    }

    fn outward_slope(&self, on: &str) -> Result<Weights, Error> {
        let slopes = &self.recovery()?.slopes;
        let mut normals = [Vec::new(), Vec::new()];
        for face in faces(&self.mesh, on)? {
            // By Gauss's theorem, this is the outward normal times the middle node's function.
            let outward = slopes.each_ref().map(|own| own.val_of_col(face[2]).iter().sum::<f64>());
            let [a, b, middle] = face.map(|node| self.mesh.points()[node]);
            let turn = outward[0] * (b[1] - a[1]) - outward[1] * (b[0] - a[0]);
            if turn.abs() < 0.1 * (b[0] - a[0]).hypot(b[1] - a[1]).powi(2) {
                return Err(Error::boundary(on, "lies inside the mesh; choose an outer one"));
            }
            // Each node's function times the tangent of the parabola through the three.
            let shares = [[-3.0, -1.0, 4.0], [1.0, 3.0, -4.0], [-4.0, 4.0, 0.0]];
            for (node, [of_a, of_b, of_middle]) in face.into_iter().zip(shares) {
                let tangent = |k: usize| (of_a * a[k] + of_b * b[k] + of_middle * middle[k]) / 6.0;
                normals[0].push((node, turn.signum() * tangent(1)));
                normals[1].push((node, -turn.signum() * tangent(0)));
            }
        }
        let [by_x, by_y] = normals;
        Ok([self.recovered(&slopes[0], by_x)?, self.recovered(&slopes[1], by_y)?].concat())
    }

    /// An actuator's place in the control.
    fn signal(&self, actuator: usize) -> Result<usize, Error> {
        let fault =
            "that actuator is not one signal; `control_weight` counts the effort of a field";
        let own = self.actuators.get(actuator).filter(|own| own.1.is_empty());
        own.map(|own| own.0.start).ok_or_else(|| invalid(fault))
    }

    fn set_power(&self, signal: usize, gauge: &mut Gauge) -> Result<(), Error> {
        let column = |matrix| {
            column_entries(SparseMatrix::as_ref(matrix), signal)
                .filter(|own| own.0 < self.pressures().start)
        };
        let (profile, load): (Weights, Weights) =
            column(&self.input).partition(|own| self.boundary.is_fixed[own.0]);
        gauge.of_state = load.into_iter().chain(column(&self.input_on_walls)).collect();
        if !profile.is_empty() {
            // The momentum equation has `ν ∇u` for the viscous stress. A moving wall also feels `ν ∇uᵀ`.
            let twist = self.space()?.matrix(&self.mesh.whole(), |u, w, _| {
                u.gradient[0] * w.gradient[1] - u.gradient[1] * w.gradient[0]
            })?;
            for &(unknown, speed) in &profile {
                let factor = self.viscosity * speed * [-1.0, 1.0][unknown % 2];
                let entries = column_entries(twist.as_ref(), unknown / 2);
                let other = 1 - unknown % 2;
                gauge.of_state.extend(entries.map(|(node, own)| (2 * node + other, factor * own)));
            }
        }
        gauge.of_reaction = profile.into_iter().map(|(unknown, speed)| (unknown, -speed)).collect();
        gauge.multiplier = Some(signal);
        match gauge.of_state.is_empty() {
            true => Err(invalid(
                "that actuator neither moves a wall nor pushes the fluid; choose one that does",
            )),
            false => Ok(()),
        }
    }
}

impl Snapshot<'_> {
    /// What a gauge reads.
    ///
    /// # Errors
    /// The gauge was made for a flow of another size.
    pub fn read(&self, gauge: &Gauge) -> Result<f64, Error> {
        check_size("the size of the gauge's flow", self.state.len(), gauge.size)?;
        let sum = |terms: &Weights, values: &[f64]| -> f64 {
            terms.iter().map(|&(i, weight)| weight * values[i]).sum()
        };
        let mut value = sum(&gauge.of_state, &self.state) + sum(&gauge.of_reaction, &self.reaction);
        if let Some(norm) = &gauge.norm {
            let image = norm.times(dense::column(&self.state))?;
            value += 0.5 * dense::dot(image.col_as_slice(0), &self.state);
        }
        let signal = |index: usize| {
            self.control.get(index).copied().ok_or_else(|| invalid("the gauge is of another flow"))
        };
        Ok(gauge.multiplier.map_or(Ok(1.0), signal)?
            * (value + gauge.signal.map_or(Ok(0.0), signal)?))
    }
}
