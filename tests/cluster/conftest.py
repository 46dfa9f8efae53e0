"""A real Ray cluster and S3 server. Jobs run against them in processes of their own."""

import itertools
import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
import requests

from infra.local_cluster import BUCKET, local_cluster
from tests.support import ROOT, digests, run, start, wait_for, write_photographs

REFERENCES = 8


class Site:
    def __init__(self, cluster, store, photos, recipe):
        self.cluster = cluster
        self.store = store
        self.recipe = recipe
        self.environment = os.environ | cluster.environment
        self._numbers = itertools.count()
        self._local_photos = photos
        self.photos = f"s3://{BUCKET}/photos"
        self.upload_photos()

    def upload_photos(self):
        self.store.files.put(f"{self._local_photos}/", f"{self.photos}/", recursive=True)

    def new_url(self):
        return f"s3://{BUCKET}/output-{next(self._numbers)}"

    def start(self, *arguments, **variables):
        return start(*arguments, env=self.environment | variables)

    def submit(self, job, *arguments, options=()):
        command = ["ray", "job", "submit", "--working-dir", ".", *options]
        command += ["--", "python", f"jobs/{job}.py"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(
            [*command, *map(str, arguments)], cwd=ROOT, env=self.environment, **pipes
        )

    def build(self, output, *options, **variables):
        return self.start(
            "build", self.photos, output, "--recipe", self.recipe, *options, **variables
        )

    @contextmanager
    def further_node(self, *options, **variables):
        """Afterwards, Ray knows that it is gone, so that no later test counts on it."""
        node = self.cluster.add_node(*options, **variables)
        try:
            yield node
        finally:
            node.kill()
            wait_for(lambda: self._live_nodes() == self._running_nodes())

    def _live_nodes(self):
        token = Path(self.environment["RAY_AUTH_TOKEN_PATH"]).read_text()
        answer = requests.get(
            f"{self.environment['RAY_API_SERVER_ADDRESS']}/api/v0/nodes",
            headers={"Authorization": f"Bearer {token}"},
            timeout=60,
        )
        return sum(node["state"] == "ALIVE" for node in answer.json()["data"]["result"]["result"])

    def _running_nodes(self):
        return sum(bool(node.processes()) for node in self.cluster.nodes)

    def finished(self, url):
        """When each finished reference's marker was written."""
        found = self.store.files.find(f"{url}/state/parts", detail=True).items()
        return {name: info["LastModified"] for name, info in found if name.endswith(".parquet")}

    def manifest(self, url):
        return json.loads(self.store.files.cat(f"{url}/dataset.json"))

    def fetch(self, url, folder):
        self.store.files.get(f"{url}/", f"{folder}/", recursive=True)
        return digests(folder)


@pytest.fixture(scope="package")
def many_photos(tmp_path_factory):
    return write_photographs(
        tmp_path_factory.mktemp("many"), range(REFERENCES), width=256, height=224
    )


@pytest.fixture(scope="package")
def undisturbed(many_photos, recipe, tmp_path_factory):
    """The digest of every file of a build that nothing happened to."""
    root = tmp_path_factory.mktemp("undisturbed")
    run("build", many_photos, root, "--recipe", recipe)
    return digests(root)


@pytest.fixture(scope="package")
def site(many_photos, recipe):
    with local_cluster() as (cluster, store):
        # On a busy machine, a gate can hold a worker for so long that its item would be doubled.
        cluster.environment["IQA_FACTORY_STUCK"] = "9000"
        cluster.add_node("--include-log-monitor=false")  # no job listens, and it is never idle
        cluster.add_node()
        yield Site(cluster, store, many_photos, recipe)
