//! The pool has one thread, which each test blocks while it arranges the queue.

use std::{
    pin::Pin,
    sync::mpsc,
    task::{Context, Poll, Waker},
};

use bytes::Bytes;
use quorate_kernels::{Config, SIGNATURE_DST, SecretKey, SignatureSet};

use super::*;

type Pending<'a, T> = Pin<Box<dyn Future<Output = Result<T, Refusal>> + 'a>>;

const BULK: Cost = cost::SMALL + 1;

fn blocked_scheduler(backlog: Duration) -> (Arc<Scheduler>, mpsc::Sender<()>) {
    let mut config = Config::default();
    config.threads = 1;
    let scheduler = Scheduler::new(Verifier::new(config).unwrap(), backlog);
    let (gate, wait) = mpsc::channel();
    let (blocked, is_blocked) = mpsc::channel();
    scheduler.verifier.spawn(move || {
        blocked.send(()).unwrap();
        wait.recv().ok();
    });
    is_blocked.recv().unwrap();
    (scheduler, gate)
}

/// Polls a call once, which queues it.
fn queue<'a, T>(call: impl Future<Output = Result<T, Refusal>> + 'a) -> Pending<'a, T> {
    let mut call = Box::pin(call);
    let polled = call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
    assert!(matches!(polled, Poll::Pending), "the call was refused");
    call
}

fn set(message: &str, signed: &str, dst: &[u8]) -> SignatureSet {
    let key = SecretKey::from_seed(&[1; 32]);
    SignatureSet {
        public_keys: vec![key.public_key().to_vec().into()],
        message: message.to_owned().into(),
        signature: key.sign(signed.as_bytes(), dst).into(),
    }
}

fn sets(sets: Vec<SignatureSet>) -> Items {
    Items::Sets {
        sets,
        dst: Bytes::new(),
    }
}

fn pairing_checks(scheduler: &Scheduler) -> u64 {
    scheduler.verifier.stats().pairing_checks
}

#[tokio::test]
async fn waiting_requests_share_one_pairing_check() {
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(30));
    let messages = (0..20).map(|index| index.to_string());
    let calls: Vec<_> = messages
        .map(|text| queue(scheduler.judge(sets(vec![set(&text, &text, SIGNATURE_DST)]))))
        .collect();
    drop(gate);
    for call in calls {
        assert_eq!(call.await, Ok(vec![Verdict::Valid]));
    }
    assert_eq!(pairing_checks(&scheduler), 1);
}

#[tokio::test]
async fn merged_callers_each_get_their_own_verdicts() {
    use Verdict::*;
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(30));
    let (good, wrong, tagged) = (
        set("a", "a", SIGNATURE_DST),
        set("a", "b", SIGNATURE_DST),
        set("a", "a", b"TAG"),
    );
    let cases = [
        (
            sets(vec![good.clone(), wrong.clone()]),
            vec![Valid, WrongSignature],
        ),
        (
            Items::Sets {
                sets: vec![tagged.clone(), good.clone()],
                dst: "TAG".into(),
            },
            vec![Valid, WrongSignature],
        ),
        (
            sets(vec![SignatureSet::default(), good.clone(), tagged]),
            vec![MalformedKey, Valid, WrongSignature],
        ),
        (
            Items::Possessions(vec![SecretKey::generate().prove_possession()]),
            vec![Valid],
        ),
        (sets(vec![good]), vec![Valid]),
        (sets(vec![wrong]), vec![WrongSignature]),
    ];
    let calls: Vec<_> = cases
        .into_iter()
        .map(|(items, expected)| (queue(scheduler.judge(items)), expected))
        .collect();
    drop(gate);
    for (call, expected) in calls {
        assert_eq!(call.await, Ok(expected));
    }
}

