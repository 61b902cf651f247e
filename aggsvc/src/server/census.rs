//! Counts what an encoded request holds, before any of it is decoded.
//!
//! Two bytes on the wire make an empty item, which takes a hundred in memory. Counting allocates
//! nothing, so a request of millions of them is refused before it can swell.

use bytes::Buf;
use prost::{
    DecodeError,
    encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field},
};
use tonic::Status;

use crate::limits::{MAX_ITEMS, MAX_KEYS, MAX_SIGNER_GROUPS};

/// The fields of a message that lead to repeated ones.
pub(super) type Shape = &'static [Field];

pub(super) struct Field {
    number: u32,
    name: &'static str,
    /// Over the whole request.
    limit: usize,
    kind: Kind,
}

enum Kind {
    Messages(Shape),
    Strings,
    Numbers,
    /// Not repeated, but with repeated fields inside. Should it recur, they add up.
    Holder(Shape),
}

/// Memory for one decoded element, with room for growing lists and for the conversion.
const MESSAGE_BYTES: usize = 256;
const SCALAR_BYTES: usize = 64;

const fn field(number: u32, name: &'static str, limit: usize, kind: Kind) -> Field {
    Field {
        number,
        name,
        limit,
        kind,
    }
}

const fn holder(number: u32, shape: Shape) -> Field {
    field(number, "", 0, Kind::Holder(shape))
}

const COMMITTEE: Shape = &[
    field(1, "committee.members", MAX_ITEMS, Kind::Messages(&[])),
    field(2, "committee.weights", MAX_ITEMS, Kind::Numbers),
];
const COMMITTEE_REF: Shape = &[holder(2, COMMITTEE)];
const VOTE_GROUP: Shape = &[field(2, "groups.votes", MAX_ITEMS, Kind::Messages(&[]))];
const CERTIFICATE: Shape = &[field(
    1,
    "certificates.groups",
    MAX_SIGNER_GROUPS,
    Kind::Messages(&[]),
)];
const SET: Shape = &[field(1, "sets.public_keys", MAX_KEYS, Kind::Strings)];

pub(super) struct Method {
    pub(super) shape: Shape,
    /// The most memory, encoded or decoded, of a request that the engine would call small.
    pub(super) small_bytes: usize,
}

const fn list(shape: Shape) -> Method {
    Method {
        shape,
        small_bytes: 24 << 10,
    }
}

pub(super) const REGISTER_COMMITTEE: Method = list(&[holder(1, COMMITTEE)]);
pub(super) const AGGREGATE: Method = Method {
    shape: &[
        holder(1, COMMITTEE_REF),
        field(2, "groups", MAX_ITEMS, Kind::Messages(VOTE_GROUP)),
    ],
    small_bytes: 512 << 10,
};
pub(super) const VERIFY_CERTIFICATES: Method = list(&[
    holder(1, COMMITTEE_REF),
    field(2, "certificates", MAX_ITEMS, Kind::Messages(CERTIFICATE)),
]);
pub(super) const VERIFY_BATCH: Method = list(&[field(1, "sets", MAX_ITEMS, Kind::Messages(SET))]);
pub(super) const VERIFY_POSSESSION: Method =
    list(&[field(1, "possessions", MAX_ITEMS, Kind::Messages(&[]))]);
pub(super) const GET_INFO: Method = list(&[]);

/// Checks the limits, and returns the memory that decoding will take.
pub(super) fn take(shape: Shape, request: &[u8]) -> Result<usize, Status> {
    let mut census = Census::default();
    census.walk(shape, request)?;
    Ok(census.memory)
}

pub(super) fn undecodable(error: DecodeError) -> Status {
    Status::invalid_argument(format!("request: {error}"))
}

#[derive(Default)]
struct Census {
    counts: Vec<(&'static str, usize)>,
    memory: usize,
}

impl Census {
    fn walk(&mut self, shape: Shape, mut message: &[u8]) -> Result<(), Status> {
        while !shape.is_empty() && message.has_remaining() {
            let (number, wire_type) = decode_key(&mut message).map_err(undecodable)?;
            let mut value = message;
            skip_field(wire_type, number, &mut message, DecodeContext::default())
                .map_err(undecodable)?;
            value = &value[..value.len() - message.len()];
            let Some(field) = shape.iter().find(|field| field.number == number) else {
                continue;
            };
            match (wire_type, &field.kind) {
                (WireType::LengthDelimited, _) => {
                    _ = decode_varint(&mut value).map_err(undecodable)?
                }
                (WireType::Varint, Kind::Numbers) => {}
                // Decoding stops here, with an error that names the field.
                _ => continue,
            }
            match field.kind {
                Kind::Messages(inner) => {
                    self.add(field, 1, MESSAGE_BYTES)?;
                    self.walk(inner, value)?;
                }
                Kind::Strings => self.add(field, 1, SCALAR_BYTES)?,
                // Each number ends with a byte whose top bit is clear.
                Kind::Numbers => self.add(
                    field,
                    value.iter().filter(|&&byte| byte < 0x80).count(),
                    SCALAR_BYTES,
                )?,
                Kind::Holder(inner) => self.walk(inner, value)?,
            }
        }
        Ok(())
    }

    fn add(&mut self, field: &Field, count: usize, bytes_each: usize) -> Result<(), Status> {
        let index = self
            .counts
            .iter()
            .position(|(name, _)| *name == field.name)
            .unwrap_or_else(|| {
                self.counts.push((field.name, 0));
                self.counts.len() - 1
            });
        self.counts[index].1 += count;
        if self.counts[index].1 > field.limit {
            return Err(Status::invalid_argument(format!(
                "{}: more than the limit of {} in one request",
                field.name, field.limit
            )));
        }
        self.memory += count * bytes_each;
        Ok(())
    }
}
