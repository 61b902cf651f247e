//! The binary encoding of everything that is hashed, sent or stored.
//!
//! Integers are big-endian and of fixed width, lists and byte strings start with a 32-bit length,
//! and options and enums with a one-byte tag. A value has exactly one encoding.

use bytes::Bytes;

/// The first byte of every encoding.
const FORMAT_VERSION: u8 = 1;

/// The largest payload of a block.
pub const MAX_PAYLOAD_BYTES: usize = 4 << 20;
/// The largest encoding that is accepted, of a message or of anything else.
pub const MAX_ENCODED_BYTES: usize = MAX_PAYLOAD_BYTES + (2 << 20);

/// Why bytes could not be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The bytes come from another release, or are not an encoding at all.
    #[error("format version {0} is unknown; this release reads version {FORMAT_VERSION}")]
    Version(u8),
    /// The bytes end in the middle of a value.
    #[error("the data ends too soon")]
    Truncated,
    /// Bytes follow the value.
    #[error("{0} bytes follow the end of the value")]
    Trailing(usize),
    /// The named list or byte string is past its limit.
    #[error("the {0} is longer than its limit of {1}")]
    TooLong(&'static str, usize),
    /// The named field holds a value that it cannot have.
    #[error("the {0} is not valid")]
    Invalid(&'static str),
}

/// A value with a canonical, versioned encoding.
pub trait Codec: Sized {
    /// Appends the encoding to `out`.
    fn encode_into(&self, out: &mut Vec<u8>);

    /// Reads a value that fills `bytes` exactly. It never panics, whatever the bytes.
    fn decode(bytes: &[u8]) -> Result<Self, DecodeError>;

    /// The encoding.
    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(256);
        self.encode_into(&mut out);
        out
    }
}

/// A part of an encoding: it has no version byte of its own.
pub(crate) trait Field: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError>;
}

pub(crate) fn encode_whole(value: &impl Field, out: &mut Vec<u8>) {
    out.push(FORMAT_VERSION);
    value.put(out);
}

pub(crate) fn decode_whole<T: Field>(mut input: &[u8]) -> Result<T, DecodeError> {
    if input.len() > MAX_ENCODED_BYTES {
        return Err(DecodeError::TooLong("encoding", MAX_ENCODED_BYTES));
    }
    let version = u8::take(&mut input)?;
    if version != FORMAT_VERSION {
        return Err(DecodeError::Version(version));
    }
    let value = T::take(&mut input)?;
    match input.len() {
        0 => Ok(value),
        left => Err(DecodeError::Trailing(left)),
    }
}

/// Gives types the public [`Codec`].
macro_rules! codec {
    ($($name:ty),+) => {$(
        impl $crate::codec::Codec for $name {
            fn encode_into(&self, out: &mut Vec<u8>) {
                $crate::codec::encode_whole(self, out);
            }
            fn decode(bytes: &[u8]) -> Result<Self, $crate::codec::DecodeError> {
                $crate::codec::decode_whole(bytes)
            }
        }
    )+};
}

/// Encodes a struct as the listed fields, in order.
macro_rules! struct_field {
    ($name:ident: $($field:ident),+) => {
        impl $crate::codec::Field for $name {
            fn put(&self, out: &mut Vec<u8>) {
                $($crate::codec::Field::put(&self.$field, out);)+
            }
            fn take(input: &mut &[u8]) -> Result<Self, $crate::codec::DecodeError> {
                Ok(Self { $($field: $crate::codec::Field::take(input)?),+ })
            }
        }
    };
}

/// Encodes an enum as a tag and the variant's one value.
macro_rules! enum_field {
    ($name:ident, $what:literal: $($tag:literal => $variant:ident),+) => {
        impl $crate::codec::Field for $name {
            fn put(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant(value) => {
                        out.push($tag);
                        $crate::codec::Field::put(value, out);
                    })+
                }
            }
            fn take(input: &mut &[u8]) -> Result<Self, $crate::codec::DecodeError> {
                match <u8 as $crate::codec::Field>::take(input)? {
                    $($tag => Ok(Self::$variant($crate::codec::Field::take(input)?)),)+
                    _ => Err($crate::codec::DecodeError::Invalid($what)),
                }
            }
        }
    };
}

pub(crate) use {codec, enum_field, struct_field};

impl<const N: usize> Field for [u8; N] {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        let (head, rest) = input.split_first_chunk().ok_or(DecodeError::Truncated)?;
        *input = rest;
        Ok(*head)
    }
}

macro_rules! integer_field {
    ($($integer:ty),+) => {$(
        impl Field for $integer {
            fn put(&self, out: &mut Vec<u8>) {
                self.to_be_bytes().put(out);
            }
            fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
                Field::take(input).map(Self::from_be_bytes)
            }
        }
    )+};
}

integer_field!(u8, u32, u64);

impl Field for bool {
    fn put(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        match u8::take(input)? {
            flag @ 0..=1 => Ok(flag == 1),
            _ => Err(DecodeError::Invalid("flag")),
        }
    }
}

impl<T: Field> Field for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        out.push(self.is_some().into());
        if let Some(value) = self {
            value.put(out);
        }
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        match u8::take(input)? {
            0 => Ok(None),
            1 => T::take(input).map(Some),
            _ => Err(DecodeError::Invalid("tag of an optional field")),
        }
    }
}

impl<T: Field> Field for Box<T> {
    fn put(&self, out: &mut Vec<u8>) {
        T::put(self, out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        T::take(input).map(Box::new)
    }
}

/// An item of lists, which says how long they may be.
pub(crate) trait Listed: Field {
    const LIST: &'static str;
    const LIMIT: usize;
}

impl<T: Listed> Field for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        put_list(self, out);
    }
    fn take(input: &mut &[u8]) -> Result<Self, DecodeError> {
        // The list grows as items are read, so a false length reserves nothing.
        (0..take_length(input, T::LIST, T::LIMIT)?)
            .map(|_| T::take(input))
            .collect()
    }
}

pub(crate) fn put_list(items: &[impl Listed], out: &mut Vec<u8>) {
    (items.len() as u32).put(out);
    items.iter().for_each(|item| item.put(out));
}

pub(crate) fn put_bytes(bytes: &[u8], out: &mut Vec<u8>) {
    (bytes.len() as u32).put(out);
    out.extend_from_slice(bytes);
}

/// Copies, so that a small field never keeps a large buffer alive.
pub(crate) fn take_bytes(
    input: &mut &[u8],
    what: &'static str,
    limit: usize,
) -> Result<Bytes, DecodeError> {
    let length = take_length(input, what, limit)?;
    let head = input.split_off(..length).ok_or(DecodeError::Truncated)?;
    Ok(Bytes::copy_from_slice(head))
}

fn take_length(input: &mut &[u8], what: &'static str, limit: usize) -> Result<usize, DecodeError> {
    match u32::take(input)? as usize {
        length if length <= limit => Ok(length),
        _ => Err(DecodeError::TooLong(what, limit)),
    }
}
