"""Runs the example against the binary that the variable AGGSVC names."""

import json
import os
import subprocess
import sys
import unittest
from pathlib import Path


class ExampleTest(unittest.TestCase):
    def test_it_forms_a_certificate_without_the_bad_vote(self) -> None:
        serve = [os.environ["AGGSVC"], "serve", "--listen=127.0.0.1:0", "--log-format=json"]
        with subprocess.Popen(serve, stderr=subprocess.PIPE) as sidecar:
            try:
                assert sidecar.stderr
                address = json.loads(sidecar.stderr.readline())["address"]
                example = [sys.executable, str(Path(__file__).with_name("client.py")), address]
                direct = os.environ | {"no_grpc_proxy": "127.0.0.1"}
                output = subprocess.check_output(example, env=direct, text=True, timeout=120)
            finally:
                sidecar.kill()
        expected = [
            "vote 1: VERDICT_WRONG_SIGNATURE",
            "certificate signed by seats [0, 2, 3]",
            "py_ecc agrees: True",
        ]
        self.assertEqual(output.splitlines(), expected)
