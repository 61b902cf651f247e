//! Who has bonded a stake, and how they join and leave.

use borsh::{BorshDeserialize, BorshSerialize};

use super::proposers::{self, Campaign};
use super::{election, load, save};
use crate::application::{Member, PeerId, Refusal, State, require};
use crate::config::files::to_hex;
use crate::config::{Genesis, GenesisMember, LedgerParams};
use crate::keys::Registration;

/// The most validators, candidates and unbonding leavers at one time.
pub(crate) const MAX_REGISTERED: usize = 4096;

/// The identities whose stake is still held, in the order of joining.
const ROLL: &[u8] = b"roll";

/// A node that has registered. The record stays for ever, so that its keys cannot join again.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Staker {
    pub identity: [u8; 32],
    pub public_key: [u8; 48],
    pub address: String,
    pub owner: [u8; 32],
    pub stake: u64,
    /// The epoch in which it took the seat that it holds.
    pub seated_since: Option<u64>,
    pub leaving: bool,
    pub punished: bool,
    /// The epoch at whose end the stake goes back to the owner. Set once it is out for good.
    pub release_epoch: Option<u64>,
    pub campaign: Option<Campaign>,
}

impl Staker {
    fn new(member: Member, owner: [u8; 32], stake: u64) -> Self {
        Self {
            identity: member.identity.0,
            public_key: member.bls_key,
            address: member.address,
            owner,
            stake,
            seated_since: None,
            leaving: false,
            punished: false,
            release_epoch: None,
            campaign: None,
        }
    }

    pub fn member(&self) -> Member {
        Member {
            identity: PeerId(self.identity),
            bls_key: self.public_key,
            address: self.address.clone(),
        }
    }

    pub fn is_electable(&self) -> bool {
        let only_proposes = self
            .campaign
            .as_ref()
            .is_some_and(|campaign| campaign.exclusive);
        self.seated_since.is_none() && !self.leaving && !self.punished && !only_proposes
    }

    /// Whether it is leaving, and has no duty left.
    pub(super) fn is_out(&self) -> bool {
        let proposes = self
            .campaign
            .as_ref()
            .is_some_and(|campaign| campaign.elected);
        (self.leaving || self.punished) && self.seated_since.is_none() && !proposes
    }

    /// A node of this owner's that is not leaving.
    pub(super) fn active(
        state: &State,
        owner: &[u8; 32],
        identity: &[u8; 32],
    ) -> Result<Self, Refusal> {
        let staker = Self::load(state, identity)?;
        require!(
            staker.owner == *owner,
            "only its owner, {}, may act for this node",
            to_hex(staker.owner)
        );
        require!(
            !staker.leaving && !staker.punished,
            "this node is already leaving, or has left"
        );
        Ok(staker)
    }

    pub(super) fn load(state: &State, identity: &[u8; 32]) -> Result<Self, Refusal> {
        load(state, &staker_key(identity))?.ok_or_else(|| {
            let identity = to_hex(identity);
            Refusal::new(format!("no node with identity {identity} is registered"))
        })
    }

    pub(super) fn save(&self, state: &mut State) -> Result<(), Refusal> {
        save(state, &staker_key(&self.identity), self)
    }

    /// Stores a newcomer, if neither of its keys has joined before.
    fn enter(&self, state: &mut State) -> Result<(), Refusal> {
        let used_key = [&b"bls/"[..], &self.public_key].concat();
        require!(
            state.get(staker_key(&self.identity)).is_none(),
            "this identity key has registered before"
        );
        require!(
            state.get(&used_key).is_none(),
            "this BLS key has registered before"
        );
        state.put(used_key, self.identity)?;
        self.save(state)
    }
}

fn staker_key(identity: &[u8; 32]) -> Vec<u8> {
    [&b"staker/"[..], identity].concat()
}

fn roll(state: &State) -> Result<Vec<[u8; 32]>, Refusal> {
    Ok(load(state, ROLL)?.unwrap_or_default())
}

/// Everyone whose stake is still held, in the order of joining.
pub(crate) fn stakers(state: &State) -> Result<Vec<Staker>, Refusal> {
    let load = |identity| Staker::load(state, identity);
    roll(state)?.iter().map(load).collect()
}

pub(super) fn save_roll(state: &mut State, stakers: &[Staker]) -> Result<(), Refusal> {
    let identities: Vec<_> = stakers.iter().map(|staker| staker.identity).collect();
    save(state, ROLL, &identities)
}

pub(super) fn genesis(genesis: &Genesis, state: &mut State) -> Result<(), Refusal> {
    let has_elections = proposers::are_elected(genesis);
    let doubles =
        (has_elections && genesis.proposers.is_empty()).then(|| Campaign::new(false, true));
    let mut stakers = Vec::new();
    for (members, seated_since, campaign) in [
        (&genesis.validators, Some(0), doubles),
        (&genesis.proposers, None, Some(Campaign::new(true, true))),
        (&genesis.candidates, None, None),
    ] {
        for member in members {
            let staker = Staker {
                seated_since,
                campaign: campaign.clone(),
                ..Staker::new(member.member(), member.owner, member.stake)
            };
            staker.enter(state)?;
            stakers.push(staker);
        }
    }
    save_roll(state, &stakers)?;
    if has_elections {
        let first = Vec::from_iter(genesis.first_proposers().iter().map(GenesisMember::member));
        proposers::open_term(state, 0, &first, &stakers)?;
    }
    let seats = genesis.validators.iter().map(|member| member.identity);
    election::open_epoch(state, 0, seats.collect(), &stakers)
}

/// The registration's proofs have been verified, and the stake taken from its owner.
pub(super) fn register(
    rules: &LedgerParams,
    state: &mut State,
    registration: &Registration,
    stake: u64,
) -> Result<(), Refusal> {
    require!(
        stake >= rules.min_stake,
        "the stake is {stake}, below the least of {}",
        rules.min_stake
    );
    Staker::new(registration.member(), registration.owner, stake).enter(state)?;
    let mut roll = roll(state)?;
    require!(
        roll.len() < MAX_REGISTERED,
        "{MAX_REGISTERED} nodes are registered, which is the limit"
    );
    roll.push(registration.identity);
    save(state, ROLL, &roll)
}
