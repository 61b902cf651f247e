//! Keys, signatures and forgeries. Curve arithmetic here goes straight to blst.

use std::sync::LazyLock;

use blst::min_pk::{AggregatePublicKey, AggregateSignature, PublicKey, Signature};
use bytes::Bytes;
use num_bigint::BigUint;
use quorate_kernels::*;

/// Every back end, then the fastest at 128 bits on three threads with no key cache. With the
/// feature `gpu` the device stands in for the first of these, and must never have failed.
pub fn verifiers() -> impl Iterator<Item = &'static Verifier> + Clone {
    // The CPU would give the right verdicts for a device that failed.
    let after_use = std::iter::from_fn(|| {
        let faults = all_verifiers()
            .iter()
            .filter_map(|verifier| verifier.gpu()?.fault);
        assert_eq!(faults.collect::<Vec<_>>(), []);
        None
    });
    all_verifiers().iter().chain(after_use)
}

pub fn all_verifiers() -> &'static [Verifier] {
    static ALL: LazyLock<Vec<Verifier>> = LazyLock::new(|| {
        let backends = match cfg!(feature = "gpu") {
            true => vec![Backend::Gpu],
            false => Backend::available(),
        };
        let usual = backends.into_iter().map(|backend| {
            configured(|config| {
                config.backend = Some(backend);
                config.threads = 2;
            })
        });
        let strong = configured(|config| {
            config.soundness = Soundness::Bits128;
            config.threads = 3;
            config.key_cache_bytes = 0;
        });
        usual.chain([strong]).collect()
    });
    &ALL
}

pub fn configured(change: impl FnOnce(&mut Config)) -> Verifier {
    let mut config = Config::default();
    change(&mut config);
    Verifier::new(config).unwrap()
}

/// Batch sizes and a position in each: first, last and inside, below and above each size at which
/// the method changes.
pub const PLACES: [(usize, usize); 10] = [
    (1, 0),
    (2, 0),
    (2, 1),
    (5, 4),
    (9, 2),
    (35, 0),
    (37, 21),
    (81, 80),
    (90, 47),
    (170, 169),
];

pub fn order() -> BigUint {
    BigUint::parse_bytes(
        b"73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000001",
        16,
    )
    .unwrap()
}

pub fn be_bytes(integer: &BigUint, length: usize) -> Vec<u8> {
    let bytes = integer.to_bytes_be();
    [vec![0; length - bytes.len()], bytes].concat()
}

/// The key whose secret is this small number, so that tests can add and negate secrets.
pub fn key(secret: i64) -> SecretKey {
    let magnitude = BigUint::from(secret.unsigned_abs());
    SecretKey::from_bytes(&be_bytes(
        &if secret < 0 {
            order() - magnitude
        } else {
            magnitude
        },
        32,
    ))
    .unwrap()
}

pub fn public(secret: i64) -> Bytes {
    key(secret).public_key().to_vec().into()
}

pub fn sign(secret: i64, message: &[u8]) -> Bytes {
    key(secret).sign(message, SIGNATURE_DST).into()
}

pub fn message(index: usize) -> Bytes {
    format!("message {index}").into()
}

pub fn set(secrets: &[i64], message: Bytes) -> SignatureSet {
    let public_keys = secrets.iter().map(|&secret| public(secret)).collect();
    SignatureSet {
        public_keys,
        signature: sign(secrets.iter().sum(), &message),
        message,
    }
}

/// Secrets `1, 2, …`.
pub fn secrets(count: usize) -> Vec<i64> {
    (1..=count as i64).collect()
}

/// Valid sets with distinct keys and messages.
pub fn good_sets(count: usize) -> Vec<SignatureSet> {
    static SETS: LazyLock<Vec<SignatureSet>> = LazyLock::new(|| {
        (0..400)
            .map(|at| set(&[at as i64 + 1], message(at)))
            .collect()
    });
    SETS[..count].to_vec()
}

/// Valid votes by the first members of a committee of [`secrets`].
pub fn good_votes(count: usize) -> VoteGroup {
    static VOTES: LazyLock<VoteGroup> = LazyLock::new(|| votes(&secrets(300), 0..300, message(0)));
    VoteGroup {
        message: message(0),
        votes: VOTES.votes[..count].to_vec(),
    }
}

pub fn votes(secrets: &[i64], seats: impl IntoIterator<Item = usize>, message: Bytes) -> VoteGroup {
    let vote = |seat: usize| Vote {
        signer: seat as u32,
        signature: sign(secrets[seat], &message),
    };
    VoteGroup {
        votes: seats.into_iter().map(vote).collect(),
        message,
    }
}

pub fn spec(secrets: &[i64], quorum: u64) -> CommitteeSpec {
    let members = secrets.iter().map(|&secret| Possession {
        public_key: public(secret),
        proof: None,
    });
    CommitteeSpec {
        members: members.collect(),
        quorum,
        trust_keys: true,
        ..CommitteeSpec::default()
    }
}

pub fn committee(secrets: &[i64], quorum: u64) -> Committee {
    all_verifiers()
        .last()
        .unwrap()
        .committee(&spec(secrets, quorum))
        .unwrap()
}

pub fn bitmap(members: usize, seats: &[usize]) -> Bytes {
    let mut bitmap = vec![0; members.div_ceil(8)];
    seats
        .iter()
        .for_each(|seat| bitmap[seat / 8] |= 1 << (seat % 8));
    bitmap.into()
}

