//! The conjugate gradients of Steihaug and Toint, which minimize a quadratic within a radius.

use crate::dense;

/// Where the minimization of `gᵀs + ½ sᵀH s` stands. Lengths are in the preconditioner's norm.
#[derive(Debug)]
pub struct Truncated {
    /// `s`.
    pub step: Vec<f64>,
    /// `g + H s`.
    pub gradient: Vec<f64>,
    /// The dual norm of that gradient.
    pub gradient_norm: f64,
    /// How much the quadratic has fallen.
    pub decrease: f64,
    /// The products with `H` so far.
    pub products: usize,
    /// Whether the radius, or curvature that is not positive, ended it.
    pub is_cut_short: bool,
}

impl Truncated {
    /// Iterates until `is_enough`. The preconditioner may be singular, which keeps `s` in its range.
    ///
    /// Along curvature that is not positive, it goes on to the radius. If that is infinite, it
    /// goes as far as the opposite curvature would take it.
    ///
    /// # Errors
    /// Those of the products that it is given.
    pub fn minimize<E>(
        gradient: Vec<f64>,
        radius: f64,
        mut product: impl FnMut(&[f64]) -> Result<Vec<f64>, E>,
        precondition: impl Fn(&[f64]) -> Result<Vec<f64>, E>,
        is_enough: impl Fn(&Self) -> bool,
    ) -> Result<Self, E> {
        let (step, mut direction) = (vec![0.0; gradient.len()], vec![0.0; gradient.len()]);
        let mut at = Self {
            step,
            gradient,
            gradient_norm: 0.0,
            decrease: 0.0,
            products: 0,
            is_cut_short: false,
        };
        // The inner products of the step and the direction follow from recurrences.
        let (mut step_square, mut mixed, mut direction_square) = (0.0, 0.0, 0.0);
        let mut previous = f64::INFINITY;
        loop {
            let steepest = precondition(&at.gradient)?;
            let square = dense::dot(&steepest, &at.gradient).max(0.0);
            at.gradient_norm = square.sqrt();
            if at.is_cut_short || square == 0.0 || is_enough(&at) {
                return Ok(at);
            }
            let keep = square / std::mem::replace(&mut previous, square);
            direction.iter_mut().zip(steepest).for_each(|(old, new)| *old = keep * *old - new);
            (mixed, direction_square) = (keep * mixed, square + keep * keep * direction_square);
            let image = product(&direction)?;
            let curvature = dense::dot(&direction, &image);
            let room = direction_square * (radius * radius - step_square);
            let to_radius = ((mixed * mixed + room).sqrt() - mixed) / direction_square;
            let length = match square / curvature.abs() {
                length if curvature > 0.0 => length.min(to_radius),
                _ if to_radius.is_finite() => to_radius,
                length if length.is_finite() => length,
                _ => 1.0,
            };
            dense::add_scaled(&mut at.step, length, &direction);
            dense::add_scaled(&mut at.gradient, length, &image);
            at.decrease += length * (square - 0.5 * length * curvature);
            at.products += 1;
            at.is_cut_short = curvature <= 0.0 || length >= to_radius;
            step_square += length * (2.0 * mixed + length * direction_square);
            mixed += length * direction_square;
        }
    }
}
