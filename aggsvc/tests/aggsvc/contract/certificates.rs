//! VerifyCertificates.

use Verdict::*;

use super::*;
use crate::process::Sidecar;

#[tokio::test]
async fn the_first_fault_of_each_certificate_is_its_verdict() {
    let sidecar = Sidecar::start(&[]);
    let mut stub = sidecar.stub().await;
    let committee = committee(4);
    let good = aggregate(&mut stub, &committee, vec![group("m", &[0, 1, 2])], false)
        .await
        .certificate
        .unwrap();
    let made_of = |bitmaps: &[&[u8]], signature: &Bytes| Certificate {
        groups: bitmaps
            .iter()
            .map(|bits| SignerGroup {
                message: "m".into(),
                signers: bits.to_vec().into(),
            })
            .collect(),
        signature: signature.clone(),
    };
    let (signature, malformed) = (&good.signature, &infinity(96));
    let cases = [
        (good.clone(), Valid),
        (made_of(&[&[0b0001], &[0b0110]], signature), Valid),
        (made_of(&[&[0b1011]], signature), WrongSignature),
        (made_of(&[&[0b0111]], malformed), MalformedSignature),
        (made_of(&[&[0b0011]], malformed), BelowQuorum),
        (made_of(&[&[0b0001], &[0b0001]], malformed), DuplicateSigner),
        (
            made_of(&[&[0b0001], &[0b0001], &[0]], malformed),
            MalformedSigners,
        ),
        (made_of(&[&[0b1_0111]], signature), MalformedSigners),
        (made_of(&[&[0b0111, 0]], signature), MalformedSigners),
        (made_of(&[&[]], signature), MalformedSigners),
        (good.clone(), Valid),
    ];
    let (certificates, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    assert_eq!(judge(&mut stub, &committee, certificates).await, expected);
    assert_ne!(
        judge(&mut stub, &committee, vec![made_of(&[], signature)]).await,
        [Valid]
    );

    let retagged = Committee {
        dst: "TAG".into(),
        ..committee
    };
    assert_eq!(
        judge(&mut stub, &retagged, vec![good]).await,
        [WrongSignature]
    );
}
