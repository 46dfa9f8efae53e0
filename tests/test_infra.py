"""The deployment files against the schemas that packages carry."""

import json
import os
import re
import shlex
import tomllib
from importlib.resources import files
from unittest.mock import patch

import jsonschema
import kubernetes_validate
import pytest
import ray
import yaml
from botocore.session import Session
from packaging.requirements import Requirement

from infra import local_cluster
from jobs.cli import main
from tests.support import ROOT

KUBERNETES = "1.33"


def read(name):
    return yaml.safe_load((ROOT / "infra" / name).read_text())


def test_the_aws_cluster_file_fits_rays_schema():
    schema = json.loads((files("ray.autoscaler") / "ray-schema.json").read_text())
    jsonschema.validate(read("aws-cluster.yaml"), schema)


@pytest.mark.parametrize("name", ["rayjob-build.yaml", "rayjob-train.yaml"])
def test_a_rayjob_has_valid_pods_the_secret_and_a_real_command(name):
    job = read(name)["spec"]
    secret = read("secret.yaml")
    cluster = job["rayClusterSpec"]
    kubernetes_validate.validate(secret, KUBERNETES, strict=True)
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, **group["template"]}
        kubernetes_validate.validate(pod, KUBERNETES, strict=True)
        (container,) = pod["spec"]["containers"]
        assert container["envFrom"] == [{"secretRef": secret["metadata"]}]
    assert cluster["rayVersion"] == ray.__version__
    _, command, *arguments = shlex.split(job["entrypoint"])
    assert main.commands[command].make_context(command, arguments).params["workers"]


def dockerfile_stages():
    """Each stage's instructions, as lists of words."""
    text = (ROOT / "infra/Dockerfile").read_text().replace("\\\n", "")
    stages = {}
    for words in filter(None, (shlex.split(line, comments=True) for line in text.splitlines())):
        if words[0] == "FROM":
            instructions = stages[words[-1]] = []
        instructions.append(words)
    return stages


def test_botocore_obeys_the_dockerfiles_variables():
    words = (word for each in dockerfile_stages()["base"] if each[0] == "ENV" for word in each[1:])
    with patch.dict(os.environ, dict(word.split("=") for word in words)):
        for setting in ("metadata_service_num_attempts", "metadata_service_timeout"):
            assert Session().get_config_variable(setting) > 1  # which is botocore's default


@pytest.mark.parametrize("stage", ["cpu", "cuda"])
def test_an_image_installs_what_rays_launcher_needs_at_the_tested_versions(stage):
    words = [word for instruction in dockerfile_stages()[stage] for word in instruction]
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (extra,) = re.findall(r"\.\[(\w+)\]", " ".join(words))
    launcher = files("ray.autoscaler") / "_private/aws/config.py"
    (needed,) = project["optional-dependencies"][extra]
    assert f"\nimport {Requirement(needed).name}\n" in launcher.read_text()
    constraints = (ROOT / words[words.index("--constraint") + 1]).read_text().splitlines()
    assert f"ray=={ray.__version__}" in constraints
    assert {word for word in words if "==" in word} <= set(constraints)


def test_every_cluster_file_has_what_its_launcher_demands():
    for name in ("rayjob-build.yaml", "rayjob-train.yaml"):
        assert read(name)["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    node_types = read("aws-cluster.yaml")["available_node_types"].values()
    assert {"ImageId" in kind["node_config"] for kind in node_types} == {True}


def test_the_fsspec_that_hangs_in_forked_workers_is_ruled_out():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (fsspec,) = (each for each in map(Requirement, listed) if each.name == "fsspec")
    assert "2025.3.0" not in fsspec.specifier


def test_the_local_cluster_never_gives_one_port_to_two_servers(monkeypatch):
    monkeypatch.setattr(local_cluster, "_given_ports", set())
    assert len({local_cluster._free_port() for _ in range(300)}) == 300
