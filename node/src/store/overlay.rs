//! Lets redb open a file without changing it. redb writes even to open a store, and must repair
//! one that was not closed, so its few writes are kept in memory.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Mutex;

use crate::lock;

const PAGE: u64 = 4096;

#[derive(Debug)]
pub(super) struct Overlay(Mutex<Layers>);

#[derive(Debug)]
struct Layers {
    file: File,
    /// How much of the file shows through. Zeros follow, up to `len`.
    visible: u64,
    len: u64,
    written: BTreeMap<u64, Vec<u8>>,
}

impl Overlay {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let len = file.metadata()?.len();
        Ok(Self(Mutex::new(Layers {
            file,
            visible: len,
            len,
            written: BTreeMap::new(),
        })))
    }
}

/// Each page that `len` bytes from `offset` touch: its number, their place in it, and their place
/// among those bytes.
fn pieces(offset: u64, len: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let end = offset + len as u64;
    (offset / PAGE..end.div_ceil(PAGE)).map(move |page| {
        let (from, to) = (offset.max(page * PAGE), end.min((page + 1) * PAGE));
        let after = |base: u64| (from - base) as usize..(to - base) as usize;
        (page, after(page * PAGE), after(offset))
    })
}

fn read_beneath(file: &File, visible: u64, offset: u64, out: &mut [u8]) -> io::Result<()> {
    let held = visible.saturating_sub(offset).min(out.len() as u64);
    let (held, beyond) = out.split_at_mut(held as usize);
    beyond.fill(0);
    file.read_exact_at(held, offset)
}

impl redb::StorageBackend for Overlay {
    fn len(&self) -> io::Result<u64> {
        Ok(lock(&self.0).len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let layers = lock(&self.0);
        if offset.saturating_add(out.len() as u64) > layers.len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        read_beneath(&layers.file, layers.visible, offset, out)?;
        for (page, in_page, in_out) in pieces(offset, out.len()) {
            if let Some(written) = layers.written.get(&page) {
                out[in_out].copy_from_slice(&written[in_page]);
            }
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let mut layers = lock(&self.0);
        (layers.len, layers.visible) = (len, layers.visible.min(len));
        layers.written.retain(|page, _| page * PAGE < len);
        if let Some(last) = layers.written.get_mut(&(len / PAGE)) {
            last[(len % PAGE) as usize..].fill(0);
        }
        Ok(())
    }

    fn sync_data(&self) -> io::Result<()> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        let layers = &mut *lock(&self.0);
        for (page, in_page, in_data) in pieces(offset, data.len()) {
            let copy = match layers.written.entry(page) {
                Entry::Occupied(copy) => copy.into_mut(),
                Entry::Vacant(place) => {
                    let mut copy = vec![0; PAGE as usize];
                    read_beneath(&layers.file, layers.visible, page * PAGE, &mut copy)?;
                    place.insert(copy)
                }
            };
            copy[in_page].copy_from_slice(&data[in_data]);
        }
        layers.len = layers.len.max(offset + data.len() as u64);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use redb::StorageBackend;

    use super::Overlay;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(32))]
        #[test]
        fn it_acts_as_a_file_would_and_leaves_the_file_alone(
            steps in prop::collection::vec((0..20_000usize, prop::option::of(1..9_000usize)), 1..8),
        ) {
            let original: Vec<u8> = (0..10_000).map(|at| (at % 251) as u8).collect();
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, &original).unwrap();
            let (overlay, mut model) = (Overlay::open(file.path()).unwrap(), original.clone());
            for (fill, (at, write)) in (1..).zip(steps) {
                if let Some(len) = write {
                    overlay.write(at as u64, &vec![fill; len]).unwrap();
                    model.resize(model.len().max(at + len), 0);
                    model[at..at + len].fill(fill);
                } else {
                    overlay.set_len(at as u64).unwrap();
                    model.resize(at, 0);
                }
                let mut seen = vec![0xFF; model.len() - at / 2];
                overlay.read(at as u64 / 2, &mut seen).unwrap();
                prop_assert!(seen == model[at / 2..]);
                prop_assert!(overlay.read(model.len() as u64, &mut [0]).is_err());
            }
            prop_assert!(std::fs::read(&file).unwrap() == original);
        }
    }
}
