//! Who owns each item of the intent, so that one source of changes never undoes another's.
//!
//! Most items have one [`Owner`], and no other owner may set or remove them. A policy is shared: each
//! owner gives it a part, and the intent holds the parts merged. So the file can define a policy, the
//! management socket add a leaf to it, and a PCE bind its candidate path to a tree instance.
//!
//! An owner collects its edits in a [`Transaction`], and [`Router::submit`](crate::Router::submit)
//! makes all of them or none.

mod owner;
mod parts;
mod policy;
mod registry;
mod sr_policy;
#[cfg(test)]
mod tests;
mod transaction;

pub use self::owner::Owner;
pub use self::parts::Parts;
pub use self::policy::{LeafError, PolicyPart};
pub(crate) use self::registry::Registry;
pub use self::sr_policy::SrPolicyPart;
pub use self::transaction::Transaction;
