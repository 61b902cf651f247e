//! Latency and work, in simulated time, so that a busy machine changes nothing.

use std::time::Duration;

use crate::sim::{Conditions, Costs, Links, measure, project};

const DELAY: Duration = Duration::from_millis(50);

fn ideal(validators: usize, commit_depth: u8) -> Conditions {
    let links = Links::Uniform(DELAY);
    Conditions {
        validators,
        commit_depth,
        links,
        costs: Costs::default(),
        dead_proposer: false,
    }
}

#[test]
fn finality_takes_one_delay_a_level_and_one_more_across_views() {
    for (validators, depth) in [(4, 2), (4, 3), (13, 2), (13, 3)] {
        let figures = measure(ideal(validators, depth));
        assert_eq!(figures.finality, DELAY * depth.into());
        assert!(
            figures.finality_across_views <= DELAY * (u32::from(depth) + 1),
            "{figures:?}"
        );
    }
}

#[test]
fn a_dead_proposer_costs_one_timeout_and_a_few_delays() {
    let figures = measure(Conditions {
        dead_proposer: true,
        ..ideal(7, 3)
    });
    let timeout = Duration::from_secs(1);
    assert!(
        (timeout..=timeout + 3 * DELAY).contains(&figures.longest_gap),
        "{figures:?}"
    );
}

fn real_machines(validators: usize) -> Conditions {
    let [check, disk, per_message] = [1_500, 2_000, 20].map(Duration::from_micros);
    Conditions {
        links: Links::WideArea,
        costs: Costs {
            check,
            disk,
            per_message,
        },
        ..ideal(validators, 3)
    }
}

#[test]
fn a_block_costs_a_validator_about_one_check_and_one_write() {
    for validators in [4, 43] {
        let figures = measure(real_machines(validators));
        assert!(
            (1.0..=1.15).contains(&figures.checks_per_block),
            "{figures:?}"
        );
        assert!(figures.writes_per_block <= 1.15, "{figures:?}");
    }
}

#[test]
fn the_projection_agrees_with_real_cores() {
    for validators in [10, 43] {
        let measured = measure(real_machines(validators));
        let (blocks_per_second, finality) = project(real_machines(validators));
        let ratios = [
            blocks_per_second / measured.blocks_per_second,
            finality.div_duration_f64(measured.finality),
        ];
        assert!(
            ratios.iter().all(|ratio| (0.97..1.03).contains(ratio)),
            "{ratios:?}"
        );
    }
}

#[test]
fn a_single_validator_commits_alone() {
    let figures = measure(real_machines(1));
    assert!(figures.blocks_per_second > 100.0, "{figures:?}");
}
