import contextlib
import json
from collections import Counter

import pytest
import yaml

from rtlocator.settings.load import load_settings
from support.deployment import DEPLOY, fetch, moved, samples, wait_until_served
from support.live_line import line_text, rtlocator, running
from support.processes import free_port

helm = pytest.importorskip("helm_python", reason="needs Helm: pip install helm-python-sdk")
CHART = str(DEPLOY / "helm/rtlocator")
SETTINGS = line_text(S="mqtt://broker/feeds/S")
EVERYTHING = {
    "settings": SETTINGS,
    "shards": 3,
    "secretName": "secrets",
    "files": {"north.csv": "name,distance\nT1,0\n"},
    "storage": {"className": "fast"},
    "podMonitor": {"enabled": True},
    "nodeSelector": {"site": "control-room"},
}


def rendered(values):
    with helm.Chart.load(CHART) as chart:
        chart.validate_schema(values)
        manifests = chart.render(values, name="grid", namespace="protection")
    return {document["kind"]: document for text in manifests.values() if (document := yaml.safe_load(text))}


def unpacked(config_map, folder):
    for name, text in config_map["data"].items():
        (folder / name).write_bytes(text.encode())
    return folder


@pytest.mark.parametrize("values", [{"settings": SETTINGS}, EVERYTHING], ids=["least", "everything"])
def test_the_manifests_fit_the_kubernetes_schemas(values):
    validator = pytest.importorskip("kubernetes_validate", reason="pip install kubernetes-validate")
    manifests = rendered(values)
    labels = manifests["StatefulSet"]["spec"]["template"]["metadata"]["labels"]
    assert manifests["Service"]["spec"]["selector"] == labels
    if "podMonitor" in values:  # a custom resource, for which the validator has no schema
        assert manifests.pop("PodMonitor")["spec"]["selector"]["matchLabels"] == labels
    assert manifests.keys() == {"ConfigMap", "Service", "StatefulSet"}
    for manifest in manifests.values():
        validator.validate(manifest, "1.33", strict=True)
    manifests["StatefulSet"]["spec"]["replica"] = 1
    with pytest.raises(validator.ValidationError):
        validator.validate(manifests["StatefulSet"], "1.33", strict=True)


@pytest.mark.parametrize(
    ("values", "expected"),
    [({}, "--set-file settings="), ({"settings": SETTINGS, "shards": 0}, "shards"), ({"shard": 2}, "shard")],
)
def test_wrong_values_are_refused(values, expected):
    with pytest.raises(helm.HelmError, match=expected):
        rendered(values)


def test_settings_and_towers_arrive_intact_and_a_change_replaces_the_pods(tmp_path):
    text = "\ufeff" + SETTINGS.replace("= 110", "= 110  # Süd <&> {{ x }}\ntowers_file = 'north.csv'").replace(
        "\n", "\r\n"
    )
    before, after = rendered(EVERYTHING), rendered(EVERYTHING | {"settings": text})
    assert after["ConfigMap"]["data"]["settings.toml"] == text
    assert load_settings(unpacked(after["ConfigMap"], tmp_path) / "settings.toml").line().towers[0].name == "T1"
    assert before["StatefulSet"]["spec"]["template"] != after["StatefulSet"]["spec"]["template"]


def test_the_rendered_commands_serve_each_line_exactly_once_on_one_page(tmp_path, monkeypatch):
    lines, gateway = [f"line{number}" for number in range(12)], f"zmq://127.0.0.1:{free_port()}"
    text = "".join(line_text(name, S=f"{gateway}/{name}/S") for name in lines)
    manifests = rendered({"settings": text, "shards": 3})
    stateful_set = manifests["StatefulSet"]
    (container,) = stateful_set["spec"]["template"]["spec"]["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    (name_variable,) = [entry["name"] for entry in container["env"] if "fieldRef" in entry.get("valueFrom", {})]
    settings_folder = unpacked(manifests["ConfigMap"], tmp_path)
    assert container["command"] == ["rtlocator"]
    ports = {f"{stateful_set['metadata']['name']}-{n}": free_port() for n in range(stateful_set["spec"]["replicas"])}
    (urls,) = [entry["value"] for entry in container["env"] if entry["name"] == "RTLOCATOR_SHARD_URLS"]
    for pod, port in ports.items():  # in place of the cluster's DNS
        urls = urls.replace(f"{pod}.{stateful_set['spec']['serviceName']}:9464", f"127.0.0.1:{port}")
    assert urls.count("//127.0.0.1:") == len(urls.split())
    monkeypatch.setenv("RTLOCATOR_SHARD_URLS", urls)
    with contextlib.ExitStack() as stack:
        pods = []
        for pod, port in ports.items():
            places = {
                f"$({name_variable})": pod,
                mounts["settings"]: settings_folder,
                mounts["data"]: tmp_path / pod,
                f"0.0.0.0:{container['ports'][0]['containerPort']}": f"127.0.0.1:{port}",
            }
            log_path = tmp_path / f"{pod}.log"
            process = stack.enter_context(running(rtlocator(*moved(container["args"], places)), log_path))
            pods.append((process, port, log_path))
        served = []
        for process, port, log_path in pods:
            wait_until_served(process, port, container["startupProbe"]["httpGet"]["path"], log_path)
            for probe in ("readinessProbe", "livenessProbe"):
                assert fetch(port, container[probe]["httpGet"]["path"])
            served.append([sample.labels["line"] for sample in samples(port, "rtlocator_feed_up")])
        status = json.loads(fetch(ports["grid-1"], "/api/page/status"))
    assert (status["alarms"], sorted(status["lines"])) == ([], sorted(lines))
    assert all(served)
    assert Counter(line for shard in served for line in shard) == Counter(lines)
