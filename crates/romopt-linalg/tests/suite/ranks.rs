//! Collective calls, and failures among them, with threads for ranks.

use romopt_linalg::faer::Mat;
use romopt_linalg::{Communicator, Error, Ranks};

fn fail_on(rank: usize, ranks: &Ranks) -> Result<(), Error> {
    if ranks.rank() == rank { Err(Error::Singular) } else { Ok(()) }
}

#[test]
fn every_rank_gets_the_result_in_two_messages_for_each_level() {
    for size in (1..=9).chain([100]) {
        let whole = Mat::from_fn(5, 3, |i, j| (3 * i + j) as f64);
        let traffic = Ranks::on_threads(size, |ranks| {
            let mut sums = [1.0, ranks.rank() as f64];
            ranks.sum(&mut sums).unwrap();
            assert_eq!(sums, [size, size * (size - 1) / 2].map(|sum| sum as f64));
            let traffic = ranks.traffic();
            assert_eq!(ranks.join_rows(whole.get(ranks.share(5), ..), 5).unwrap(), whole);
            let own = (ranks.rank() == size / 2).then(|| whole.clone());
            assert_eq!(ranks.broadcast(own).unwrap(), whole);
            let lists = ranks.gather(ranks.share(7).map(|k| vec![1.0; k]).collect()).unwrap();
            assert!(lists.iter().map(Vec::len).eq(0..7));
            traffic
        });
        let levels = size.next_power_of_two().trailing_zeros();
        assert_eq!(traffic[0].messages, 2 * u64::from(levels));
        assert_eq!(traffic.iter().map(|own| own.messages).sum::<u64>(), 4 * (size as u64 - 1));
    }
}

#[test]
fn a_failure_reaches_ranks_that_are_deeper_in_the_work_and_all_go_on() {
    for (culprit, place) in (0..5).flat_map(|culprit| (0..4).map(move |place| (culprit, place))) {
        let errors = Ranks::on_threads(5, |ranks| {
            let fail_at = |here| if here == place { fail_on(culprit, ranks) } else { Ok(()) };
            let work = || {
                fail_at(0)?;
                ranks.together(|| {
                    fail_at(1).and_then(|()| ranks.total(1.0)).and_then(|_| fail_at(2))
                })?;
                ranks.total(1.0).and_then(|_| fail_at(3))
            };
            let error = ranks.together(work).unwrap_err();
            assert_eq!(ranks.total(1.0).unwrap(), 5.0);
            error.to_string()
        });
        for (rank, error) in errors.iter().enumerate() {
            let prefix =
                if rank == culprit { String::new() } else { format!("on rank {culprit}: ") };
            assert_eq!(*error, format!("{prefix}{}", Error::Singular));
        }
    }
}

#[test]
fn a_failure_that_the_others_ignore_still_ends_the_work() {
    let results = Ranks::on_threads(3, |ranks| {
        ranks.together(|| {
            fail_on(1, ranks)?;
            assert!((0..3).all(|_| ranks.together(|| ranks.total(1.0)).is_err()));
            Ok::<_, Error>(())
        })
    });
    assert!(results.iter().all(Result::is_err));
}

#[test]
fn a_panic_and_ranks_out_of_step_are_errors() {
    let results = Ranks::on_threads(4, |ranks| {
        let work = || if ranks.rank() == 3 { panic!("on purpose") } else { ranks.total(1.0) };
        let panicked =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| ranks.together(work)));
        let lengths = ranks.sum(&mut vec![0.0; ranks.rank() / 2]).unwrap_err();
        let calls = ranks.together(|| (0..ranks.rank()).try_for_each(|_| ranks.sum(&mut [])));
        for error in [lengths, calls.unwrap_err()] {
            assert!(error.to_string().contains("not doing the same work"), "{error}");
        }
        panicked.map(|result| result.unwrap_err().to_string()).ok()
    });
    assert_eq!(results[3], None);
    assert_eq!(results[0].as_deref(), Some("on rank 3: the program panicked"));
}

#[test]
fn a_panic_in_the_middle_of_a_round_leaves_no_rank_waiting() {
    Ranks::on_threads(5, |ranks| {
        let fault = ranks.together(|| ranks.reduce(vec![0.0], |_, _| panic!("on purpose")));
        assert!(fault.unwrap_err().to_string().contains("panicked"));
        assert_eq!(ranks.total(1.0).unwrap(), 5.0);
    });
}

#[test]
fn a_communicator_that_counts_from_one_is_refused() {
    struct Last;
    impl Communicator for Last {
        fn rank(&self) -> usize {
            2
        }
        fn size(&self) -> usize {
            2
        }
        fn send(&self, _: usize, _: &[f64]) -> Result<(), Error> {
            Ok(())
        }
        fn receive(&self, _: usize) -> Result<Vec<f64>, Error> {
            Ok(Vec::new())
        }
    }
    assert!(Ranks::new(Last).unwrap_err().to_string().contains("count from 0"));
}
