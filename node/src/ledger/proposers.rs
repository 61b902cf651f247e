//! LBFT's proposers: their campaigns, their reputation and their election for each term.

use std::collections::{HashMap, HashSet};

use borsh::{BorshDeserialize, BorshSerialize};

use super::election::{Ballot, Identity, draw};
use super::staking::Staker;
use super::{load, save};
use crate::application::{BlockInfo, Hash, Member, Refusal, State, require};
use crate::config::{Genesis, Protocol};

/// The campaigners and their reputations as of the term's start, before its seed could be known.
const BALLOT: &[u8] = b"proposer-ballot";

/// Conduct is in thousandths.
const BEST_CONDUCT: u16 = 1000;
/// Of one who campaigns again after its conduct has run out.
const RETURNING_CONDUCT: u16 = BEST_CONDUCT / 8;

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
    /// Whether impeachments have used up its conduct.
    fn is_disgraced(&self) -> bool {
        self.campaign
            .as_ref()
            .is_some_and(|campaign| campaign.conduct == 0)
    }

    /// Its weight in the draw of proposers, if it campaigns: its stake times its conduct.
    pub fn reputation(&self) -> Option<u64> {
        let campaign = self
            .campaign
            .as_ref()
            .filter(|_| !self.leaving && !self.punished && !self.is_disgraced())?;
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

pub(super) fn ballot(state: &State) -> Result<Ballot, Refusal> {
    Ok(load(state, BALLOT)?.unwrap_or_default())
}

pub(super) fn open_term(
    state: &mut State,
    epoch: u64,
    proposers: &[Member],
    stakers: &[Staker],
) -> Result<(), Refusal> {
    let standing = |staker: &Staker| Some((staker.identity, staker.reputation()?));
    let mut ballot: Ballot = stakers.iter().filter_map(standing).collect();
    ballot.sort_by_key(|&(_, reputation)| std::cmp::Reverse(reputation));
    save(state, BALLOT, &ballot)?;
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
        staker.campaign.is_none() || staker.is_disgraced(),
        "this node is already campaigning"
    );
    match &mut staker.campaign {
        Some(campaign) => campaign.conduct = RETURNING_CONDUCT,
        None => staker.campaign = Some(Campaign::new(staker.seated_since.is_none(), false)),
    }
    staker.save(state)
}

/// A slow network can get an honest proposer impeached, so this is a fine, and no ban for good.
pub(super) fn impeach(
    block: &BlockInfo,
    proposer: &Member,
    state: &mut State,
) -> Result<(), Refusal> {
    let mut staker = Staker::load(state, &proposer.identity.0)?;
    let rules = &block.chain.genesis.ledger;
    // What is left is the bond against a double signature.
    staker.stake -= rules
        .impeachment_fine
        .min(staker.stake.saturating_sub(rules.min_stake));
    if let Some(campaign) = &mut staker.campaign {
        campaign.conduct /= 2;
        campaign.impeached_this_term = true;
    }
    staker.save(state)
}

/// Rewards those of `proposers` who had a turn in the term that `block` ends, and missed none. A
/// term may be too short for all, and the dead must not recover by sitting it out.
pub(super) fn close_term(block: &BlockInfo, proposers: &[Member], stakers: &mut [Staker]) {
    let length = block.chain.genesis.consensus.epoch_length;
    let turns = (block.height - length..block.height).take(proposers.len());
    let served: HashSet<Identity> = turns
        .map(|turn| {
            proposers[(turn % proposers.len() as u64) as usize]
                .identity
                .0
        })
        .collect();
    for staker in stakers {
        let may_gain = served.contains(&staker.identity) && !staker.is_disgraced();
        if let Some(campaign) = &mut staker.campaign
            && !std::mem::take(&mut campaign.impeached_this_term)
            && may_gain
        {
            campaign.conduct += (BEST_CONDUCT - campaign.conduct).div_ceil(2);
        }
    }
}

/// The next term's proposers. Turns that the draw leaves empty go to `validators`, so that a chain
/// whose proposers have all gone can still commit new campaigns.
pub(super) fn elect(
    block: &BlockInfo,
    validators: &[Member],
    ballot: Ballot,
    stakers: &mut [Staker],
) -> Vec<Member> {
    let by_identity: HashMap<Identity, &Staker> = stakers
        .iter()
        .map(|staker| (staker.identity, staker))
        .collect();
    let turns = block.chain.genesis.first_proposers().len();
    // Another seed than the validators' draw, so that the two are independent. As there, one who has
    // dropped out is drawn and then passed over, so that dropping out cannot reshuffle the others.
    let seed = Hash::of(&[&b"quorate/proposers/1"[..], &block.seed.0].concat());
    let drawn = draw(seed, ballot).filter_map(|identity| by_identity.get(&identity));
    let standing = drawn.filter(|staker| staker.reputation().is_some());
    let mut proposers = Vec::from_iter(standing.take(turns).map(|staker| staker.member()));

    // Each term starts one seat further on. With nobody drawn, no seat is passed over, so the turns
    // reach a live validator whichever are dead or disgraced.
    let (last, first) = validators.split_at((block.epoch % validators.len() as u64) as usize);
    let is_fit = |staker: &&Staker| !staker.punished && !staker.leaving && !staker.is_disgraced();
    let stand_ins = first.iter().chain(last).filter(|member| {
        let staker = by_identity.get(&member.identity.0);
        proposers.is_empty() || !proposers.contains(member) && staker.is_some_and(is_fit)
    });
    proposers.extend(Vec::from_iter(
        stand_ins.take(turns - proposers.len()).cloned(),
    ));
    for staker in stakers {
        if let Some(campaign) = &mut staker.campaign {
            campaign.elected = proposers
                .iter()
                .any(|member| member.identity.0 == staker.identity);
        }
    }
    proposers
}
