//! A formula in the place, the time and the parameters, as a few shapes in the place alone.
//!
//! This is the method of Barrault, Maday, Nguyen and Patera, *An 'empirical interpolation' method*.
//! The shapes are the formula at some samples, and its values at as many nodes give their weights.

use romopt_linalg::dense::{self, SmallLu};
use romopt_linalg::faer::Mat;
use romopt_rom::Parameter;

use super::ThermalModel;
use super::sampling::{Clock, Sampled};
use super::values::{Bound, TIME, Value};
use crate::Error;

/// The share of the formula's greatest value that the shapes may miss.
const TOLERANCE: f64 = 1e-6;

/// With more, a reduced model gains nothing.
const MOST_SHAPES: usize = 64;

const MOST_SAMPLES: usize = 600;

/// The search ends when so many samples in a row have brought nothing new.
const PATIENCE: usize = 40;

/// The factor by which samples may lie from a parameter's start.
const REACH: f64 = 20.0;

pub(super) struct Shape {
    /// The formula at this sample's parameters.
    pub(super) bound: Bound,
    /// Its values at the nodes of the mesh. They are zero outside its own.
    pub(super) values: Vec<f64>,
}

/// Gives the weights of a formula's shapes.
pub(super) struct Interpolant {
    pub(super) value: Value,
    nodes: Vec<usize>,
    /// Of the shapes at those nodes. A formula that is free of the place is its own weight.
    factors: Option<SmallLu>,
}

fn near_start(parameter: &Parameter, random: &mut fastrand::Rng) -> f64 {
    let &Parameter { start, min, max, .. } = parameter;
    if parameter.is_logarithmic() {
        let (low, high) = (min.max(start / REACH), max.min(start * REACH));
        return low * (high / low).powf(random.f64());
    }
    let reach = if start == 0.0 { 1.0 } else { REACH * start.abs() };
    let (low, high) = if (max - min).is_finite() {
        (min, max)
    } else {
        (min.max(start - reach), max.min(start + reach))
    };
    low + (high - low) * random.f64()
}

impl ThermalModel {
    /// Whether a value that is free of the temperature is the same throughout a fit.
    pub(super) fn is_fixed(&self, value: &Value) -> bool {
        let parameters = self.parameters();
        !value.uses(TIME) && value.parameters().all(|i| parameters[i].min == parameters[i].max)
    }

    /// `None` if it takes too many shapes.
    pub(super) fn interpolate(
        &self,
        value: &Value,
        nodes: &[usize],
    ) -> Option<(Interpolant, Vec<Shape>)> {
        let (points, start) = (&self.shared.body.points, self.parameters().start());
        let on_mesh = |own: &[f64]| {
            let mut values = vec![0.0; points.len()];
            nodes.iter().zip(own).for_each(|(&node, &value)| values[node] = value);
            values
        };
        if !value.uses_place() {
            let shape =
                Shape { bound: value.bind(&start), values: on_mesh(&vec![1.0; nodes.len()]) };
            return Some((
                Interpolant { value: value.clone(), nodes: vec![0], factors: None },
                vec![shape],
            ));
        }
        let (mut random, (end, steps)) =
            (fastrand::Rng::with_seed(1), self.shared.horizon.unwrap_or((0.0, 0)));
        let (mut shapes, mut rests, mut greatest) =
            (Vec::new(), Vec::<(usize, Vec<f64>)>::new(), 0.0_f64);
        // It returns the number of shapes, unless the formula is zero there.
        let mut try_sample = |parameters: &[f64], time: f64| {
            let bound = value.bind(parameters);
            let [own, ..] = bound.jets(points, nodes, time, &vec![0.0; nodes.len()]);
            let mut rest = Some(own.clone()).filter(|own| dense::norm(own).is_normal())?;
            for (pivot, earlier) in &rests {
                let share = rest[*pivot] / earlier[*pivot];
                dense::add_scaled(&mut rest, -share, earlier);
            }
            greatest = greatest.max(dense::column(&own).norm_max());
            let pivot = (0..rest.len()).max_by(|&a, &b| rest[a].abs().total_cmp(&rest[b].abs()))?;
            if rest[pivot].abs() > TOLERANCE * greatest {
                shapes.push(Shape { bound, values: on_mesh(&own) });
                rests.push((pivot, rest));
            }
            Some(shapes.len())
        };
        let is_fixed = self.is_fixed(value);
        let most = if is_fixed || value.formula.is_separable(TIME) { 1 } else { MOST_SHAPES + 1 };
        let (mut count, mut idle) = (0, 0);
        for sample in 0..if is_fixed { 1 } else { MOST_SAMPLES } {
            let drawn: Vec<f64> =
                self.parameters().iter().map(|own| near_start(own, &mut random)).collect();
            if let Some(found) =
                try_sample(if sample % 8 == 0 { &start } else { &drawn }, end * random.f64())
            {
                idle = if found > count { 0 } else { idle + 1 };
                count = found;
            }
            if idle == PATIENCE || count == most {
                break;
            }
        }
        // Random times miss a short pulse.
        for step in (0..steps).filter(|_| value.uses(TIME)) {
            if count < most {
                count =
                    try_sample(&start, end * (step as f64 + 0.5) / steps as f64).unwrap_or(count);
            }
        }
        if shapes.len() > MOST_SHAPES {
            return None;
        }
        let nodes: Vec<usize> = rests.iter().map(|(pivot, _)| nodes[*pivot]).collect();
        let at_nodes = Mat::from_fn(nodes.len(), nodes.len(), |i, j| shapes[j].values[nodes[i]]);
        let factors = Some(SmallLu::new(at_nodes.as_ref()));
        Some((Interpolant { value: value.clone(), nodes, factors }, shapes))
    }
}

impl Interpolant {
    /// The weights at each time, or their derivatives.
    pub(super) fn weights(
        &self,
        model: &ThermalModel,
        (parameters, varied): (&[f64], Option<usize>),
        clock: Clock,
        times: &[f64],
    ) -> Result<Mat<f64>, Error> {
        let (points, mut weights) =
            (&model.shared.body.points, Mat::zeros(self.nodes.len(), times.len()));
        let Some(bound) = self.value.bind_or_derivative(parameters, varied) else {
            return Ok(weights);
        };
        if varied.is_none() {
            bound.check(self.nodes.iter().map(|&node| (points[node], 0.0)))?;
        }
        let (sampled, varies) = (Sampled::new(bound, clock), self.value.uses(TIME));
        let mut values = Vec::new();
        for (column, &time) in times.iter().enumerate() {
            if column == 0 || varies {
                values = sampled.values(points, &self.nodes, time);
            }
            weights.col_as_slice_mut(column).copy_from_slice(&values);
        }
        if let Some(factors) = self.factors.as_ref().filter(|_| !self.nodes.is_empty()) {
            factors.solve(weights.as_mut()).map_err(romopt_dynamics::Error::from)?;
        }
        Ok(weights)
    }
}