#[tokio::test]
async fn small_work_overtakes_bulk_work_which_takes_turns() {
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(30));
    let (done, order) = mpsc::channel();
    let slice = (SLICE / cost::SIGNATURE) as usize;
    let mut long = vec![set("a", "a", SIGNATURE_DST); 3 * slice];
    long[2 * slice] = SignatureSet::default();
    let long = queue(scheduler.judge(sets(long)));
    let note = |name| {
        let (done, scheduler) = (done.clone(), Arc::clone(&scheduler));
        move |_: &Verifier| done.send((name, pairing_checks(&scheduler))).unwrap()
    };
    let short = queue(scheduler.run(BULK, 1, note("short")));
    let small = queue(scheduler.run(1, 1, note("small")));
    drop(gate);

    let verdicts = long.await.unwrap();
    assert_eq!(verdicts.len(), 3 * slice);
    assert!(
        verdicts
            .iter()
            .enumerate()
            .all(|(index, verdict)| verdict.is_valid() == (index != 2 * slice))
    );
    assert_eq!((short.await, small.await), (Ok(()), Ok(())));
    // Each slice of the long request, which came first, ends with one pairing check.
    let slices_before: std::collections::HashMap<_, _> = order.try_iter().collect();
    assert_eq!(slices_before["small"], 0);
    assert!(slices_before["short"] <= 1);
}

#[tokio::test]
async fn a_full_queue_refuses_only_its_own_class() {
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(1));
    let oversized = queue(scheduler.run(5_000_000, 1, |_| ()));
    assert_eq!(scheduler.run(BULK, 1, |_| ()).await, Err(Refusal::Busy));
    let small: Vec<_> = (0..10)
        .map(|_| queue(scheduler.run(10_000, 1, |_| ())))
        .collect();
    assert_eq!(scheduler.run(10_000, 1, |_| ()).await, Err(Refusal::Busy));
    drop(gate);
    for call in small.into_iter().chain([oversized]) {
        assert_eq!(call.await, Ok(()));
    }
    assert_eq!(scheduler.run(BULK, 1, |_| ()).await, Ok(()));
}

#[tokio::test]
async fn work_whose_caller_has_gone_never_runs() {
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(30));
    for count in [1, 200] {
        drop(queue(scheduler.judge(sets(vec![
            set(
                "a",
                "a",
                SIGNATURE_DST
            );
            count
        ]))));
    }
    assert_eq!(
        (scheduler.queued(), scheduler.metrics.dropped.get()),
        ((0, 0), 2)
    );
    drop(gate);
    scheduler.run(BULK, 1, |_| ()).await.unwrap();
    assert_eq!(pairing_checks(&scheduler), 0);
}

#[tokio::test]
async fn a_panic_fails_its_call_and_no_other() {
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(30));
    drop(gate);
    for cost in [1, BULK] {
        assert_eq!(
            scheduler.run(cost, 1, |_| panic!("on purpose")).await,
            Err::<(), _>(Refusal::Failed)
        );
        assert_eq!(scheduler.run(cost, 1, |_| 7).await, Ok(7));
    }
}

#[tokio::test]
async fn endless_small_work_does_not_starve_bulk_work() {
    let (scheduler, gate) = blocked_scheduler(Duration::from_secs(30));
    let mut callers = tokio::task::JoinSet::new();
    for _ in 0..50 {
        let scheduler = Arc::clone(&scheduler);
        callers.spawn(async move {
            while scheduler
                .run(1, 1, |_| std::thread::sleep(Duration::from_millis(5)))
                .await
                .is_ok()
            {}
        });
    }
    tokio::task::yield_now().await;
    let bulk = queue(scheduler.run(BULK, 1, |_| ()));
    drop(gate);
    assert_eq!(
        tokio::time::timeout(Duration::from_secs(120), bulk).await,
        Ok(Ok(()))
    );
}

#[tokio::test]
async fn only_a_few_signatures_wait_for_a_full_pool() {
    let (scheduler, _gate) = blocked_scheduler(Duration::from_secs(30));
    let can_start = || scheduler.can_start_small(&scheduler.state());
    let signatures = |count| queue(scheduler.judge(sets(vec![SignatureSet::default(); count])));
    let _one = signatures(1);
    assert!(can_start());
    scheduler.state().running_lists = FILLS_A_THREAD;
    assert!(!can_start());

    let certificate = queue(scheduler.run(1, 1, |_| ()));
    assert!(can_start());
    drop(certificate);
    let _many = signatures(40);
    assert!(can_start());
}
