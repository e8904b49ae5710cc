//! The one pattern of messages: up a binomial tree to rank 0, and down again.
//!
//! Each collective call is such a round, and so is the report of a failure. A rank that has failed
//! therefore meets the others in whatever call they make next, and all leave it with the failure.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::{Communicator, Traffic};
use crate::Error;

pub(super) const PANICKED: &str = "the program panicked";

pub(super) const OUT_OF_STEP: &str =
    "the ranks are not doing the same work; give each the same program, options and case";

/// Ranks whose rounds differ in kind are out of step.
#[derive(Clone, Copy)]
pub(super) enum Kind {
    End = 1,
    Check,
    Sum,
    Largest,
    Gather,
    Broadcast,
    Reduce,
}

pub(super) type Merge<'a> = &'a mut dyn FnMut(&mut Vec<f64>, Vec<f64>) -> Result<(), Error>;

pub(super) struct Group {
    communicator: Box<dyn Communicator>,
    pub(super) rank: usize,
    pub(super) size: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The calls of `together` that are open.
    depth: usize,
    /// A failure that all ranks know of, and the depth of the call that it ends. Until that call is
    /// left, nothing is sent, since the rank that failed is no longer listening.
    failure: Option<(Failure, usize)>,
    traffic: Traffic,
}

#[derive(Clone)]
struct Failure {
    rank: usize,
    message: String,
}

impl From<Failure> for Error {
    fn from(Failure { rank, message }: Failure) -> Self {
        Self::Rank { rank, fault: message }
    }
}

/// What a subtree has to say.
struct Message {
    content: Result<Vec<f64>, Failure>,
    kind: usize,
    /// The least of its ranks.
    depth: usize,
}

impl Message {
    /// The content, and then the depth and the kind. A failure has the kind 0, and its content is
    /// a number for each byte of its text, and then its rank.
    fn encode(self) -> Vec<f64> {
        let (mut words, kind) = match self.content {
            Ok(values) => (values, self.kind),
            Err(Failure { rank, message }) => {
                (message.bytes().map(f64::from).chain([rank as f64]).collect(), 0)
            }
        };
        words.reserve_exact(2);
        words.extend([self.depth as f64, kind as f64]);
        words
    }

    fn decode(mut words: Vec<f64>) -> Self {
        let mut last = || words.pop().unwrap_or_default() as usize;
        let (kind, depth) = (last(), last());
        if kind > 0 {
            return Self { content: Ok(words), kind, depth };
        }
        let rank = last();
        let bytes: Vec<u8> = words.iter().map(|&word| word as u8).collect();
        let message = String::from_utf8_lossy(&bytes).into_owned();
        Self { content: Err(Failure { rank, message }), kind, depth }
    }

    /// Takes in the subtree of a later rank. The first failure is the one that is told.
    fn absorb(&mut self, (later, rank): (Self, usize), merge: Merge) {
        self.depth = self.depth.min(later.depth);
        let Ok(own) = &mut self.content else { return };
        let failure = |message: String| Failure { rank, message };
        let merged = later.content.and_then(|theirs| match later.kind == self.kind {
            // A rank that left in the middle of a round would keep its children waiting.
            true => match catch_unwind(AssertUnwindSafe(|| merge(own, theirs))) {
                Ok(merged) => merged.map_err(|fault| failure(fault.to_string())),
                Err(_) => Err(failure(PANICKED.to_owned())),
            },
            false => Err(failure(OUT_OF_STEP.to_owned())),
        });
        if let Err(failure) = merged {
            self.content = Err(failure);
        }
    }
}

impl Group {
    pub(super) fn new(communicator: Box<dyn Communicator>) -> Self {
        let (rank, size) = (communicator.rank(), communicator.size());
        Self { communicator, rank, size, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn traffic(&self) -> Traffic {
        self.state().traffic
    }

    pub(super) fn enter(&self) {
        self.state().depth += 1;
    }

    /// Tells of this rank's failure, if any. It returns a failure that is not that one.
    pub(super) fn leave(&self, own: Option<String>) -> Result<(), Error> {
        let is_news = own.is_some() && self.state().failure.is_none();
        let content = own.map_or(Ok(Vec::new()), Err);
        let ending = self.round(Kind::End, content, &mut |_, _| Ok(()));
        let mut state = self.state();
        let depth = state.depth;
        state.failure.take_if(|(_, ends)| depth <= (*ends).max(1));
        state.depth = depth.saturating_sub(1);
        if is_news { Ok(()) } else { ending.map(drop) }
    }

    /// Merges the ranks' values in their order, and gives each rank the result. That of a
    /// [`Kind::Reduce`] stays on rank 0.
    pub(super) fn round(
        &self,
        kind: Kind,
        own: Result<Vec<f64>, String>,
        merge: Merge,
    ) -> Result<Vec<f64>, Error> {
        let (rank, state) = (self.rank, self.state());
        if let Some((failure, _)) = &state.failure {
            return Err(failure.clone().into());
        }
        let depth = state.depth;
        drop(state);

        // A rank's children lie at each power of two below its own lowest bit.
        let span = if rank == 0 { self.size } else { 1 << rank.trailing_zeros() };
        let steps = (0..usize::BITS).map(|bit| 1_usize << bit).take_while(|&step| step < span);
        let children: Vec<usize> =
            steps.map(|step| rank + step).filter(|&child| child < self.size).collect();
        let content = own.map_err(|message| Failure { rank, message });
        let mut message = Message { content, kind: kind as usize, depth };
        for &child in &children {
            message.absorb((Message::decode(self.receive(child)?), child), merge);
        }
        let kept = match (kind, &mut message.content) {
            (Kind::Reduce, Ok(values)) if rank == 0 => Some(std::mem::take(values)),
            _ => None,
        };
        let mut words = message.encode();
        if rank > 0 {
            self.send(rank - span, &words)?;
            drop(words);
            words = self.receive(rank - span)?;
        }
        children.iter().rev().try_for_each(|&child| self.send(child, &words))?;

        let outcome = Message::decode(words);
        outcome.content.map(|values| kept.unwrap_or(values)).map_err(|failure| {
            self.state().failure = (depth > 0).then(|| (failure.clone(), outcome.depth));
            failure.into()
        })
    }

    fn send(&self, to: usize, words: &[f64]) -> Result<(), Error> {
        self.count(words);
        self.communicator.send(to, words).map_err(lost_rank)
    }

    fn receive(&self, from: usize) -> Result<Vec<f64>, Error> {
        self.communicator.receive(from).inspect(|words| self.count(words)).map_err(lost_rank)
    }

    fn count(&self, words: &[f64]) {
        let traffic = &mut self.state().traffic;
        traffic.messages += 1;
        traffic.bytes += size_of_val(words) as u64;
    }
}

/// No run can go on without one of its ranks.
fn lost_rank(fault: Error) -> Error {
    if fault.is_fatal() { fault } else { Error::Aborted(fault.into()) }
}
