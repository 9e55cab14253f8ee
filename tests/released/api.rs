//! Code that was written against the libraries of a release still compiles.
//!
//! `record_api` generates one module for each release. A compile error there names what was lost.

/// Each field is public and has this type.
macro_rules! fields {
    ($value:ident, $($field:tt: $type:ty),*) => { $(let _: *const $type = &raw const $value.$field;)* };
}

/// The enum that is in scope as `E` has these variants, with these fields.
macro_rules! variants {
    ($value:ident: $enum:ty, [$($unit:ident),*], [$($tuple:ident($($part:ty),*)),*],
     [$($record:ident { $($field:ident: $type:ty),* }),*]) => {
        $(if let E::$unit = $value {})*
        $(let _: fn($($part),*) -> $enum = E::$tuple;)*
        $(if let E::$record { $($field,)* .. } = $value { $(let _: *const $type = $field;)* })*
    };
}

// The generated functions only need to compile, and they repeat each signature as it was released.
#[allow(unused, irrefutable_let_patterns, clippy::all)]
#[rustfmt::skip]
#[path = "0.1.0/api.rs"]
mod v0_1_0;

#[allow(unused, irrefutable_let_patterns, clippy::all)]
#[rustfmt::skip]
#[path = "0.2.0/api.rs"]
mod v0_2_0;

/// A constant that was renamed could otherwise leave an alias to the wrong one.
#[test]
fn the_constants_of_each_release_keep_their_values() {
    for constants in [v0_1_0::CONSTANTS, v0_2_0::CONSTANTS] {
        assert!(!constants.is_empty());
        let changed = Vec::from_iter(constants.iter().filter(|(_, now, then)| now != then));
        assert!(
            changed.is_empty(),
            "constants, with their present and released values: {changed:?}"
        );
    }
}
