//! Deciding many equations at once, and finding the false ones when that fails.

use std::ops::Range;

use rayon::prelude::*;

/// A device halves only while few ranges fail, and they are longer than this: each step costs it
/// a whole latency.
const DEVICE_RANGE: usize = 1024;
const DEVICE_SUSPECTS: usize = 2;

/// Equations that each have a secret random weight.
pub trait Equations: Sync {
    /// The weighted sum, over some equations, of the difference between their two sides.
    type Defect: Send;

    fn count(&self) -> usize;
    fn defect(&self, range: Range<usize>) -> Self::Defect;
    /// The defect of a range without a part of it.
    fn remainder(&self, whole: &Self::Defect, part: &Self::Defect) -> Self::Defect;
    fn vanishes(&self, defect: &Self::Defect) -> bool;
    /// About how many single checks [`Equations::defect`] costs.
    fn defect_cost(&self, range: Range<usize>) -> usize;
    /// A guess at the only false equation, where one is cheap. It must not depend on the weights.
    fn suspect(&self) -> Option<usize> {
        None
    }
    fn is_on_device(&self) -> bool;
    /// Decides each of these equations alone.
    fn singly(&self, indices: &[usize]) -> Vec<bool>;
}

/// Whether each equation holds.
///
/// Ranges that fail are halved, at one defect for both halves. The halving may spend a third of
/// what checking everything singly would cost; what is still in doubt then is checked singly. So no
/// choice of bad items makes a batch much dearer than single checks.
///
/// A device refuses all that is still in doubt, which the CPU then judges.
pub fn judge<E: Equations>(equations: &E) -> Vec<bool> {
    let count = equations.count();
    if count < 2 {
        return equations.singly(&(0..count).collect::<Vec<_>>());
    }
    let mut holds = vec![true; count];
    let whole = equations.defect(0..count);
    if equations.vanishes(&whole) {
        return holds;
    }
    let on_device = equations.is_on_device();
    if !on_device
        && let Some(index) = equations.suspect()
        && equations.vanishes(&equations.remainder(&whole, &equations.defect(index..index + 1)))
    {
        holds[index] = false;
        return holds;
    }

    let mut budget = count / 3;
    let mut suspects = vec![(0..count, whole)];
    loop {
        suspects.retain(|(range, defect)| {
            let fails = !equations.vanishes(defect);
            if fails && range.len() == 1 {
                // Its weight is not zero, so this is certain.
                holds[range.start] = false;
            }
            fails && range.len() > 1
        });
        let cost: usize = suspects
            .iter()
            .map(|(range, _)| equations.defect_cost(halve(range).1))
            .sum();
        let is_long = |(range, _): &(Range<usize>, _)| range.len() > DEVICE_RANGE;
        let is_coarse = suspects.len() <= DEVICE_SUSPECTS && suspects.iter().all(is_long);
        if suspects.is_empty() || cost > budget || (on_device && !is_coarse) {
            break;
        }
        budget -= cost;
        suspects = suspects
            .into_par_iter()
            .flat_map_iter(|(range, whole)| {
                let (left, right) = halve(&range);
                let half = equations.defect(right.clone());
                [(left, equations.remainder(&whole, &half)), (right, half)]
            })
            .collect();
    }
    let doubtful: Vec<usize> = suspects.into_iter().flat_map(|(range, _)| range).collect();
    let verdicts = match on_device {
        true => vec![false; doubtful.len()],
        false => equations.singly(&doubtful),
    };
    for (&index, verdict) in doubtful.iter().zip(verdicts) {
        holds[index] = verdict;
    }
    holds
}

/// Cuts at a power of two, so that halves line up with blocks whose work was kept. The second half
/// is never the longer.
fn halve(range: &Range<usize>) -> (Range<usize>, Range<usize>) {
    let middle = range.start + range.len().next_power_of_two() / 2;
    (range.start..middle, middle..range.end)
}
