//! LBFT's proposers: their campaigns, their reputation and their election for each term.

use std::collections::HashMap;

use borsh::{BorshDeserialize, BorshSerialize};

use super::election::{Identity, draw};
use super::staking::Staker;
use super::{load, save};
use crate::application::{BlockInfo, Committee, Hash, Member, Refusal, State, require};
use crate::config::{Genesis, Protocol};

/// Those who were campaigning at the term's start, before its seed could be known.
const BALLOT: &[u8] = b"proposer-ballot";

/// Conduct is in thousandths.
const BEST_CONDUCT: u16 = 1000;

/// A staker's standing as a proposer.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Campaign {
    /// Whether it stands only as a proposer, and not for a validator's seat too.
    pub exclusive: bool,
    pub elected: bool,
    /// Halved by each impeachment. A term served without one makes up half of what is missing.
    conduct: u16,
    impeached_this_term: bool,
}

impl Campaign {
    pub(super) fn new(exclusive: bool, elected: bool) -> Self {
        Self {
            exclusive,
            elected,
            conduct: BEST_CONDUCT / 2,
            impeached_this_term: false,
        }
    }
}

impl Staker {
    /// Its weight in the draw of proposers, if it campaigns: its stake times its conduct.
    pub fn reputation(&self) -> Option<u64> {
        let campaign = self
            .campaign
            .as_ref()
            .filter(|_| !self.leaving && !self.punished)?;
        let weighted =
            u128::from(self.stake) * u128::from(campaign.conduct) / u128::from(BEST_CONDUCT);
        Some((weighted as u64).max(1))
    }
}

pub(super) fn are_elected(genesis: &Genesis) -> bool {
    genesis.consensus.protocol == Protocol::Lbft
}

fn list_key(epoch: u64) -> Vec<u8> {
    [&b"proposers/"[..], &epoch.to_be_bytes()].concat()
}

/// Who proposed in which turn in `epoch`, for as long as evidence about it is admitted.
pub(super) fn list(state: &State, epoch: u64) -> Result<Option<Vec<Identity>>, Refusal> {
    load(state, &list_key(epoch))
}

pub(super) fn forget(state: &mut State, epoch: u64) {
    state.delete(list_key(epoch));
}

pub(super) fn ballot(state: &State) -> Result<Vec<Identity>, Refusal> {
    Ok(load(state, BALLOT)?.unwrap_or_default())
}

pub(super) fn open_term(
    state: &mut State,
    epoch: u64,
    proposers: &[Member],
    stakers: &[Staker],
) -> Result<(), Refusal> {
    let mut ballot = Vec::from_iter(
        stakers
            .iter()
            .filter(|staker| staker.reputation().is_some()),
    );
    ballot.sort_by_key(|staker| std::cmp::Reverse(staker.reputation()));
    save(
        state,
        BALLOT,
        &Vec::from_iter(ballot.iter().map(|staker| staker.identity)),
    )?;
    save(
        state,
        &list_key(epoch),
        &Vec::from_iter(proposers.iter().map(|member| member.identity.0)),
    )
}

/// `staker` has been shown to be the sender's.
pub(super) fn campaign(
    genesis: &Genesis,
    state: &mut State,
    mut staker: Staker,
) -> Result<(), Refusal> {
    require!(are_elected(genesis), "only an lbft chain elects proposers");
    require!(
        staker.campaign.is_none(),
        "this node is already campaigning"
    );
    staker.campaign = Some(Campaign::new(staker.seated_since.is_none(), false));
    staker.save(state)
}

/// A slow network can get an honest proposer impeached, so this is a fine and never a ban.
pub(super) fn impeach(
    block: &BlockInfo,
    proposer: &Member,
    state: &mut State,
) -> Result<(), Refusal> {
    let mut staker = Staker::load(state, &proposer.identity.0)?;
    staker.stake = staker
        .stake
        .saturating_sub(block.chain.genesis.ledger.impeachment_fine);
    if let Some(campaign) = &mut staker.campaign {
        campaign.conduct /= 2;
        campaign.impeached_this_term = true;
    }
    staker.save(state)
}

/// The next term's proposers, in the order drawn. With nobody to draw, the present ones stay.
pub(super) fn elect(
    block: &BlockInfo,
    committee: &Committee,
    ballot: &[Identity],
    stakers: &mut [Staker],
) -> Vec<Member> {
    for campaign in stakers
        .iter_mut()
        .filter_map(|staker| staker.campaign.as_mut())
    {
        if !std::mem::take(&mut campaign.impeached_this_term) && campaign.elected {
            campaign.conduct = campaign
                .conduct
                .midpoint(BEST_CONDUCT + 1)
                .min(BEST_CONDUCT);
        }
    }
    let places: HashMap<Identity, usize> = stakers
        .iter()
        .map(|staker| staker.identity)
        .zip(0..)
        .collect();
    let standing =
        |identity: &Identity| Some((*identity, stakers[*places.get(identity)?].reputation()?));
    // Another seed than the validators' draw, so that the two are independent.
    let seed = Hash::of(&[&b"quorate/proposers/1"[..], &block.seed.0].concat());
    let drawn = draw(seed, ballot.iter().filter_map(standing).collect());
    let seats = block.chain.genesis.first_proposers().len();
    let mut proposers = Vec::from_iter(
        drawn
            .take(seats)
            .map(|identity| stakers[places[&identity]].member()),
    );
    if proposers.is_empty() {
        proposers = committee.proposers().to_vec();
    }
    for staker in stakers {
        if let Some(campaign) = &mut staker.campaign {
            campaign.elected = proposers
                .iter()
                .any(|member| member.identity.0 == staker.identity);
        }
    }
    proposers
}
