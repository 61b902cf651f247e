//! The cluster and the faults that a seed stands for.

use std::fmt;
use std::time::Duration;

use super::adversary::Misbehaviour;
use super::rng::Rng;
use super::weather::Weather;
use crate::{Config, Hash, Protocol};

pub(crate) struct Plan {
    pub seed: u64,
    pub config: Config,
    pub validators: usize,
    pub candidates: usize,
    pub epoch_length: Option<u64>,
    /// At most f seats of any committee, and any of LBFT's separate proposers.
    pub faulty: Vec<(usize, Misbehaviour)>,
    /// Clocks run up to this many percent fast or slow, and start up to as many seconds apart.
    pub skew: u64,
    /// Whether messages pass through their encoding.
    pub encodes: bool,
    pub storm: Weather,
    /// The storm ends after this many microseconds, or this many steps.
    pub storm_time: u64,
    pub storm_steps: u64,
}

impl Plan {
    pub(crate) fn from_seed(protocol: Protocol, seed: u64) -> Self {
        let rng = &mut Rng(seed);
        // A run costs about N², and small clusters find faults soonest.
        let validators = match rng.index(100) {
            0..3 => rng.between(1, 3),
            3..58 => 4,
            58..88 => rng.between(5, 7),
            88..98 => rng.between(8, 13),
            98 => rng.between(14, 30),
            _ => rng.pick(&[25, 31, 37, 43]),
        } as usize;
        let mut config = Config::new(Hash::of(&seed.to_be_bytes()));
        config.slots = rng.pick(&[1, 1, 2, 2, 3, 4, 10]);
        config.commit_depth = rng.pick(&[2, 3]);
        config.block_interval = Duration::from_millis(rng.pick(&[0, 0, 100, 400]));
        let epoch_length = rng.pick(&[None, None, None, Some(1), Some(3), Some(7), Some(20)]);
        config.protocol = match protocol {
            Protocol::Clock { .. } => {
                let blocks = config.block_interval * config.slots as u32;
                let window = blocks.max(Duration::from_millis(rng.pick(&[500, 1_000, 3_000])));
                Protocol::Clock { window }
            }
            Protocol::Nccu(mut timeouts) => {
                // Short waits fit more rounds into a storm.
                let unit = Duration::from_millis(rng.pick(&[30, 100, 300, 1_000]));
                (timeouts.proposal, timeouts.prevote, timeouts.precommit) = (3 * unit, unit, unit);
                timeouts.growth_percent = rng.pick(&[110, 150]);
                Protocol::Nccu(timeouts)
            }
            other => other,
        };
        let candidates = if epoch_length.is_some() || protocol == Protocol::Lbft {
            rng.index(4)
        } else {
            usize::from(rng.chance(15))
        };

        let mut keys: Vec<usize> = (0..validators + candidates).collect();
        rng.shuffle(&mut keys);
        let max_faulty = (validators - 1) / 3;
        keys.truncate(if rng.chance(65) {
            max_faulty
        } else {
            rng.index(max_faulty + 1)
        });
        if protocol == Protocol::Lbft && epoch_length.is_none() {
            // These only ever propose, so any number of them may be faulty.
            let honest = (validators..validators + candidates).filter(|key| !keys.contains(key));
            keys.extend(Vec::from_iter(honest.filter(|_| rng.chance(40))));
        }
        let shared = rng.chance(50).then(|| rng.pick(&Misbehaviour::ALL));
        let faulty = keys
            .into_iter()
            .map(|key| (key, shared.unwrap_or_else(|| rng.pick(&Misbehaviour::ALL))));
        Self {
            seed,
            config,
            validators,
            candidates,
            epoch_length,
            faulty: faulty.collect(),
            skew: match protocol {
                // Clocks that are far apart certify nothing.
                Protocol::Clock { .. } => rng.pick(&[0, 0, 1, 1, 5, 30]),
                _ => rng.pick(&[0, 5, 30]),
            },
            encodes: rng.chance(10),
            storm: Weather::storm(rng),
            storm_time: rng.between(5, 40) * 1_000_000,
            storm_steps: 4_000 + 30 * (validators * validators) as u64,
        }
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            seed,
            config,
            validators,
            candidates,
            epoch_length,
            faulty,
            skew,
            storm,
            ..
        } = self;
        write!(
            f,
            "seed {seed}: {:?}, {validators} validators, {candidates} candidates, {} slots, commit depth {}, \
             interval {:?}, epoch length {epoch_length:?}, skew {skew}%, faulty {faulty:?}, {storm:?}",
            config.protocol, config.slots, config.commit_depth, config.block_interval,
        )
    }
}
