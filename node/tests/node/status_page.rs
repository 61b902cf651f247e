//! What the status page is served. `tests/browser` checks what it makes of that.

use quorate_node::ledger::Action;
use quorate_proto::node::v1::SubmitBatchRequest;
use quorate_proto::node::v1::node_client::NodeClient;
use serde_json::Value;

use crate::harness::Network;

#[test]
fn every_file_of_the_page_is_served_under_a_strict_policy() {
    let network = Network::running("--validators 1 --block-interval 1s");
    assert_eq!(network.json(0, "/ui/feed")["status"]["protocol"], "cbft");
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/src/http/page");
    for file in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let path = match file.file_name().to_str().unwrap() {
            "index.html" => "/".into(),
            name => format!("/ui/{name}"),
        };
        let url = format!("http://{}{path}", network.testnet.nodes[0].http);
        let reply = minreq::get(url).with_timeout(30).send().unwrap();
        let source = std::fs::read(file.path()).unwrap();
        assert!(reply.as_bytes() == source, "{path}");
        let policy = reply.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
    }
}

#[tokio::test]
async fn a_large_block_is_served_in_small_pages_and_each_transaction_whole() {
    const COUNT: u64 = 30;
    let network = Network::running("--validators 1 --block-interval 200ms");
    network.agree_at(0..1, 1);
    let node = &network.testnet.nodes[0];
    let (genesis, key) = (network.testnet.genesis.hash(), node.home.account().unwrap());
    let value = "<é>".repeat(2000);
    // Last nonce first, so that none can commit before all have arrived.
    let transactions = (0..COUNT).rev().map(|nonce| {
        let (name, value) = (nonce.to_string().into(), value.clone().into());
        Action::Put { key: name, value }.sign(genesis, &key, nonce)
    });
    let request = SubmitBatchRequest {
        transactions: transactions.collect(),
        wait: true,
    };
    let api = NodeClient::connect(format!("http://{}", node.grpc)).await;
    let results = api.unwrap().submit_batch(request).await.unwrap();
    let height = results.get_ref().results[0].height.unwrap();

    let block = |rest: &str| network.json(0, &format!("/ui/blocks/{height}/{rest}"));
    let listed = |page: &Value| page["transactions"].as_array().unwrap().len();
    let pages = ["0", "1", "18446744073709551615"].map(|page| block(&format!("pages/{page}")));
    assert_eq!(pages[0]["transaction_count"], COUNT);
    assert_eq!(pages.each_ref().map(listed), [25, 5, 0]);
    let (preview, whole) = (&pages[1]["transactions"][4], block("transactions/29"));
    assert_eq!(preview["details"][0]["value"], "29");
    assert_eq!(preview["details"][1]["value"], value[..512]);
    assert_eq!(preview["details"][1]["omitted_bytes"], value.len() - 512);
    assert_eq!(whole["details"][1]["value"], value);
    assert_eq!(whole["id"], preview["id"]);

    for (path, code) in [
        (format!("/ui/blocks/{height}/transactions/{COUNT}"), 404),
        (format!("/ui/blocks/{height}/pages/-1"), 400),
        ("/ui/blocks/0/pages/0".into(), 404),
    ] {
        assert_eq!(network.get(0, &path).unwrap().0, code, "{path}");
    }
}
