//! Compiles the .proto files with protox, so that no `protoc` is needed.

use std::{env, error::Error, fs, path::PathBuf};

use prost::Message;

/// Each package's file, and the name under which its descriptors are saved for reflection.
const PACKAGES: &[(&str, &str)] = &[
    ("quorate/aggsvc/v1/aggsvc.proto", "aggsvc.bin"),
    ("quorate/node/v1/node.proto", "node.bin"),
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    for (file, descriptor_file) in PACKAGES {
        let descriptors = protox::compile([file], ["proto"])?;
        fs::write(out.join(descriptor_file), descriptors.encode_to_vec())?;
        tonic_prost_build::configure()
            .bytes(".")
            .compile_fds(descriptors)?;
    }
    Ok(())
}
