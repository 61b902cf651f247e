//! The crate's errors.

use std::fmt;

use crate::engine::Refusal;

/// Why a call judged nothing. It never says anything about a signature.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The request is unusable or past a limit, and will be refused again. The text names the field.
    #[error("invalid request: {0}")]
    InvalidRequest(String),
    /// Every queue is full. Try again shortly.
    #[error("every verifier is busy; try again")]
    Busy,
    /// No verifier answered. Try again.
    #[error("no verifier answered: {0}")]
    Unavailable(String),
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Invalid(message) => Self::InvalidRequest(message),
            Refusal::Busy => Self::Busy,
            Refusal::UnknownCommittee | Refusal::Failed => Self::Unavailable(refusal.to_string()),
        }
    }
}

/// Why a client or server could not be set up.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct SetupError(String);

impl SetupError {
    pub(crate) fn new(message: impl fmt::Display) -> Self {
        Self(message.to_string())
    }
}

/// The innermost cause, which for transport errors is the only informative one.
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .unwrap_or(error)
        .to_string()
}
