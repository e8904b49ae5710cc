//! Rows spread over ranks, for which threads stand in, against a dense SVD.

use std::ops::Range;

use romopt_pod::faer::{Mat, MatRef, Side};
use romopt_pod::*;

use crate::common::*;

/// Where each rank's rows end, in hundredths.
const SPLITS: [&[usize]; 4] =
    [&[50, 100], &[1, 30, 100], &[0, 70, 70, 100], &[0, 0, 100, 100, 100]];

fn rows_of(ends: &[usize], length: usize, ranks: &Ranks) -> Range<usize> {
    let end = |rank: usize| ends[rank] * length / 100;
    ranks.rank().checked_sub(1).map_or(0, end)..end(ranks.rank())
}

fn joined(own: MatRef<f64>, ranks: &Ranks) -> Mat<f64> {
    let rows = own.row_iter().flat_map(|row| row.iter().copied()).collect();
    let all = ranks.concatenate(rows).unwrap();
    MatRef::from_row_major_slice(&all, all.len() / own.ncols(), own.ncols()).to_owned()
}

/// A simulator's product, which needs its neighbors' rows.
struct Coupled<'a> {
    mass: &'a SparseMatrix,
    rows: Range<usize>,
    ranks: &'a Ranks,
    sums: bool,
}

impl InnerProduct for Coupled<'_> {
    fn gram(
        &self,
        left: MatRef<f64>,
        right: MatRef<f64>,
    ) -> Result<Mat<f64>, romopt_linalg::Error> {
        let mut whole = Mat::zeros(self.mass.nrows(), right.ncols());
        whole.get_mut(self.rows.clone(), ..).copy_from(right);
        self.ranks.sum_matrix(whole.as_mut())?;
        let mut gram =
            left.transpose() * self.mass.times(whole.as_ref())?.get(self.rows.clone(), ..);
        if self.sums {
            self.ranks.sum_matrix(gram.as_mut())?;
        }
        Ok(gram)
    }
}

/// A simulator's volumes, whose products it sums by itself.
struct Volumes<'a>(Diagonal, &'a Ranks);

impl InnerProduct for Volumes<'_> {
    fn gram(
        &self,
        left: MatRef<f64>,
        right: MatRef<f64>,
    ) -> Result<Mat<f64>, romopt_linalg::Error> {
        let mut gram = self.0.gram(left, right)?;
        self.1.sum_matrix(gram.as_mut()).map(|()| gram)
    }

    fn diagonal(&self) -> Option<&[f64]> {
        self.0.diagonal()
    }
}

#[test]
fn every_method_split_and_product_agrees_with_a_dense_svd() {
    for (length, count) in [(300, 40), (12, 40)] {
        let snapshots = with_spectrum(length, count, &falling(12, 0.2), 1);
        let (mass, volumes) = (mass(length), (1..=length).map(|i| i as f64).collect::<Vec<_>>());
        let roots = [
            Mat::identity(length, length),
            Mat::from_fn(length, length, |i, j| f64::from(i == j) * volumes[i].sqrt()),
            mass.to_dense().llt(Side::Lower).unwrap().L().transpose().to_owned(),
        ];
        let check = |ranks: &Ranks, rows: Range<usize>, kind: usize, method: Method| {
            let diagonal = Volumes(Diagonal::new(volumes[rows.clone()].to_vec()).unwrap(), ranks);
            let coupled = Coupled { mass: &mass, rows: rows.clone(), ranks, sums: kind == 3 };
            let options = Pod::default().modes(6).method(method).ranks(ranks);
            let options = match kind {
                0 => options,
                1 => options.inner_product(&diagonal),
                _ => options.inner_product(&coupled),
            };
            let (own, root) = (snapshots.get(rows, ..), &roots[kind.min(2)]);
            if method == Method::Snapshots && count > length {
                return assert!(
                    options.compute(own).unwrap_err().to_string().contains("default method")
                );
            }
            let (pod, exact) =
                (options.compute(own).unwrap(), (root * &snapshots).thin_svd().unwrap());
            let (values, modes) =
                (pod.spectrum().singular_values(), root * joined(pod.modes(), ranks));
            assert_eq!(values.len(), 6);
            for (k, value) in values.iter().enumerate() {
                assert!((value / exact.S()[k] - 1.0).abs() < 1e-12, "{method} {kind}");
                assert!(((modes.col(k).transpose() * exact.U().col(k)).abs() - 1.0).abs() < 1e-10);
            }
            assert_orthonormal(modes.transpose() * &modes);
            let gap = pod.project(own).unwrap() - pod.spectrum().coefficients();
            assert!(gap.norm_max() < 1e-6 * values[0]);
        };
        for ends in SPLITS {
            Ranks::on_threads(ends.len(), |ranks| {
                for (kind, method) in (0..4).flat_map(|kind| METHODS.map(|method| (kind, method))) {
                    check(ranks, rows_of(ends, length, ranks), kind, method);
                }
            });
        }
    }
}

