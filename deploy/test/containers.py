#!/usr/bin/env python3
"""Runs the Compose stack, cuts a validator off, kills a replica, heals both, and compares chains.

Usage, as root on Debian: containers.py FOLDER_WITH_BINARIES
"""

import json
import re
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

from stack import DEPLOY, VALIDATORS, CommandError, Stack, run

PATIENCE_SECONDS = 120
BALANCER = "balancer:50051"
STARTED = time.monotonic()


def passed(step: str) -> None:
    print(f"{time.monotonic() - STARTED:4.0f} s  {step}", flush=True)


def wait_until(step: str, condition: Callable[[], bool]) -> None:
    deadline, cause = time.monotonic() + PATIENCE_SECONDS, ""
    while time.monotonic() < deadline:
        try:
            if condition():
                passed(step)
                return
        except CommandError as error:
            cause = str(error)
        time.sleep(0.5)
    raise AssertionError(f"timed out waiting until {step} {cause}")


def height(stack: Stack, validator: str) -> int:
    return int(stack.node(validator, "/v1/status")["committed_height"])


def wait_for_commits(stack: Stack, step: str, validators: list[str]) -> int:
    """Waits until each is 20 blocks past the first one's present height, and uses the balancer."""
    target = height(stack, validators[0]) + 20

    def has_arrived(validator: str) -> bool:
        status = stack.node(validator, "/v1/status")
        return bool(status["committed_height"] >= target and status["aggsvc"] == BALANCER)

    wait_until(step, lambda: all(map(has_arrived, validators)))
    return target


def has_judged_votes(stack: Stack, replica: str) -> bool:
    return 'aggsvc_items_total{kind="vote",verdict="valid"}' in stack.get(replica, 9464, "/metrics")


def check_one_chain(stack: Stack, top: int) -> None:
    """A block's hash covers its parent's, so agreement at the top is agreement throughout."""
    for at in [*range(1, top, max(1, top // 5)), top]:
        hashes = {stack.node(validator, f"/v1/blocks/{at}")["hash"] for validator in VALIDATORS}
        assert len(hashes) == 1, f"a fork at height {at}: {hashes}"
    passed(f"all four hold one chain of {top} blocks")


def check_monitoring(stack: Stack) -> None:
    wait_until(
        "Prometheus scrapes four validators and two replicas",
        lambda: len(stack.prometheus("query", query="up == 1")["result"]) == len(VALIDATORS) + 2,
    )
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    charts = [target["expr"] for panel in panels for target in panel.get("targets", [])]
    for chart in charts:
        assert stack.prometheus("query", query=chart)["result"], f"an empty chart: {chart}"

    rules = [rule for group in stack.prometheus("rules")["groups"] for rule in group["rules"]]
    assert rules, "no alert rule is loaded"
    known = set(stack.prometheus("label/__name__/values"))
    for rule in rules:
        unknown = set(re.findall(r"\b(?:quorate|aggsvc)_\w+", rule["query"])) - known
        assert rule["health"] == "ok" and not unknown, f"{rule['name']}: {rule['health']} {unknown}"

    prometheus = stack.containers("prometheus")[0]
    run("docker", "exec", prometheus, "promtool", "test", "rules", "/etc/quorate/alerts.test.yaml")
    passed(f"{len(charts)} charts have data, and {len(rules)} alert rules use metrics that exist")


def scenario(stack: Stack) -> None:
    stack.compose("up", "--detach", *VALIDATORS, "prometheus")
    wait_until("the stack is up", lambda: height(stack, VALIDATORS[0]) > 0)
    wait_for_commits(stack, "four validators commit through the balancer", VALIDATORS)
    replicas = stack.containers("aggsvc")
    assert len(replicas) == 2, replicas
    wait_until(
        "both replicas do work", lambda: all(has_judged_votes(stack, each) for each in replicas)
    )
    for container in [replicas[0], *stack.containers(VALIDATORS[0])]:
        user_ids = run("docker", "top", container, "-o", "uid,pid").split()[2::2]
        assert user_ids == ["65532"], f"runs as {user_ids}"

    *majority, outcast = VALIDATORS
    stack.set_connected(outcast, connected=False)
    run("docker", "kill", replicas[0])
    wait_for_commits(stack, "with a validator cut off and a replica killed, three go on", majority)
    stuck_at = height(stack, outcast)
    wait_for_commits(stack, "and on", majority)
    assert height(stack, outcast) == stuck_at, "a validator committed while it was cut off"

    run("docker", "start", replicas[0])
    stack.set_connected(outcast, connected=True)
    top = wait_for_commits(stack, "healed, all four commit", VALIDATORS)
    wait_until("the restarted replica does work", lambda: has_judged_votes(stack, replicas[0]))
    check_one_chain(stack, top)
    check_monitoring(stack)


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("terminated"))
    stack = Stack()
    try:
        stack.build(Path(sys.argv[1]))
        passed("the image is built")
        scenario(stack)
    except (AssertionError, CommandError):
        print(stack.compose("logs", "--no-color", "--tail=25"), file=sys.stderr)
        raise
    finally:
        stack.remove()


if __name__ == "__main__":
    main()
