//! The extremes and the heat balance.

use romopt_case::numbers::{number, rounded};
use romopt_case::romopt::problems::HeatSummary;

use crate::html::table;
use crate::text;

const HEADS: [&str; 2] = ["heat balance", ""];

fn sentence(summary: &HeatSummary) -> String {
    format!(
        "Over all nodes and times, the temperature lies from {} to {}.",
        number(summary.min),
        number(summary.max)
    )
}

fn rows(HeatSummary { balance, .. }: &HeatSummary) -> impl Iterator<Item = [String; 2]> {
    let boundaries =
        balance.boundaries.iter().map(|(name, heat)| [format!("in through {name}"), number(*heat)]);
    let own = [("stored", balance.stored), ("from sources", balance.sources)]
        .into_iter()
        .filter(|row| row.1 != 0.0);
    own.map(|(name, heat)| [name.to_owned(), number(heat)])
        .chain(boundaries)
        .chain([["imbalance, as a share".to_owned(), rounded(balance.imbalance, 1)]])
}

pub(crate) fn paragraphs(summary: Option<&HeatSummary>) -> Vec<String> {
    summary.map_or(Vec::new(), |own| vec![sentence(own), text::headed(HEADS, rows(own))])
}

/// That of each experiment.
pub(crate) fn section<'a>(summaries: impl Iterator<Item = &'a HeatSummary>) -> String {
    let all: Vec<&HeatSummary> = summaries.collect();
    let part = |(index, own): (usize, &&HeatSummary)| {
        let which =
            if all.len() > 1 { format!("Experiment {}. ", index + 1) } else { String::new() };
        format!("\n<p>{which}{}</p>\n{}", sentence(own), table(HEADS, rows(own)))
    };
    if all.is_empty() {
        String::new()
    } else {
        format!("<h2>Heat</h2>{}", all.iter().enumerate().map(part).collect::<String>())
    }
}
