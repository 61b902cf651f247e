"""Builds the image, and drives the Compose stack under a project name of its own."""

import json
import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

DEPLOY = Path(__file__).resolve().parent.parent
VALIDATORS = [f"validator{index}" for index in range(4)]


class CommandError(Exception):
    """A command failed, or a container gave no answer."""


def run(*command: str | Path, env: dict[str, str] | None = None) -> str:
    done = subprocess.run(
        command, env=env, capture_output=True, text=True, timeout=600, check=False
    )
    if done.returncode != 0:
        raise CommandError(f"{' '.join(map(str, command))}: {done.stdout}{done.stderr}")
    return done.stdout.strip()


class Stack:
    def __init__(self) -> None:
        self.project = f"quoratetest{secrets.token_hex(4)}"
        self.base, self.stage, self.image = (
            f"{self.project}-{part}" for part in ["base", "stage", "image"]
        )
        has_plugin = "compose" in run("docker", "info", "--format", "{{.ClientInfo.Plugins}}")
        self.tool = ["docker", "compose"] if has_plugin else ["docker-compose"]

    def build(self, binaries: Path) -> None:
        run(DEPLOY / "test/base-image.sh", self.base, "haproxy", "prometheus")
        with tempfile.TemporaryDirectory() as context:
            for name in ["quorate", "aggsvc"]:
                run("strip", "--strip-debug", "-o", Path(context, name), binaries / name)
            shutil.copy(DEPLOY / "Dockerfile", context)
            settings = [f"RUST_IMAGE={self.base}", f"RUNTIME_IMAGE={self.base}", "PREBUILT=."]
            flags = [f"--build-arg={setting}" for setting in settings]
            build = ["docker", "build", "--network=none", "--force-rm", *flags]
            # The first stage is named only so that it can be removed.
            run(*build, "--target=build", f"--tag={self.stage}", context)
            run(*build, f"--tag={self.image}", context)

    def compose(self, *arguments: str) -> str:
        images = {
            "QUORATE_IMAGE": self.image,
            "HAPROXY_IMAGE": self.base,
            "PROMETHEUS_IMAGE": self.base,
        }
        files = [f"--file={DEPLOY}/{folder}/compose.yaml" for folder in ["compose", "test"]]
        return run(
            *self.tool,
            f"--project-name={self.project}",
            *files,
            *arguments,
            env=os.environ | images,
        )

    def containers(self, service: str) -> list[str]:
        labels = [f"project={self.project}", f"service={service}"]
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return run("docker", "ps", "--all", "--quiet", *filters).split()

    def set_connected(self, service: str, *, connected: bool) -> None:
        action = ["connect", f"--alias={service}"] if connected else ["disconnect"]
        for network in ["default", "verifiers"]:
            run(
                "docker", "network", *action, f"{self.project}_{network}", *self.containers(service)
            )

    def get(self, container: str, port: int, path: str) -> str:
        """Asks from inside the container, which works even while it is cut off."""
        return run(
            "docker",
            "exec",
            container,
            "wget",
            "-qO-",
            "-Y",
            "off",
            f"http://127.0.0.1:{port}{path}",
        )

    def node(self, validator: str, path: str) -> Any:
        return json.loads(self.get(self.containers(validator)[0], 26602, path))

    def prometheus(self, path: str, **parameters: str) -> Any:
        url = f"/api/v1/{path}?{urlencode(parameters)}"
        return json.loads(self.get(self.containers("prometheus")[0], 9090, url))["data"]

    def remove(self) -> None:
        self.compose("down", "--volumes", "--timeout=1")
        for image in [self.image, self.stage, self.base]:
            subprocess.run(["docker", "image", "rm", image], capture_output=True, check=False)
