//! Running tapes through wgpu.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::time::Duration;
use std::{mem, ptr};

use pollster::block_on;
use wgpu::util::{BufferInitDescriptor, DeviceExt};
use wgpu::{BindGroup, Buffer, BufferUsages, PollError, PollType};

use super::Adapter;
use super::limbs::Quad;
use super::shader::{self, WORKGROUP};
use super::tape::{REGISTERS_START, Tape, start_of};
use crate::offload::Failure;
use crate::{GpuFault, GpuKind};

const QUAD_BYTES: u64 = size_of::<Quad>() as u64;
/// The most memory of one run, which every adapter's limits are cut to.
const MAX_MEMORY_BYTES: u64 = 64 << 20;

pub struct Device {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pipeline: wgpu::ComputePipeline,
    /// The most lanes of one run: enough to fill the device, and few enough for its watchdog.
    pub max_lanes: usize,
    max_quads: usize,
    pub(super) timeout: Duration,
    /// The pieces of each tape that has run, by the tape's address.
    tapes: Mutex<HashMap<usize, Arc<[BindGroup]>>>,
    /// There are never more than two for each calling thread.
    idle: Mutex<Vec<Buffers>>,
    /// The first error that wgpu reported by itself.
    error: Arc<OnceLock<String>>,
    #[cfg(test)]
    pub(super) saboteur: super::tests::Saboteur,
}

struct Buffers {
    memory: Buffer,
    binding: BindGroup,
    readback: Buffer,
}

/// A run that has been submitted.
pub struct Run {
    buffers: Buffers,
    bytes: u64,
    submission: wgpu::SubmissionIndex,
    mapped: mpsc::Receiver<Result<(), wgpu::BufferAsyncError>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn lost(detail: impl ToString) -> Failure {
    Failure::new(GpuFault::Lost, detail)
}

/// wgpu panics at some errors of a device that has gone.
fn contained<T>(calls: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    catch_unwind(AssertUnwindSafe(calls)).unwrap_or_else(|_| Err(lost("wgpu gave up")))
}

impl Device {
    /// Compiles the kernel.
    pub fn open(adapter: &Adapter) -> Result<Self, Failure> {
        let limits = adapter.handle.limits();
        let request = wgpu::DeviceDescriptor {
            required_limits: limits.clone(),
            ..Default::default()
        };
        let (device, queue) = block_on(adapter.handle.request_device(&request)).map_err(lost)?;
        let error = Arc::<OnceLock<String>>::default();
        let (on_error, on_loss) = (Arc::clone(&error), Arc::clone(&error));
        device.on_uncaptured_error(Arc::new(move |error| drop(on_error.set(error.to_string()))));
        device.set_device_lost_callback(move |reason, message| {
            drop(on_loss.set(format!("{reason:?} {message}")));
        });

        let pipeline = contained(|| Ok(compile(&device)))?;
        let (lanes, seconds) = match adapter.info.kind {
            GpuKind::Discrete => (16_384, 20),
            GpuKind::Software => (512, 300),
            _ => (4096, 60),
        };
        let bytes = (limits.max_storage_buffer_binding_size).min(limits.max_buffer_size);
        let opened = Self {
            device,
            queue,
            pipeline,
            max_lanes: lanes
                .min(limits.max_compute_workgroups_per_dimension as usize * WORKGROUP / 2),
            max_quads: (bytes.min(MAX_MEMORY_BYTES) / QUAD_BYTES) as usize,
            timeout: Duration::from_secs(seconds),
            tapes: Mutex::default(),
            idle: Mutex::default(),
            error,
            #[cfg(test)]
            saboteur: Default::default(),
        };
        opened.reported_error().map(|()| opened)
    }

    /// The most items of one run of this tape, beside `extra` lanes.
    pub fn capacity(&self, tape: &Tape, extra: usize) -> usize {
        let fitting = (self.max_quads - REGISTERS_START) / (tape.quads(1) - REGISTERS_START);
        (fitting - extra).min(self.max_lanes)
    }

