//! The change of committee at an epoch's end.

use std::cmp::Reverse;
use std::collections::HashMap;

use sha2::{Digest, Sha256};

use super::staking::{self, Staker};
use super::{accounts, load, proposers, save};
use crate::application::{BlockInfo, Committee, Hash, Member, Refusal, State};

/// The candidates and their stakes as of the epoch's start, before its seed could be known.
const BALLOT: &[u8] = b"ballot";
/// The most candidates, and as many campaigners, that nodes connect to ahead of an election.
const STANDBY_PER_BALLOT: usize = 128;

pub(super) type Identity = [u8; 32];
pub(super) type Ballot = Vec<(Identity, u64)>;

fn seats_key(epoch: u64) -> Vec<u8> {
    [&b"seats/"[..], &epoch.to_be_bytes()].concat()
}

/// Who sat where in `epoch`, for as long as evidence about it is admitted.
pub(super) fn seats(state: &State, epoch: u64) -> Result<Option<Vec<Identity>>, Refusal> {
    load(state, &seats_key(epoch))
}

pub(super) fn open_epoch(
    state: &mut State,
    epoch: u64,
    seats: Vec<Identity>,
    stakers: &[Staker],
) -> Result<(), Refusal> {
    let candidates = stakers.iter().filter(|staker| staker.is_electable());
    let ballot: Ballot = candidates.map(|one| (one.identity, one.stake)).collect();
    save(state, BALLOT, &ballot)?;
    save(state, &seats_key(epoch), &seats)
}

pub(super) fn standby(state: &State) -> Result<Vec<Member>, Refusal> {
    let mut ballot: Ballot = load(state, BALLOT)?.unwrap_or_default();
    ballot.sort_by_key(|&(_, stake)| Reverse(stake));
    let leading = [ballot, proposers::ballot(state)?]
        .map(|ballot| ballot.into_iter().take(STANDBY_PER_BALLOT));
    let member = |(identity, _)| Ok(Staker::load(state, &identity)?.member());
    leading.into_iter().flatten().map(member).collect()
}

pub(super) fn end_epoch(
    block: &BlockInfo,
    committee: &Committee,
    state: &mut State,
) -> Result<Committee, Refusal> {
    let rules = &block.chain.genesis.ledger;
    let before = staking::stakers(state)?;
    let mut stakers = before.clone();
    let ballot = load(state, BALLOT)?.unwrap_or_default();
    let members = elect(block, committee, ballot, &mut stakers)?;
    let mut next = Committee::new(members).map_err(Refusal::new)?;
    let elects_proposers = proposers::are_elected(&block.chain.genesis);
    if elects_proposers {
        proposers::close_term(block, committee.proposers(), &mut stakers);
        let elected = proposers::elect(
            block,
            next.members(),
            proposers::ballot(state)?,
            &mut stakers,
        );
        proposers::open_term(state, block.epoch + 1, &elected, &stakers)?;
        next = next.with_proposers(elected).map_err(Refusal::new)?;
    }

    for (staker, before) in stakers.iter_mut().zip(&before) {
        if staker.is_out() {
            let release_epoch = block.epoch + rules.unbonding_epochs;
            staker.release_epoch.get_or_insert(release_epoch);
        }
        if staker.release_epoch == Some(block.epoch) {
            accounts::credit(state, &staker.owner, std::mem::take(&mut staker.stake))?;
        }
        if staker != before {
            staker.save(state)?;
        }
    }
    stakers.retain(|staker| staker.release_epoch != Some(block.epoch));
    if stakers.len() < before.len() {
        staking::save_roll(state, &stakers)?;
    }

    if let Some(expired) = block.epoch.checked_sub(rules.evidence_epochs) {
        state.delete(seats_key(expired));
        if elects_proposers {
            proposers::forget(state, expired);
        }
    }
    let seats = next
        .members()
        .iter()
        .map(|member| member.identity.0)
        .collect();
    open_epoch(state, block.epoch + 1, seats, &stakers)?;
    Ok(next)
}

/// Gives up to f seats to drawn candidates. Every other member keeps its seat and its number.
fn elect(
    block: &BlockInfo,
    committee: &Committee,
    ballot: Ballot,
    stakers: &mut [Staker],
) -> Result<Vec<Member>, Refusal> {
    let places: HashMap<_, _> = (stakers.iter().map(|one| one.identity)).zip(0..).collect();
    let place_of = |identity: &Identity| {
        let place: Option<&usize> = places.get(identity);
        (place.copied()).ok_or_else(|| Refusal::new("a member or candidate is not on the roll"))
    };
    let mut members = committee.members().to_vec();
    let mut outgoing = Vec::new();
    for (seat, member) in members.iter().enumerate() {
        let place = place_of(&member.identity.0)?;
        let staker = &stakers[place];
        let turn = (!staker.punished, !staker.leaving, staker.seated_since, seat);
        outgoing.push((turn, place));
    }
    outgoing.sort_unstable();

    // One who has dropped out since the ballot closed is drawn like the rest and then passed over,
    // so dropping out after seeing the seed cannot reshuffle the others.
    let mut drawn = draw(block.seed, ballot);
    for ((.., seat), leaver) in outgoing.into_iter().take(committee.max_faulty()) {
        let winner = loop {
            let Some(identity) = drawn.next() else {
                return Ok(members);
            };
            let place = place_of(&identity)?;
            if stakers[place].is_electable() {
                break place;
            }
        };
        stakers[leaver].seated_since = None;
        stakers[winner].seated_since = Some(block.epoch + 1);
        members[seat] = stakers[winner].member();
    }
    Ok(members)
}

/// The candidates one by one, each pick in proportion to stake among those left.
pub(super) fn draw(seed: Hash, mut ballot: Ballot) -> impl Iterator<Item = Identity> {
    let mut total: u128 = ballot.iter().map(|&(_, stake)| u128::from(stake)).sum();
    (0u64..).map_while(move |pick| {
        let digest = Sha256::new_with_prefix(b"quorate/draw/1")
            .chain_update(seed.0)
            .chain_update(pick.to_be_bytes())
            .finalize();
        // The total is below 2^64, so the remainder's bias is below 2^-64.
        let mut point = u128::from_be_bytes(*digest.first_chunk()?).checked_rem(total)?;
        let place = ballot.iter().position(|&(_, stake)| {
            let is_hit = point < stake.into();
            point = point.saturating_sub(stake.into());
            is_hit
        })?;
        let (identity, stake) = ballot.remove(place);
        total -= u128::from(stake);
        Some(identity)
    })
}
