//! Primal-dual bounds on the errors of readings and of the cost.
//!
//! Let `r` be the residual of the reduced state, and `e` its error. For a functional `c` and any `ψ`,
//! `cᵀe = ψᵀr + (c − Aᵀψ)ᵀe`. With `ψ` from a basis `W` of dual solutions, the first term is nearly
//! the error itself, and the second is below a product of two residuals.

use romopt_linalg::faer::{Mat, MatRef};
use romopt_linalg::{check_size, dense};

use crate::dense_system::{Dense, DenseSystem, Projected};
use crate::{AffineSystem, Coefficients, Error};

/// A dual residual comes from Gram matrices, and is raised by this share of its terms. That is thirty
/// times the root of their round-off.
const CANCELLATION: f64 = 1e-6;

/// The functionals `F` are the rows of the misfits, unless those are too many, then `H V`, and last
/// the cost's slope at zero. So the slope at any reduced state is a combination of them.
#[derive(Clone, Debug)]
pub(crate) struct DualParts {
    /// How many of the functionals are rows.
    pub(crate) rows: usize,
    /// `Wᵀ Aq W`.
    pub(crate) operators: Vec<Mat<f64>>,
    /// `Wᵀ F`.
    pub(crate) functionals: Mat<f64>,
    /// `Wᵀ` times each term of the state's residual.
    pub(crate) residual_terms: Mat<f64>,
    /// `Fᵀ X⁻¹ F`.
    pub(crate) functional_gram: Mat<f64>,
    /// `Wᵀ Aq X⁻¹ F`.
    pub(crate) mixed_grams: Vec<Mat<f64>>,
    /// `‖Aᵀ W y‖'²` as a quadratic form in `y` and in the weights. It has a row for each
    /// [pair](pairs) of entries of `y`, and a column for each pair of weights.
    pub(crate) operator_gram: Mat<f64>,
}

