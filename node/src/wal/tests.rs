use super::*;

fn records(texts: &[&'static str]) -> Vec<Bytes> {
    texts.iter().map(|text| Bytes::from(*text)).collect()
}

/// A file of two appended frames, and the offset at which the second starts.
fn sample(path: &Path) -> (Vec<u8>, usize) {
    let (mut wal, _) = Wal::open(path).unwrap();
    wal.append(&records(&["block", "vote"])).unwrap();
    let last = wal.len as usize;
    wal.append(&records(&["next block", "next vote"])).unwrap();
    (fs::read(path).unwrap(), last)
}

#[test]
fn a_last_frame_cut_or_zeroed_at_any_byte_is_dropped_and_the_log_goes_on() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("signing.wal");
    let (whole, last) = sample(&path);
    for cut in last..whole.len() {
        for size in [cut, whole.len() + 100] {
            let mut torn = whole[..cut].to_vec();
            torn.resize(size, 0);
            fs::write(&path, torn).unwrap();
            let (mut wal, found) = Wal::open(&path).unwrap();
            assert_eq!(found, records(&["block", "vote"]));
            wal.append(&records(&["later"])).unwrap();
            assert_eq!(
                Wal::open(&path).unwrap().1,
                records(&["block", "vote", "later"])
            );
        }
    }
}

#[test]
fn damage_before_the_last_frame_is_refused_by_name_and_left_untouched() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("signing.wal");
    let (whole, last) = sample(&path);
    for at in 0..last {
        let mut damaged = whole.clone();
        damaged[at] ^= 0x10;
        fs::write(&path, &damaged).unwrap();
        let error = format!("{:#}", Wal::open(&path).err().expect("damage went unseen"));
        assert!(
            error.contains("signing.wal") && error.contains("damaged"),
            "{error}"
        );
        assert_eq!(fs::read(&path).unwrap(), damaged);
    }
}

#[test]
fn a_rewritten_log_holds_only_the_new_records_and_never_counts_as_torn() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("signing.wal");
    sample(&path);
    let (mut wal, _) = Wal::open(&path).unwrap();
    wal.rewrite(&records(&["live"])).unwrap();
    let sealed = fs::read(&path).unwrap();
    wal.append(&records(&["more"])).unwrap();
    assert_eq!(Wal::open(&path).unwrap().1, records(&["live", "more"]));
    for cut in 0..sealed.len() {
        assert!(
            parse(&sealed[..cut], &mut Vec::new()).is_err(),
            "a cut at {cut} went unseen"
        );
    }
}

#[test]
fn a_frame_inside_a_torn_record_is_not_taken_for_a_later_frame() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("signing.wal");
    let (whole, _) = sample(&path);
    let (mut wal, before) = Wal::open(&path).unwrap();
    wal.append(&[whole.into(), "end".into()]).unwrap();
    wal.file.set_len(wal.len - 1).unwrap();
    assert_eq!(Wal::open(&path).unwrap().1, before);
}
