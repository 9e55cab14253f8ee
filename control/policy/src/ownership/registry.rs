//! The record of who owns each item, and the translation of a transaction into changes.
//!
//! An item with no record here belongs to the file, so a router that only the file configures
//! stores nothing.

use std::collections::{BTreeMap, BTreeSet};

use super::owner::Owner;
use super::parts::{Edits, Part, Parts};
use super::policy::PolicyPart;
use super::sr_policy::SrPolicyPart;
use super::transaction::Transaction;
use crate::model::{Change, Intent, Key, SrPolicyId, TreeId};
use crate::slab_map::SlabMap;
use crate::validate::{FieldStep, ValidationError};

#[derive(Default)]
pub struct Registry {
    items: SlabMap<Key, Owner>,
    policies: SharedPolicies<TreeId, PolicyPart>,
    sr_policies: SharedPolicies<SrPolicyId, SrPolicyPart>,
}

/// What [`Registry::record`] needs, once the router has taken a transaction's changes.
pub struct Update {
    /// Each item that an owner other than the file has changed, and whether it still exists.
    items: BTreeMap<Key, (Owner, bool)>,
    policies: Vec<PolicyUpdate<TreeId, PolicyPart>>,
    sr_policies: Vec<PolicyUpdate<SrPolicyId, SrPolicyPart>>,
}

struct PolicyUpdate<K, P> {
    id: K,
    /// The new parts, unless the file is the only owner.
    shared: Option<Parts<P>>,
    undo: Edits<P>,
}

/// The parts of each policy of one kind that has an owner other than the file.
struct SharedPolicies<K, P>(BTreeMap<K, Parts<P>>);

impl<K, P> Default for SharedPolicies<K, P> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Copy, P: Part + Clone + PartialEq> SharedPolicies<K, P> {
    fn parts(&self, merged: &BTreeMap<K, P::Whole>, id: K, edits: Option<&Edits<P>>) -> Parts<P> {
        let parts = self.0.get(&id).cloned().unwrap_or_else(|| Parts::of_file(merged.get(&id)));
        edits.into_iter().fold(parts, Parts::edited)
    }

    /// Returns the edits that leave `owner` with exactly the policies in `wanted`.
    fn replacement(
        &self,
        merged: &BTreeMap<K, P::Whole>,
        owner: Owner,
        wanted: &BTreeMap<K, P::Whole>,
    ) -> BTreeMap<K, Edits<P>> {
        let part = |id| wanted.get(id).map(|whole| whole.clone().into());
        let differs = |id| match self.0.get(id) {
            Some(parts) => parts.get(owner) != part(id).as_ref(),
            None => merged.get(id).filter(|_| owner == Owner::File) != wanted.get(id),
        };
        let ids: BTreeSet<_> =
            merged.keys().chain(wanted.keys()).filter(|id| differs(id)).collect();
        ids.into_iter().map(|id| (*id, [(owner, part(id).map(Into::into))].into())).collect()
    }

    fn resolve(
        &self,
        merged: &BTreeMap<K, P::Whole>,
        edited: BTreeMap<K, Edits<P>>,
        mut change: impl FnMut(K, Option<P::Whole>),
    ) -> Vec<PolicyUpdate<K, P>> {
        let update = |(id, edits)| {
            let old = self.parts(merged, id, None);
            let new = old.clone().edited(&edits);
            let whole = new.merge();
            if merged.get(&id) != whole.as_ref() {
                change(id, whole);
            }
            PolicyUpdate { id, undo: new.edits_to(old), shared: new.is_shared().then_some(new) }
        };
        edited.into_iter().map(update).collect()
    }

    fn record(&mut self, updates: Vec<PolicyUpdate<K, P>>) -> BTreeMap<K, Edits<P>> {
        let record = |PolicyUpdate { id, shared, undo }| {
            match shared {
                Some(parts) => self.0.insert(id, parts),
                None => self.0.remove(&id),
            };
            (id, undo)
        };
        updates.into_iter().map(record).collect()
    }
}

fn conflict(key: Key, owner: Owner) -> ValidationError {
    let (field, cure) = match key {
        Key::Segment(_) => (vec![FieldStep::Field("tree_id")], "use another tree_id"),
        _ => (Vec::new(), "remove it there first"),
    };
    ValidationError {
        cause: format!("{owner} has programmed {key}"),
        key,
        field,
        cure: cure.into(),
    }
}

