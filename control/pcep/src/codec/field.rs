//! The trait for values that have a wire format, and the macros that state a layout once for both
//! reading and writing.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use nom::Parser;
use nom::bytes::complete::take;
use nom::combinator::{all_consuming, rest};
use nom::error::{Error, ErrorKind};
use serde::{Serialize, Serializer};

use super::CodePoints;

pub(super) type Parsed<'a, T> = nom::IResult<&'a [u8], T>;

pub(super) trait Field: Sized {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self>;
    fn write(&self, out: &mut Encoder);

    /// Returns `None` unless the value takes up exactly all of `input`.
    fn read_whole(input: &[u8], codes: &CodePoints) -> Option<Self> {
        all_consuming(|input| Self::read(input, codes)).parse(input).ok().map(|(_, whole)| whole)
    }
}

pub(super) fn invalid<T>(input: &[u8]) -> Parsed<'_, T> {
    Err(nom::Err::Error(Error::new(input, ErrorKind::Verify)))
}

pub(super) fn slice(input: &[u8], len: usize) -> Parsed<'_, &[u8]> {
    take(len).parse(input)
}

pub(super) struct Encoder<'a> {
    pub bytes: &'a mut Vec<u8>,
    pub codes: &'a CodePoints,
    /// Some length did not fit its field.
    pub overflowed: bool,
}

impl Encoder<'_> {
    pub fn zeros(&mut self, count: usize) {
        self.bytes.resize(self.bytes.len() + count, 0);
    }

    /// Pads what was written from `start` on to a multiple of four bytes.
    pub fn pad(&mut self, start: usize) {
        self.zeros(padding(self.bytes.len() - start));
    }

    pub fn narrow<T: TryFrom<usize> + Default>(&mut self, length: usize) -> T {
        T::try_from(length).inspect_err(|_| self.overflowed = true).unwrap_or_default()
    }

    /// Sets the two bytes at `at` to the number of bytes from `start` on.
    pub fn set_length(&mut self, at: usize, start: usize) {
        let length: u16 = self.narrow(self.bytes.len() - start);
        self.bytes[at..at + 2].copy_from_slice(&length.to_be_bytes());
    }
}

pub(super) fn padding(len: usize) -> usize {
    len.wrapping_neg() % 4
}

macro_rules! fixed_width {
    ($($type:ty: $from:expr, $to:expr;)*) => {$(
        impl Field for $type {
            fn read<'a>(input: &'a [u8], _: &CodePoints) -> Parsed<'a, Self> {
                input.split_first_chunk().map_or(invalid(input), |(bytes, rest)| Ok((rest, $from(*bytes))))
            }

            fn write(&self, out: &mut Encoder) {
                out.bytes.extend($to(*self));
            }
        }
    )*};
}

fixed_width! {
    u8: u8::from_be_bytes, u8::to_be_bytes;
    u16: u16::from_be_bytes, u16::to_be_bytes;
    u32: u32::from_be_bytes, u32::to_be_bytes;
    u64: u64::from_be_bytes, u64::to_be_bytes;
    f32: f32::from_be_bytes, f32::to_be_bytes;
    Ipv4Addr: Ipv4Addr::from_octets, |address: Ipv4Addr| address.octets();
    Ipv6Addr: Ipv6Addr::from_octets, |address: Ipv6Addr| address.octets();
}

/// A list runs to the end of the object or TLV that holds it.
impl<T: Field> Field for Vec<T> {
    fn read<'a>(mut input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        // Most lists of TLVs are empty, and `many0` would allocate for them too.
        let mut items = Self::new();
        while let Ok((rest, item)) = T::read(input, codes) {
            if rest.len() == input.len() {
                return invalid(input);
            }
            items.push(item);
            input = rest;
        }
        Ok((input, items))
    }

    fn write(&self, out: &mut Encoder) {
        self.iter().for_each(|item| item.write(out));
    }
}

/// These opaque bytes run to the end of the object or TLV that holds them. They are shown in
/// hexadecimal.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bytes(pub Vec<u8>);

