"""Without Kubernetes: the manifest fits the API's schemas, itself, and the commands it runs."""

import re

import pytest
import yaml
from dask.utils import parse_bytes

from tests.workflows.conftest import WORKFLOWS

FOLDER = WORKFLOWS / "kubernetes"
OBJECTS = {
    (item["kind"], item["metadata"]["name"]): item
    for item in yaml.safe_load_all((FOLDER / "heights.yaml").read_text())
}
PODS = {
    pod["metadata"]["labels"]["role"]: pod
    for item in OBJECTS.values()
    if (pod := item.get("spec", {}).get("template"))
}


def container(role):
    (only,) = PODS[role]["spec"]["containers"]
    return only


def command(role):
    """As the kubelet expands it."""
    values = OBJECTS["ConfigMap", "sphpipe-job"]["data"]
    words = container(role)["command"] + container(role).get("args", [])
    return [re.sub(r"\$\((\w+)\)", lambda match: values[match[1]], word) for word in words]


def selected(labels):
    return {
        role for role, pod in PODS.items() if labels.items() <= pod["metadata"]["labels"].items()
    }


@pytest.mark.parametrize("key", OBJECTS, ids="/".join)
def test_each_object_fits_the_schema_of_the_kubernetes_api(key):
    from kubernetes_validate import ValidationError, validate

    validate(OBJECTS[key], "1.34", strict=True)
    with pytest.raises(ValidationError):
        validate({**OBJECTS[key], "spek": {}}, "1.34", strict=True)


def test_selectors_pick_the_right_pods():
    assert selected(OBJECTS["Service", "sphpipe-scheduler"]["spec"]["selector"]) == {"scheduler"}
    for role in ("scheduler", "worker"):
        selector = OBJECTS["Deployment", f"sphpipe-{role}"]["spec"]["selector"]
        assert selected(selector["matchLabels"]) == {role}
    policy = OBJECTS["NetworkPolicy", "sphpipe"]["spec"]
    for rule in (policy, policy["ingress"][0]["from"][0]):
        assert selected(rule["podSelector"]["matchLabels"]) == set(PODS)


def test_commands_parse_and_meet_at_the_service(load):
    from distributed.cli import dask_scheduler, dask_worker

    scheduler = dask_scheduler.main.make_context("scheduler", command("scheduler")[2:]).params
    worker = dask_worker.main.make_context("worker", command("worker")[2:]).params
    assert command("job")[:2] == ["python", "workflows/bucket.py"]
    job = load("bucket").parser().parse_args(command("job")[2:])
    (port,) = OBJECTS["Service", "sphpipe-scheduler"]["spec"]["ports"]
    assert int(scheduler["port"]) == port["targetPort"]
    assert worker["scheduler"] == job.scheduler == f"tcp://sphpipe-scheduler:{port['port']}"
    limit = container("worker")["resources"]["limits"]["memory"]
    assert parse_bytes(worker["memory_limit"]) < parse_bytes(limit)


def test_every_pod_has_one_image_and_its_credentials_from_the_secret():
    assert len({container(role)["image"] for role in PODS}) == 1
    for role in PODS:
        assert {"secretRef": {"name": "sphpipe-storage"}} in container(role)["envFrom"]


def test_dockerfile_copies_files_that_exist():
    lines = re.findall(r"^COPY (.+) \S+$", (FOLDER / "Dockerfile").read_text(), re.MULTILINE)
    sources = " ".join(lines).split()
    assert {"sphpipe", "workflows"} <= set(sources)
    assert all((WORKFLOWS.parent / source).exists() for source in sources)
