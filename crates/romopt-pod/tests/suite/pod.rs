//! Every method against a dense SVD, and against spectra that were put in.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use romopt_pod::faer::{Mat, MatRef, Side, mat};
use romopt_pod::*;

use crate::common::*;

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_method_agrees_with_a_dense_svd(
        (rows, columns) in (1..90_usize, 1..90_usize),
        (decay, copies) in (0.0..0.15_f64, 1..12_usize),
        (weighted, timed, centered, by_rows) in any::<(bool, bool, bool, bool)>(),
        (wanted, block, seed) in (1..20_usize, 1..5_usize, any::<u64>()),
    ) {
        let rank = rows.min(columns);
        let spectrum: Vec<f64> = (0..rank).map(|j| 10_f64.powf(-decay * (j / copies * copies) as f64)).collect();
        let stored = with_spectrum(columns, rows, &spectrum, seed);
        let by_columns = stored.transpose().to_owned();
        let snapshots = if by_rows { stored.transpose() } else { by_columns.as_ref() };
        let weights: Vec<f64> = (0..columns).map(|j| if timed { 0.5 + (j % 3) as f64 } else { 1.0 }).collect();
        let (mass, sum) = (mass(rows), weights.iter().sum::<f64>());
        let root = if weighted { mass.to_dense().llt(Side::Lower).unwrap().L().transpose().to_owned() } else { Mat::identity(rows, rows) };
        let mean = |i| f64::from(centered) * (0..columns).map(|j| weights[j] * snapshots[(i, j)]).sum::<f64>() / sum;
        let measured = |y: MatRef<f64>| &root * Mat::from_fn(rows, columns, |i, j| y[(i, j)] * weights[j].sqrt());
        let exact = measured(Mat::from_fn(rows, columns, |i, j| snapshots[(i, j)] - mean(i)).as_ref()).singular_values().unwrap();
        let count = wanted.min(exact.iter().filter(|&&value| value > 1e-12).count());

        let product = Weighted::new(&mass).unwrap();
        for method in METHODS {
            let mut options = Pod::default().modes(wanted).center(centered).method(method).block_size(block);
            if weighted { options = options.inner_product(&product); }
            if timed { options = options.snapshot_weights(weights.clone()); }
            let pod = options.compute(snapshots).unwrap();
            let found = pod.spectrum();
            prop_assert_eq!(found.singular_values().len(), count, "{}", method);
            assert_orthonormal((&root * pod.modes()).transpose() * (&root * pod.modes()));
            if method == Method::Streaming && count == wanted && found.notice().is_some() { continue; }
            for (value, exact) in found.singular_values().iter().zip(&exact) {
                prop_assert!((value / exact - 1.0).abs() < 1e-9, "{}: {} for {}", method, value, exact);
            }
            let tail: f64 = exact[count..].iter().map(|value| value * value).sum();
            let error = measured((pod.reconstruct(found.coefficients()).unwrap() - snapshots).as_ref());
            let slack = 1e-10 * found.total_energy() + 1e-25;
            prop_assert!((error.squared_norm_l2() - tail).abs() <= slack, "{}", method);
            prop_assert!((found.discarded_energy() - tail).abs() <= slack || method == Method::Streaming, "{}", method);
            prop_assert!((pod.project(snapshots).unwrap() - found.coefficients()).norm_max() <= 1e-5 * exact[0] + 1e-14, "{}", method);
        }
    }

    #[test]
    fn every_method_meets_a_tolerance_with_few_modes(
        (rows, columns) in (20..150_usize, 20..150_usize),
        (decay, digits, centered, seed) in (0.05..0.6_f64, 1.0..11.0_f64, any::<bool>(), any::<u64>()),
    ) {
        let snapshots = with_spectrum(rows, columns, &falling(rows.min(columns), decay), seed);
        let options = Pod::default().tolerance(10_f64.powf(-digits)).center(centered);
        let best = options.compute(snapshots.as_ref()).unwrap();
        for method in METHODS {
            let pod = options.clone().method(method).compute(snapshots.as_ref()).unwrap();
            let error = (pod.reconstruct(pod.project(snapshots.as_ref()).unwrap().as_ref()).unwrap() - &snapshots).norm_l2();
            let found = pod.spectrum();
            prop_assert!(error <= 1.0001 * found.discarded_energy().sqrt() + 1e-13, "{}", method);
            if method != Method::Snapshots || found.notice().is_none() {
                prop_assert!(found.relative_error() <= 10_f64.powf(-digits), "{}", method);
                prop_assert!(pod.modes().ncols() <= best.modes().ncols() + 2, "{}", method);
            }
        }
    }
}

