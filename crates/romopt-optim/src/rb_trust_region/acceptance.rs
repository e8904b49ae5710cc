//! The acceptance cases of §4.2 of Qian et al.

use super::surrogate::Candidate;

/// What the bounds say of a candidate, before the full model is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// The sufficient condition holds: the full cost is below the Cauchy point's.
    Accept,
    /// The necessary condition fails, so no full solve is spent on it.
    Reject,
    /// Only the full cost can tell. Enriching the basis there makes the next model exact, so
    /// that is the paper's comparison with the updated model.
    Undecided,
}

pub(super) fn judge(predicted: f64, bound: Option<f64>, cauchy_value: f64) -> Verdict {
    match bound {
        Some(bound) if predicted + bound < cauchy_value => Verdict::Accept,
        Some(bound) if predicted - bound > cauchy_value => Verdict::Reject,
        _ => Verdict::Undecided,
    }
}

/// Whether the full cost, which has changed by `change`, falls as far as the Cauchy point's.
pub(super) fn sufficient_decrease(verdict: Verdict, candidate: &Candidate, change: f64) -> bool {
    verdict == Verdict::Accept || change <= candidate.cauchy_value - candidate.from
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_candidate_is_decided_only_when_its_whole_interval_is_on_one_side() {
        assert_eq!(judge(1.0, Some(0.5), 2.0), Verdict::Accept);
        assert_eq!(judge(3.0, Some(0.5), 2.0), Verdict::Reject);
        for (predicted, bound) in
            [(1.8, Some(0.5)), (2.2, Some(0.5)), (1.0, None), (1.0, Some(f64::NAN))]
        {
            assert_eq!(judge(predicted, bound, 2.0), Verdict::Undecided);
        }
    }
}
