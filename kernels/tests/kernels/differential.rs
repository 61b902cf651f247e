//! Random mixes of good, wrong and malformed items, against item-by-item blst.

use std::sync::LazyLock;

use bytes::Bytes;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};
use quorate_kernels::*;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};

use crate::oracle;
use crate::support::*;

/// Both sides of each change of method: a lone item, a full vector, blst or lanes for sums and
/// weights, packed Miller loops, batched subgroup checks on each curve at each strength, and kept
/// blocks.
const SIZES: [usize; 19] = [
    0, 1, 2, 3, 4, 5, 7, 8, 11, 12, 31, 35, 36, 69, 70, 82, 162, 255, 257,
];

/// Items with the verdict that blst gives each alone.
struct Pool<T> {
    good: Vec<(T, Verdict)>,
    bad: Vec<(T, Verdict)>,
}

impl<T: Clone> Pool<T> {
    fn new(items: Vec<T>, judge: impl Fn(&T) -> Verdict) -> Self {
        let judged = items
            .into_iter()
            .map(|item| (judge(&item), item))
            .map(|(verdict, item)| (item, verdict));
        let (good, bad) = judged.partition(|(_, verdict)| verdict.is_valid());
        Self { good, bad }
    }

    /// At each size, draws a batch that is clean, nearly clean or mostly bad, and judges it everywhere.
    fn check(&self, sizes: &[usize], judge: impl Fn(&Verifier, &[T]) -> Vec<Verdict>) {
        for &size in sizes {
            let config = ProptestConfig {
                cases: if size < 20 { 4 } else { 1 },
                rng_seed: RngSeed::Fixed(size as u64),
                failure_persistence: None,
                max_shrink_iters: 0,
                ..ProptestConfig::default()
            };
            let bad_counts = prop_oneof![1 => Just(0), 3 => 1..=3usize, 1 => 0..=size];
            let outcome =
                TestRunner::new(config).run(&(any::<u64>(), bad_counts), |(seed, bad_count)| {
                    let rng = &mut StdRng::seed_from_u64(seed);
                    let mut batch: Vec<_> = self.good.iter().cycle().take(size).cloned().collect();
                    batch.shuffle(rng);
                    for _ in 0..bad_count.min(size) {
                        // Wrong items drive the search, and the malformed kinds far outnumber them.
                        let wrong_only = rng.random::<bool>();
                        let kinds: Vec<_> = self
                            .bad
                            .iter()
                            .filter(|(_, verdict)| {
                                !wrong_only || *verdict == Verdict::WrongSignature
                            })
                            .collect();
                        batch[rng.random_range(0..size)] = (*kinds.choose(rng).unwrap()).clone();
                    }
                    let (items, expected): (Vec<T>, Vec<Verdict>) = batch.into_iter().unzip();
                    for verifier in verifiers() {
                        prop_assert_eq!(&judge(verifier, &items), &expected, "{:?}", verifier);
                    }
                    Ok(())
                });
            outcome.unwrap_or_else(|error| panic!("size {size}: {error}"));
        }
    }
}

/// Spoiled forms of a good signature: malformed, negated, and on something else.
fn spoiled(signature: &Bytes) -> Vec<Bytes> {
    [
        malformed(signature),
        vec![negate(signature), sign(7, b"else"), sign(8, b"else")],
    ]
    .concat()
}

fn check_sets(mut sets: Vec<SignatureSet>, sizes: &[usize]) {
    let model = sets[1].clone();
    sets[2].signature = uncompressed(&sets[2].signature);
    sets[3].public_keys[0] = uncompressed(&sets[3].public_keys[0]);
    sets.extend(
        spoiled(&model.signature)
            .into_iter()
            .map(|signature| SignatureSet {
                signature,
                ..model.clone()
            }),
    );
    let keys = malformed(&model.public_keys[0])
        .into_iter()
        .map(|key| vec![key]);
    let keys = keys.chain([
        vec![],
        vec![public(5), public(-5)],
        vec![public(5), infinity(48)],
        vec![public(999)],
    ]);
    sets.extend(keys.map(|public_keys| SignatureSet {
        public_keys,
        ..model.clone()
    }));
    Pool::new(sets, oracle::set).check(sizes, |verifier, sets| verifier.verify_batch(sets, &[]));
}

#[test]
fn sets_with_distinct_messages() {
    check_sets(good_sets(390), &[&SIZES[..], &[390]].concat());
}

#[test]
fn sets_that_share_messages_or_keys() {
    let shared = |at: usize| match at % 4 {
        0 => set(&[at as i64 + 1], message(at % 3)),
        1 => set(&[1000], message(at)),
        2 => set(&[at as i64 + 1, 3, 3, -1], message(at / 8)),
        _ => set(&[at as i64 / 16 + 1], message(at)),
    };
    check_sets((0..120).map(shared).collect(), &SIZES);
}

