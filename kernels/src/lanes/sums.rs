//! Many sums of points, as trees whose levels are affine additions with a shared inversion.

use super::affine::Affine;
use super::coordinate::SimdCoordinate;
use crate::arithmetic::{Lists, Operand};
use crate::urgent::give_way;

/// Operands summed at a time, which bounds the partial sums held.
const WINDOW: usize = 1 << 13;
/// Additions that share an inversion. More would fall out of the second-level cache.
const BATCH: usize = 512;

/// One point's coordinates.
type Stored<C> = [<C as super::Vector>::Single; 2];

/// An operand of the list with this number.
type Node = (usize, Operand);

pub fn sums<C: SimdCoordinate>(points: &[C::Point], lists: &Lists) -> Vec<C::Point> {
    let (mut arena, places) = Arena::<C>::load_used(points, lists);
    let loaded = arena.0.len();
    let mut totals: Vec<Stored<C>> = lists.iter().map(|_| Stored::<C>::default()).collect();
    let mut queue = lists.iter().enumerate().flat_map(|(list, operands)| {
        let places = &places;
        operands.iter().map(move |at| {
            (
                list,
                Operand::new(places[at.index()] as usize, at.is_negative()),
            )
        })
    });

    let mut nodes: Vec<Node> = queue.by_ref().take(WINDOW).collect();
    while let Some(&(last, _)) = nodes.last() {
        while arena.add_neighbours(&mut nodes) {}
        for nodes in nodes.chunks(C::WIDTH) {
            let vector = arena.gather(nodes.len(), |lane| nodes[lane].1);
            for (lane, &(list, _)) in nodes.iter().enumerate() {
                totals[list] = lane_of(&vector, lane);
            }
        }
        arena.0.truncate(loaded);
        nodes.clear();
        nodes.extend(queue.by_ref().take(WINDOW));
        if nodes.first().is_some_and(|&(list, _)| list == last) {
            nodes.insert(0, (last, Operand::plus(loaded)));
            arena.0.push(totals[last]);
        }
    }

    let totals = Arena::<C>(totals);
    let store = |start: usize| {
        let count = C::WIDTH.min(totals.0.len() - start);
        Affine::store(
            &[totals.gather(count, |lane| Operand::plus(start + lane))],
            count,
        )
    };
    (0..totals.0.len())
        .step_by(C::WIDTH)
        .flat_map(store)
        .collect()
}

fn lane_of<C: SimdCoordinate>(vector: &Affine<C>, lane: usize) -> Stored<C> {
    [vector.x.lane(lane), vector.y.lane(lane)]
}

struct Arena<C: SimdCoordinate>(Vec<Stored<C>>);

impl<C: SimdCoordinate> Arena<C> {
    /// Converts the points that the lists name, and says where each went.
    fn load_used(points: &[C::Point], lists: &Lists) -> (Self, Vec<u32>) {
        let mut places = vec![u32::MAX; points.len()];
        let mut used = Vec::new();
        for index in lists.iter().flatten().map(|operand| operand.index()) {
            if places[index] == u32::MAX {
                places[index] = used.len() as u32;
                used.push(&points[index]);
            }
        }
        let mut stored = Vec::with_capacity(used.len() + lists.operands().min(WINDOW) + 1);
        for points in used.chunks(C::WIDTH) {
            let vector = Affine::<C>::load(points.iter().copied());
            stored.extend((0..points.len()).map(|lane| lane_of(&vector, lane)));
        }
        (Self(stored), places)
    }

    /// Fills `count` lanes, and repeats the last in those left over.
    fn gather(&self, count: usize, operand: impl Fn(usize) -> Operand) -> Affine<C> {
        let operand = |lane: usize| operand(lane.min(count - 1));
        let coordinate = |which: usize| C::gather(|lane| &self.0[operand(lane).index()][which]);
        let mut vector = Affine {
            x: coordinate(0),
            y: coordinate(1),
        };
        vector
            .y
            .negate_lanes(C::mask(|lane| operand(lane).is_negative()));
        vector
    }

    /// Halves each list by adding its nodes two by two. False if there was nothing to add.
    fn add_neighbours(&mut self, nodes: &mut Vec<Node>) -> bool {
        let mut additions = Vec::with_capacity(nodes.len() / 2);
        let twos = nodes
            .chunk_by(|a, b| a.0 == b.0)
            .flat_map(|list| list.chunks(2));
        let halved = twos.map(|two| match *two {
            [(list, a), (_, b)] => {
                additions.push([a, b]);
                (list, Operand::plus(self.0.len() + additions.len() - 1))
            }
            _ => two[0],
        });
        *nodes = halved.collect();

        let mut pairs = Vec::new();
        for batch in additions.chunks(BATCH) {
            give_way();
            pairs.clear();
            pairs.extend(batch.chunks(C::WIDTH).map(|lanes| {
                (
                    self.gather(lanes.len(), |lane| lanes[lane][0]),
                    self.gather(lanes.len(), |lane| lanes[lane][1]),
                )
            }));
            Affine::add_all(&mut pairs);
            self.0
                .extend((0..batch.len()).map(|at| lane_of(&pairs[at / C::WIDTH].0, at % C::WIDTH)));
        }
        !additions.is_empty()
    }
}