#[test]
fn the_default_picks_a_fast_method_and_resolves_small_values() {
    let slow: Vec<f64> = (1..=200).map(|j| 1.0 / f64::from(j)).collect();
    for (values, wanted, accuracy, method) in [
        (falling(200, 0.25), 20, 1e-10, Method::Randomized),
        (falling(200, 0.25), 40, 1e-8, Method::Randomized),
        (slow, 20, 1e-10, Method::Snapshots),
    ] {
        let tall = with_spectrum(6000, 200, &values, 1);
        for snapshots in [tall.as_ref(), tall.transpose()] {
            let pod = Pod::default().modes(wanted).compute(snapshots).unwrap();
            let found = pod.spectrum().singular_values();
            assert_eq!((pod.spectrum().method(), found.len()), (method, wanted));
            assert!(
                found
                    .iter()
                    .zip(&values)
                    .all(|(found, exact)| (found / exact - 1.0).abs() < accuracy)
            );
            assert_orthonormal(pod.modes().transpose() * pod.modes());
        }
    }
}

#[test]
fn a_mode_that_lives_in_one_row_is_not_missed() {
    for size in [10.0, 1e-2, 2e-5] {
        let mut snapshots = with_spectrum(9000, 160, &falling(160, 0.5), 2);
        (0..160).for_each(|j| snapshots[(4321, j)] += size * (j as f64).sin() / 9.0);
        let [fast, exact] = [Method::Automatic, Method::Exact].map(|method| {
            Pod::default().modes(11).method(method).compute(snapshots.as_ref()).unwrap()
        });
        assert!((fast.modes() - exact.modes()).norm_max() < 1e-6);
        let pairs =
            fast.spectrum().singular_values().iter().zip(exact.spectrum().singular_values());
        assert!(pairs.into_iter().all(|(a, b)| (a / b - 1.0).abs() < 1e-10));
    }
}

#[test]
fn the_method_of_snapshots_returns_only_what_it_resolves() {
    let snapshots = with_spectrum(300, 60, &falling(60, 0.25), 3);
    let pod =
        Pod::default().modes(40).method(Method::Snapshots).compute(snapshots.as_ref()).unwrap();
    let found = pod.spectrum().singular_values();
    assert!(found.len() == 19 && pod.spectrum().notice().is_some());
    assert!(
        found
            .iter()
            .zip(falling(60, 0.25))
            .all(|(found, exact)| (found / exact - 1.0).abs() < 1e-10)
    );
}

#[test]
fn energy_and_gap_choose_the_count_and_all_methods_give_the_same_signs() {
    let snapshots = with_spectrum(50, 30, &[10.0, 3.0, 2.9, 1.0, 0.9, 0.1], 4);
    let reference = Pod::default().modes(3).compute(snapshots.as_ref()).unwrap();
    for method in METHODS {
        let count = |options: Pod| {
            options.method(method).compute(snapshots.as_ref()).unwrap().modes().ncols()
        };
        let energy = |fraction| Pod::default().energy(fraction);
        let counts = [
            energy(0.9),
            energy(0.9).gap(2.0),
            energy(0.9).gap(5.0),
            energy(0.999).modes(4),
            energy(1.0),
        ];
        assert_eq!(counts.map(count), [2, 3, 5, 4, 6], "{method}");
        let pod = Pod::default().modes(3).method(method).compute(snapshots.as_ref()).unwrap();
        assert!((pod.modes() - reference.modes()).norm_max() < 1e-5, "{method}");
    }
}