#[test]
fn sampled_and_random_starts_do_not_depend_on_the_split() {
    let snapshots = with_spectrum(6000, 120, &falling(120, 0.05), 2);
    for method in METHODS {
        let options = Pod::default().modes(5).center(true).method(method);
        let alone = options.compute(snapshots.as_ref()).unwrap();
        Ranks::on_threads(4, |ranks| {
            let rows = rows_of(SPLITS[2], 6000, ranks);
            let spread =
                options.clone().ranks(ranks).compute(snapshots.get(rows.clone(), ..)).unwrap();
            assert_eq!(spread.spectrum().method(), alone.spectrum().method());
            assert!(
                (spread.modes() - alone.modes().get(rows.clone(), ..)).norm_l2() < 1e-11,
                "{method}"
            );
            assert_eq!(spread.spectrum().mean().unwrap().len(), rows.len());
        });
    }
}

#[test]
fn going_by_rows_takes_diagonal_weights_and_ranks() {
    let values = falling(20, 0.5);
    let volume = |i: usize| 1.0 + (i % 5) as f64;
    let weighted = with_spectrum(2000, 30, &values, 3);
    let snapshots = Mat::from_fn(2000, 30, |i, j| weighted[(i, j)] / volume(i).sqrt());
    for ends in SPLITS.into_iter().chain([&[100][..]]) {
        Ranks::on_threads(ends.len(), |ranks| {
            let rows = rows_of(ends, 2000, ranks);
            let product = Diagonal::new(rows.clone().map(volume).collect()).unwrap();
            let mut source = InMemory(snapshots.get(rows, ..).to_owned());
            let options = Pod::default().modes(16).inner_product(&product).ranks(ranks);
            let (found, mut modes) = (options.by_rows(&mut source).unwrap(), Mat::zeros(0, 16));
            let sink = |panel: MatRef<f64>| {
                panel.row_iter().for_each(|row| modes.push_row(row));
                Ok(())
            };
            found.modes(&mut source, sink).unwrap();
            let pairs = found.spectrum().singular_values().iter().zip(&values);
            assert!(pairs.into_iter().all(|(found, exact)| (found - exact).abs() < 1e-14));
            let mut gram = product.gram(modes.as_ref(), modes.as_ref()).unwrap();
            ranks.sum_matrix(gram.as_mut()).unwrap();
            assert_orthonormal(gram);
        });
    }
}

#[test]
fn a_fault_on_one_rank_is_an_error_on_all() {
    let sound = with_spectrum(300, 10, &falling(10, 0.2), 4);
    let mut damaged = sound.clone();
    damaged[(250, 7)] = f64::NAN;
    Ranks::on_threads(3, |ranks| {
        let (rows, options) = (ranks.share(300), Pod::default().ranks(ranks));
        let (own, damaged) = (sound.get(rows.clone(), ..), damaged.get(rows, ..));
        let assert_says =
            |error: Error, text: &str| assert!(error.to_string().contains(text), "{error}");
        for (method, center) in
            METHODS.into_iter().flat_map(|method| [(method, false), (method, true)])
        {
            let options = options.clone().method(method).center(center);
            assert_says(options.compute(damaged).unwrap_err(), "entry 250 of snapshot 7");
            let fewer = own.subcols(0, 10 - ranks.rank() / 2);
            assert_says(options.compute(fewer).unwrap_err(), "rank 2 has 9 snapshots");
        }
        let other = options.clone().modes(2 + ranks.rank());
        assert_says(other.compute(own).unwrap_err(), "not doing the same work");
        let wrong = Diagonal::new(vec![1.0; 100 + ranks.rank() % 2]).unwrap();
        assert_says(options.clone().inner_product(&wrong).compute(own).unwrap_err(), "must be 101");

        // A stream leaves the block out on every rank, and goes on.
        let mut stream = options.stream();
        stream.push_block(own.subcols(0, 4)).unwrap();
        assert_says(stream.push_block(damaged).unwrap_err(), "entry 250 of snapshot 11");
        stream.push_block(own.subcols(4, 6)).unwrap();
        assert!((stream.finish().unwrap().spectrum().singular_values()[0] - 1.0).abs() < 1e-13);

        // Only zeros on one rank, and sizes whose squares overflow on another.
        let huge = own * [0.0, 1e200, 1.0][ranks.rank()];
        let largest = options.compute(huge.as_ref()).unwrap().spectrum().singular_values()[0];
        assert!(
            (largest / 1e200 / sound.subrows(100, 100).singular_values().unwrap()[0] - 1.0).abs()
                < 1e-12
        );
    });
}
