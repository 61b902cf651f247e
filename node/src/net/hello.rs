//! The first bytes inside TLS: each side names its chain.

use anyhow::{Result, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::tls::Stream;

#[derive(Clone)]
pub(crate) struct Chain {
    pub name: String,
    pub genesis: [u8; 32],
}

/// Both sides send before they judge, so that both can say why they part.
pub(super) async fn exchange(stream: &mut Stream, ours: &Chain) -> Result<()> {
    let name = &ours.name.as_bytes()[..ours.name.len().min(u8::MAX.into())];
    stream
        .write_all(&[&ours.genesis[..], &[name.len() as u8], name].concat())
        .await?;
    stream.flush().await?;

    let mut genesis = [0; 32];
    stream.read_exact(&mut genesis).await?;
    let mut name = vec![0; stream.read_u8().await?.into()];
    stream.read_exact(&mut name).await?;
    ensure!(
        genesis == ours.genesis,
        OtherGenesis(format!(
            "its genesis is 0x{} (chain {:?}), and this node's genesis is 0x{} (chain {:?})",
            hex::encode(genesis),
            String::from_utf8_lossy(&name),
            hex::encode(ours.genesis),
            ours.name,
        ))
    );
    Ok(())
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct OtherGenesis(String);
