//! What all the nodes of a simulation share: the genesis and the application.

use super::crypto::Crypto;
use super::rng::Rng;
use crate::{Committee, Config, Hash, Header, Member, Outcome, Protocol};

/// The one payload that the application refuses.
pub(crate) const INVALID_PAYLOAD: &[u8] = b"invalid";

/// The payload of an impeach block, and of no other.
pub(crate) const PENALTY: &[u8] = b"penalty";

pub(crate) struct Chain {
    pub config: Config,
    pub crypto: Box<dyn Crypto>,
    /// The genesis validators, then the candidates.
    pub population: Vec<Member>,
    pub genesis_committee: Committee,
    pub epoch_length: Option<u64>,
}

impl Chain {
    pub(crate) fn new(
        config: Config,
        crypto: Box<dyn Crypto>,
        validators: usize,
        candidates: usize,
        epoch_length: Option<u64>,
    ) -> Self {
        let population: Vec<Member> = (0..validators + candidates)
            .map(|key| crypto.signer(key))
            .map(|keys| Member {
                identity: keys.identity(),
                bls_key: keys.bls_key(),
                address: String::new(),
            })
            .collect();
        let genesis_committee = committee(&config, &population, validators);
        Self {
            config,
            crypto,
            population,
            genesis_committee,
            epoch_length,
        }
    }

    /// The state is a hash of every payload so far. An election reseats everyone by the block's
    /// seed, in a committee at least as large as the first.
    pub(crate) fn execute(
        &self,
        parent_state: Hash,
        header: &Header,
        payload: &[u8],
    ) -> Option<Outcome> {
        let ends_epoch = self
            .epoch_length
            .is_some_and(|length| header.height.is_multiple_of(length));
        let next_committee = ends_epoch.then(|| {
            let mut rng = Rng(header.seed.0.iter().fold(header.height, |sum, byte| {
                sum.rotate_left(8) ^ u64::from(*byte)
            }));
            let mut members = self.population.clone();
            rng.shuffle(&mut members);
            let size = self.genesis_committee.size() + usize::from(rng.chance(25));
            committee(&self.config, &members, size.min(members.len()))
        });
        let state_root = Hash::of(&[&parent_state.0, payload].concat());
        (payload != INVALID_PAYLOAD && header.impeachment == (payload == PENALTY)).then_some(
            Outcome {
                state_root,
                next_committee,
            },
        )
    }
}

/// Seats the first `size` members. Under LBFT the others propose, with the last validator.
fn committee(config: &Config, members: &[Member], size: usize) -> Committee {
    let mut committee = Committee::new(members[..size].to_vec());
    if config.protocol == Protocol::Lbft && size < members.len() {
        committee =
            committee.and_then(|seated| seated.with_proposers(members[size - 1..].to_vec()));
    }
    committee.expect("simulated keys are distinct")
}
