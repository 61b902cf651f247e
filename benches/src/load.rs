//! Load generators: callers that wait for each answer, or arrivals that wait for nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use quorate_aggsvc::{Address, Client, ClientConfig};
use tokio::runtime::Runtime;
use tokio::task::JoinSet;

/// Arrivals past this many unanswered calls count as refused, which bounds the generator's memory.
const MAX_IN_FLIGHT: usize = 16_384;

/// How a call ended, unless it was answered wrongly or not at all: those are errors.
pub enum Answer {
    Right,
    Refused,
}

impl Answer {
    /// Tells a full queue from other errors, and has `check` judge a reply.
    pub fn of<T>(
        outcome: Result<T, quorate_aggsvc::Error>,
        check: impl FnOnce(T) -> bool,
    ) -> Result<Self> {
        match outcome {
            Err(quorate_aggsvc::Error::Busy) => Ok(Self::Refused),
            outcome => {
                anyhow::ensure!(check(outcome?), "the sidecar gave a wrong answer");
                Ok(Self::Right)
            }
        }
    }
}

#[derive(Default)]
pub struct Tally {
    /// Of the calls that were answered, in seconds.
    pub latencies: Vec<f64>,
    pub refused: usize,
    /// From the first call to the last answer.
    pub seconds: f64,
}

impl Tally {
    fn add(&mut self, (answer, latency): (Answer, Duration)) {
        match answer {
            Answer::Right => self.latencies.push(latency.as_secs_f64()),
            Answer::Refused => self.refused += 1,
        }
    }

    pub fn per_second(&self) -> f64 {
        self.latencies.len() as f64 / self.seconds
    }

    /// By nearest rank.
    pub fn percentile_ms(&mut self, percent: f64) -> Option<f64> {
        self.latencies.sort_by(f64::total_cmp);
        let rank = (self.latencies.len() as f64 * percent / 100.0).ceil() as usize;
        Some(1e3 * self.latencies.get(rank.saturating_sub(1))?)
    }
}

/// One worker thread, so that the generator takes little from the sidecar beside it.
pub fn runtime() -> Result<Runtime> {
    Ok(tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()?)
}

/// A client that neither falls back nor gives up on a slow replica.
pub fn client(
    runtime: &Runtime,
    addresses: Vec<Address>,
    tls: quorate_aggsvc::ClientTls,
) -> Result<Client> {
    let _context = runtime.enter();
    let mut config = ClientConfig::default();
    (config.addresses, config.tls, config.fallback) = (addresses, tls, false);
    config.timeout = Duration::from_secs(600);
    Ok(Client::new(config)?)
}

/// Keeps `callers` calls in flight for `window`. `call` is given each call's number.
pub fn flat_out<F>(
    runtime: &Runtime,
    callers: usize,
    window: Duration,
    call: impl Fn(usize) -> F + Send + Sync + 'static,
) -> Result<Tally>
where
    F: Future<Output = Result<Answer>> + Send,
{
    let (shared, start) = (Arc::new((call, AtomicUsize::new(0))), Instant::now());
    let mut tasks = JoinSet::new();
    for _ in 0..callers {
        let shared = Arc::clone(&shared);
        let caller = async move {
            let ((call, next), mut answers) = (&*shared, Vec::new());
            while start.elapsed() < window {
                let sent = Instant::now();
                answers.push((
                    call(next.fetch_add(1, Ordering::Relaxed)).await?,
                    sent.elapsed(),
                ));
            }
            anyhow::Ok(answers)
        };
        tasks.spawn_on(caller, runtime.handle());
    }
    let mut tally = Tally::default();
    while let Some(answers) = runtime.block_on(tasks.join_next()) {
        answers??.into_iter().for_each(|answer| tally.add(answer));
    }
    tally.seconds = start.elapsed().as_secs_f64();
    Ok(tally)
}

/// Starts `rate` calls a second for `window`. Latency counts from when each was due, so a
/// generator that is held up cannot hide the delay.
pub fn at_rate<F>(
    runtime: &Runtime,
    rate: f64,
    window: Duration,
    call: impl Fn(usize) -> F,
) -> Result<Tally>
where
    F: Future<Output = Result<Answer>> + Send + 'static,
{
    let (mut tasks, mut tally, start) = (
        JoinSet::<Result<_>>::new(),
        Tally::default(),
        Instant::now(),
    );
    for number in 0..(rate * window.as_secs_f64()).ceil() as usize {
        let due = start + Duration::from_secs_f64(number as f64 / rate);
        // tokio's timers would add up to a millisecond.
        thread::sleep(due.saturating_duration_since(Instant::now()));
        while let Some(answer) = tasks.try_join_next() {
            tally.add(answer??);
        }
        if tasks.len() >= MAX_IN_FLIGHT {
            tally.refused += 1;
            continue;
        }
        let answer = call(number);
        tasks.spawn_on(
            async move { Ok((answer.await?, due.elapsed())) },
            runtime.handle(),
        );
    }
    while let Some(answer) = runtime.block_on(tasks.join_next()) {
        tally.add(answer??);
    }
    tally.seconds = start.elapsed().max(window).as_secs_f64();
    Ok(tally)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stalled_generator_charges_the_delay_to_the_calls_behind() {
        let mut tally = at_rate(
            &runtime().unwrap(),
            1000.0,
            Duration::from_millis(10),
            |number| {
                if number == 0 {
                    thread::sleep(Duration::from_millis(100));
                }
                async move {
                    Ok(if number == 9 {
                        Answer::Refused
                    } else {
                        Answer::Right
                    })
                }
            },
        )
        .unwrap();
        assert_eq!((tally.latencies.len(), tally.refused), (9, 1));
        assert!(tally.percentile_ms(0.0).unwrap() >= 90.0);
    }

    #[test]
    fn a_wrong_answer_stops_the_run() {
        let call = async |_| Answer::of(Ok(1), |reply| reply == 2);
        assert!(flat_out(&runtime().unwrap(), 2, Duration::from_secs(600), call).is_err());
    }
}
