//! Transactions and queries, through the verbs and through gRPC.

use quorate_consensus::Hash;
use quorate_node::StateProof;
use quorate_node::ledger::{Action, balance_key};
use quorate_proto::node::v1 as proto;
use quorate_proto::node::v1::node_client::NodeClient;
use serde_json::Value;
use tonic::Code;
use tonic::transport::Channel;
use tonic_reflection::pb::v1 as reflection;

use crate::harness::{Network, quorate};
use crate::verbs::{assert_refused, printed};

#[path = "../../examples/names.rs"]
mod example;

fn unhex(value: &Value) -> Vec<u8> {
    hex::decode(&value.as_str().unwrap()[2..]).unwrap()
}

#[test]
fn the_example_runs_an_application_of_its_own() {
    example::main().unwrap();
}

#[test]
fn a_transfer_at_one_node_is_proved_at_another() {
    let mut network = Network::running("--observers 1");
    let to = [7; 32];
    // Through the observer, which never proposes, so the transfer has to travel by gossip.
    let height = network.commit(
        4,
        &format!("transfer --to {} --amount 250", hex::encode(to)),
    );
    network.agree_at(0..5, height);

    let query = format!("query balance {} --prove --height", hex::encode(to));
    let balance_at = |network: &Network, height: u64, value: Option<&[u8]>| {
        let answer = network.verb_json(2, &format!("{query} {height}"));
        // The root comes from a third node, so the answering one is not trusted.
        let block = network.json(1, &format!("/v1/blocks/{height}"));
        let root = Hash(unhex(&block["state_root"]).try_into().unwrap());
        let proof = StateProof(unhex(&answer["proof"]).into());
        proof.verify(root, &balance_key(&to), value).unwrap();
        assert_eq!(answer["block_hash"], block["hash"]);
        answer["balance"].as_u64().unwrap()
    };
    assert_eq!(
        balance_at(&network, height, Some(&250u64.to_be_bytes())),
        250
    );
    let block = network.verb_json(3, &format!("block {height}"));
    assert_eq!(block["transaction_count"], 1);
    let served = network.json(0, &format!("/v1/blocks/{height}"));
    assert_eq!(
        block["certificate"]["message"],
        served["certificate"]["message"]
    );

    network.kill(0..5);
    network.start_all(0..5);
    assert_eq!(
        balance_at(&network, height, Some(&250u64.to_be_bytes())),
        250
    );
    let again = format!("tx transfer --to {} --amount 250", hex::encode(to));
    let replay = network.verb(4, &format!("{again} --nonce 0"));
    assert_refused(replay, "nonce 0 is used");
    assert_eq!(network.verb_json(4, &again)["nonce"], 1);
}

#[test]
fn the_verbs_print_results_and_name_what_is_wrong() {
    let mut network = Network::running("--validators 1 --observers 1 --block-interval 20ms");
    let height = network.commit(0, "put greeting <b>\u{1b}[2J");
    network.agree_at(0..2, height);
    let read = |words| printed(network.verb(1, words));
    assert_eq!(read("query key greeting"), r"<b>\u{1b}[2J");
    let entry = network.verb_json(1, "query key greeting");
    assert_eq!(entry["value"], "<b>\u{1b}[2J");
    assert_eq!(read("query key unset"), "no value");
    assert_eq!(read("query balance --height 0"), "1000000000000");
    assert_eq!(read("evidence"), "no evidence");
    assert!(read("validators").contains("stake 1000000"));
    assert_eq!(network.verb_json(1, "status")["seat"], Value::Null);

    let too_much = format!("tx transfer --to {} --amount {}", "00".repeat(32), u64::MAX);
    for (words, cause) in [
        (too_much.as_str(), "insufficient funds"),
        ("tx transfer --to 0x12 --amount 1", "32 bytes"),
        ("tx put greeting mine", "belongs to account"),
        ("tx register --stake 1", "below the least"),
        ("tx exit", "is registered"),
        ("block 999999999", "no committed block"),
        ("query key greeting --height 999999999", "not committed"),
        ("validators --epoch 9999", "no committee"),
    ] {
        assert_refused(network.verb(1, words), cause);
    }
    let stranded = ["tx", "put", "k", "v", "--nonce", "5", "--timeout", "3s"];
    assert_refused(network.run(1, &stranded), "within 3s");
    network.stop(1);
    assert_refused(network.run(1, &["status"]), "no node answers");
    let keyless = quorate().args(["tx", "put", "k", "v"]).output().unwrap();
    assert_refused(keyless, "--home or --key");
}

async fn channel(network: &Network, node: usize) -> Channel {
    network.status(node);
    let address = format!("http://{}", network.testnet.nodes[node].grpc);
    let endpoint = Channel::from_shared(address).unwrap();
    endpoint.connect().await.unwrap()
}

