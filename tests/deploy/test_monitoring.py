"""The Prometheus files under promtool, and the dashboard against a real Prometheus that scrapes the demo."""

import contextlib
import json
import re
import shutil
import subprocess
import urllib.parse
from pathlib import Path

import pytest
import yaml

from support.deployment import DEPLOY, fetch
from support.live_line import line_file, rtlocator, running
from support.pmu import ScriptedPmu
from support.processes import START_PATIENCE_S, free_port, wait_until

pytestmark = pytest.mark.skipif(not shutil.which("promtool"), reason="needs Prometheus: apt install prometheus")

DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/rtlocator.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
RULES = [
    r for group in yaml.safe_load((DEPLOY / "prometheus/alerts.yml").read_text())["groups"] for r in group["rules"]
]
CASES = Path(__file__).with_name("alert_cases.yml")


def promtool(*arguments, **options):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_configuration_is_valid():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")


def test_every_alert_fires_when_it_should_and_not_otherwise():
    promtool("test", "rules", CASES)
    cases = [case for test in yaml.safe_load(CASES.read_text())["tests"] for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if "exp_alerts" in case} == {r["alert"] for r in RULES if "alert" in r}


def test_every_panel_uses_the_provisioned_data_source():
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    users = DASHBOARD["panels"] + DASHBOARD["templating"]["list"]
    assert {user["datasource"]["uid"] for user in users} == {source["uid"]}


class Monitored:
    def __init__(self):
        self.demo_port, self.service_port, self.port = free_port(), free_port(), free_port()

    def query(self, expression):
        """With the dashboard's variables as Grafana fills them in."""
        expression = expression.replace("$line", ".+").replace("$__rate_interval", "20s")
        answer = fetch(self.port, "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
        series = json.loads(answer)["data"]["result"] if answer else []
        return [each for each in series if each["value"][1] != "NaN"]


@pytest.fixture(scope="module")
def monitored(tmp_path_factory):
    folder, monitored = tmp_path_factory.mktemp("prometheus"), Monitored()
    shutil.copytree(DEPLOY / "prometheus", folder, dirs_exist_ok=True)
    targets = f'{monitored.demo_port}", "127.0.0.1:{monitored.service_port}'
    for name, old, new in (("targets.yml", "9464", targets), ("prometheus.yml", "5s", "1s")):
        (folder / name).write_text((folder / name).read_text().replace(old, new))
    demo = rtlocator("demo", "--serve", "--http", f"127.0.0.1:{monitored.demo_port}")
    prometheus = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    prometheus.append(f"--web.listen-address=127.0.0.1:{monitored.port}")
    with contextlib.ExitStack() as stack:
        process = stack.enter_context(running(demo, folder / "demo.log"))
        stack.callback(lambda: (process.terminate(), process.wait()))  # so that it removes its own files
        # The demo's gateways do not say whether their clocks are locked. A PMU does.
        (folder / "records").mkdir()
        settings = line_file(folder, S=stack.enter_context(ScriptedPmu()).url, R="folder:records")
        settings.write_text(f'[service]\npublish = "http://127.0.0.1:{free_port()}/hook"\n{settings.read_text()}')
        service = rtlocator("run", settings, "--http", f"127.0.0.1:{monitored.service_port}")
        stack.enter_context(running(service, folder / "service.log"))
        stack.enter_context(running(prometheus, folder / "prometheus.log", cwd=folder))

        def has_alerted():
            assert process.poll() is None, (folder / "demo.log").read_text()
            return monitored.query('ALERTS{alertname="FaultLocated", alertstate="firing"}')

        wait_until(has_alerted, "the demo's first fault to raise its alert", START_PATIENCE_S)
        yield monitored


@pytest.mark.parametrize("expression", QUERIES)
def test_every_panel_query_returns_data(monitored, expression):
    series = wait_until(lambda: monitored.query(expression), f"data for {expression}")
    (target,) = [target for panel in DASHBOARD["panels"] for target in panel["targets"] if target["expr"] == expression]
    assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= series[0]["metric"].keys()


def test_the_line_variable_has_values(monitored):
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", DASHBOARD["templating"]["list"][0]["query"]).groups()
    assert label in monitored.query(metric)[0]["metric"]


def test_every_alert_reads_series_that_the_service_has(monitored):
    for name in {name for rule in RULES for name in re.findall(r"(?<!:)rtlocator_\w+", rule["expr"])}:
        wait_until(lambda name=name: monitored.query(name), name)


def test_the_metrics_follow_prometheus_naming(monitored):
    promtool("check", "metrics", input=fetch(monitored.demo_port, "/metrics"))
