use super::*;
use crate::host::HostError;

/// A state of several chunks.
fn large(change: impl FnOnce(&mut Settings)) -> Replica {
    let mut replica = replica_of(Script::default(), change);
    for nonce in 0..25 {
        let value = "x".repeat(60_000);
        (replica.submit(format!("a {nonce} {nonce}={value}"))).unwrap();
        replica.advance();
    }
    replica
}

pub(super) fn copy_of(source: &Replica) -> Result<Replica, HostError> {
    copy_through(source, |_, _| {})
}

/// Imports `source`'s state into a new replica, letting `tamper` change each numbered chunk.
fn copy_through(
    source: &Replica,
    mut tamper: impl FnMut(usize, &mut Vec<u8>),
) -> Result<Replica, HostError> {
    let mut copy = replica();
    let header = source.last.as_ref().unwrap().header();
    let mut import = copy.host.import(header.height, header.state_root)?;
    let mut number = 0;
    while let Some(cursor) = import.cursor() {
        let mut chunk = Vec::from(source.host.export_chunk(header.height, &cursor)?.unwrap());
        assert!(chunk.len() <= 2 << 20);
        tamper(number, &mut chunk);
        import
            .add(&chunk)
            .inspect_err(|_| assert_eq!(copy.get("0"), None))?;
        number += 1;
    }
    let txn = copy.host.db.begin_write().unwrap();
    import.finish(&txn)?;
    txn.commit().unwrap();
    copy.host.restored(header)?;
    copy.last = source.last.clone();
    Ok(copy)
}

#[test]
fn an_imported_state_carries_on_like_its_source() {
    let mut source = large(|_| {});
    source.advance();
    let mut chunks = 0;
    let mut copy = copy_through(&source, |_, _| chunks += 1).unwrap();
    assert_eq!(chunks, 3);
    assert_eq!(copy.get("7").unwrap().len(), 60_000);
    assert!(copy.refusal("a 24").contains("is used"));
    for replica in [&source, &copy] {
        replica.submit("a 25 7= new=1").unwrap();
    }
    assert_eq!(copy.advance(), source.advance());
    assert!(copy.host.query(b"7", Some(25)).unwrap().is_none());
}

#[test]
fn a_lying_chunk_is_refused() {
    let source = large(|_| {});
    type Lie = fn(&mut Vec<u8>);
    let lies: [(usize, Lie); 6] = [
        (0, |chunk| chunk[5] ^= 1),
        (1, |chunk| chunk[100_000] ^= 1),
        (1, |chunk| *chunk.last_mut().unwrap() = 1),
        (2, |chunk| *chunk.last_mut().unwrap() = 0),
        (2, |chunk| chunk.truncate(100)),
        (0, |chunk| {
            *chunk = vec![0, 0, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0, 1]
        }),
    ];
    for (index, (target, lie)) in lies.into_iter().enumerate() {
        let tamper = |number, chunk: &mut Vec<u8>| {
            if number == target {
                lie(chunk);
            }
        };
        let outcome = copy_through(&source, tamper);
        assert!(matches!(outcome, Err(HostError::Invalid(_))), "{index}");
    }
}

#[test]
fn a_download_holds_pruning_back_for_a_bounded_stretch() {
    let mut source = large(|settings| settings.retain_states = 1);
    assert!(source.host.export_chunk(24, &[]).unwrap().is_none());
    for cursor in [&[1][..], &[0xff; 8]] {
        assert!(source.host.export_chunk(25, cursor).unwrap().is_none());
    }
    for nonce in 25..89 {
        assert!(source.host.export_chunk(25, &[0xff; 8]).unwrap().is_none());
        assert!(source.host.query(b"0", Some(25)).unwrap().is_some());
        source.submit(format!("a {nonce}")).unwrap();
        source.advance();
    }
    assert!(source.host.query(b"0", Some(25)).unwrap().is_none());
}

#[test]
fn keys_chosen_to_need_many_nodes_are_refused_before_those_are_built() {
    let replica = replica();
    let refusal = |pairs: u32| {
        let entry = |number: u32| {
            let mut key = [0; 32];
            key[..4].copy_from_slice(&(number / 2).to_be_bytes());
            key[31] = number as u8 % 2;
            (key, Vec::<u8>::new())
        };
        let entries: Vec<_> = (0..2 * pairs).map(entry).collect();
        let chunk = borsh::to_vec(&(0u8, entries, vec![0u8; 4], true)).unwrap();
        let mut import = replica.host.import(5, Default::default()).unwrap();
        import.add(&chunk).unwrap_err().to_string()
    };
    assert!(refusal(200).contains("too many entries"));
    assert!(!refusal(2).contains("too many entries"));
}
