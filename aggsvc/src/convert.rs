//! Between the kernels' types and the wire's. Byte strings are shared, never copied.

use quorate_kernels as kernels;
use quorate_kernels::Verdict;
use quorate_proto::aggsvc::v1 as wire;

const VERDICTS: [(Verdict, wire::Verdict); 8] = [
    (Verdict::Valid, wire::Verdict::Valid),
    (Verdict::WrongSignature, wire::Verdict::WrongSignature),
    (
        Verdict::MalformedSignature,
        wire::Verdict::MalformedSignature,
    ),
    (Verdict::MalformedKey, wire::Verdict::MalformedKey),
    (Verdict::MalformedSigners, wire::Verdict::MalformedSigners),
    (Verdict::DuplicateSigner, wire::Verdict::DuplicateSigner),
    (Verdict::BelowQuorum, wire::Verdict::BelowQuorum),
    (Verdict::MissingProof, wire::Verdict::MissingProof),
];

/// `None` for a number that this release does not know.
pub(crate) fn verdict_from_wire(number: i32) -> Option<Verdict> {
    VERDICTS
        .iter()
        .find(|row| row.1 as i32 == number)
        .map(|row| row.0)
}

pub(crate) fn verdict_to_wire(verdict: Verdict) -> i32 {
    VERDICTS
        .iter()
        .find(|row| row.0 == verdict)
        .map_or(wire::Verdict::Unspecified, |row| row.1) as i32
}

/// A value with a counterpart on the wire that holds the same information.
pub(crate) trait Wire: Sized {
    type Message;

    fn into_wire(self) -> Self::Message;
    fn from_wire(message: Self::Message) -> Self;
}

impl<T: Wire> Wire for Vec<T> {
    type Message = Vec<T::Message>;

    fn into_wire(self) -> Self::Message {
        self.into_iter().map(T::into_wire).collect()
    }

    fn from_wire(messages: Self::Message) -> Self {
        messages.into_iter().map(T::from_wire).collect()
    }
}

impl<T: Wire> Wire for Option<T> {
    type Message = Option<T::Message>;

    fn into_wire(self) -> Self::Message {
        self.map(T::into_wire)
    }

    fn from_wire(message: Self::Message) -> Self {
        message.map(T::from_wire)
    }
}

impl Wire for kernels::Proof {
    type Message = wire::possession::Proof;

    fn into_wire(self) -> Self::Message {
        match self {
            Self::Bls(proof) => wire::possession::Proof::Bls(proof),
            Self::Schnorr(proof) => wire::possession::Proof::Schnorr(proof.into_wire()),
        }
    }

    fn from_wire(message: Self::Message) -> Self {
        match message {
            wire::possession::Proof::Bls(proof) => Self::Bls(proof),
            wire::possession::Proof::Schnorr(proof) => Self::Schnorr(Wire::from_wire(proof)),
        }
    }
}

/// Pairs two structs by field name. Fields after the semicolon are converted in their turn.
macro_rules! same_fields {
    ($ours:ident = $theirs:ident { $($plain:ident),* $(; $nested:ident)? }) => {
        impl Wire for kernels::$ours {
            type Message = wire::$theirs;

            fn into_wire(self) -> Self::Message {
                wire::$theirs { $($plain: self.$plain,)* $($nested: self.$nested.into_wire())? }
            }

            fn from_wire(message: Self::Message) -> Self {
                Self { $($plain: message.$plain,)* $($nested: Wire::from_wire(message.$nested))? }
            }
        }
    };
}

same_fields!(
    SchnorrProof = SchnorrProof {
        commitment,
        response,
        context
    }
);
same_fields!(Possession = Possession { public_key; proof });
same_fields!(CommitteeSpec = Committee { weights, quorum, dst, trust_keys; members });
same_fields!(SignerGroup = SignerGroup { message, signers });
same_fields!(Certificate = Certificate { signature; groups });
same_fields!(Vote = Vote { signer, signature });
same_fields!(VoteGroup = VoteGroup { message; votes });
same_fields!(
    SignatureSet = SignatureSet {
        public_keys,
        message,
        signature
    }
);
