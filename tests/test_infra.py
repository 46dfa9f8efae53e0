"""The deployment files against the schemas that packages carry."""

import importlib
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import jsonschema
import kubernetes_validate
import pytest
import ray
import yaml
from botocore.session import Session
from packaging.requirements import Requirement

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


def test_the_dockerfile_passes_hadolint():
    hadolint = Path(sys.executable).parent / "hadolint"
    result = subprocess.run([hadolint, ROOT / "infra/Dockerfile"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_the_images_and_files_have_what_rays_launchers_need():
    for name in ("rayjob-build.yaml", "rayjob-train.yaml"):
        assert read(name)["spec"]["rayClusterSpec"]["authOptions"] == {"mode": "token"}
    assert all(
        "ImageId" in kind["node_config"]
        for kind in read("aws-cluster.yaml")["available_node_types"].values()
    )
    base, cpu, cuda = (ROOT / "infra/Dockerfile").read_text().split("\nFROM base")
    ((name, attempts),) = re.findall(r"(AWS_METADATA_SERVICE_NUM_\w+)=(\d+)", base)
    with patch.dict(os.environ, {name: attempts}):
        assert Session().get_config_variable("metadata_service_num_attempts") == int(attempts) > 1
    assert "NVIDIA_VISIBLE_DEVICES=all" in cuda
    assert '".[aws]"' in cpu
    assert '".[aws]"' in cuda
    importlib.import_module("ray.autoscaler._private.aws.node_provider")  # it needs that extra


def test_the_fsspec_that_hangs_in_forked_workers_is_ruled_out():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (fsspec,) = (each for each in map(Requirement, listed) if each.name == "fsspec")
    assert "2025.3.0" not in fsspec.specifier
