//! Limits the driver's time that goes on messages which the consensus can do without.

use std::collections::HashMap;
use std::time::Duration;

use quorate_consensus::PeerId;
use tokio::time::Instant;

/// An account gets one part in this many of the driver's time.
const SHARE: u32 = 10;
/// How far ahead of its share an account may run.
const BURST: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Account {
    /// All guests together, since a new identity costs nothing.
    Guests,
    /// One member's requests for blocks, which are small to send and large to answer.
    Fetches(PeerId),
}

/// When each account's share will have covered what it has used.
#[derive(Default)]
pub(super) struct Ration(HashMap<Account, Instant>);

impl Ration {
    pub fn allows(&self, account: Account, now: Instant) -> bool {
        self.0
            .get(&account)
            .is_none_or(|covered| *covered <= now + BURST)
    }

    pub fn charge(&mut self, account: Account, started: Instant, now: Instant) {
        self.0.retain(|_, covered| *covered > started);
        *self.0.entry(account).or_insert(started) += (now - started) * SHARE;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_its_share_of_the_time_and_leaves_others_theirs() {
        let (mut ration, start, step) =
            (Ration::default(), Instant::now(), Duration::from_millis(1));
        let mut served = 0;
        for now in (0..10_000).map(|tick| start + step * tick) {
            if ration.allows(Account::Guests, now) {
                ration.charge(Account::Guests, now, now + step);
                served += 1;
            }
            assert!(ration.allows(Account::Fetches(PeerId([1; 32])), now));
        }
        assert!((1000..1030).contains(&served), "{served}");
    }
}
