"""What every rehearsal needs: a Ray of any size, slow storage, and a clock."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from unittest.mock import patch

import ray

from factory.basics.progress import Advance, Progress, Total
from factory.cluster import connection


@contextmanager
def declared_cluster(cpus: int, gpus: int) -> Iterator[None]:
    with (
        patch.object(ray, "init", partial(ray.init, num_cpus=cpus, num_gpus=gpus)),
        patch.dict(os.environ, IQA_FACTORY_GPU="cpu:0", RAY_ADDRESS="local"),
        connection.connected(),
    ):
        yield


@contextmanager
def slow_storage(folder: Path, latency: float) -> Iterator[str]:
    """Serves the folder over HTTP, and waits before each answer. Yields its URL."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            time.sleep(latency)
            file = folder / self.path.lstrip("/")
            if not file.is_file():
                self.send_error(404)
                return
            first, _, last = self.headers.get("Range", "bytes=0-")[6:].partition("-")
            with file.open("rb") as stream:
                stream.seek(int(first))
                content = stream.read(int(last) + 1 - int(first) if last else -1)
            self.send_response(206 if "Range" in self.headers else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content if self.command == "GET" else b"")

        do_HEAD = do_GET

        def log_message(self, *_: object) -> None:
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 512

        def handle_error(self, *_: object) -> None:
            pass  # a worker that ends drops its connections

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


class Clock(Progress):
    """Notes when each stage of a job advanced, and what the job said."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._advances: dict[str, list[tuple[float, int]]] = {}

    def note(self, text: str) -> None:
        self.notes.append(text)

    @contextmanager
    def stage(self, title: str, total: Total, unit: str) -> Iterator[Advance]:
        advances = self._advances[title] = [(time.monotonic(), 0)]
        yield lambda count: advances.append((time.monotonic(), count))

    def seconds(self, *titles: str) -> float:
        """From the start of the first of these stages to the end of the last that ran."""
        times = [at for title in titles for at, _ in self._advances.get(title, ())]
        return max(times) - min(times)
