use quorate_aggsvc::{Client, ClientConfig};
use quorate_kernels::{Config, SIGNATURE_DST, SignatureSet, Verdict, Verifier};

use super::*;
use crate::config::{GenesisProof, Settings};
use crate::host::{HostError, Rejection};
use crate::keys::Registration;

/// What `by` would submit to claim `public_key` with `proof`.
fn claim(by: &Operator, public_key: [u8; 48], proof: [u8; 80]) -> Registration {
    let mut registration = by.registration();
    (registration.public_key, registration.proof) = (public_key, proof);
    registration.endorsement = by.identity.sign(&registration.endorsed_bytes());
    registration
}

#[test]
fn a_rogue_key_would_forge_certificates_and_is_refused() {
    let (victim, attacker) = (Operator::number(0), Operator::number(4));
    // The victim's key negated, by its sign bit. Nobody but the victim knows its secret.
    let mut rogue = victim.bls.public_key();
    rogue[0] ^= 0x20;

    // Seated beside the attacker's honest key, it would let one signature stand for three seats.
    let keys = [victim.bls.public_key(), rogue, attacker.bls.public_key()];
    let message = Bytes::from("a block that the victim never saw");
    let forged = SignatureSet {
        public_keys: keys.map(|key| Bytes::from(key.to_vec())).into(),
        signature: attacker.bls.sign(&message, SIGNATURE_DST).into(),
        message,
    };
    let verifier = Verifier::new(Config::default()).unwrap();
    assert_eq!(verifier.verify_batch(&[forged], &[]), [Verdict::Valid]);

    let genesis = genesis(4, 0, 2);
    let mut replica = Replica::new(Ledger, &genesis);
    let proofs = [attacker.registration().proof, victim.registration().proof];
    for proof in [proofs[0], proofs[1], [0; 80]] {
        let registration = claim(&attacker, rogue, proof);
        let transaction = replica.signed(4, register(registration.clone(), STAKE));
        replica.assert_refuses(transaction, "proof of possession");

        let mut poisoned = genesis.clone();
        poisoned.candidates.push(registration.with_stake(STAKE));
        let refusal = verify_keys(&replica, &poisoned).unwrap_err().to_string();
        assert!(refusal.contains("candidates[0].proof"), "{refusal}");
    }
    replica.finish_epoch();
    assert_eq!(replica.finish_epoch(), [0, 1, 2, 3]);
}

fn verify_keys(replica: &Replica, genesis: &crate::config::Genesis) -> anyhow::Result<()> {
    let verify = async { (genesis.verify_keys(&Settings::default().aggsvc_client()?)).await };
    replica.runtime.block_on(verify)
}

#[test]
fn genesis_takes_either_kind_of_proof() {
    let mut genesis = genesis(2, 0, 10);
    let replica = Replica::new(Ledger, &genesis);
    let Some(quorate_kernels::Proof::Bls(proof)) = Operator::number(1).bls.prove_possession().proof
    else {
        panic!("not an IETF proof");
    };
    genesis.validators[1].proof = GenesisProof::Bls(proof[..].try_into().unwrap());
    verify_keys(&replica, &genesis).unwrap();
    genesis.validators[0].proof = genesis.validators[1].proof.clone();
    let refusal = verify_keys(&replica, &genesis).unwrap_err().to_string();
    assert!(refusal.contains("validators[0].proof"), "{refusal}");
}

#[test]
fn no_part_of_anothers_registration_can_be_reused() {
    let replica = Replica::new(Ledger, &genesis(4, 0, 10));
    let (honest, thief) = (Operator::number(4), Operator::number(5));
    let published = honest.registration();
    let changed = |change: &dyn Fn(&mut Registration)| {
        let mut registration = published.clone();
        change(&mut registration);
        registration
    };
    let owner = thief.account.public_key();
    let elsewhere = Registration::prove("other", &thief.bls, &thief.identity, "a:1", owner);
    let elsewhere = elsewhere.unwrap();
    for (sender, registration, cause) in [
        (5, published.clone(), "only its owner"),
        (5, changed(&|it| it.owner = owner), "not endorsed"),
        (4, changed(&|it| it.address = "a:1".into()), "not endorsed"),
        (4, changed(&|it| it.address = "\x1b".into()), "HOST:PORT"),
        (
            5,
            claim(&thief, published.public_key, published.proof),
            "possession",
        ),
        (
            5,
            claim(&thief, elsewhere.public_key, elsewhere.proof),
            "possession",
        ),
        (5, elsewhere, "another chain"),
    ] {
        replica.assert_refuses(replica.signed(sender, register(registration, STAKE)), cause);
    }
    let too_little = replica.signed(4, register(published.clone(), 999));
    replica.assert_refuses(too_little, "below the least");
    replica.send(4, register(published, STAKE));
}

#[test]
fn a_stake_returns_after_unbonding_and_its_keys_never_do() {
    let mut replica = Replica::new(Ledger, &genesis(4, 0, 2));
    replica.send(4, register(Operator::number(4).registration(), STAKE));
    replica.advance();
    replica.send(4, exit(4));
    replica.finish_epoch();
    replica.assert_refuses(replica.signed(4, exit(4)), "already leaving");
    for _ in 0..8 {
        assert_eq!(replica.balance(4), Some(BALANCE - STAKE));
        assert_eq!(replica.finish_epoch(), [0, 1, 2, 3]);
    }
    replica.finish_epoch();
    assert_eq!(replica.balance(4), Some(BALANCE));

    let (mut same_bls, mut same_identity) = (Operator::number(5), Operator::number(5));
    same_bls.bls = Operator::number(4).bls;
    same_identity.identity = Operator::number(4).identity;
    for (operator, cause) in [(same_bls, "BLS key"), (same_identity, "identity key")] {
        let transaction = replica.signed(5, register(operator.registration(), STAKE));
        replica.assert_refuses(transaction, &format!("{cause} has registered before"));
    }
}

#[test]
fn a_sidecar_outage_is_not_a_verdict() {
    let folder = tempfile::tempdir().unwrap();
    let mut config = ClientConfig::default();
    let nobody_listens = format!("unix:{}/sidecar", folder.path().display());
    (config.addresses, config.fallback) = (vec![nobody_listens.parse().unwrap()], false);
    let client = || Client::new(config).unwrap();
    let replica = Replica::with_client(Ledger, &genesis(4, 0, 10), &Settings::default(), client);

    let transaction = replica.signed(4, register(Operator::number(4).registration(), STAKE));
    let in_pool = replica.submit(transaction.clone());
    assert!(matches!(in_pool, Err(Rejection::Unavailable(_))));
    let in_block = replica.receive(None, &[transaction]);
    assert!(matches!(in_block, Err(HostError::Unavailable(_))));
}
