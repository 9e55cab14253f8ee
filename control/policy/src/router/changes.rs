//! Changing the intent: each set of changes is validated, and made whole or not at all.

use std::collections::BTreeSet;

use treesid_engine::table::PortId;

use super::Router;
use crate::model::{Change, Intent, Key};
use crate::ownership::Transaction;
use crate::validate::{self, ValidationError};

impl Router {
    /// Works like [`new`](Self::new) followed by a [`commit`](Self::commit) of every item, but copies
    /// none of them and keeps nothing to undo them.
    ///
    /// # Errors
    ///
    /// It fails if the intent is invalid, or if the port numbers run out.
    pub fn with_intent(workers: usize, mut intent: Intent) -> Result<Self, Vec<ValidationError>> {
        let (mut router, segments) = (Self::new(workers), std::mem::take(&mut intent.segments));
        let Self { catalog, compiler, .. } = &mut router;
        for change in intent.into_changes() {
            compiler.dependencies.item_changed(catalog, &change);
            catalog.apply(change);
        }
        compiler.dependencies.first_segments_added(segments.values().map(|segment| segment.sid));
        compiler.meters.reserve(segments.len());
        catalog.set_first_segments(segments);
        router.accept(validate::validate_all(&router.catalog))?;
        Ok(router)
    }

    /// Makes all of `transaction` or none of it, and returns the transaction that undoes it.
    ///
    /// # Errors
    ///
    /// It fails if an owner touches another's item, if the resulting intent is invalid, or if the
    /// port numbers run out. The intent and its owners are then unchanged.
    pub fn submit(
        &mut self,
        transaction: Transaction,
    ) -> Result<Transaction, Vec<ValidationError>> {
        self.submit_with(transaction, |_, _| {})
    }

    /// Works like [`submit`](Self::submit), but first shows `inspect` the old intent and the
    /// changes to it. `inspect` runs before validation, and does not run if the owners conflict.
    pub fn submit_with(
        &mut self,
        transaction: Transaction,
        inspect: impl FnOnce(&Intent, &[Change]),
    ) -> Result<Transaction, Vec<ValidationError>> {
        let (changes, update) =
            self.owners.resolve(self.intent(), transaction).map_err(|error| vec![error])?;
        inspect(self.intent(), &changes);
        self.apply(changes).map(|undo| self.owners.record(update, undo))
    }

    /// Makes all of `changes`, in order, or none of them, and returns the changes that undo them.
    ///
    /// It suits a router with one source of intent: each item is replaced whole, whoever owned it,
    /// and then belongs to the file. With several sources, use [`submit`](Self::submit).
    ///
    /// # Errors
    ///
    /// It fails if the resulting intent is invalid, or if the port numbers run out. The intent is
    /// then unchanged.
    pub fn commit(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Vec<ValidationError>> {
        let undo = self.apply(changes)?;
        undo.iter().for_each(|change| self.owners.forget(&change.key()));
        Ok(undo)
    }

    /// Returns the changes that `transaction` would make to the intent, without making or
    /// validating them.
    ///
    /// # Errors
    ///
    /// It fails if an owner touches another's item.
    pub fn changes_of(&self, transaction: Transaction) -> Result<Vec<Change>, ValidationError> {
        self.owners.resolve(self.intent(), transaction).map(|(changes, _)| changes)
    }

    /// Returns the errors that `changes` would leave in the intent, which is empty if they are
    /// valid. It checks neither ownership nor the supply of port numbers.
    ///
    /// It needs `&mut self` because it tries the changes and then undoes them.
    pub fn validate(&mut self, changes: &[Change]) -> Vec<ValidationError> {
        let undo: Vec<_> =
            changes.iter().map(|change| self.catalog.apply(change.clone())).collect();
        let errors = validate::validate(&self.catalog, &changes.iter().map(Change::key).collect());
        undo.into_iter().rev().for_each(|change| drop(self.catalog.apply(change)));
        errors
    }

    /// Returns the items that are valid but forward nothing, such as a leaf with no service, and
    /// those that take traffic away from a service. It looks only at the intent.
    ///
    /// If `has_controller` is set, a service may lack its tree, since a PCE can supply that later.
    pub fn warnings(&self, has_controller: bool) -> Vec<ValidationError> {
        validate::warnings(&self.catalog, has_controller)
    }

    fn apply(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Vec<ValidationError>> {
        let touched: BTreeSet<Key> = changes.iter().map(Change::key).collect();
        let mut undo = Vec::with_capacity(changes.len());
        for change in changes {
            // If the change is refused, these units stay stale and compile to what they were.
            self.compiler.dependencies.item_changed(&self.catalog, &change);
            undo.push(self.catalog.apply(change));
        }
        undo.reverse();
        if let Err(errors) = self.accept(validate::validate(&self.catalog, &touched)) {
            undo.into_iter().for_each(|change| drop(self.catalog.apply(change)));
            return Err(errors);
        }
        for change in &undo {
            self.compiler.dependencies.item_changed(&self.catalog, change);
            if let Change::Segment(id, _) = change {
                self.compiler.meters.touch(*id);
            }
        }
        Ok(undo)
    }

    /// Numbers the new interfaces, unless there are `errors` or too few numbers.
    fn accept(&mut self, mut errors: Vec<ValidationError>) -> Result<(), Vec<ValidationError>> {
        let unnumbered: Vec<_> = self
            .intent()
            .interfaces
            .keys()
            .copied()
            .filter(|name| !self.ports.contains_key(name))
            .collect();
        if let Some(&name) = unnumbered.get(self.free_ports.len()) {
            let cause =
                format!("there are more than {} interfaces, old and new together", PortId::COUNT);
            errors.push(ValidationError {
                key: Key::Interface(name),
                field: vec![],
                cause,
                cure: "use fewer, or remove the old ones first".into(),
            });
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        self.ports
            .extend(unnumbered.into_iter().zip(std::iter::from_fn(|| self.free_ports.pop_front())));
        Ok(())
    }
}
