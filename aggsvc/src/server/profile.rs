//! CPU profiles in the format that `go tool pprof` and continuous profilers read.
//!
//! The few messages needed are declared here: the pprof crate's encoders would each bring a
//! second protobuf toolchain into the build.

use std::{collections::HashMap, time::Duration};

use axum::{extract::Query, http::StatusCode};
use prost::Message;
use serde::Deserialize;

const SAMPLES_PER_SECOND: i32 = 99;
const NANOS_PER_SAMPLE: i64 = 1_000_000_000 / SAMPLES_PER_SECOND as i64;
const DEFAULT_SECONDS: u64 = 30;
const MAX_SECONDS: u64 = 300;

#[derive(Deserialize)]
pub(super) struct Options {
    seconds: Option<u64>,
}

pub(super) async fn serve(Query(options): Query<Options>) -> Result<Vec<u8>, (StatusCode, String)> {
    let seconds = options.seconds.unwrap_or(DEFAULT_SECONDS);
    if !(1..=MAX_SECONDS).contains(&seconds) {
        return Err((
            StatusCode::BAD_REQUEST,
            format!("seconds: must be from 1 to {MAX_SECONDS}\n"),
        ));
    }
    match tokio::task::spawn_blocking(move || record(Duration::from_secs(seconds))).await {
        Ok(Ok(profile)) => Ok(profile.encode_to_vec()),
        Ok(Err(pprof::Error::Running)) => Err((
            StatusCode::CONFLICT,
            "a profile is already being taken\n".into(),
        )),
        Ok(Err(error)) => Err((StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n"))),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n"))),
    }
}

fn record(duration: Duration) -> pprof::Result<Profile> {
    // Unwinding from a signal that interrupted these libraries can deadlock.
    let unsafe_to_unwind = ["libc", "libgcc", "pthread", "vdso"];
    let profiler = pprof::ProfilerGuardBuilder::default()
        .frequency(SAMPLES_PER_SECOND)
        .blocklist(&unsafe_to_unwind)
        .build()?;
    std::thread::sleep(duration);
    let report = profiler.report().build()?;

    let mut profile = Profile {
        strings: ["", "cpu", "nanoseconds"].map(String::from).into(),
        sample_types: vec![ValueType { name: 1, unit: 2 }],
        duration_nanos: duration.as_nanos() as i64,
        ..Profile::default()
    };
    let mut ids = HashMap::new();
    for (stack, count) in &report.data {
        let names = stack.frames.iter().flatten().map(|symbol| symbol.name());
        let locations = names
            .map(|name| {
                *ids.entry(name)
                    .or_insert_with_key(|name| profile.add_function(name))
            })
            .collect();
        profile.samples.push(Sample {
            locations,
            values: vec![*count as i64 * NANOS_PER_SAMPLE],
        });
    }
    Ok(profile)
}

/// Names are indices into `strings`.
#[derive(Message)]
struct Profile {
    #[prost(message, repeated, tag = "1")]
    sample_types: Vec<ValueType>,
    #[prost(message, repeated, tag = "2")]
    samples: Vec<Sample>,
    #[prost(message, repeated, tag = "4")]
    locations: Vec<Location>,
    #[prost(message, repeated, tag = "5")]
    functions: Vec<Function>,
    #[prost(string, repeated, tag = "6")]
    strings: Vec<String>,
    #[prost(int64, tag = "10")]
    duration_nanos: i64,
}

impl Profile {
    /// Each function has one location, with the same id.
    fn add_function(&mut self, name: &str) -> u64 {
        let id = self.functions.len() as u64 + 1;
        self.functions.push(Function {
            id,
            name: self.strings.len() as i64,
        });
        self.strings.push(name.into());
        self.locations.push(Location {
            id,
            lines: vec![Line { function: id }],
        });
        id
    }
}

#[derive(Message)]
struct ValueType {
    #[prost(int64, tag = "1")]
    name: i64,
    #[prost(int64, tag = "2")]
    unit: i64,
}

#[derive(Message)]
struct Sample {
    /// Innermost first.
    #[prost(uint64, repeated, tag = "1")]
    locations: Vec<u64>,
    #[prost(int64, repeated, tag = "2")]
    values: Vec<i64>,
}

#[derive(Message)]
struct Location {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(message, repeated, tag = "4")]
    lines: Vec<Line>,
}

#[derive(Message)]
struct Line {
    #[prost(uint64, tag = "1")]
    function: u64,
}

#[derive(Message)]
struct Function {
    #[prost(uint64, tag = "1")]
    id: u64,
    #[prost(int64, tag = "2")]
    name: i64,
}
