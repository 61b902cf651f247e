//! Descriptions of many sums over one array of points.

/// A point's position, and whether it is subtracted.
#[derive(Clone, Copy, Debug, Default)]
pub struct Operand(u32);

impl Operand {
    pub fn new(index: usize, negative: bool) -> Self {
        let index = u32::try_from(2 * index).expect("2³¹ points do not fit in memory");
        Self(index | u32::from(negative))
    }

    pub fn plus(index: usize) -> Self {
        Self::new(index, false)
    }

    pub fn minus(index: usize) -> Self {
        Self::new(index, true)
    }

    pub fn index(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub fn is_negative(self) -> bool {
        self.0 & 1 == 1
    }
}

/// Lists of operands, stored end to end.
#[derive(Debug, Default)]
pub struct Lists {
    operands: Vec<Operand>,
    ends: Vec<usize>,
}

impl Lists {
    /// Sorts operands into `count` lists.
    pub fn from_buckets(count: usize, entries: &[(usize, Operand)]) -> Self {
        let mut ends = vec![0; count];
        for &(list, _) in entries {
            ends[list] += 1;
        }
        let mut start = 0;
        for end in &mut ends {
            start += std::mem::replace(end, start);
        }
        let mut operands = vec![Operand::default(); entries.len()];
        for &(list, operand) in entries {
            operands[ends[list]] = operand;
            ends[list] += 1;
        }
        Self { operands, ends }
    }

    pub fn push(&mut self, list: impl IntoIterator<Item = Operand>) {
        self.operands.extend(list);
        self.ends.push(self.operands.len());
    }

    /// The number of operands in all lists.
    pub fn operands(&self) -> usize {
        self.operands.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &[Operand]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts
            .zip(&self.ends)
            .map(|(start, &end)| &self.operands[start..end])
    }
}
