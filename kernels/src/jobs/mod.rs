//! The jobs that callers ask for: from bytes to verdicts.

mod aggregate;
mod certificates;
mod possession;
mod schnorr;
mod sets;

pub use aggregate::aggregate;
pub use certificates::verify_certificates;
pub use possession::verify_possessions;
pub use sets::verify_sets;

use crate::Verdict;
use crate::curve::G1;

/// What a job says of one item.
pub trait Judged: PartialEq + Send {
    fn verdict(&self) -> Verdict;
}

impl Judged for Verdict {
    fn verdict(&self) -> Verdict {
        *self
    }
}

impl Judged for (Verdict, G1) {
    fn verdict(&self) -> Verdict {
        self.0
    }
}

/// A verdict for each item whose checks have failed so far, and `None` for those still open.
type Pending = Vec<Option<Verdict>>;

/// Gives the open items, in order, the results of their equations.
fn settle(pending: Pending, holds: Vec<bool>) -> Vec<Verdict> {
    let mut holds = holds.into_iter();
    let close = |verdict: Option<Verdict>| {
        verdict
            .unwrap_or_else(|| Verdict::of_equation(holds.next().expect("one for each open item")))
    };
    pending.into_iter().map(close).collect()
}