    /// Uploads `image`, the start of memory, and queues the tape. It does not wait.
    pub fn submit(
        &self,
        tape: &'static Tape,
        lanes: usize,
        image: &[Quad],
    ) -> Result<Run, Failure> {
        contained(|| {
            let start = start_of(tape.outputs.start, lanes) as u64 * QUAD_BYTES;
            let bytes = start_of(tape.outputs.end, lanes) as u64 * QUAD_BYTES - start;
            let buffers = self.buffers(tape.quads(lanes) as u64 * QUAD_BYTES, bytes);
            #[cfg(test)]
            let image = &self.saboteur.on_input(image);
            self.queue
                .write_buffer(&buffers.memory, 0, bytemuck::cast_slice(image));
            // Watchdogs time submissions, so each piece has its own.
            for piece in self.pieces(tape).iter() {
                let mut encoder = self.device.create_command_encoder(&Default::default());
                let mut pass = encoder.begin_compute_pass(&Default::default());
                pass.set_pipeline(&self.pipeline);
                pass.set_bind_group(0, &buffers.binding, &[]);
                pass.set_bind_group(1, piece, &[]);
                pass.dispatch_workgroups(lanes.div_ceil(WORKGROUP) as u32, 1, 1);
                drop(pass);
                self.queue.submit([encoder.finish()]);
                #[cfg(test)]
                self.saboteur.after_piece(super::tests::Piece {
                    device: self,
                    tape,
                    memory: &buffers.memory,
                    lanes,
                });
            }

            let mut encoder = self.device.create_command_encoder(&Default::default());
            encoder.copy_buffer_to_buffer(&buffers.memory, start, &buffers.readback, 0, bytes);
            let (done, mapped) = mpsc::channel();
            let report = move |outcome| drop(done.send(outcome));
            encoder.map_buffer_on_submit(&buffers.readback, wgpu::MapMode::Read, ..bytes, report);
            let submission = self.queue.submit([encoder.finish()]);
            self.reported_error()?;
            let submission = submission.ok_or_else(|| lost("it refused work"))?;
            Ok(Run {
                buffers,
                bytes,
                submission,
                mapped,
            })
        })
    }

    /// Waits for the run's output registers.
    pub fn collect(&self, run: Run) -> Result<Vec<Quad>, Failure> {
        contained(|| {
            let wait = PollType::Wait {
                submission_index: Some(run.submission),
                timeout: Some(self.timeout),
            };
            match self.device.poll(wait) {
                Err(PollError::Timeout) => return Err(self.timed_out()),
                outcome => outcome.map_err(lost)?,
            };
            self.reported_error()?;
            // Another thread's poll may be the one that runs the callback.
            let mapped = run.mapped.recv_timeout(self.timeout);
            mapped.map_err(|_| self.timed_out())?.map_err(lost)?;

            let readback = &run.buffers.readback;
            let view = readback.get_mapped_range(..run.bytes).map_err(lost)?;
            let output = bytemuck::pod_collect_to_vec(&view);
            drop(view);
            readback.unmap();
            lock(&self.idle).push(run.buffers);
            #[cfg(test)]
            let output = self.saboteur.on_output(output);
            Ok(output)
        })
    }

    fn timed_out(&self) -> Failure {
        // Dropping the queue would wait for the device, perhaps for ever.
        mem::forget(self.queue.clone());
        Failure::new(
            GpuFault::Timeout,
            format!("no answer in {:?}", self.timeout),
        )
    }

    fn reported_error(&self) -> Result<(), Failure> {
        self.error.get().map_or(Ok(()), |error| Err(lost(error)))
    }

    /// Idle buffers, grown if need be.
    fn buffers(&self, memory: u64, readback: u64) -> Buffers {
        let sizes = match lock(&self.idle).pop() {
            Some(idle) if idle.memory.size() >= memory && idle.readback.size() >= readback => {
                return idle;
            }
            Some(idle) => [
                memory.max(idle.memory.size()),
                readback.max(idle.readback.size()),
            ],
            None => [memory, readback],
        };
        let create = |size: u64, usage| {
            self.device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: size
                    .next_power_of_two()
                    .min(self.max_quads as u64 * QUAD_BYTES),
                usage: usage | BufferUsages::COPY_DST,
                mapped_at_creation: false,
            })
        };
        let memory = create(sizes[0], BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        Buffers {
            binding: self.bind(0, &memory),
            memory,
            readback: create(sizes[1], BufferUsages::MAP_READ),
        }
    }

    fn pieces(&self, tape: &'static Tape) -> Arc<[BindGroup]> {
        let upload = |piece: &Vec<u32>| {
            let buffer = self.device.create_buffer_init(&BufferInitDescriptor {
                label: None,
                contents: bytemuck::cast_slice(piece),
                usage: BufferUsages::STORAGE,
            });
            self.bind(1, &buffer)
        };
        let mut tapes = lock(&self.tapes);
        let pieces = tapes.entry(ptr::from_ref(tape).addr());
        Arc::clone(pieces.or_insert_with(|| tape.pieces.iter().map(upload).collect()))
    }

    fn bind(&self, group: u32, buffer: &Buffer) -> BindGroup {
        self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.pipeline.get_bind_group_layout(group),
            entries: &[wgpu::BindGroupEntry {
                binding: 0,
                resource: buffer.as_entire_binding(),
            }],
        })
    }
}

fn compile(device: &wgpu::Device) -> wgpu::ComputePipeline {
    let module = device.create_shader_module(wgpu::ShaderModuleDescriptor {
        label: Some("tape"),
        source: wgpu::ShaderSource::Wgsl(shader::source().into()),
    });
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some("tape"),
        layout: None,
        module: &module,
        entry_point: Some("run"),
        compilation_options: Default::default(),
        cache: None,
    })
}
