//! The checks that need no state. Signatures of each kind go in one batch.

use bytes::Bytes;
use quorate_consensus::{Scheme, SignatureCheck};
use quorate_kernels::{Possession, SignatureSet, Verdict};

use super::transaction::{Action, Transaction, signed_bytes};
use super::{MAX_ENTRY_BYTES, MAX_KEY_BYTES};
use crate::application::{Bls, Chain, Refusal, Unavailable, require};
use crate::config::check_address;
use crate::config::files::to_hex;
use crate::keys::{Registration, Signed, schnorr_possession, verify_batch};

const BAD_SIGNATURE: &str = "the signature is not the sender's, or is for another chain";
const BAD_ENDORSEMENT: &str = "the identity key has not endorsed this registration";
const BAD_POSSESSION: &str =
    "the proof of possession does not hold for this BLS key, identity and chain";
const BAD_EVIDENCE: &str = "a signature in the evidence is not the offender's";

/// What is left to verify, each with the place of its transaction.
#[derive(Default)]
struct Claims {
    ed25519: Vec<((usize, &'static str), Signed)>,
    possessions: Vec<(usize, Possession)>,
    votes: Vec<(usize, SignatureSet)>,
}

pub(super) fn verify(
    chain: &Chain,
    transactions: &[Bytes],
    bls: &Bls,
) -> Result<Vec<Result<(), Refusal>>, Unavailable> {
    let mut claims = Claims::default();
    let mut verdicts: Vec<_> = (transactions.iter().enumerate())
        .map(|(place, bytes)| claims.gather(chain, place, bytes))
        .collect();

    let (blame, signatures): (Vec<_>, Vec<_>) = claims.ed25519.into_iter().unzip();
    for ((place, reason), valid) in blame.into_iter().zip(verify_batch(&signatures)) {
        if !valid && verdicts[place].is_ok() {
            verdicts[place] = Err(Refusal::new(reason));
        }
    }
    ask_sidecar(
        &mut verdicts,
        claims.possessions,
        BAD_POSSESSION,
        |claims| bls.verify_possession(claims),
    )?;
    ask_sidecar(&mut verdicts, claims.votes, BAD_EVIDENCE, |sets| {
        bls.verify_batch(sets, Bytes::new())
    })?;
    Ok(verdicts)
}

/// Has the claims of transactions that are valid so far judged.
fn ask_sidecar<T>(
    verdicts: &mut [Result<(), Refusal>],
    claims: Vec<(usize, T)>,
    reason: &str,
    judge: impl FnOnce(Vec<T>) -> Result<Vec<Verdict>, Unavailable>,
) -> Result<(), Unavailable> {
    let (places, claims): (Vec<_>, Vec<_>) = (claims.into_iter())
        .filter(|(place, _)| verdicts[*place].is_ok())
        .unzip();
    let answers = judge(claims)?;
    for (index, place) in places.into_iter().enumerate() {
        match answers.get(index) {
            Some(Verdict::Valid) => {}
            Some(_) => verdicts[place] = Err(Refusal::new(reason)),
            None => return Err(Unavailable::new("the sidecar left out verdicts")),
        }
    }
    Ok(())
}

impl Claims {
    fn gather(&mut self, chain: &Chain, place: usize, bytes: &[u8]) -> Result<(), Refusal> {
        match Transaction::decode(bytes)? {
            Transaction::Signed {
                sender,
                action,
                signature,
                ..
            } => {
                check_form(chain, &sender, &action)?;
                let signed = Signed::new(&sender, &signed_bytes(chain.hash, bytes), &signature);
                self.ed25519.push(((place, BAD_SIGNATURE), signed));
                if let Action::Register { registration, .. } = action {
                    self.gather_registration(place, &registration);
                }
                Ok(())
            }
            Transaction::Report(report) => (report.signatures(chain)?.into_iter())
                .try_for_each(|check| self.gather_evidence(place, check)),
        }
    }

    fn gather_registration(&mut self, place: usize, registration: &Registration) {
        let endorsement = registration.signed_endorsement();
        self.ed25519.push(((place, BAD_ENDORSEMENT), endorsement));
        let Registration {
            chain_id, proof, ..
        } = registration;
        let possession = schnorr_possession(chain_id, &registration.member(), proof);
        self.possessions.push((place, possession));
    }

    fn gather_evidence(&mut self, place: usize, check: SignatureCheck) -> Result<(), Refusal> {
        if check.scheme == Scheme::Identity {
            let key = check.public_key[..].try_into().map_err(Refusal::new)?;
            let signature = check.signature[..].try_into().map_err(Refusal::new)?;
            let signed = Signed::new(key, &check.message, signature);
            self.ed25519.push(((place, BAD_EVIDENCE), signed));
        } else {
            let set = SignatureSet {
                public_keys: vec![check.public_key],
                message: check.message,
                signature: check.signature,
            };
            self.votes.push((place, set));
        }
        Ok(())
    }
}

fn check_form(chain: &Chain, sender: &[u8; 32], action: &Action) -> Result<(), Refusal> {
    match action {
        Action::Transfer { amount, .. } => require!(*amount > 0, "the amount must be at least 1"),
        Action::Put { key, value } => {
            require!(
                (1..=MAX_KEY_BYTES).contains(&key.len()),
                "a key has 1 to {MAX_KEY_BYTES} bytes, not {}",
                key.len()
            );
            require!(
                value.len() <= MAX_ENTRY_BYTES,
                "a value has at most {MAX_ENTRY_BYTES} bytes, not {}",
                value.len()
            );
        }
        Action::Register { registration, .. } => {
            let chain_id = &chain.genesis.chain_id;
            require!(
                registration.chain_id == *chain_id,
                "the registration is for another chain than {chain_id}"
            );
            require!(
                registration.owner == *sender,
                "only its owner, {}, may submit this registration",
                to_hex(registration.owner)
            );
            check_address(&registration.address).map_err(Refusal::new)?;
        }
        Action::Exit { .. } | Action::Campaign { .. } => {}
    }
    Ok(())
}
