"""A `quorate devnet` on loopback, whose nodes a test can kill and start again."""

import json
import os
import signal
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

PATIENCE_SECONDS = 120


@contextmanager
def running(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    command = [os.environ["QUORATE"], *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


class Devnet:
    def __init__(self, cleanup: ExitStack, *flags: str) -> None:
        self.cleanup = cleanup
        process = cleanup.enter_context(running("devnet", "--json", *flags))
        assert process.stdout
        started = process.stdout.readline()
        assert started, f"run `quorate devnet {' '.join(flags)}` to see why it did not start"
        self.nodes: list[dict[str, Any]] = json.loads(started)["nodes"]
        self.sidecar: dict[str, Any] = json.loads(started)["sidecar"]

    def page(self, node: int) -> str:
        return f"http://{self.nodes[node]['http']}/"

    def kill(self, node: int) -> None:
        os.kill(self.nodes[node]["pid"], signal.SIGKILL)

    def kill_sidecar(self) -> None:
        os.kill(self.sidecar["pid"], signal.SIGKILL)

    def restart(self, node: int) -> None:
        process = self.cleanup.enter_context(running("start", "--home", self.nodes[node]["home"]))
        self.nodes[node]["pid"] = process.pid

    def put(self, key: str, value: str) -> int:
        """Stores a value, and returns the height of its block."""
        put = [os.environ["QUORATE"], "tx", "put", key, value, "--json"]
        reply = subprocess.check_output(
            [*put, "--home", self.nodes[0]["home"]], timeout=PATIENCE_SECONDS
        )
        return int(json.loads(reply)["height"])
