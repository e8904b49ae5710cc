//! Steady control.

use romopt_case::kinds::steady_control::Distributed;
use romopt_case::{Outcome, Run};

use crate::html::field_figure;
use crate::{RunView, progress, text};

impl RunView for Distributed {
    fn size(&self, run: &Run) -> String {
        format!("3 × {} unknowns", run.unknowns)
    }

    fn paragraphs(&self, outcome: &Outcome<Run>) -> Vec<String> {
        let place = text::report_place(outcome, ", beside control.npy and solution.vtu");
        let last = place.or_else(|| text::saving_hint(outcome, "control"));
        [text::values(&self.outputs)].into_iter().chain(last).collect()
    }

    fn sections(&self, run: &Run) -> Vec<String> {
        let [state, control, target] = &self.fields;
        let pictures = [control, state, target]
            .map(|field| field_figure(field, &[], &format!("The {}.", field.name)));
        vec![format!("<h2>Fields</h2>\n{}", pictures.concat()), progress::section(&run.report)]
    }
}
