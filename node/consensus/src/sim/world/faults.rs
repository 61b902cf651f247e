//! Partitions, crashes and outages.

use super::{Event, SECOND, World};
use crate::sim::weather::Weather;

impl World<'_> {
    pub(super) fn upheaval(&mut self) {
        let Weather {
            partitions,
            crashes,
            outages,
            ..
        } = self.weather;
        if partitions > 0 {
            let parts = if self.rng.chance(partitions) {
                self.rng.pick(&[2, 2, 3])
            } else {
                1
            };
            let lone = self
                .rng
                .chance(40)
                .then(|| self.rng.index(self.nodes.len()));
            for node in 0..self.nodes.len() {
                let part = lone.map_or(self.rng.index(parts), |lone| {
                    usize::from(parts > 1 && node == lone)
                });
                if std::mem::replace(&mut self.nodes[node].partition, part) != part {
                    self.note(node, || format!("is now in partition {part}"));
                }
            }
        }
        let (victim, everyone) = (self.rng.index(self.nodes.len()), self.rng.chance(20));
        let victims = if everyone {
            0..self.nodes.len()
        } else {
            victim..victim + 1
        };
        if self.rng.chance(crashes) {
            victims.for_each(|node| self.crash(node));
        } else if self.rng.chance(outages) {
            let back = self.now + self.rng.between(0, Weather::LONG);
            self.nodes[victims]
                .iter_mut()
                .for_each(|node| node.sidecar_back = back);
        }
        let pause = self.rng.between(SECOND / 20, 2 * SECOND);
        self.schedule(0, pause, Event::Upheaval);
    }

    fn crash(&mut self, node: usize) {
        let this = &mut self.nodes[node];
        this.process
            .crash(self.rng.index(this.process.writing.len() + 1));
        (this.life, this.timer, this.downloading) = (this.life + 1, None, false);
        self.oracle.tally.crashes += 1;
        self.note(node, || "crashes".into());
        let longest = self.rng.pick(&[SECOND / 100, SECOND, 5 * SECOND]);
        let downtime = self.rng.between(0, longest);
        self.schedule(node, downtime, Event::Restart);
    }
}