#[test]
fn low_rank_zero_and_extreme_snapshots_give_no_invented_mode() {
    let cases = [
        (mat![[1.0, 2.0], [0.0, 0.0], [0.0, 0.0]], vec![5_f64.sqrt()]),
        (mat![[0.0, 3.0], [0.0, 4.0], [0.0, 0.0]], vec![5.0]),
        (Mat::zeros(3, 2), vec![]),
    ];
    for (method, (snapshots, values)) in
        METHODS.iter().flat_map(|&m| cases.iter().map(move |case| (m, case)))
    {
        for scale in if method == Method::Streaming { vec![1.0] } else { vec![1.0, 1e-200, 1e200] }
        {
            let pod = Pod::default()
                .modes(2)
                .method(method)
                .compute((snapshots * scale).as_ref())
                .unwrap();
            let found = pod.spectrum();
            assert_eq!(found.singular_values().len(), values.len(), "{method}");
            assert!(
                found
                    .singular_values()
                    .iter()
                    .zip(values)
                    .all(|(a, b)| (a / scale / b - 1.0).abs() < 1e-14)
            );
            assert!(found.notice().is_some() && found.energy() > 1.0 - 1e-12, "{method}");
        }
    }
    let constant = Mat::from_fn(5, 7, |i, _| 300.1 + i as f64);
    assert_eq!(Pod::default().center(true).compute(constant.as_ref()).unwrap().modes().ncols(), 0);
}

#[test]
fn bad_input_is_refused_by_every_method() {
    let mut snapshots = with_spectrum(5000, 100, &falling(30, 0.5), 5);
    let (negative, small) = (&mass(5000) * faer::Scale(-1.0), mass(7));
    for method in METHODS {
        let options = Pod::default().modes(3).method(method);
        let weighted = |weight| {
            options
                .clone()
                .inner_product(&Weighted::new(weight).unwrap())
                .compute(snapshots.as_ref())
                .map(drop)
        };
        assert!(matches!(weighted(&negative), Err(Error::IndefiniteWeight)), "{method}");
        assert!(matches!(weighted(&small), Err(Error::Linalg(_))), "{method}");
        for bad in [f64::NAN, f64::INFINITY] {
            let good = std::mem::replace(&mut snapshots[(1234, 56)], bad);
            let refusal = options.compute(snapshots.as_ref());
            assert!(
                matches!(refusal, Err(Error::NotFinite { snapshot: 56, entry: 1234, .. })),
                "{method}"
            );
            snapshots[(1234, 56)] = good;
        }
    }
    for options in [
        Pod::default().energy(99.0),
        Pod::default().tolerance(f64::NAN),
        Pod::default().snapshot_weights(vec![1.0]),
    ] {
        assert!(matches!(options.compute(snapshots.as_ref()), Err(Error::Invalid(_))));
    }
    let mut stream = Pod::default().stream();
    stream.push(&[1.0, 2.0]).unwrap();
    assert!(matches!(
        stream.push(&[1.0]),
        Err(Error::UnequalLength { snapshot: 1, expected: 2, found: 1, .. })
    ));
    assert_eq!(stream.finish().unwrap().modes().ncols(), 1);
    assert!(Pod::default().stream().finish().is_err());
}

#[test]
fn a_long_stream_keeps_its_tolerance_while_the_signal_fades() {
    let state = |i: usize, step: usize| {
        let (x, t) = (i as f64 / 200.0, step as f64 / 500.0);
        (-t).exp() / (1.0 + 30.0 * (x - 0.5 - 0.4 * (7.0 * t).sin()).powi(2))
    };
    let snapshots = Mat::from_fn(200, 5000, state);
    let options = Pod::default().tolerance(1e-5);
    let pod = options.clone().method(Method::Streaming).compute(snapshots.as_ref()).unwrap();
    assert!(
        (pod.reconstruct(pod.spectrum().coefficients()).unwrap() - &snapshots).norm_l2()
            <= 1e-5 * snapshots.norm_l2()
    );
    assert!(
        pod.modes().ncols() <= options.compute(snapshots.as_ref()).unwrap().modes().ncols() + 1
    );
}

