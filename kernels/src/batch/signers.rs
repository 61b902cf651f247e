//! Bitmaps of committee seats.

/// A bitmap that has the right length, at least one bit, and none outside the committee.
#[derive(Clone, Copy)]
pub struct Signers<'a>(&'a [u8]);

impl<'a> Signers<'a> {
    pub fn new(bitmap: &'a [u8], seats: usize) -> Option<Self> {
        let signers = Self(bitmap);
        let well_formed = bitmap.len() == seats.div_ceil(8)
            && !(seats..8 * bitmap.len()).any(|seat| signers.contains(seat))
            && bitmap.iter().any(|&byte| byte != 0);
        well_formed.then_some(signers)
    }

    /// The bytes of the bitmap that holds `members`.
    pub fn encode(members: impl Iterator<Item = usize>, seats: usize) -> Vec<u8> {
        let mut bitmap = vec![0; seats.div_ceil(8)];
        members.for_each(|seat| bitmap[seat / 8] |= 1 << (seat % 8));
        bitmap
    }

    pub fn contains(self, seat: usize) -> bool {
        self.0[seat / 8] >> (seat % 8) & 1 == 1
    }

    pub fn count(self) -> usize {
        self.0.iter().map(|byte| byte.count_ones() as usize).sum()
    }

    pub fn seats(self) -> impl Iterator<Item = usize> {
        let occupied = self.0.iter().enumerate().filter(|(_, byte)| **byte != 0);
        occupied
            .flat_map(|(at, _)| 8 * at..8 * at + 8)
            .filter(move |&seat| self.contains(seat))
    }

    /// Whether some seat is in two of these bitmaps of one committee.
    pub fn overlap(groups: &[Self]) -> bool {
        let Some((first, rest)) = groups.split_first() else {
            return false;
        };
        let mut seen = first.0.to_vec();
        rest.iter().any(|group| {
            seen.iter_mut()
                .zip(group.0)
                .any(|(seen, byte)| std::mem::replace(seen, *seen | byte) & byte != 0)
        })
    }
}
