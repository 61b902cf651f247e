//! Finding the machine's adapters.

use pollster::block_on;
use wgpu::{DeviceType, DownlevelFlags, Instance, InstanceDescriptor, InstanceFlags};

use crate::{GpuAdapter, GpuKind};

/// An adapter that can run compute shaders.
pub struct Adapter {
    pub(super) handle: wgpu::Adapter,
    pub info: GpuAdapter,
}

/// The most promising first.
pub fn adapters() -> Vec<Adapter> {
    let instance = Instance::new(InstanceDescriptor {
        flags: InstanceFlags::empty(),
        ..InstanceDescriptor::new_without_display_handle()
    });
    let computes = |adapter: &wgpu::Adapter| {
        let flags = adapter.get_downlevel_capabilities().flags;
        flags.contains(DownlevelFlags::COMPUTE_SHADERS)
    };
    let found = block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
    let mut adapters: Vec<Adapter> = found.into_iter().filter(computes).map(describe).collect();
    adapters.sort_by_key(|adapter| adapter.info.kind as u8);
    for (index, adapter) in adapters.iter_mut().enumerate() {
        adapter.info.index = index;
    }
    adapters
}

fn describe(handle: wgpu::Adapter) -> Adapter {
    let info = handle.get_info();
    let driver = format!("{} {}", info.driver, info.driver_info);
    let info = GpuAdapter {
        index: 0,
        name: info.name,
        kind: match info.device_type {
            DeviceType::DiscreteGpu => GpuKind::Discrete,
            DeviceType::IntegratedGpu => GpuKind::Integrated,
            DeviceType::VirtualGpu | DeviceType::Other => GpuKind::Other,
            DeviceType::Cpu => GpuKind::Software,
        },
        api: info.backend.to_str(),
        driver: driver.trim().to_owned(),
    };
    Adapter { handle, info }
}
