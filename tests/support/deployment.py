"""Commands from the deployment files, run as plain processes."""

import re
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from support.processes import START_PATIENCE_S, wait_until

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def fetch(port, path):
    """None unless the answer is 200."""
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
            return response.read().decode()
    except OSError:
        return None


def samples(port, name):
    families = text_string_to_metric_families(fetch(port, "/metrics"))
    return [sample for family in families for sample in family.samples if sample.name == name]


def moved(arguments, places):
    """With this machine's paths and addresses in place of the target's, each of which must be used."""
    pattern = re.compile("|".join(map(re.escape, places)))
    assert {found for argument in arguments for found in pattern.findall(argument)} == places.keys()
    return [pattern.sub(lambda match: str(places[match[0]]), argument) for argument in arguments]


def wait_until_served(process, port, path, log_path):
    def answers():
        assert process.poll() is None, log_path.read_text()
        return fetch(port, path)

    wait_until(answers, path, START_PATIENCE_S)
