//! The metrics, and the dashboard, alert rules and manual that name them.

use std::collections::{BTreeMap, BTreeSet};

use quorate_aggsvc::{Server, ServerConfig};
use quorate_consensus::PeerId;
use serde_json::Value;

use crate::harness::{Network, http_get, wait_for};

/// Through a link, which a package holds as a copy.
fn read(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/tests/monitoring/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// Each sample's name, with the names of its labels.
struct Scrape<'a>(BTreeMap<&'a str, BTreeSet<&'a str>>);

impl<'a> Scrape<'a> {
    fn of(text: &'a str) -> Self {
        let mut samples = BTreeMap::from([("up", BTreeSet::new())]);
        for line in text.lines().filter(|line| !line.starts_with('#')) {
            let (name, rest) = line.split_once(['{', ' ']).unwrap();
            let keys = (rest.split('"').step_by(2)).filter_map(|key| key.strip_suffix('='));
            let labels = samples.entry(name).or_default();
            labels.extend(keys.map(|key| key.trim_start_matches(',')));
        }
        Self(samples)
    }

    /// The words of a query that are neither PromQL, nor a metric, nor a label of its metrics.
    fn strangers<'q>(&self, query: &'q str) -> Vec<&'q str> {
        const KEYWORDS: [&str; 7] = ["and", "or", "unless", "by", "on", "without", "bool"];
        const FROM_PROMETHEUS: [&str; 2] = ["instance", "job"];
        let in_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let outside_strings = query.split('"').step_by(2);
        let mut words: Vec<_> = outside_strings
            .flat_map(|code| code.split_inclusive(|c| !in_word(c)))
            .filter(|word| word.starts_with(|c: char| c.is_alphabetic()) && !word.ends_with('('))
            .map(|word| word.trim_end_matches(|c| !in_word(c)))
            .collect();
        let metrics: Vec<_> = words.iter().filter_map(|word| self.0.get(word)).collect();
        // An aggregation's name stands before `by`, where a function's stands before `(`.
        words.retain(|word| !query.contains(&format!("{word} by (")));
        words.retain(|word| !KEYWORDS.contains(word) && !FROM_PROMETHEUS.contains(word));
        words.retain(|word| !self.0.contains_key(word));
        words.retain(|word| !metrics.iter().any(|labels| labels.contains(word)));
        words
    }
}

/// Each chart's query, followed by its legend.
fn charts() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(&read("dashboard.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = (panels.filter(|panel| panel["type"] != "row"))
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let query = |target: &Value| {
        let legend = target["legendFormat"].as_str().unwrap().split("{{").skip(1);
        let labels = legend.map(|part| part.split_once("}}").unwrap().0);
        let words: Vec<_> = target["expr"].as_str().into_iter().chain(labels).collect();
        words.join(" ")
    };
    targets.map(query).collect()
}

/// Each rule's query, followed by the labels in its summary.
fn alerts() -> Vec<String> {
    let query = |rule: &str| {
        let query = rule.split_once("expr: ").unwrap().1.lines().next().unwrap();
        assert!(!query.starts_with(['|', '>', '"']), "keep {rule} plain");
        let labels = rule.split("$labels.").skip(1);
        let labels = labels.map(|part| part.split_once(' ').unwrap().0);
        let words: Vec<_> = std::iter::once(query).chain(labels).collect();
        words.join(" ")
    };
    let rules = read("alerts.yaml");
    rules.split("- alert: ").skip(1).map(query).collect()
}

#[test]
fn the_dashboard_and_alerts_use_only_metrics_that_exist_and_the_manual_lists_the_nodes() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let mut config = ServerConfig::new("127.0.0.1:0".parse().unwrap());
    config.http = Some(config.listen.clone());
    let sidecar = runtime.block_on(Server::bind(config)).unwrap();
    let (grpc, http) = (sidecar.address().to_string(), sidecar.http_address());
    runtime.spawn(sidecar.run(std::future::pending()));
    let mut network = Network::new("--validators 2 --block-interval 50ms");
    (0..2).for_each(|node| network.start(node, &["--aggsvc", &grpc]));
    network.agree_at(0..2, 3);

    let text = network.get(0, "/metrics").unwrap().1;
    assert_eq!(text.find("# EOF"), Some(text.len() - "# EOF\n".len()));
    let text = text + &http_get(http.unwrap(), "/metrics").unwrap().1;
    let scrape = Scrape::of(&text);
    let wrong = r#"sum by (le, peer) (rate(qourate_peers{job="a b"}[1m])) / quorate_views"#;
    let strangers = ["le", "peer", "qourate_peers", "quorate_views"];
    assert_eq!(scrape.strangers(wrong), strangers);
    let (charts, alerts) = (charts(), alerts());
    assert!(!charts.is_empty() && !alerts.is_empty());
    for query in charts.iter().chain(&alerts) {
        assert_eq!(scrape.strangers(query), [""; 0], "in {query}");
    }

    let manual = read("monitoring.md").replace('{', "`");
    let names = (scrape.0.keys()).filter_map(|name| name.strip_prefix("quorate_"));
    for name in names.filter(|name| !name.ends_with("_bucket") && !name.ends_with("_count")) {
        let name = name.trim_end_matches("_sum");
        assert!(manual.contains(&format!("`{name}`")), "{name} is left out");
    }
}