#[test]
fn going_by_rows_gives_what_memory_does() {
    let mut source = InMemory(with_spectrum(90_000, 50, &falling(50, 0.25), 6));
    let options =
        Pod::default().modes(40).center(true).snapshot_weights((1..=50).map(f64::from).collect());
    let (whole, by_rows) =
        (options.compute(source.0.as_ref()).unwrap(), options.by_rows(&mut source).unwrap());
    let pairs = whole.spectrum().singular_values().iter().zip(by_rows.spectrum().singular_values());
    assert!(pairs.into_iter().all(|(a, b)| (a / b - 1.0).abs() < 1e-8));
    let mut modes = Mat::zeros(0, 40);
    by_rows
        .modes(&mut source, |panel| {
            panel.row_iter().for_each(|row| modes.push_row(row));
            Ok(())
        })
        .unwrap();
    assert_orthonormal(modes.transpose() * &modes);
    assert!((&modes - whole.modes()).norm_max() < 1e-6);
    let means = whole.spectrum().mean().unwrap().iter().zip(by_rows.spectrum().mean().unwrap());
    assert!(means.into_iter().all(|(a, b)| (a - b).abs() < 1e-16));
}

#[test]
fn the_exact_method_resolves_the_spectrum_down_to_round_off() {
    let values = falling(150, 0.1);
    let pod = Pod::default().compute(with_spectrum(20_000, 150, &values, 7).as_ref()).unwrap();
    let found = pod.spectrum().singular_values();
    assert_eq!((pod.spectrum().method(), found.len()), (Method::Exact, 137));
    assert!(
        found
            .iter()
            .zip(&values)
            .all(|(found, exact)| (found - exact).abs() < 1e-13 * exact + 1e-16)
    );
    assert_orthonormal(pod.modes().transpose() * pod.modes());
}

#[test]
fn a_stream_takes_a_pulse_from_nothing_and_keeps_a_tight_tolerance() {
    let pulse = |i: usize, j: usize| (-(i as f64 / 50.0 + 20.0 - j as f64 / 8.0).powi(2)).exp();
    let fading = |i: usize, j: usize| {
        (1..40)
            .map(|k| {
                (k as f64 * i as f64 / 99.0).sin() * (-((k * k * j) as f64) / 400.0).exp()
                    / k as f64
            })
            .sum()
    };
    for (snapshots, center) in
        [(Mat::from_fn(300, 200, pulse), false), (Mat::from_fn(300, 200, fading), true)]
    {
        let options = Pod::default().tolerance(1e-12).center(center).method(Method::Streaming);
        let pod = options.compute(snapshots.as_ref()).unwrap();
        let error =
            (pod.reconstruct(pod.spectrum().coefficients()).unwrap() - &snapshots).norm_l2();
        assert!(error <= 1e-12 * pod.spectrum().total_energy().sqrt(), "{error:e}");
    }
}

#[test]
fn a_stream_does_not_take_its_own_truncation_for_a_gap() {
    let snapshots = with_spectrum(200, 100, &falling(60, 0.1), 8);
    let pod =
        Pod::default().energy(0.99).gap(2.0).method(Method::Streaming).compute(snapshots.as_ref());
    assert_eq!(pod.unwrap().modes().ncols(), 60);
}

#[test]
fn going_by_rows_takes_any_magnitude() {
    for scale in [1e-160, 1e160] {
        let mut source = InMemory(with_spectrum(400, 140, &falling(140, 0.25), 9) * scale);
        let by_rows = Pod::default().tolerance(2e-6).by_rows(&mut source).unwrap();
        let found = by_rows.spectrum().singular_values();
        assert!(found.len() == 23 && (found[20] / scale / 1e-5 - 1.0).abs() < 1e-10, "{found:?}");
    }
    assert!(Pod::default().by_rows(&mut InMemory(Mat::full(3, 2, 1.7e308))).is_err());
}

#[test]
fn many_snapshots_give_the_same_modes_in_any_units() {
    let values = falling(200, 0.05);
    let snapshots = with_spectrum(600, 200, &values, 3);
    let exact = snapshots.thin_svd().unwrap();
    for (method, unit) in METHODS.into_iter().flat_map(|m| [1e-9, 1e5].map(|unit| (m, unit))) {
        let scaled = &snapshots * unit;
        let pod = Pod::default().modes(40).method(method).compute(scaled.as_ref()).unwrap();
        for (k, found) in pod.spectrum().singular_values().iter().enumerate() {
            let cosine: f64 = pod.modes().col(k).transpose() * exact.U().col(k);
            assert!((found / unit / values[k] - 1.0).abs() < 1e-8, "{method} at {unit}");
            assert!(1.0 - cosine.abs() < 1e-8, "{method} at {unit}");
        }
    }
    assert!(Pod::default().compute(Mat::full(3, 2, 1.7e308).as_ref()).is_err());
}
