//! Memory that this process and the programs share, handed out in cache lines.

use std::collections::HashMap;
use std::io;
use std::ptr::{self, NonNull};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use libbpf_rs::{MapType, libbpf_sys as sys};

use super::record::LINE;
use crate::layout::{output, tree_limit};
use crate::map::{Map, MapOfMaps};

const PAGE_BYTES: usize = 1 << tree_limit::PAGE_SHIFT.0;
const PAGE_LINES: usize = PAGE_BYTES / LINE;
/// The programs check that a record starts this far from its page's end, and is no longer.
const MARGIN_LINES: usize = tree_limit::PAGE_MARGIN.0 as usize / LINE;
/// The last slot of the map of pages holds none: [`Drain`](super::Drain) writes to it.
pub(super) const SPARE_SLOT: u32 = tree_limit::MAX_PAGES.0 - 1;

/// A page is an array map with one element.
pub(super) type PageMap = Map<u32, [u64; PAGE_BYTES / 8]>;

#[derive(Debug)]
struct Page {
    map: PageMap,
    words: NonNull<AtomicU64>,
}

// SAFETY: the mapping belongs to the process, and is only accessed atomically.
unsafe impl Send for Page {}

impl Page {
    fn new() -> io::Result<Self> {
        let map = PageMap::create(MapType::Array, 1, sys::BPF_F_MMAPABLE)?;
        let (access, fd) = (libc::PROT_READ | libc::PROT_WRITE, map.descriptor());
        // SAFETY: the kernel picks the address, so no existing memory is replaced.
        let start =
            unsafe { libc::mmap(ptr::null_mut(), PAGE_BYTES, access, libc::MAP_SHARED, fd, 0) };
        let words = NonNull::new(start.cast()).filter(|_| start != libc::MAP_FAILED);
        Ok(Self { words: words.ok_or_else(io::Error::last_os_error)?, map })
    }

    fn words(&self) -> &[AtomicU64] {
        // SAFETY: the mapping is that long and page-aligned, and the programs write it only atomically.
        unsafe { std::slice::from_raw_parts(self.words.as_ptr(), PAGE_BYTES / 8) }
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and every slice of it borrows `self`.
        unsafe { libc::munmap(self.words.as_ptr().cast(), PAGE_BYTES) };
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Extent {
    /// Lines are numbered consecutively through all pages.
    pub first_line: u32,
    lines: u16,
}

#[derive(Debug)]
pub(super) struct Arena {
    pub table: MapOfMaps,
    pages: Vec<Page>,
    /// The first line of the last page that has never been used.
    next_line: usize,
    /// The first lines of the freed extents, by their length.
    free: HashMap<u16, Vec<u32>>,
}

impl Arena {
    pub fn new(table: MapOfMaps) -> Self {
        Self { table, pages: Vec::new(), next_line: PAGE_LINES, free: HashMap::new() }
    }

    pub fn first_page(&self) -> Option<&PageMap> {
        self.pages.first().map(|page| &page.map)
    }

    pub fn store(&mut self, record: &[u8]) -> io::Result<Extent> {
        // The programs read the last output as if it were of the longest kind.
        if record.len() / LINE + size_of::<output>().div_ceil(LINE) > MARGIN_LINES {
            return Err(io::Error::other("the tree is too large"));
        }
        let lines = (record.len() / LINE) as u16;
        let reused = self.free.get_mut(&lines).and_then(Vec::pop);
        let extent = Extent { first_line: reused.map_or_else(|| self.extend(lines), Ok)?, lines };
        for (word, bytes) in self.words(extent).iter().zip(record.as_chunks().0) {
            word.store(u64::from_ne_bytes(*bytes), Relaxed);
        }
        Ok(extent)
    }

    fn extend(&mut self, lines: u16) -> io::Result<u32> {
        if self.next_line > PAGE_LINES - MARGIN_LINES {
            if self.pages.len() == SPARE_SLOT as usize {
                return Err(io::Error::other("XDP's 1 GiB of trees is full"));
            }
            let page = Page::new()?;
            self.table.put(self.pages.len() as u32, &page.map.descriptor())?;
            self.pages.push(page);
            self.next_line = 0;
        }
        let first = (self.pages.len() - 1) * PAGE_LINES + self.next_line;
        self.next_line += usize::from(lines);
        Ok(first as u32)
    }

    pub fn words(&self, Extent { first_line, lines }: Extent) -> &[AtomicU64] {
        let (page, line) = (first_line as usize / PAGE_LINES, first_line as usize % PAGE_LINES);
        &self.pages[page].words()[line * LINE / 8..][..usize::from(lines) * LINE / 8]
    }

    pub fn free(&mut self, extent: Extent) {
        self.free.entry(extent.lines).or_default().push(extent.first_line);
    }
}
