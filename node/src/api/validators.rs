//! Committees, stakes and offences.

use std::collections::HashSet;

use quorate_consensus::{Codec, Evidence, Member, Offence, PeerId};
use quorate_proto::node::v1 as proto;
use tonic::Status;

use super::{copy, internal};
use crate::application::{Refusal, State};
use crate::config::Protocol;
use crate::ledger::{self, Staker};
use crate::node::NodeHandle;

const MAX_LISTED: usize = 1024;

/// Reads from the built-in ledger. Under another application there is nothing to read.
fn from_ledger<T>(
    node: &NodeHandle,
    read: impl FnOnce(&State) -> Result<Vec<T>, Refusal>,
) -> Result<Vec<T>, Status> {
    if node.genesis().application != ledger::NAME {
        return Ok(Vec::new());
    }
    let found = node.0.host.read(|state| read(state));
    found.map_err(internal)?.map_err(internal)
}

pub(super) fn list(
    node: &NodeHandle,
    request: &proto::GetValidatorsRequest,
) -> Result<proto::GetValidatorsResponse, Status> {
    let current = node.0.committed_height() / node.genesis().consensus.epoch_length;
    let (epoch, stakers) = match request.epoch {
        Some(epoch) => (epoch, Vec::new()),
        None => (current, from_ledger(node, ledger::stakers)?),
    };
    let committee = (node.committee(epoch).map_err(internal)?).ok_or_else(|| {
        Status::not_found(format!("this node knows no committee of epoch {epoch}"))
    })?;
    let staked = |member: &Member| {
        let staker = stakers
            .iter()
            .find(|staker| staker.identity == member.identity.0);
        validator(member, staker)
    };
    let has_proposers = node.genesis().consensus.protocol == Protocol::Lbft;
    let proposers = committee.proposers().iter().filter(|_| has_proposers);
    Ok(proto::GetValidatorsResponse {
        epoch,
        validators: committee.members().iter().map(staked).collect(),
        proposers: proposers.map(staked).collect(),
        candidates: (stakers.iter())
            .filter(|staker| !committee.involves(&PeerId(staker.identity)))
            .map(|staker| validator(&staker.member(), Some(staker)))
            .collect(),
    })
}

fn validator(member: &Member, staker: Option<&Staker>) -> proto::Validator {
    proto::Validator {
        public_key: copy(member.bls_key),
        identity: copy(member.identity.0),
        address: member.address.clone(),
        stake: staker.map(|staker| proto::Stake {
            owner: copy(staker.owner),
            amount: staker.stake,
            leaving: staker.leaving,
            punished: staker.punished,
            release_epoch: staker.release_epoch,
            reputation: staker.reputation(),
        }),
    }
}

pub(super) fn evidence(
    node: &NodeHandle,
    request: &proto::ListEvidenceRequest,
) -> Result<proto::ListEvidenceResponse, Status> {
    let mut listed = Vec::new();
    let mut committed = HashSet::new();
    for punishment in from_ledger(node, |state| ledger::punishments(state, MAX_LISTED))? {
        let evidence = Evidence::decode(&punishment.evidence).map_err(internal)?;
        if evidence.epoch() >= request.from_epoch {
            listed.push(proto::Evidence {
                punished_height: Some(punishment.height),
                slashed: punishment.slashed,
                ..describe(&evidence, &punishment.identity)
            });
            committed.insert(punishment.evidence);
        }
    }
    let found = node.evidence(request.from_epoch).map_err(internal)?;
    let others = (found.iter()).filter(|evidence| !committed.contains(&evidence.encode()));
    for evidence in others.take(MAX_LISTED) {
        let committee = node.committee(evidence.epoch()).map_err(internal)?;
        if let Some(offender) = committee.as_ref().and_then(|seats| evidence.culprit(seats)) {
            listed.push(describe(evidence, &offender.identity.0));
        }
    }
    Ok(proto::ListEvidenceResponse { evidence: listed })
}

fn describe(evidence: &Evidence, identity: &[u8; 32]) -> proto::Evidence {
    let offence = match evidence.offence() {
        Offence::DoubleProposal => proto::Offence::DoubleProposal,
        Offence::DoubleVote => proto::Offence::DoubleVote,
        Offence::DoubleViewChange => proto::Offence::DoubleViewChange,
        _ => proto::Offence::Unspecified,
    };
    proto::Evidence {
        offence: offence.into(),
        epoch: evidence.epoch(),
        position: evidence.position(),
        seat: evidence.offender(),
        identity: copy(identity),
        encoded: evidence.encode().into(),
        punished_height: None,
        slashed: 0,
    }
}