/// The sample of node0's metric for one validator.
fn about(network: &Network, identity: &str, name: &str) -> f64 {
    network.metric(0, &format!("quorate_{name}{{validator=\"{identity}\"}}"))
}

#[test]
fn a_validator_in_no_certificate_is_not_missing_while_its_votes_arrive() {
    // Two of four vote for the first block, and can never certify it.
    let mut network = Network::new("--progress-timeout 2m");
    network.start_all([0, 1]);
    let members = &network.testnet.genesis.validators;
    let each = |name| {
        let identity = |seat: usize| PeerId(members[seat].identity).to_string();
        [0, 1, 2, 3].map(|seat| about(&network, &identity(seat), name))
    };
    wait_for("both votes", || {
        (each("validator_voting") == [1.0, 1.0, 0.0, 0.0]).then_some(())
    });
    assert_eq!(each("validator_missing"), [0.0, 0.0, 1.0, 1.0]);
    assert_eq!(network.status(0).certified_height, 0);
}

#[test]
fn a_dead_validator_is_missing_until_it_returns() {
    let mut network = Network::running("--block-interval 50ms");
    network.agree_at(0..4, 3);
    let identities = [0, 1, 2, 3].map(|node| network.status(node).identity);
    let each = |network: &Network, name: &str| {
        identities
            .each_ref()
            .map(|identity| about(network, identity, name))
    };
    wait_for("all to be in reach", || {
        (each(&network, "validator_missing") == [0.0; 4]).then_some(())
    });

    network.kill([3]);
    // Blocks that it had voted for may still be on their way to a commit.
    let proposed = (0..3).map(|node| network.status(node).proposed_height);
    network.agree_at(0..3, proposed.max().unwrap() + 1);
    wait_for("node3 alone to be missing", || {
        (each(&network, "validator_missing") == [0.0, 0.0, 0.0, 1.0]).then_some(())
    });
    let missed = each(&network, "missed_votes_total")[3];
    network.advance(0..3, 3);
    assert!(each(&network, "missed_votes_total")[3] >= missed + 3.0);
    assert_eq!(each(&network, "validator_voting"), [1.0, 1.0, 1.0, 0.0]);

    network.start(3, &[]);
    wait_for("all to vote again", || {
        (each(&network, "validator_voting") == [1.0; 4]).then_some(())
    });
    assert_eq!(each(&network, "validator_missing"), [0.0; 4]);

    for way in ["sent", "received"] {
        let [bytes, votes] = ["bytes", "messages"].map(|unit| {
            let name = format!("quorate_consensus_{way}_{unit}_total{{kind=\"vote\"}}");
            network.metric(0, &name)
        });
        // Each block has two other signers at least, and a signature has 192 bytes.
        assert!(votes >= 12.0 && bytes > 192.0 * 12.0, "{votes} {bytes}");
    }
}
