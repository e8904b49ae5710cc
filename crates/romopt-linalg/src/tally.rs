//! Counts the factorizations and solves of full size, whichever solver does them.
//!
//! A model passes each factorization of its own matrices through [`Tally::factors`]. Those of
//! reduced models, and those inside a preconditioner, do not pass and are not counted.
//!
//! Since all long work passes here, a tally also carries the switch that stops it.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use faer::{Mat, MatMut, MatRef};

use crate::{Error, Factorization, Scalar};

/// The factorizations and the right-hand sides so far. Clones share their counts.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    counts: Arc<[AtomicUsize; 2]>,
    stop: Arc<AtomicBool>,
}

thread_local!(static CURRENT: RefCell<Tally> = RefCell::default());

/// Makes a tally the current one again, also after a panic.
struct Restore(Tally);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(self.0.clone());
    }
}

impl Tally {
    /// One under which work fails with [`Error::Aborted`] once `stop` is set.
    pub fn stopped_by(stop: Arc<AtomicBool>) -> Self {
        Self { stop, ..Self::default() }
    }

    /// One that counts from zero, and stops with the current one.
    pub fn nested() -> Self {
        Self::stopped_by(Self::current().stop)
    }

    /// Fails if the work on this thread is to stop.
    pub fn check_running() -> Result<(), Error> {
        CURRENT.with_borrow(Self::check)
    }

    fn check(&self) -> Result<(), Error> {
        if self.stop.load(Relaxed) { Err(Error::Aborted("it was stopped".into())) } else { Ok(()) }
    }

    /// The one that counts on this thread. Code that factors on other threads takes it there.
    pub fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    /// Counts what `work` factors on this thread, and all later solves with it on any thread.
    pub fn count<T>(&self, work: impl FnOnce() -> T) -> T {
        let _outer = Restore(CURRENT.replace(self.clone()));
        work()
    }

    /// Counts a factorization, failed or not, and has it count its right-hand sides.
    pub fn factors<T: Scalar>(
        factors: Result<Box<dyn Factorization<T>>, Error>,
    ) -> Result<Box<dyn Factorization<T>>, Error> {
        let tally = Self::current();
        tally.add(1, 0);
        tally.check()?;
        Ok(Box::new(Counted { factors: factors?, tally }))
    }

    pub fn add(&self, factorizations: usize, right_hand_sides: usize) {
        self.counts[0].fetch_add(factorizations, Relaxed);
        self.counts[1].fetch_add(right_hand_sides, Relaxed);
    }

    /// The factorizations, and the right-hand sides.
    pub fn counts(&self) -> [usize; 2] {
        self.counts.each_ref().map(|count| count.load(Relaxed))
    }
}

struct Counted<T: Scalar> {
    factors: Box<dyn Factorization<T>>,
    tally: Tally,
}

impl<T: Scalar> Counted<T> {
    fn begin(&self, right_hand_sides: usize) -> Result<(), Error> {
        self.tally.add(0, right_hand_sides);
        self.tally.check()
    }
}

impl<T: Scalar> Factorization<T> for Counted<T> {
    fn size(&self) -> usize {
        self.factors.size()
    }

    fn solve(&self, block: MatMut<T>) -> Result<(), Error> {
        self.begin(block.ncols())?;
        self.factors.solve(block)
    }

    fn solve_adjoint(&self, block: MatMut<T>) -> Result<(), Error> {
        self.begin(block.ncols())?;
        self.factors.solve_adjoint(block)
    }

    fn inverse_gram(&self, block: MatRef<T>) -> Result<Mat<T>, Error> {
        self.begin(block.ncols())?;
        self.factors.inverse_gram(block)
    }

    fn bytes(&self) -> usize {
        self.factors.bytes()
    }

    fn cost_in_solves(&self) -> f64 {
        self.factors.cost_in_solves()
    }

    fn is_iterative(&self) -> bool {
        self.factors.is_iterative()
    }

    fn solve_near(
        &self,
        block: MatMut<T>,
        guess: Option<MatRef<T>>,
        tolerance: f64,
    ) -> Result<(), Error> {
        self.begin(block.ncols())?;
        self.factors.solve_near(block, guess, tolerance)
    }

    fn inverse_gram_above(&self, block: MatRef<T>) -> Result<Mat<T>, Error> {
        self.begin(block.ncols())?;
        self.factors.inverse_gram_above(block)
    }
}