impl Field for Bytes {
    fn read<'a>(input: &'a [u8], _: &CodePoints) -> Parsed<'a, Self> {
        rest.map(|bytes: &[u8]| Self(bytes.into())).parse(input)
    }

    fn write(&self, out: &mut Encoder) {
        out.bytes.extend(&self.0);
    }
}

impl fmt::Display for Bytes {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// This is a name from a peer. It may hold any bytes, so all but printable ASCII is shown escaped.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Text(pub Vec<u8>);

impl Field for Text {
    fn read<'a>(input: &'a [u8], _: &CodePoints) -> Parsed<'a, Self> {
        rest.map(|bytes: &[u8]| Self(bytes.into())).parse(input)
    }

    fn write(&self, out: &mut Encoder) {
        out.bytes.extend(&self.0);
    }
}

impl fmt::Display for Text {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.escape_ascii().fmt(out)
    }
}

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// This 20-bit number is an MPLS label or a PLSP-ID. On the wire it fills the top of a 32-bit word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct U20(u32);

impl U20 {
    /// As a PLSP-ID, zero marks a new LSP or the end of a synchronization.
    pub const ZERO: Self = Self(0);

    /// Returns `None` if `value` needs more than 20 bits.
    pub const fn new(value: u32) -> Option<Self> {
        if value < 1 << 20 { Some(Self(value)) } else { None }
    }

    /// Returns the number itself, not shifted as it is on the wire.
    pub const fn get(self) -> u32 {
        self.0
    }

    pub(super) fn top_of(word: u32) -> Self {
        Self(word >> 12)
    }

    pub(super) fn word(self) -> u32 {
        self.0 << 12
    }
}

impl Field for U20 {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        u32::read(input, codes).map(|(rest, word)| (rest, Self::top_of(word)))
    }

    fn write(&self, out: &mut Encoder) {
        self.word().write(out);
    }
}

