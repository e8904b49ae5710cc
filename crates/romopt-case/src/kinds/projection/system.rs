//! The `[system]` of a projection: matrices, a flow's case, or the jet.

use std::sync::Arc;

use romopt::dynamics::{Dynamics, MatrixSystem, Perturbation};
use romopt::flow::{Jet, Steady};
use romopt::io;

use crate::kinds::{control, flow};
use crate::reading::{Document, Entry, Files, Scope, domain};
use crate::{Error, events};

pub(super) enum System {
    Matrices(Arc<MatrixSystem>),
    Flow(Arc<Perturbation>),
    Jet(Arc<Jet>),
}

impl System {
    pub(super) fn read(table: &Entry, files: &mut Files) -> Result<Self, Error> {
        if let Some(entry) = table.get("flow") {
            table.allow(&["flow"])?;
            about_steady_flow(&entry, files).map(|flow| Self::Flow(Arc::new(flow)))
        } else if let Some(entry) = table.get("jet") {
            table.allow(&["jet"])?;
            entry.allow(&["cells", "reynolds"])?;
            let cells = entry.require("cells")?.items(2, "along the axis, and along the radius")?;
            let cells = [cells[0].count()?, cells[1].count()?];
            events::stage("finding the steady jet");
            let jet = Jet::new(cells, entry.number_or("reynolds", 1000.0)?);
            Ok(Self::Jet(Arc::new(jet.map_err(|fault| entry.error(fault))?)))
        } else {
            table
                .allow(&[&control::MATRICES[..], &["cubic", "bilinear", "flow", "jet"]].concat())?;
            let system = control::matrices(table, files)?;
            Ok(Self::Matrices(Arc::new(system)))
        }
    }

    pub(super) fn dynamics(&self) -> Arc<dyn Dynamics> {
        match self {
            Self::Matrices(system) => Arc::clone(system) as _,
            Self::Flow(flow) => Arc::clone(flow) as _,
            Self::Jet(jet) => Arc::clone(jet) as _,
        }
    }
}

fn about_steady_flow(entry: &Entry, files: &mut Files) -> Result<Perturbation, Error> {
    let input = files.open(entry)?;
    let document = Document::parse(&io::decode_text(&input.read_bytes()?), &input.path)?;
    let (root, mut beside) = (document.root(), files.beside(&input.path));
    root.require("problem")?.choice(&[("flow", ())])?;
    root.allow(flow::KIND.keys)?;
    let mesh = domain::mesh(&root, &mut beside)?;
    files.fingerprint = beside.fingerprint;
    if let Some(heat) = root.get("heat") {
        return Err(heat.error("a projection takes a flow without heat; remove it"));
    }
    for (_, actuator) in root.entries_of("actuators")? {
        if let Some(boundary) = actuator.get("boundary").or(actuator.get("rotation")) {
            return Err(boundary.error(
                "a projection takes only forces as inputs; use a `force` near the boundary",
            ));
        }
    }
    let flow = Arc::new(flow::assemble(&root, &mesh, &Scope::read(&root)?, None, None)?);
    events::stage("finding the steady flow");
    let idle = vec![0.0; flow.input().ncols()];
    let steady = Steady::default().solve(&flow, &idle).map_err(|fault| root.error(fault))?;
    if !steady.converged {
        let fault = "a projection is taken about the steady flow, and none was found; refine the mesh, or raise the viscosity";
        return Err(root.error(fault));
    }
    let state = steady.snapshot.state().to_vec();
    Perturbation::new(flow, state).map_err(|fault| root.error(fault))
}