#[tokio::test]
async fn transactions_sent_to_every_node_stream_back_once_and_in_order() {
    let network = Network::running("--block-interval 20ms --epoch-length 15");
    let key = network.testnet.nodes[0].home.account().unwrap();
    let transfer = |nonce| {
        let (to, amount) = ([7; 32], 1);
        Action::Transfer { to, amount }.sign(network.testnet.genesis.hash(), &key, nonce)
    };
    let sent: Vec<_> = (0..120).map(transfer).collect();
    let mut api = NodeClient::new(channel(&network, 0).await);
    for (part, transactions) in sent.chunks(30).enumerate().rev() {
        for node in [part, (part + 1) % 4] {
            let mut transactions = transactions.to_vec();
            transactions.push("junk".into());
            let request = proto::SubmitBatchRequest {
                transactions,
                wait: false,
            };
            let mut api = NodeClient::new(channel(&network, node).await);
            let mut results = api
                .submit_batch(request)
                .await
                .unwrap()
                .into_inner()
                .results;
            assert_eq!(results.pop().unwrap().code, Code::InvalidArgument as i32);
            let is_known = |result: &proto::SubmitResult| result.reason.contains("is used");
            assert!(
                results
                    .iter()
                    .all(|result| result.code == 0 || is_known(result))
            );
        }
    }

    let request = proto::StreamCommitsRequest {
        from_height: Some(1),
        omit_transactions: false,
    };
    let mut stream = api.stream_commits(request).await.unwrap().into_inner();
    let (mut received, mut parent) = (Vec::new(), network.testnet.genesis.hash().0.to_vec());
    let mut blocks_since = 0;
    while blocks_since < 40 {
        let next = tokio::time::timeout(std::time::Duration::from_secs(120), stream.message());
        let block = next.await.unwrap().unwrap().unwrap();
        assert!(block.height < 10_000, "only {} committed", received.len());
        assert_eq!(block.parent_hash, parent);
        let hashed = Hash::of(&[&b"quorate/block"[..], &block.header].concat());
        parent = hashed.0.into();
        received.extend(block.transactions);
        blocks_since += u32::from(received.len() >= sent.len());
    }
    assert_eq!(received, sent);
}

#[tokio::test]
async fn the_api_describes_itself_and_keeps_its_limits() {
    use reflection::server_reflection_request::MessageRequest;
    let network = Network::running("--validators 1");
    let channel = channel(&network, 0).await;
    let request = reflection::ServerReflectionRequest {
        message_request: Some(MessageRequest::ListServices(String::new())),
        ..Default::default()
    };
    let mut mirror =
        reflection::server_reflection_client::ServerReflectionClient::new(channel.clone());
    let replies = mirror.server_reflection_info(tokio_stream::once(request));
    let reply = replies.await.unwrap().into_inner().message().await;
    assert!(format!("{reply:?}").contains("quorate.node.v1.Node"));

    let mut api = NodeClient::new(channel);
    for (count, size, code) in [
        (4097, 0, Code::InvalidArgument),
        (1, 1 << 20, Code::OutOfRange),
    ] {
        let request = proto::SubmitBatchRequest {
            transactions: vec![vec![0; size].into(); count],
            wait: true,
        };
        assert_eq!(api.submit_batch(request).await.unwrap_err().code(), code);
    }
    let nameless = api.get_nonce(proto::GetNonceRequest::default()).await;
    assert_eq!(nameless.unwrap_err().code(), Code::InvalidArgument);
    let mut streams = Vec::new();
    let refusal = loop {
        match api
            .stream_commits(proto::StreamCommitsRequest::default())
            .await
        {
            Ok(stream) if streams.len() < 64 => streams.push(stream),
            other => break other.unwrap_err().code(),
        }
    };
    assert_eq!((streams.len(), refusal), (64, Code::ResourceExhausted));
}

#[tokio::test]
async fn replies_that_nobody_reads_are_bounded_and_do_not_silence_the_node() {
    let network = Network::running("--validators 1");
    let height = Some(network.commit(0, &format!("put large {}", "x".repeat(65_000))));
    let address = format!("http://{}", network.testnet.nodes[0].grpc);
    let deaf = Channel::from_shared(address).unwrap();
    let deaf = deaf.initial_stream_window_size(1);
    let (mut unread, mut refusal) = (Vec::new(), None);
    while refusal.is_none() {
        assert!(unread.len() < 1_200, "more than 64 MiB is waiting");
        let mut client = tonic::client::Grpc::new(deaf.connect().await.unwrap());
        for _ in 0..100 {
            client.ready().await.unwrap();
            let request = tonic::Request::new(proto::GetBlockRequest { height });
            let path = "/quorate.node.v1.Node/GetBlock".parse().unwrap();
            // Taken as a stream, a reply is not read until it is asked for.
            let codec = tonic_prost::ProstCodec::<_, proto::Block>::default();
            match client.server_streaming(request, path, codec).await {
                Ok(reply) => unread.push(reply),
                Err(status) => refusal = Some(status.code()),
            }
        }
    }
    assert_eq!(refusal, Some(Code::ResourceExhausted));
    network.commit(0, "put small 1");

    drop(unread);
    let mut api = NodeClient::new(channel(&network, 0).await);
    let recovered =
        async { while (api.get_block(proto::GetBlockRequest { height }).await).is_err() {} };
    let patience = std::time::Duration::from_secs(120);
    tokio::time::timeout(patience, recovered).await.unwrap();
}
