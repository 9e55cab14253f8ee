//! Memory that this process and the programs share, handed out in small blocks.

use std::io;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use libbpf_rs::{MapType, libbpf_sys as sys};

use crate::Action;
use crate::layout::{tree, tree_counts, tree_limit};
use crate::map::{Map, MapOfMaps};
use crate::mapping::{Mapping, WORD};

const BLOCK: usize = 1 << tree_limit::BLOCK_SHIFT.0;
/// A record starts in one of so many blocks of its page, and may reach beyond them.
const PAGE_BLOCKS: usize = (1 << tree_limit::PAGE_SHIFT.0) / BLOCK;
const MAX_RECORD_LEN: usize = tree_limit::MAX_RECORD_LEN.0 as usize;
/// The last slot of the map of pages holds none: [`Drain`](super::Drain) writes to it.
pub(super) const SPARE_SLOT: u32 = tree_limit::MAX_PAGES.0 - 1;
/// The words of a tree's record that the programs write.
const COUNTS: Range<usize> =
    offset_of!(tree, counts) / WORD..(offset_of!(tree, counts) + size_of::<tree_counts>()) / WORD;

/// A page is an array map with one element.
pub(super) type PageMap = Map<u32, [u64; tree_limit::PAGE_LEN.0 as usize / WORD]>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    /// Blocks are numbered consecutively through all pages.
    first_block: u32,
    blocks: u16,
    /// A CPU may add to a tree's counts long after it is freed, so only another tree reuses it.
    is_tree: bool,
}

impl Extent {
    pub fn address(self) -> Action {
        Action(Action::FIRST_TREE + self.first_block)
    }
}

#[derive(Debug)]
pub(super) struct Arena {
    pub table: MapOfMaps,
    pub first_page: PageMap,
    pages: Vec<Mapping>,
    /// The first block of the last page that has never been used.
    next_block: usize,
    /// The first blocks of the freed extents, by their length and kind.
    free: HashMap<(u16, bool), Vec<u32>>,
}

impl Arena {
    pub fn new(first_page: PageMap, table: MapOfMaps) -> io::Result<Self> {
        let pages = vec![Mapping::new(&first_page)?];
        Ok(Self { table, first_page, pages, next_block: 0, free: HashMap::default() })
    }

    /// Returns whether nothing has ever been stored.
    pub fn is_unused(&self) -> bool {
        self.next_block == 0
    }

    /// Stores a record that is not a tree.
    pub fn store(&mut self, record: &[u8]) -> io::Result<Extent> {
        self.write(record, false).map(|(extent, _)| extent)
    }

    /// Stores all of a tree but its counts. It also returns whether those are an earlier tree's.
    pub fn store_tree(&mut self, record: &[u8]) -> io::Result<(Extent, bool)> {
        self.write(record, true)
    }

    fn write(&mut self, record: &[u8], is_tree: bool) -> io::Result<(Extent, bool)> {
        if record.len() >= MAX_RECORD_LEN {
            return Err(io::Error::other("the tree is too large"));
        }
        let blocks = record.len().div_ceil(BLOCK) as u16;
        let reused = self.free.get_mut(&(blocks, is_tree)).and_then(Vec::pop);
        let first_block = reused.map_or_else(|| self.extend(blocks), Ok)?;
        let extent = Extent { first_block, blocks, is_tree };
        for (index, (word, bytes)) in self.words(extent).iter().zip(record.chunks(WORD)).enumerate()
        {
            if !(is_tree && COUNTS.contains(&index)) {
                let padded = || std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0));
                word.store(
                    u64::from_ne_bytes(bytes.try_into().unwrap_or_else(|_| padded())),
                    Relaxed,
                );
            }
        }
        Ok((extent, reused.is_some()))
    }

    fn extend(&mut self, blocks: u16) -> io::Result<u32> {
        if self.next_block >= PAGE_BLOCKS {
            if self.pages.len() == SPARE_SLOT as usize {
                return Err(io::Error::other("XDP's 1 GiB of trees is full"));
            }
            let page = PageMap::create(MapType::Array, 1, sys::BPF_F_MMAPABLE)?;
            let mapping = Mapping::new(&page)?;
            self.table.put(self.pages.len() as u32, &page.descriptor())?;
            self.pages.push(mapping);
            self.next_block = 0;
        }
        let first = (self.pages.len() - 1) * PAGE_BLOCKS + self.next_block;
        self.next_block += usize::from(blocks);
        Ok(first as u32)
    }

    fn words(&self, Extent { first_block, blocks, .. }: Extent) -> &[AtomicU64] {
        let (page, block) =
            (first_block as usize / PAGE_BLOCKS, first_block as usize % PAGE_BLOCKS);
        &self.pages[page].words()[block * BLOCK / WORD..][..usize::from(blocks) * BLOCK / WORD]
    }

    /// Returns the counts in the record, if it is a tree.
    pub fn counts(&self, extent: Extent) -> Option<&[AtomicU64]> {
        extent.is_tree.then(|| &self.words(extent)[COUNTS])
    }

    pub fn free(&mut self, extent: Extent) {
        self.free.entry((extent.blocks, extent.is_tree)).or_default().push(extent.first_block);
    }
}
