//! The parts that the owners give one policy.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::owner::Owner;

/// What one owner gives a policy of either kind. The trait is sealed: it is not exported, and only
/// `PolicyPart` and `SrPolicyPart` implement it.
#[expect(unnameable_types, reason = "the trait is sealed")]
pub trait Part: Sized {
    /// The policy that the parts merge into.
    type Whole: PartialEq + Clone + Into<Self>;

    /// Returns whether this part makes the policy exist, rather than only amending it.
    fn defines_policy(&self) -> bool;

    /// Drops whatever has lost its meaning through a change to another part.
    fn normalize(_: &mut Parts<Self>) {}

    /// Merges parts of which at least one defines the policy.
    fn merge(parts: &Parts<Self>) -> Self::Whole;
}

/// New parts by owner. `None` withdraws an owner's part.
pub(super) type Edits<P> = BTreeMap<Owner, Option<Arc<P>>>;

/// Every owner's part of one policy. It is empty if the policy does not exist.
///
/// `P` is a [`PolicyPart`](super::PolicyPart), which merges into a
/// [`Policy`](crate::model::Policy), or an [`SrPolicyPart`](super::SrPolicyPart), which merges into
/// an [`SrPolicy`](crate::model::SrPolicy). The trait that joins them is sealed.
#[derive(Clone, Debug)]
pub struct Parts<P>(pub(super) BTreeMap<Owner, Arc<P>>);

impl<P: Part> Parts<P> {
    pub(super) fn of_file(whole: Option<&P::Whole>) -> Self {
        Self(whole.map(|whole| (Owner::File, Arc::new(whole.clone().into()))).into_iter().collect())
    }

    /// Returns the part that `owner` gives.
    pub fn get(&self, owner: Owner) -> Option<&P> {
        self.0.get(&owner).map(Arc::as_ref)
    }

    /// Returns the parts that the other owners give.
    pub fn without(mut self, owner: Owner) -> Self {
        self.0.remove(&owner);
        self
    }

    /// Returns the parts in the order of their owners' precedence.
    pub fn iter(&self) -> impl Iterator<Item = &P> + Clone {
        self.0.values().map(Arc::as_ref)
    }

    /// Returns whether these parts make a policy. Parts that only amend one do not.
    pub fn define_policy(&self) -> bool {
        self.iter().any(P::defines_policy)
    }

    /// Returns the policy as the intent holds it, or `None` if these parts make none.
    pub fn merge(&self) -> Option<P::Whole> {
        self.define_policy().then(|| P::merge(self))
    }

    /// Applies `edits`. If no part defines the policy afterwards, the parts that only amend it are
    /// dropped too.
    pub(super) fn edited(mut self, edits: &Edits<P>) -> Self {
        for (&owner, part) in edits {
            match part {
                Some(part) => self.0.insert(owner, Arc::clone(part)),
                None => self.0.remove(&owner),
            };
        }
        if self.define_policy() {
            P::normalize(&mut self);
        } else {
            self.0.clear();
        }
        self
    }

    /// Returns the edits that turn these parts into `wanted`.
    pub(super) fn edits_to(&self, wanted: Self) -> Edits<P> {
        let withdrawn = self.0.keys().map(|&owner| (owner, None));
        withdrawn.chain(wanted.0.into_iter().map(|(owner, part)| (owner, Some(part)))).collect()
    }

    pub(super) fn is_shared(&self) -> bool {
        self.0.keys().any(|&owner| owner != Owner::File)
    }
}