/// Each `(i, j)` with `j ≤ i < count`. Those of a smaller count come first.
pub(crate) fn pairs(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

pub(crate) fn pair_count(count: usize) -> usize {
    count * (count + 1) / 2
}

impl DualParts {
    pub(crate) fn size(&self) -> usize {
        self.functionals.nrows()
    }

    /// Those of the first vectors of `W`.
    pub(crate) fn leading(&self, size: usize) -> Self {
        let top = |matrix: &Mat<f64>| matrix.subrows(0, size).to_owned();
        Self {
            rows: self.rows,
            operators: self
                .operators
                .iter()
                .map(|own| own.get(..size, ..size).to_owned())
                .collect(),
            functionals: top(&self.functionals),
            residual_terms: top(&self.residual_terms),
            functional_gram: self.functional_gram.clone(),
            mixed_grams: self.mixed_grams.iter().map(top).collect(),
            operator_gram: self.operator_gram.subrows(0, pair_count(size)).to_owned(),
        }
    }

    fn check(&self, coefficients: &Coefficients, basis_size: usize) -> Result<(), Error> {
        let (size, terms) = (self.size(), coefficients.operator.len());
        let count = self.rows.saturating_add(basis_size + 1);
        let shapes = [
            ((self.operators.len(), self.mixed_grams.len()), (terms, terms)),
            (self.functionals.shape(), (size, count)),
            (self.residual_terms.shape(), (size, coefficients.load.len() + terms * basis_size)),
            (self.functional_gram.shape(), (count, count)),
            (self.operator_gram.shape(), (pair_count(size), pair_count(terms))),
        ];
        let operators = self.operators.iter().map(|own| (own.shape(), (size, size)));
        let mixed = self.mixed_grams.iter().map(|own| (own.shape(), (size, count)));
        for (found, expected) in shapes.into_iter().chain(operators).chain(mixed) {
            check_size("the height of a part of the model", expected.0, found.0)?;
            check_size("the width of a part of the model", expected.1, found.1)?;
        }
        Ok(())
    }
}

pub(crate) struct Duals {
    pub(crate) parts: DualParts,
    system: DenseSystem,
    /// For each term, the dual norm of each column of `Aqᵀ W`.
    term_norms: Vec<Vec<f64>>,
}

romopt_linalg::brief_debug!(Duals);

/// What is known of the error of one functional.
#[derive(Clone, Copy)]
pub(crate) struct Split {
    /// `ψᵀr`.
    pub(crate) estimate: f64,
    /// The norm of `ψ`.
    pub(crate) dual_norm: f64,
    /// A bound on the dual norm of `c − Aᵀψ`.
    pub(crate) dual_residual: f64,
}

/// What a batch of points shares one matrix product for. Each has a column for each point.
pub(crate) struct Batch {
    /// `Wᵀ r`.
    residuals: Mat<f64>,
    forms: Mat<f64>,
}

impl Duals {
    pub(crate) fn new(
        parts: DualParts,
        coefficients: &Coefficients,
        basis_size: usize,
    ) -> Result<Self, Error> {
        parts.check(coefficients, basis_size)?;
        let operators = parts.operators.iter().cloned().map(Dense).collect();
        let diagonal = |index: usize| pair_count(index + 1) - 1;
        let norms_of = |q: usize| {
            let squares = parts.operator_gram.col_as_slice(diagonal(q));
            (0..parts.size()).map(|i| squares[diagonal(i)].abs().sqrt()).collect()
        };
        Ok(Self {
            system: DenseSystem::new(
                coefficients.clone(),
                Projected { operators, loads: Vec::new() },
            ),
            term_norms: (0..parts.operators.len()).map(norms_of).collect(),
            parts,
        })
    }

    /// `factors` are those of the residual's terms. Both have a column for each point.
    pub(crate) fn batch(&self, weights: MatRef<f64>, factors: MatRef<f64>) -> Batch {
        let pairs: Vec<_> = pairs(weights.nrows()).collect();
        let products = Mat::from_fn(pairs.len(), weights.ncols(), |k, j| {
            weights[(pairs[k].0, j)] * weights[(pairs[k].1, j)]
        });
        Batch {
            residuals: dense::product(self.parts.residual_terms.as_ref(), factors),
            forms: dense::product(self.parts.operator_gram.as_ref(), products.as_ref()),
        }
    }

    /// One for each row, and last that of the cost's slope, at the point with this index.
    pub(crate) fn splits(
        &self,
        (batch, index): (&Batch, usize),
        weights: &[f64],
        coordinates: &[f64],
    ) -> Result<Vec<Split>, Error> {
        let DualParts { rows, functionals, functional_gram, mixed_grams, .. } = &self.parts;
        let (rows, size) = (*rows, self.system.size());
        let shares: Vec<f64> = coordinates.iter().copied().chain([1.0]).collect();
        let mut duals = Mat::zeros(size, rows + 1);
        duals.subcols_mut(0, rows).copy_from(functionals.subcols(0, rows));
        dense::set_product(
            duals.subcols_mut(rows, 1),
            functionals.get(.., rows..),
            dense::column(&shares),
        );
        self.system.factor(weights)?.solve_adjoint(duals.as_mut())?;

        // The square of a dual residual is `ψᵀ(form ψ − 2 Wᵀ A X⁻¹ c) + cᵀ X⁻¹ c`.
        let (mut form, mut images) = (Mat::zeros(size, size), Mat::zeros(size, rows + 1));
        for (i, column) in dense::columns_mut(&mut form).enumerate() {
            column[..=i].copy_from_slice(&batch.forms.col_as_slice(index)[pair_count(i)..][..=i]);
        }
        dense::set_product(images.as_mut(), form.as_ref(), duals.as_ref());
        for (row, image) in dense::columns_mut(&mut images).take(rows).enumerate() {
            let terms = weights.iter().zip(mixed_grams);
            dense::add_combination(
                image,
                terms.map(|(weight, gram)| (-2.0 * weight, gram.col_as_slice(row))),
            );
        }
        for (weight, gram) in weights.iter().zip(mixed_grams) {
            dense::add_product(
                images.subcols_mut(rows, 1),
                -2.0 * weight,
                gram.get(.., rows..),
                dense::column(&shares),
            );
        }

        let mut sizes = vec![0.0; size];
        dense::add_combination(
            &mut sizes,
            weights.iter().zip(&self.term_norms).map(|(weight, own)| (weight.abs(), &own[..])),
        );
        let norm_of = |k: usize| functional_gram[(k, k)].abs().sqrt();
        let of_slope = (
            dense::dot(&shares, &dense::times(functional_gram.get(rows.., rows..), &shares)),
            shares.iter().zip(rows..).map(|(share, k)| share.abs() * norm_of(k)).sum(),
        );
        let loads =
            (0..rows).map(|row| (functional_gram[(row, row)], norm_of(row))).chain([of_slope]);
        let split = |(k, (load_square, load_terms)): (usize, (f64, f64))| {
            let dual = duals.col_as_slice(k);
            let square = dense::dot(dual, images.col_as_slice(k)) + load_square;
            let terms: f64 = dual.iter().zip(&sizes).map(|(share, size)| share.abs() * size).sum();
            Split {
                estimate: dense::dot(dual, batch.residuals.col_as_slice(index)),
                dual_norm: dense::dot(dual, dual).sqrt(),
                dual_residual: square.abs().sqrt() + CANCELLATION * (terms + load_terms),
            }
        };
        Ok(loads.enumerate().map(split).collect())
    }
}