/// Defines structs whose fields are in wire order. `(reserved N)` skips N bytes.
macro_rules! records {
    ($(
        $(#[$meta:meta])*
        $name:ident $(<$address:ident>)? {
            $($(#[$field_meta:meta])* $((reserved $before:literal))? $field:ident: $type:ty),* $(,)?
        } $((reserved $after:literal))?
    )*) => {$(
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize)]
        pub struct $name $(<$address>)? {
            $($(#[$field_meta])* pub $field: $type),*
        }

        impl $(<$address: Field>)? Field for $name $(<$address>)? {
            fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
                $(
                    $(let (input, _) = super::field::slice(input, $before)?;)?
                    let (input, $field) = <$type as Field>::read(input, codes)?;
                )*
                $(let (input, _) = super::field::slice(input, $after)?;)?
                Ok((input, Self { $($field),* }))
            }

            fn write(&self, out: &mut Encoder) {
                $($(out.zeros($before);)? Field::write(&self.$field, out);)*
                $(out.zeros($after);)?
            }
        }
    )*};
}

/// Defines sets of flags. Bits that have no name are kept, and shown as a number after the names.
macro_rules! flags {
    ($($(#[$meta:meta])* $name:ident: $type:ty {
        $($(#[doc = $doc:literal])* $flag:ident = $bits:literal),* $(,)?
    })*) => {$(
        bitflags::bitflags! {
            $(#[$meta])*
            #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
            pub struct $name: $type { $($(#[doc = $doc])* const $flag = $bits;)* }
        }

        impl Field for $name {
            fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
                <$type>::read(input, codes).map(|(rest, bits)| (rest, Self::from_bits_retain(bits)))
            }

            fn write(&self, out: &mut Encoder) {
                self.bits().write(out);
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                let unnamed = Some(self.bits() & !Self::all().bits()).filter(|&bits| bits != 0);
                let names = self.iter_names().map(|(name, _)| name.to_lowercase());
                serializer.collect_seq(names.chain(unnamed.map(|bits| format!("{bits:#x}"))))
            }
        }
    )*};
}

/// Defines numbers from an IANA registry. One that has no name here is kept, and shown as
/// `unknown N`.
macro_rules! numbers {
    ($($(#[$meta:meta])* $name:ident: $type:ty {
        $($(#[$constant_meta:meta])* $constant:ident = $value:literal $text:literal),* $(,)?
    })*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        pub struct $name(pub $type);

        impl $name {
            $($(#[$constant_meta])* pub const $constant: Self = Self($value);)*

            /// Returns the name that logs and JSON show, or `None` if this crate does not know the value.
            pub fn name(self) -> Option<&'static str> {
                match self.0 {
                    $($value => Some($text),)*
                    _ => None,
                }
            }
        }

        impl Field for $name {
            fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
                <$type>::read(input, codes).map(|(rest, value)| (rest, Self(value)))
            }

            fn write(&self, out: &mut Encoder) {
                self.0.write(out);
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
                match self.name() {
                    Some(name) => out.write_str(name),
                    None => write!(out, "unknown {}", self.0),
                }
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }
    )*};
}

/// Defines an enum whose variant is chosen by a type code. A row is
/// `Variant(Body) = code => "name in JSON"`. If rows share a code, the first that fits the bytes
/// wins.
macro_rules! registry {
    (
        $(#[$meta:meta])*
        $name:ident by $code_type:ty, $codes:ident {
            $($(#[$row_meta:meta])* $variant:ident($type:ty) = $code:expr => $text:literal),* $(,)?
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize)]
        #[serde(tag = "name", content = "value")]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$row_meta])* #[serde(rename = $text)] $variant($type),)*
            /// This crate does not know the code. The body is encoded again as it came.
            #[serde(rename = "unknown")]
            Unknown {
                /// This is the code from the header.
                code: $code_type,
                /// These are the bytes that follow the header.
                bytes: Bytes,
            },
            /// The code is known, and the bytes do not fit it.
            #[serde(rename = "malformed")]
            Malformed {
                /// This is the code from the header.
                code: $code_type,
                /// These are the bytes that follow the header.
                bytes: Bytes,
            },
        }

        impl $name {
            pub(super) fn decode(code: $code_type, body: &[u8], $codes: &CodePoints) -> Self {
                $(if code == $code && let Some(value) = Field::read_whole(body, $codes) {
                    return Self::$variant(value);
                })*
                let bytes = Bytes(body.into());
                if [$($code),*].contains(&code) { Self::Malformed { code, bytes } } else { Self::Unknown { code, bytes } }
            }

            /// Returns the code that identifies this variant on the wire.
            pub fn code(&self, #[allow(unused_variables)] $codes: &CodePoints) -> $code_type {
                match self {
                    $(Self::$variant(_) => $code,)*
                    Self::Unknown { code, .. } | Self::Malformed { code, .. } => *code,
                }
            }

            pub(super) fn write_body(&self, out: &mut Encoder) {
                match self {
                    $(Self::$variant(value) => value.write(out),)*
                    Self::Unknown { bytes, .. } | Self::Malformed { bytes, .. } => bytes.write(out),
                }
            }
        }
    };
}

/// Frames each of a registry's choices as a TLV (RFC 5440 7.1).
macro_rules! framed_as_tlv {
    ($name:ident) => {
        impl Field for $name {
            fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
                let (input, code) = u16::read(input, codes)?;
                let (input, len) = u16::read(input, codes)?;
                let (input, body) = super::field::slice(input, len.into())?;
                // The last sub-TLV's padding is outside the TLV that holds it (RFC 8408 3).
                let rest = input.get(super::field::padding(body.len())..).unwrap_or_default();
                Ok((rest, Self::decode(code, body, codes)))
            }

            fn write(&self, out: &mut Encoder) {
                let start = out.bytes.len();
                self.code(out.codes).write(out);
                out.zeros(2);
                self.write_body(out);
                out.set_length(start + 2, start + 4);
                out.pad(start);
            }
        }
    };
}
