//! A node's position, which is one key in files and JSON, and both whole and exact in Rust.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Node;

/// Decimals beyond the ninth are dropped, so that the database gives back the very same number.
const SCALE: f64 = 1e9;

/// A coordinate is a number within the range of an `i32`, and may have a fraction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Coordinate(pub f64);

impl Coordinate {
    fn rounded(self) -> i32 {
        self.0.round() as i32
    }
}

impl<'de> Deserialize<'de> for Coordinate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (value, min, max) = (f64::deserialize(deserializer)?, i32::MIN, i32::MAX);
        if !(f64::from(min)..=f64::from(max)).contains(&value) {
            return Err(D::Error::custom(format_args!("a coordinate is from {min} to {max}")));
        }
        Ok(Self(if value.fract() == 0.0 { value } else { (value * SCALE).round() / SCALE }))
    }
}

impl Serialize for Coordinate {
    /// A whole number has no decimal point, so clients that expect integers can still read it.
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.fract() == 0.0 {
            serializer.serialize_i32(self.rounded())
        } else {
            serializer.serialize_f64(self.0)
        }
    }
}

impl Node {
    fn rounded_coordinates(&self) -> Option<[i32; 2]> {
        self.coordinates.map(|pair| pair.map(Coordinate::rounded))
    }
}

// These wrap the derived code, which `remote = "Self"` makes inherent functions of `Node`.
impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer)
            .map(|node| Self { position: node.rounded_coordinates(), ..node })
    }
}

impl Serialize for Node {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.position == self.rounded_coordinates() {
            return Self::serialize(self, serializer);
        }
        let coordinates = self.position.map(|pair| pair.map(|whole| Coordinate(whole.into())));
        Self::serialize(&Self { coordinates, ..self.clone() }, serializer)
    }
}