/// Signed by these seats, each list on its message. A list whose keys cancel adds nothing.
pub fn certificate(secrets: &[i64], groups: &[(Bytes, &[usize])]) -> Certificate {
    let parts = groups.iter().filter_map(|(message, seats)| {
        let secret = seats.iter().map(|&seat| secrets[seat]).sum();
        (secret != 0).then(|| sign(secret, message))
    });
    let groups = groups.iter().map(|(message, seats)| SignerGroup {
        message: message.clone(),
        signers: bitmap(secrets.len(), seats),
    });
    Certificate {
        signature: parts.fold(infinity(96), |sum, part| add(&sum, &part)),
        groups: groups.collect(),
    }
}

pub fn infinity(length: usize) -> Bytes {
    [vec![0xc0], vec![0; length - 1]].concat().into()
}

/// The sum of two compressed points of either curve, in the subgroup or not.
pub fn add(a: &[u8], b: &[u8]) -> Bytes {
    if a.len() == 48 {
        let [a, b] = [a, b].map(|point| PublicKey::uncompress(point).unwrap());
        AggregatePublicKey::aggregate(&[&a, &b], false)
            .unwrap()
            .to_public_key()
            .compress()
            .to_vec()
            .into()
    } else {
        let [a, b] = [a, b].map(|point| Signature::uncompress(point).unwrap());
        AggregateSignature::aggregate(&[&a, &b], false)
            .unwrap()
            .to_signature()
            .compress()
            .to_vec()
            .into()
    }
}

pub fn negate(point: &[u8]) -> Bytes {
    [&[point[0] ^ 0x20], &point[1..]].concat().into()
}

pub fn uncompressed(point: &[u8]) -> Bytes {
    match point.len() {
        48 => PublicKey::uncompress(point)
            .unwrap()
            .serialize()
            .to_vec()
            .into(),
        _ => Signature::uncompress(point)
            .unwrap()
            .serialize()
            .to_vec()
            .into(),
    }
}

/// `point` plus a point of order 3 (G1) or 13 (G2): the hardest kind to catch in a sum.
pub fn with_torsion(point: &[u8]) -> Bytes {
    if point.len() == 96 {
        return add(point, &ORDER_13);
    }
    // blst will not read (0, 2), but reads its sum with the generator.
    add(
        &add(point, &public(-1)),
        &hex::decode(GENERATOR_PLUS_ORDER_3).unwrap(),
    )
}

const GENERATOR_PLUS_ORDER_3: &str = "85020378a6838af221e734b3a81940eb3ff19c2a7f8cf26150dfc38fc41c37551dc92bb5593d30d4dfc2ee4bb09ad05b";

pub static ORDER_13: LazyLock<Vec<u8>> = LazyLock::new(|| {
    hex::decode("89bee2c12100544b2f5a42b0a086f628c06da85debb417542f91af288b0f756273c942fc62c54038e1b248e75eba6a88014d83ae7988e4ae6e64a4a06a9084fb7aa863017e5c656c44ce3320a2c04df170a4e6378c800b94c23b316effcedf25").unwrap()
});

/// Encodings that must be refused, made from a good compressed point.
pub fn malformed(point: &[u8]) -> Vec<Bytes> {
    let length = point.len();
    let p = BigUint::parse_bytes(b"1a0111ea397fe69a4b1ba7b6434bacd764774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab", 16).unwrap();
    let long = uncompressed(point);
    // The same residue, written past the modulus.
    let last_part_plus_p = |bytes: &[u8]| {
        let (head, last) = bytes.split_at(bytes.len() - 48);
        [head, &be_bytes(&(BigUint::from_bytes_be(last) + &p), 48)].concat()
    };
    let with_first = |bytes: &[u8], first: u8| [&[first], &bytes[1..]].concat();
    let mut forms = vec![
        vec![],
        point[..length - 1].to_vec(),
        [point, &[0]].concat(),
        [point, &vec![0; length]].concat(),
        [&long[..], &[0]].concat(),
        vec![0; length],
        vec![0; 2 * length],
        infinity(length).to_vec(),
        with_first(&vec![0; 2 * length], 0x40),
        with_first(&vec![0; length], 0xe0),
        with_first(&vec![0; length], 0x80),
        with_first(point, point[0] | 0x40),
        with_first(point, point[0] & 0x7f),
        with_first(&long, long[0] | 0x20),
        with_first(&[&be_bytes(&p, 48), &point[48..]].concat(), 0x9a),
        last_part_plus_p(&long),
        [&long[..2 * length - 1], &[long[2 * length - 1] ^ 1]].concat(),
        with_torsion(point).to_vec(),
        uncompressed(&with_torsion(point)).to_vec(),
    ];
    if length == 96 {
        forms.extend([last_part_plus_p(point), ORDER_13.clone()]);
    }
    forms.into_iter().map(Bytes::from).collect()
}

/// All valid but for these.
pub fn valid_except(count: usize, exceptions: &[(usize, Verdict)]) -> Vec<Verdict> {
    let mut verdicts = vec![Verdict::Valid; count];
    exceptions
        .iter()
        .for_each(|&(at, verdict)| verdicts[at] = verdict);
    verdicts
}

pub fn rejections(formed: &Aggregation) -> Vec<(usize, usize, Verdict)> {
    formed
        .rejected
        .iter()
        .map(|rejected| {
            (
                rejected.group as usize,
                rejected.vote as usize,
                rejected.verdict,
            )
        })
        .collect()
}
