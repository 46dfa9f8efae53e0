"""Two Ray nodes and an S3 server (SeaweedFS) on this machine, for trying the cluster path.

    python infra/local_cluster.py              # opens a shell that points at them
    python infra/local_cluster.py COMMAND...   # or runs one command

They listen on loopback addresses, and end, with their data, when the shell or command does.
It needs Linux, and SeaweedFS's program `weed`: on the PATH, or where `make seaweedfs` puts it.
The tests use these classes too.
"""

import json
import os
import random
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import s3fs

BUCKET = "iqa"
NO_SEAWEEDFS = "SeaweedFS is missing: put `weed` on the PATH, or run `make seaweedfs`"
_DATA = "objects"
_BIN = Path(sys.executable).parent
_given_ports: set[int] = set()


def find_weed() -> str | None:
    """SeaweedFS's program."""
    from_conda_forge = Path(sys.prefix, "seaweedfs", "bin")
    return shutil.which("weed") or shutil.which("weed", path=from_conda_forge)


class Service:
    """A process and all that it starts."""

    def __init__(self, command: Sequence[str], environment: dict[str, str], log: Path) -> None:
        self._log = log
        self._is_killed = False
        with log.open("wb") as output:
            self._process = psutil.Popen(
                command,
                env=os.environ | environment,
                cwd=log.parent,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=0,  # in a session of its own, Linux would ignore others' niceness
            )

    def processes(self) -> list[psutil.Process]:
        with suppress(psutil.NoSuchProcess):
            return [self._process, *self._process.children(recursive=True)]
        return []

    def kill(self) -> None:
        if self._is_killed:  # its number may be another's by now
            return
        self._is_killed = True
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        with suppress(ProcessLookupError):  # those that it has left behind
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()

    def wait_until(self, is_ready: Callable[[str], bool]) -> None:
        """`is_ready` is given the log so far."""
        deadline = time.monotonic() + 180
        while not is_ready(log := self._log.read_text(errors="replace")):
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"{self._log.stem} did not start:\n{log[-3000:]}")
            time.sleep(0.2)


class ObjectStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ports = {name: _free_port() for name in ("master", "volume", "filer", "s3")}
        self.environment = {
            "AWS_ACCESS_KEY_ID": secrets.token_hex(8),
            "AWS_SECRET_ACCESS_KEY": secrets.token_hex(16),
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self._ports['s3']}",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        key, secret, region, endpoint, _ = self.environment.values()
        self.files = s3fs.S3FileSystem(
            key=key,
            secret=secret,
            endpoint_url=endpoint,
            client_kwargs={"region_name": region},
            use_listings_cache=False,
        )
        self.start()

    def start(self) -> None:
        """Also after `service` has been killed, with the same data."""
        weed = find_weed()
        if weed is None:
            raise RuntimeError(NO_SEAWEEDFS)
        (self._folder / _DATA).mkdir(exist_ok=True)
        command = [weed, "server", f"-dir={self._folder / _DATA}", "-ip=127.0.0.1", "-s3"]
        command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=256", "-volume.max=0"]
        # These extra servers take fixed ports, and only some versions have them.
        asked = subprocess.run([weed, "server", "-h"], capture_output=True, text=True, timeout=60)
        extras = ("-s3.port.iceberg", "-s3.port.lance")
        command += [f"{option}=0" for option in extras if option in asked.stderr]
        command += [f"-{name}.port={port}" for name, port in self._ports.items()]
        self.service = Service(command, self.environment, self._folder / "seaweedfs.log")
        self.service.wait_until(lambda log: self._takes_writes())

    def start_afresh(self) -> None:
        """With no data. Once restarted with its old data, SeaweedFS keeps a core half busy."""
        self.service.kill()
        shutil.rmtree(self._folder / _DATA)
        self.start()

    def _takes_writes(self) -> bool:
        try:
            socket.create_connection(("127.0.0.1", self._ports["s3"])).close()
            self.files.makedirs(BUCKET, exist_ok=True)
            self.files.pipe_file(f"{BUCKET}/.ready", b"ready")
        except OSError:
            return False
        return True


