//! A heat problem as the temperature of a flow.

use std::sync::Arc;

use romopt_fem::Space;
use romopt_flow::Heat;

use super::Thermal;
use super::assembly::{Assembly, Purpose};
use crate::Error;

impl Thermal<'_> {
    /// Assembles it, at the start values of its parameters, as the [heat](romopt_flow::FlowBuilder::heat)
    /// of a flow on the same mesh. Its elements are then quadratic, and even a steady one needs a
    /// capacity: one constant, for `*`.
    ///
    /// # Errors
    /// As for [`build`](Self::build), or the capacity is another, or it has an axis, a contact or a flow.
    pub fn carried(&self) -> Result<Heat, Error> {
        if self.is_axisymmetric || !self.contacts.is_empty() || self.flow.is_some() {
            let fault = "the heat of a flow is plane, and has no contacts and no other flow";
            return Err(Error::setting(&["heat"], fault));
        }
        let mesh = Space::new(self.mesh, 2)?.layout().clone().with_centers();
        let model = Thermal { mesh: &mesh, order: 2, ..self.clone() }.build()?;
        let (shared, values) = (&model.shared, model.parameters().start());
        let capacity = match &self.capacities[..] {
            [(region, formula)] if region == "*" => model.parameters().parse(formula.clone()).ok(),
            _ => None,
        };
        let capacity = capacity.map(|own| own.value(&values));
        let capacity = capacity.filter(|&own| own > 0.0 && own.is_finite()).ok_or_else(|| {
            let fault =
                "a fluid has one positive capacity, free of the place and of `T`; give its mean";
            Error::setting(&["regions", "*", "capacity"], fault)
        })?;
        let purpose = if shared.body.is_steady { Purpose::Steady } else { Purpose::Steps };
        let system = Assembly::new(&model, &values, None, purpose)?.system()?;
        if shared.body.is_steady {
            shared.check_cooling(&values)?;
        }
        let capacities = shared.holders.iter().map(|&walls| capacity * f64::from(walls == 0.0));
        let points = Arc::clone(&shared.body.points);
        Ok(Heat::new(system, points, capacities.collect(), model.typical_state.to_vec()))
    }
}