impl Registry {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty() && self.policies.0.is_empty() && self.sr_policies.0.is_empty()
    }

    pub fn owner_of(&self, intent: &Intent, key: &Key) -> Option<Owner> {
        fn definer<P: Part>(parts: &Parts<P>) -> Option<Owner> {
            parts.0.iter().find_map(|(&owner, part)| part.defines_policy().then_some(owner))
        }
        let recorded = match key {
            Key::Policy(id) => self.policies.0.get(id).and_then(definer),
            Key::SrPolicy(id) => self.sr_policies.0.get(id).and_then(definer),
            _ => self.items.get(key).copied(),
        };
        recorded.or_else(|| intent.contains(key).then_some(Owner::File))
    }

    pub fn policy(&self, intent: &Intent, id: TreeId, pending: &Transaction) -> Parts<PolicyPart> {
        self.policies.parts(&intent.policies, id, pending.policies.get(&id))
    }

    pub fn sr_policy(
        &self,
        intent: &Intent,
        id: SrPolicyId,
        pending: &Transaction,
    ) -> Parts<SrPolicyPart> {
        self.sr_policies.parts(&intent.sr_policies, id, pending.sr_policies.get(&id))
    }

    pub fn replacement(&self, intent: &Intent, owner: Owner, wanted: &Intent) -> Transaction {
        let is_owned = |key: Key| self.items.get(&key).copied().unwrap_or(Owner::File) == owner;
        Transaction {
            items: [(owner, intent.item_changes_to(wanted, is_owned))].into(),
            policies: self.policies.replacement(&intent.policies, owner, &wanted.policies),
            sr_policies: self.sr_policies.replacement(
                &intent.sr_policies,
                owner,
                &wanted.sr_policies,
            ),
        }
    }

    /// Returns the changes to the intent, or the first item that an owner may not touch.
    pub fn resolve(
        &self,
        intent: &Intent,
        Transaction { items: by_owner, policies, sr_policies }: Transaction,
    ) -> Result<(Vec<Change>, Update), ValidationError> {
        let mut items = BTreeMap::new();
        // The file is checked last. Its items need no records then, because it meets the other
        // owners' new items in `items`.
        for (&owner, changes) in by_owner.iter().rev() {
            for change in changes {
                let key = change.key();
                let pending = items.get(&key).map(|&(owner, _)| owner);
                let holder = pending.or_else(|| match owner {
                    Owner::File => self.items.get(&key).copied(),
                    _ => self.owner_of(intent, &key),
                });
                if let Some(holder) = holder.filter(|&holder| holder != owner) {
                    return Err(conflict(key, holder));
                }
                if owner != Owner::File {
                    items.insert(key, (owner, !change.is_removal()));
                }
            }
        }
        let mut lists = by_owner.into_values();
        let mut changes = lists.next().unwrap_or_default();
        changes.extend(lists.flatten());
        let policies = self.policies.resolve(&intent.policies, policies, |id, policy| {
            changes.push(Change::Policy(id, policy));
        });
        let sr_policies =
            self.sr_policies.resolve(&intent.sr_policies, sr_policies, |id, policy| {
                changes.push(Change::SrPolicy(id, policy));
            });
        Ok((changes, Update { items, policies, sr_policies }))
    }

    /// Takes the changes that undo a transaction in the intent, and returns the transaction that undoes it.
    pub fn record(&mut self, update: Update, mut undo: Vec<Change>) -> Transaction {
        let mut transaction = Transaction {
            items: BTreeMap::new(),
            policies: self.policies.record(update.policies),
            sr_policies: self.sr_policies.record(update.sr_policies),
        };
        undo.retain(|change| !matches!(change, Change::Policy(..) | Change::SrPolicy(..)));
        for change in undo.extract_if(.., |change| update.items.contains_key(&change.key())) {
            transaction.push(update.items[&change.key()].0, change);
        }
        transaction.items.insert(Owner::File, undo);
        for (key, (owner, exists)) in update.items {
            if exists {
                *self.items.get_or_insert_with(key, || owner).1 = owner;
            } else {
                self.items.remove(&key);
            }
        }
        transaction
    }

    /// Makes an item the file's alone.
    pub fn forget(&mut self, key: &Key) {
        match key {
            Key::Policy(id) => drop(self.policies.0.remove(id)),
            Key::SrPolicy(id) => drop(self.sr_policies.0.remove(id)),
            _ => drop(self.items.remove(key)),
        }
    }
}