class RayCluster:
    def __init__(self, folder: Path, environment: dict[str, str]) -> None:
        self._folder = folder
        self._port = _free_port()
        self._dashboard = _free_port()
        # Ray gets a home of its own, with the file that keeps it from asking who hosts it.
        (folder / "ray_bootstrap_config.yaml").write_text("{}")
        (folder / "token").write_text(secrets.token_hex(32))
        self.environment = environment | {
            "PATH": f"{_BIN}{os.pathsep}{os.environ['PATH']}",
            "RAY_ADDRESS": f"127.0.0.1:{self._port}",
            "RAY_API_SERVER_ADDRESS": f"http://127.0.0.1:{self._dashboard}",
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(folder / "token"),
            "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "150",  # on a busy machine, the defaults run out
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        }
        self.nodes: list[Service] = []

    def add_autoscaled_head(self, node_types: dict[str, dict[str, int]], **variables: str) -> None:
        """Ray's real autoscaler, whose nodes are processes on this machine; one of each type."""
        from ray.autoscaler._private.fake_multi_node.node_provider import (
            FAKE_HEAD_NODE_ID,
            FakeMultiNodeProvider,
        )

        switches = "use_node_id_as_ip", "disable_node_updaters", "disable_launch_config_check"
        provider = dict.fromkeys([*switches, "launch_multiple"], True) | {
            "type": "external",
            "module": f"{FakeMultiNodeProvider.__module__}.{FakeMultiNodeProvider.__name__}",
            "head_node_id": FAKE_HEAD_NODE_ID,
            "gcs_address": self.environment["RAY_ADDRESS"],
        }
        head = "ray.head.default"
        memory = {"object_store_memory": 500_000_000}
        kinds = {
            name: {"resources": own | memory, "node_config": {}, "max_workers": int(name != head)}
            for name, own in {head: {"CPU": 0}, **node_types}.items()
        }
        description: dict[str, object]
        description = {"cluster_name": "local", "provider": provider, "head_node_type": head}
        description |= {"available_node_types": kinds, "max_workers": len(node_types)}
        for stage in ("initialization", "setup", "head_setup", "worker_setup"):
            description[f"{stage}_commands"] = []
        description |= {"head_start_ray_commands": [], "worker_start_ray_commands": []}
        description |= {"file_mounts": {}, "cluster_synced_files": [], "upscaling_speed": 1.0}
        file = self._folder / "cluster.yaml"
        file.write_text(json.dumps(description | {"idle_timeout_minutes": 0.1, "auth": {}}))
        self.add_node(
            "--num-cpus=0",
            f"--autoscaling-config={file}",
            RAY_FAKE_CLUSTER="1",
            RAY_enable_autoscaler_v2="1",
            AUTOSCALER_UPDATE_INTERVAL_S="1",
            RAY_CLOUD_INSTANCE_ID=FAKE_HEAD_NODE_ID,
            RAY_OVERRIDE_NODE_ID_FOR_TESTING=FAKE_HEAD_NODE_ID,
            **variables,
        )

    def add_node(self, *options: str, launcher: Sequence[str] = (), **variables: str) -> Service:
        """The first is the head. Each has one CPU."""
        number = len(self.nodes) + 1
        command = [*launcher, str(_BIN / "ray"), "start", "--block", "--num-cpus=1", *options]
        command += [
            "--object-store-memory=500000000",
            f"--dashboard-agent-listen-port={_free_port()}",
        ]
        command += [
            f"--min-worker-port={11_000 + 500 * number}",
            f"--max-worker-port={11_499 + 500 * number}",
        ]
        environment = self.environment | {"HOME": str(self._folder)} | variables
        if self.nodes:
            command += [f"--address=127.0.0.1:{self._port}", f"--node-ip-address=127.0.0.{number}"]
            command += ["--include-log-monitor=false"]  # Ray wants one a machine
            # In a shared folder, a node would unpack a job's code over the running driver's copy.
            command += [f"--temp-dir={self._folder}/ray{number}"]
            environment["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1"
        else:
            command += ["--head", f"--port={self._port}", f"--dashboard-port={self._dashboard}"]
            command += [
                f"--ray-client-server-port={_free_port()}",
                f"--temp-dir={self._folder}/ray",
            ]
        environment["PYTHONUNBUFFERED"] = "1"
        tries = 3
        while True:
            node = Service(command, environment, self._folder / f"node{number}.log")
            try:
                node.wait_until(lambda log: "Ray runtime started" in log)
            except RuntimeError:  # on a busy machine, a node can miss Ray's fixed 30 seconds
                tries = tries - 1
                if not tries:
                    raise
            else:
                self.nodes.append(node)
                return node

    def active_nodes(self) -> int:
        """As `ray status` counts them, which is some seconds after they have started."""
        status = subprocess.run(
            [_BIN / "ray", "status"],
            env=os.environ | self.environment,
            capture_output=True,
            text=True,
            timeout=60,
        )
        return status.stdout.count(" 1 node_")

    def kill(self) -> None:
        for node in reversed(self.nodes):
            node.kill()


@contextmanager
def local_cluster() -> Iterator[tuple[RayCluster, ObjectStore]]:
    """With no node yet. The bucket `BUCKET` exists."""
    with ExitStack() as stack:
        scratch = tempfile.TemporaryDirectory(prefix="iqa-", ignore_cleanup_errors=True)
        folder = Path(stack.enter_context(scratch))
        store = ObjectStore(folder)
        stack.callback(lambda: store.service.kill())
        cluster = RayCluster(folder, store.environment)
        stack.callback(cluster.kill)
        yield cluster, store


def _free_port() -> int:
    """SeaweedFS also takes the port 10,000 above. Both stay below those that the system deals."""
    while True:
        port = random.SystemRandom().randrange(20_000, 22_700)
        if port in _given_ports:  # it is still free only because its server has yet to start
            continue
        with suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 10_000))
            _given_ports.add(port)
            return port


def main() -> int:
    if find_weed() is None:
        sys.exit(f"error: {NO_SEAWEEDFS}")
    with local_cluster() as (cluster, _):
        cluster.add_node()
        cluster.add_node().wait_until(lambda log: cluster.active_nodes() == 2)
        sys.stderr.write(f"Two Ray nodes and s3://{BUCKET} are ready.\n")
        command = sys.argv[1:] or [os.environ.get("SHELL", "sh")]
        return subprocess.call(command, env=os.environ | cluster.environment)


if __name__ == "__main__":
    sys.exit(main())
