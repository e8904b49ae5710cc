//! The direction of the next step, from what the last ones have shown.

use std::collections::VecDeque;

use romopt_linalg::dense;
use serde::{Deserialize, Serialize, Serializer};

use super::Point;
use super::columns::Columns;
use super::scaling::Scaling;
use crate::Error;
use crate::function_space::difference;
use crate::two_loop::two_loop;

/// The most steps that L-BFGS keeps, and the most bytes for them.
const MOST_PAIRS: usize = 30;
const MOST_BYTES: usize = 1_200_000_000;

/// The most bytes of them in a checkpoint. More would take longer to write than a step takes.
const MOST_SAVED_BYTES: usize = 32_000_000;

type Pairs = VecDeque<(f64, Vec<f64>, Vec<f64>)>;

/// What the last steps have left.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Memory {
    /// For L-BFGS: `sᵀy`, the step `s`, and the change `y` of the derivatives, the newest last.
    /// Each rank keeps its own columns of them.
    #[serde(serialize_with = "save_if_small")]
    pairs: Pairs,
    scaling: Scaling,
    /// For conjugate gradients: the next direction, and the decrease that the last slope promised.
    pub(super) conjugate: Option<(Vec<f64>, f64)>,
}

fn save_if_small<S: Serializer>(pairs: &Pairs, out: S) -> Result<S::Ok, S::Error> {
    let bytes: usize = pairs.iter().map(|pair| 16 * pair.1.len()).sum();
    out.collect_seq(pairs.iter().take(if bytes <= MOST_SAVED_BYTES { pairs.len() } else { 0 }))
}

/// A step that was taken.
pub(super) struct Taken<'a> {
    pub(super) direction: &'a [f64],
    /// The same at the new point.
    pub(super) transported: Vec<f64>,
    pub(super) length: f64,
    /// Those along it, before and after.
    pub(super) slopes: [f64; 2],
}

impl Memory {
    pub(super) fn is_empty(&self) -> bool {
        self.pairs.is_empty() && self.conjugate.is_none()
    }

    /// Forgets saved pairs unless they are whole and this rank takes them whole. A checkpoint has
    /// only the columns of the rank that wrote it.
    pub(super) fn restore(&mut self, length: usize, columns: &Columns) {
        let order = columns.0.start().trial().ncols();
        let is_whole = self.pairs.iter().all(|(_, s, y)| [s.len(), y.len()] == [length; 2]);
        if !(is_whole && columns.ranks().size() == 1 && self.scaling.fits(order)) {
            self.pairs.clear();
        }
        self.conjugate.take_if(|(direction, _)| direction.len() != length);
    }

    /// A direction, and the first length to try.
    pub(super) fn direction(
        &self,
        at: &Point,
        columns: &Columns,
    ) -> Result<(Vec<f64>, f64), Error> {
        if let Some((direction, promise)) = &self.conjugate {
            return Ok((
                direction.clone(),
                promise / dense::dot(direction, &at.slopes.derivatives),
            ));
        } else if self.pairs.is_empty() {
            // This step would about halve a sum of squares.
            let length = at.cost / at.slopes.norm.powi(2);
            return Ok((at.slopes.gradient.iter().map(|entry| -entry).collect(), length));
        }
        let pairs: Vec<_> = self.pairs.iter().map(|(sy, s, y)| (*sy, &s[..], &y[..])).collect();
        let dot = |a: &[f64], b: &[f64]| Ok(columns.ranks().total(dense::dot(a, b))?);
        let own = two_loop(&pairs, &at.slopes.derivatives[columns.own()], dot, |slopes| {
            let mut gradient = columns.unweigh(slopes)?;
            self.scaling.apply(&mut gradient);
            Ok(columns.keep(gradient))
        })?;
        let mut direction = columns.ranks().concatenate(own)?;
        // The retraction turns the bases only at second order, so this one projection transports
        // all the older pairs.
        at.pair.project(&mut direction)?;
        Ok((direction, 1.0))
    }

    pub(super) fn add_pair(
        &mut self,
        [from, to]: [&Point; 2],
        taken: Taken,
        columns: &Columns,
    ) -> Result<(), Error> {
        let mut step = taken.transported;
        step.iter_mut().for_each(|entry| *entry *= taken.length);
        let change = difference(&to.slopes.gradient, &to.pair.transport(&from.slopes.gradient)?);
        let weighted = to.pair.weigh(&change)?;
        let curvature = dense::dot(&step, &weighted);
        if curvature > 0.0 {
            let most = (MOST_BYTES / (16 * step.len())).clamp(3, MOST_PAIRS);
            self.scaling.learn(to.slopes.spread.as_ref(), [&change, &weighted], curvature)?;
            self.pairs.drain(..(self.pairs.len() + 1).saturating_sub(most));
            self.pairs.push_back((curvature, columns.keep(step), columns.keep(weighted)));
        }
        Ok(())
    }

    /// Equations (5.11) to (5.13) of the paper.
    pub(super) fn add_conjugate(
        &mut self,
        from: &Point,
        to: &Point,
        taken: Taken,
    ) -> Result<(), Error> {
        let Taken { direction, mut transported, length, slopes: [before, after] } = taken;
        let squares =
            from.pair.inner(direction, direction)? / to.pair.inner(&transported, &transported)?;
        let scale = squares.sqrt().min(1.0);
        let share = scale * to.slopes.norm.powi(2) / (scale * after - before);
        transported.iter_mut().zip(&to.slopes.gradient).for_each(|(d, g)| *d = share * *d - g);
        self.conjugate =
            (share > 0.0 && share.is_finite()).then_some((transported, length * before));
        Ok(())
    }
}
