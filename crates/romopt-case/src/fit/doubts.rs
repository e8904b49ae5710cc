//! Warnings of a fit whose numbers should not be signed as they are.

use romopt::optim::{Report, Standing, Status};

use super::experiment::listed;
use super::{Diagnosis, Measurement};
use crate::numbers::{number, rounded};

/// Two parameters that are correlated beyond this cannot be told apart, unless the readings are so
/// good that the standard error of each is below this share of its value.
const ALIKE: f64 = 0.99;
const WELL_KNOWN: f64 = 0.02;

/// Residuals that follow each other with a correlation above this raise standard errors by a third.
const SLUGGISH: f64 = 0.3;

/// The most warnings of one kind.
const MOST: usize = 3;

impl Diagnosis {
    pub(crate) fn warn(&self, report: &Report, is_robust: bool) {
        self.warn_of_free_parameters(report);
        if report.status != Status::Converged {
            return;
        }
        let spare = self.degrees_of_freedom.max(1) as f64;
        let excused = self
            .outliers
            .iter()
            .filter(|_| is_robust && 5 * self.outliers.len() < self.measurements.len());
        let ratio =
            (self.chi_square - excused.map(|outlier| outlier.1.powi(2)).sum::<f64>()) / spare;
        // Five standard deviations of a chi-squared variable.
        if self.has_sigmas() && ratio > 1.0 + 5.0 * (2.0 / spare).sqrt() {
            let consequence = if report.estimates.is_empty() {
                ""
            } else {
                ", so the standard errors are too small"
            };
            tracing::warn!(
                "the readings miss the fit by {} times their sigmas{consequence}; check the model and the sigmas",
                rounded(ratio.sqrt(), 2)
            );
        }
        self.warn_of_outliers(is_robust);
        if !report.estimates.is_empty() {
            self.warn_of_slow_residuals();
        }
    }

    fn warn_of_free_parameters(&self, report: &Report) {
        for combination in self.free_combinations.iter().take(MOST) {
            let parts: Vec<String> = combination
                .iter()
                .take(8)
                .map(|(name, part)| format!("`{name}` by {}", rounded(*part, 3)))
                .collect();
            match combination.first() {
                Some((name, _)) if parts.len() == 1 => tracing::warn!(
                    "no reading depends on `{name}`, so its value means nothing; fix it, or add a sensor that feels it"
                ),
                _ => tracing::warn!(
                    "the readings do not determine the parameters: a small change of {}, in that proportion, fits as well; fix one of these, or add an experiment that tells them apart",
                    parts.join(" and of ")
                ),
            }
        }
        let is_named = |name: &String| {
            self.free_combinations.iter().take(MOST).any(|own| own.contains_key(name))
        };
        let loose = report
            .estimates
            .iter()
            .filter(|own| own.standing == Standing::Undetermined && !is_named(&own.name));
        let loose: Vec<String> = loose.map(|own| own.name.clone()).collect();
        if !loose.is_empty() {
            tracing::warn!(
                "the readings hardly determine `{}`; fix them, or add readings that depend on them",
                listed(&loose)
            );
        }
        let is_vague = |name: &String| {
            report.estimates.iter().any(|own| {
                own.name == *name
                    && own.standard_error.is_none_or(|error| error > WELL_KNOWN * own.value.abs())
            })
        };
        let are_alike = |&(first, (second, correlation)): &(&String, (&String, &f64))| {
            correlation.abs() > ALIKE && (is_vague(first) || is_vague(second))
        };
        let pairs =
            self.correlations.iter().enumerate().flat_map(|(i, (name, row))| {
                row.iter().skip(i + 1).map(move |other| (name, other))
            });
        for (first, (second, &correlation)) in pairs.filter(are_alike).take(MOST) {
            tracing::warn!(
                "`{first}` and `{second}` can hardly be told apart, with a correlation of {}; fix one, or add an experiment that tells them apart",
                rounded(correlation, 4)
            );
        }
    }

    fn warn_of_outliers(&self, is_robust: bool) {
        let Some(&(index, score)) =
            self.outliers.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
        else {
            return;
        };
        let Measurement { sensor, time, .. } = &self.measurements[index];
        let (time, cure) = (
            time.map_or(String::new(), |time| format!(" at t = {}", number(time))),
            if is_robust {
                "the loss gives them little weight"
            } else {
                "if they are faults, remove them, or set `objective.loss` to \"huber\""
            },
        );
        let (count, all, score) =
            (self.outliers.len(), self.measurements.len(), rounded(score.abs(), 2));
        tracing::warn!(
            "there are outliers among the readings, {count} of {all}, the worst of them sensor `{sensor}`{time} at {score} sigmas; {cure}"
        );
    }

    /// Standard errors take each reading for news. Under a first-order autoregression with the
    /// correlation `ρ`, they are too small by `sqrt((1 + ρ) / (1 − ρ))`.
    fn warn_of_slow_residuals(&self) {
        let mut residuals: Vec<f64> =
            self.measurements.iter().map(|own| own.residual() / own.sigma.unwrap_or(1.0)).collect();
        // A few spikes would hide the correlation of all the others.
        self.outliers
            .iter()
            .filter(|_| 20 * self.outliers.len() < self.measurements.len())
            .for_each(|outlier| residuals[outlier.0] = 0.0);
        let follows = |&i: &usize| {
            let [earlier, later] = [&self.measurements[i - 1], &self.measurements[i]];
            later.time.is_some()
                && (earlier.experiment, &earlier.sensor) == (later.experiment, &later.sensor)
        };
        let products: Vec<f64> =
            (1..residuals.len()).filter(follows).map(|i| residuals[i - 1] * residuals[i]).collect();
        let (count, variance) = (
            products.len() as f64,
            residuals.iter().map(|own| own * own).sum::<f64>() / residuals.len() as f64,
        );
        let correlation = (products.iter().sum::<f64>() / count / variance).min(0.999);
        let is_noisy = variance.sqrt() > if self.has_sigmas() { 0.3 } else { self.round_off() };
        if is_noisy && correlation > SLUGGISH.max(3.5 / count.sqrt()) {
            tracing::warn!(
                "the residuals are correlated in time, by {} from one reading to the next, so the standard errors are too small, by a factor of about {}; the model lacks something, or the sensors drift or are filtered",
                rounded(correlation, 2),
                rounded(((1.0 + correlation) / (1.0 - correlation)).sqrt(), 2)
            );
        }
    }
}
