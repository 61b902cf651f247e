//! A device's counters, and the first thing that went wrong with it.

use std::sync::atomic::AtomicU64;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::GpuFault;

#[derive(Debug)]
pub struct Failure {
    fault: GpuFault,
    detail: String,
}

impl Failure {
    pub fn new(fault: GpuFault, detail: impl ToString) -> Self {
        Self {
            fault,
            detail: detail.to_string(),
        }
    }
}

#[derive(Default)]
pub struct Health {
    fault: Mutex<Option<GpuFault>>,
    pub items: AtomicU64,
    pub multiplications: AtomicU64,
    pub bytes_sent: AtomicU64,
    pub bytes_received: AtomicU64,
}

impl Health {
    pub fn fault(&self) -> Option<GpuFault> {
        *self.lock()
    }

    /// Retires the device.
    pub fn fail(&self, Failure { fault, detail }: Failure) {
        let mut first = self.lock();
        if first.is_none() {
            *first = Some(fault);
            let reason = fault.name();
            tracing::error!(
                reason,
                detail,
                "the GPU failed; the CPU does its work until restart"
            );
        }
    }

    #[cfg(test)]
    pub fn forget_fault(&self) {
        *self.lock() = None;
    }

    fn lock(&self) -> MutexGuard<'_, Option<GpuFault>> {
        self.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
