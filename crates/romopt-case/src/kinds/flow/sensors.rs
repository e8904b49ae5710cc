//! The sensors of a flow: the rows of a table, or the case's outputs.

use romopt::fem::{Point, Space};
use romopt::flow::{Flow, Quantity};
use romopt::io::Table;
use romopt::linalg::{SparseMatrix, sparse_from_triplets, triplets};

use crate::Error;
use crate::fit::Readings;
use crate::fit::experiment::{Keys, Sensors, sigmas_of_key};
use crate::reading::{Entry, Files};

const QUANTITIES: [&str; 4] = ["velocity_x", "velocity_y", "pressure", "temperature"];

/// Reads the sensors of one experiment after another.
pub(super) struct Reader<'a> {
    pub(super) flow: &'a Flow,
    pub(super) outputs: &'a [String],
    /// Where the sensors so far read a pressure. A state has these after the outputs.
    pub(super) pressures: Vec<Quantity>,
}

impl Reader<'_> {
    /// With the readings of a steady case.
    pub(super) fn read(
        &mut self,
        keys: &Keys,
        files: &mut Files,
        is_steady: bool,
    ) -> Result<(Sensors, Readings), Error> {
        let (mesh, outputs) = (self.flow.mesh(), self.outputs);
        let probes = &mut |points: &[Point], table: Option<&Table>, entry: &Entry| {
            self.probes(points, table, entry)
        };
        match (is_steady, keys.get("sensors"), keys.get("readings")) {
            (true, Some(_), Some(entry)) => {
                Err(entry.error("a steady flow takes a table of `sensors`, or `readings` of its outputs; keep one"))
            }
            (true, None, Some(entry)) => self.of_given_outputs(keys, &entry),
            (false, Some(_), _) => Ok((Sensors::of_log(keys, files, mesh, probes)?, Readings::default())),
            (false, None, Some(entry)) if outputs.is_empty() => {
                Err(entry.error("its columns name sensors or outputs, and the case has neither; give `sensors`, or `[outputs]`"))
            }
            (false, None, Some(_)) => {
                Ok((self.of_outputs(keys, (0..self.outputs.len()).collect())?, Readings::default()))
            }
            (.., None) => Sensors::of_table(keys, files, mesh, probes),
        }
    }

    fn matrix(
        &self,
        rows: usize,
        entries: Vec<(usize, usize, f64)>,
    ) -> Result<SparseMatrix, Error> {
        let columns = self.flow.size() + self.outputs.len() + self.pressures.len();
        Ok(sparse_from_triplets(rows, columns, entries)?)
    }

    /// The same probes for the whole state, once all sensors are known.
    pub(super) fn widened(&self, probes: &SparseMatrix) -> Result<SparseMatrix, Error> {
        self.matrix(probes.nrows(), triplets(probes).collect())
    }

    /// The matrix of these outputs.
    pub(super) fn picking(&self, chosen: &[usize]) -> Result<SparseMatrix, Error> {
        let entries =
            chosen.iter().enumerate().map(|(row, own)| (row, self.flow.size() + own, 1.0));
        self.matrix(chosen.len(), entries.collect())
    }

    fn of_outputs(&self, keys: &Keys, chosen: Vec<usize>) -> Result<Sensors, Error> {
        Ok(Sensors {
            names: chosen.iter().map(|&own| self.outputs[own].clone()).collect(),
            points: Vec::new(),
            probes: self.picking(&chosen)?,
            sigmas: sigmas_of_key(keys, chosen.len())?,
        })
    }

    fn of_given_outputs(&self, keys: &Keys, entry: &Entry) -> Result<(Sensors, Readings), Error> {
        if !entry.value.is_table() {
            return Err(entry.error("in a steady flow, this gives values of outputs, as in `{ drag = 5.6 }`; a file of probes is `sensors`"));
        }
        entry.allow(&self.outputs.iter().map(String::as_str).collect::<Vec<_>>())?;
        let (mut chosen, mut values) = (Vec::new(), Vec::new());
        for (name, value) in entry.entries()? {
            chosen.extend(self.outputs.iter().position(|own| own == name));
            values.push(Some(value.number()?));
        }
        let sensors = self.of_outputs(keys, chosen)?;
        let (names, sigmas) = (sensors.names.clone(), sensors.sigmas.clone());
        Ok((sensors, Readings { names, points: Vec::new(), values, sigmas }))
    }

    fn probes(
        &mut self,
        points: &[Point],
        table: Option<&Table>,
        entry: &Entry,
    ) -> Result<SparseMatrix, Error> {
        let Some(table) = table else { return self.matrix(0, Vec::new()) };
        let mesh = self.flow.mesh();
        let nodes = Space::new(mesh, mesh.order()).and_then(|space| space.probes(points));
        let nodes = nodes.map_err(|fault| match fault {
            romopt::fem::Error::Outside { index, .. } => {
                table.error(index, "the sensor lies outside the mesh; move it inside").into()
            }
            other => entry.error(other),
        })?;
        // For each sensor, where its quantity begins in a state and the stride from node to node.
        let (mut layouts, mut entries) = (Vec::new(), Vec::new());
        for (row, word) in table.texts("quantity")?.into_iter().enumerate() {
            let kind = QUANTITIES.iter().position(|own| own.eq_ignore_ascii_case(word));
            layouts.push(match (kind, self.flow.temperatures()) {
                (Some(axis @ 0..2), _) => Some((axis, 2)),
                (Some(2), _) => {
                    let column = self.flow.size() + self.outputs.len() + self.pressures.len();
                    self.pressures.push(Quantity::Pressure([points[row][0], points[row][1]]));
                    entries.push((row, column, 1.0));
                    None
                }
                (Some(_), Some(temperatures)) => Some((temperatures.start, 1)),
                (Some(_), None) => {
                    return Err(table
                        .error(row, "the flow has no temperature; add `[heat]`")
                        .into());
                }
                (None, _) => {
                    let fault = format!("the `quantity` must be one of {}", QUANTITIES.join(", "));
                    return Err(table.error(row, fault).into());
                }
            });
        }
        for (row, node, weight) in triplets(&nodes) {
            entries
                .extend(layouts[row].map(|(first, stride)| (row, first + stride * node, weight)));
        }
        self.matrix(points.len(), entries)
    }
}