#[test]
fn ietf_proofs() {
    let proof_of = |secret: i64| {
        (
            public(secret),
            key(secret).sign(&public(secret), POSSESSION_DST).into(),
        )
    };
    let mut proofs: Vec<(Bytes, Bytes)> = secrets(170).into_iter().map(proof_of).collect();
    proofs[2].0 = uncompressed(&proofs[2].0);
    let (key, proof) = proofs[0].clone();
    proofs.extend(
        spoiled(&proof)
            .into_iter()
            .map(|proof| (key.clone(), proof)),
    );
    proofs.extend(malformed(&key).into_iter().map(|key| (key, proof.clone())));
    let pool = Pool::new(proofs, |(key, proof)| oracle::ietf_proof(key, proof));
    pool.check(&[1, 2, 5, 9, 36, 81, 82, 170], |verifier, proofs| {
        let wrap = |(key, proof): &(Bytes, Bytes)| Possession {
            public_key: key.clone(),
            proof: Some(Proof::Bls(proof.clone())),
        };
        verifier.verify_possession(&proofs.iter().map(wrap).collect::<Vec<_>>())
    });
}

#[test]
fn certificates() {
    // Repeated and opposite keys make equal, opposite and empty partial sums.
    let secrets = [1, 2, 3, 3, 3, -3, 40, 50, 60, 700, -700];
    let (spec, committee) = (spec(&secrets, 4), committee(&secrets, 4));
    let rng = &mut StdRng::seed_from_u64(9);
    let random = |at: usize| {
        let mut seats: Vec<usize> = (0..secrets.len()).collect();
        seats.shuffle(rng);
        let (first, second) = seats[..rng.random_range(4..=11)].split_at(2);
        match at % 5 {
            0 => certificate(
                &secrets,
                &[(message(at), first), (message(at / 10), second)],
            ),
            _ => certificate(&secrets, &[(message(at), &[first, second].concat())]),
        }
    };
    let mut all: Vec<Certificate> = (0..150).map(random).collect();
    let model = certificate(&secrets, &[(message(0), &[0, 1, 2, 6])]);
    all.extend(
        spoiled(&model.signature)
            .into_iter()
            .map(|signature| Certificate {
                signature,
                ..model.clone()
            }),
    );
    for signers in [
        &[][..],
        &[0x47],
        &[0x47, 0, 0],
        &[0x47, 0x08],
        &[0, 0],
        &[0x07, 0],
        &[0x87, 0],
    ] {
        let groups = vec![SignerGroup {
            message: message(0),
            signers: Bytes::copy_from_slice(signers),
        }];
        all.push(Certificate {
            groups,
            ..model.clone()
        });
    }
    all.push(certificate(
        &secrets,
        &[(message(1), &[0, 1, 6, 7]), (message(2), &[9, 10])],
    ));
    all.push(certificate(
        &secrets,
        &[(message(1), &[0, 1, 6]), (message(2), &[6, 7])],
    ));
    let pool = Pool::new(all, |certificate| oracle::certificate(&spec, certificate));
    pool.check(&SIZES[..17], |verifier, certificates| {
        verifier.verify_certificates(&committee, certificates)
    });
}

#[test]
fn votes_verified_each() {
    static COMMITTEE: LazyLock<Committee> = LazyLock::new(|| committee(&secrets(300), 1));
    let mut votes = good_votes(260).votes;
    let model = good_votes(300).votes.pop().unwrap();
    votes.extend(
        spoiled(&model.signature)
            .into_iter()
            .map(|signature| Vote { signature, ..model }),
    );
    let alone = |vote: &Vote| {
        let public_keys = vec![public(i64::from(vote.signer) + 1)];
        oracle::set(&SignatureSet {
            public_keys,
            message: message(0),
            signature: vote.signature.clone(),
        })
    };
    Pool::new(votes, alone).check(&SIZES, |verifier, votes| {
        let formed = verifier.aggregate(
            &COMMITTEE,
            &[VoteGroup {
                message: message(0),
                votes: votes.to_vec(),
            }],
            true,
        );
        let exceptions: Vec<_> = rejections(&formed)
            .into_iter()
            .map(|(_, vote, verdict)| (vote, verdict))
            .collect();
        let verdicts = valid_except(votes.len(), &exceptions);
        let kept = votes
            .iter()
            .zip(&verdicts)
            .filter(|(_, verdict)| verdict.is_valid());
        let seats: Vec<usize> = kept.map(|(vote, _)| vote.signer as usize).collect();
        assert_eq!(
            formed.certificate,
            (!seats.is_empty()).then(|| certificate(&secrets(300), &[(message(0), &seats)]))
        );
        verdicts
    });
}
