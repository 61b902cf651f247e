"""Forms a quorum certificate through the sidecar, from its .proto file alone.

Usage: python client.py HOST:PORT | unix:PATH
"""

import sys
from pathlib import Path

import grpc
from py_ecc.bls.ciphersuites import G2ProofOfPossession as bls

# grpcio-tools compiles the file on import, and looks for it on the module path.
sys.path.append(str(Path(__file__).resolve().parents[3] / "proto/proto/quorate/aggsvc/v1"))
messages, services = grpc.protos_and_services("aggsvc.proto")

BLOCK = b"block 7"
TIMEOUT_SECONDS = 30


def main(address: str) -> None:
    sidecar = services.AggregatorStub(grpc.insecure_channel(address))

    # Example keys. Secret keys stay with their owners: the sidecar never sees one.
    secrets = [bls.KeyGen(bytes([seat]) * 32) for seat in range(4)]
    keys = [bls.SkToPk(secret) for secret in secrets]
    members = [
        messages.Possession(public_key=key, bls=bls.PopProve(secret))
        for key, secret in zip(keys, secrets, strict=True)
    ]
    committee = messages.Committee(members=members)
    request = messages.RegisterCommitteeRequest(committee=committee)
    committee_id = sidecar.RegisterCommittee(request, timeout=TIMEOUT_SECONDS).id

    # Seat 1 signs the wrong block.
    votes = [
        messages.Vote(signer=seat, signature=bls.Sign(secret, b"block 8" if seat == 1 else BLOCK))
        for seat, secret in enumerate(secrets)
    ]
    request = messages.AggregateRequest(
        committee=messages.CommitteeRef(id=committee_id),
        groups=[messages.VoteGroup(message=BLOCK, votes=votes)],
    )
    try:
        reply = sidecar.Aggregate(request, timeout=TIMEOUT_SECONDS)
    except grpc.RpcError as error:
        # Another replica, or one that has restarted, may not hold the committee.
        if error.code() != grpc.StatusCode.NOT_FOUND:
            raise
        request.committee.full.CopyFrom(committee)
        reply = sidecar.Aggregate(request, timeout=TIMEOUT_SECONDS)

    for rejected in reply.rejected:
        print(f"vote {rejected.vote}: {messages.Verdict.Name(rejected.verdict)}")
    bitmap = int.from_bytes(reply.certificate.groups[0].signers, "little")
    seats = [seat for seat in range(len(keys)) if bitmap >> seat & 1]
    print(f"certificate signed by seats {seats}")

    # Any IETF BLS library can check the result.
    signers = [keys[seat] for seat in seats]
    print("py_ecc agrees:", bls.FastAggregateVerify(signers, BLOCK, reply.certificate.signature))


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051")
