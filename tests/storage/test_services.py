import json
import ntpath
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import pytest

from factory.basics.errors import AccessDenied, FactoryError, MissingFile, StorageError
from factory.storage import Location, failures, lease, urls
from tests import support
from tests.support import options, use_clock, wait_for

TEAM = Location.of("s3://bucket/team")


def test_a_key_for_one_prefix_tells_missing_from_refused(bucket):
    TEAM.check_reachable()
    assert (TEAM.kind(), TEAM.entries(), (TEAM / "a").kind()) == (None, [], None)
    names = ["a", "b/c", "b/d", "e", "f g", "h"]
    for name in names:
        (TEAM / name).write(name.encode())
    assert [entry.name for entry in TEAM.entries()] == ["a", "b", "e", "f g", "h"]
    assert [(TEAM / n).kind() for n in ("", "a", "b", "f")] == [
        "directory",
        "file",
        "directory",
        None,
    ]
    with pytest.raises(MissingFile):
        (TEAM / "f").read()
    bucket.locked.add("team/a")
    for refused in (
        (TEAM / "a").read,
        (TEAM.parent / "other").check_reachable,
        (TEAM.parent / "other").read,
    ):
        with pytest.raises(AccessDenied):
            refused()


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_every_job_works_below_one_prefix_without_conditional_writes(bucket, photos):
    bucket.conditions = "rejected"
    for photo in sorted(photos.iterdir())[:3]:
        (TEAM / "in" / photo.name).write(photo.read_bytes())
    photos, dataset, run, out = (TEAM / name for name in ("in", "set", "run", "out"))
    jobs = [
        ("build", photos, dataset, "--recipe", "camera", "--sample", 3, "--workers", 1),
        ("train", dataset, run, "--workers", 1, *options(epochs=1, batch_size=3)),
        ("publish", dataset, out, "--workers", 1),
        ("score", out, "--model", run, "--out", TEAM / "scores.csv", "--workers", 1),
    ]
    for job in jobs:
        support.run(*job)
    assert len(bucket.objects["team/scores.csv"].splitlines()) == 10


@pytest.mark.parametrize("code", ["BadDigest", "XAmzContentSHA256Mismatch", "RequestTimeout"])
def test_an_upload_that_was_harmed_on_its_way_is_repeated(bucket, code):
    bucket.failures += [(400, code)] * 2
    (TEAM / "a").write(b"whole")
    assert bucket.objects == {"team/a": b"whole"}
    bucket.failures += [(400, "InvalidArgument")]
    with pytest.raises(StorageError):
        (TEAM / "a").write(b"again")


def test_patience_counts_from_the_first_failure(monkeypatch):
    now = [0.0]
    tries = []
    use_clock(monkeypatch, monotonic=lambda: now[0], sleep=float)

    def long_upload():
        now[0] += 100
        tries.append(now[0])
        raise ConnectionResetError

    now[0] = 1000
    with pytest.raises(StorageError):
        failures.retried(long_upload, "there", retry_seconds=150)
    assert tries == [1100, 1200, 1300]


@pytest.mark.parametrize("conditions", ["honoured", "rejected", "ignored"])
def test_of_jobs_at_one_moment_or_later_only_one_writes(bucket, conditions):
    bucket.conditions = conditions
    ready = threading.Barrier(2, timeout=60)
    refused = threading.Event()
    TEAM.check_reachable()

    def job():
        ready.wait()
        try:
            with lease.exclusive(TEAM) as held:
                assert refused.wait(60)
                with pytest.raises(FactoryError, match="another job"), lease.exclusive(TEAM):
                    pass
                held.check()
                return "wrote"
        except FactoryError:
            refused.set()
            return "refused"

    with ThreadPoolExecutor(2) as threads:
        assert sorted(threads.map(lambda _: job(), range(2))) == ["refused", "wrote"]


@pytest.mark.parametrize("has_links", [True, False])
def test_of_local_rivals_exactly_one_creates_the_file(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(os, "link", lambda *_: os.rmdir(tmp_path))  # noqa: PTH106 (an OSError)
    ready = threading.Barrier(2, timeout=60)

    def race(rival):
        files = (Location.of(tmp_path / str(number)) for number in range(1500))
        return [ready.wait() >= 0 and file.create(rival) for file in files]

    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(race, (b"first", b"second"))
    assert all(a != b for a, b in zip(first, second, strict=True))


@pytest.fixture
def google(monkeypatch):
    """The real gcsfs, before a server that answers with the statuses in a list, and then 200."""
    gcsfs = pytest.importorskip("gcsfs.core")
    statuses = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status = statuses.pop(0) if statuses else 200
            error = json.dumps({"error": {"code": status, "message": "scripted"}}).encode()
            self.send_response(status)
            self.end_headers()
            self.wfile.write(b"content" if status == 200 else error)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        client = gcsfs.GCSFileSystem(
            token="anon", endpoint_url=f"http://127.0.0.1:{server.server_port}"
        )
        monkeypatch.setattr(fsspec, "url_to_fs", lambda url, **_: (client, "bucket/a"))
        yield statuses
        server.shutdown()


def test_another_clients_own_error_is_a_storage_error(google):
    google += [402] * 9
    with pytest.raises(StorageError, match="gs://bucket/a: scripted, 402"):
        Location.of("gs://bucket/a").read(0, 7)


def test_a_readers_own_error_is_not_taken_for_the_storages(bucket):
    (TEAM / "a").write(b"text")
    with pytest.raises(ValueError, match="invalid literal"):
        (TEAM / "a").read_with(lambda stream: int(stream.read()))


def test_the_heartbeat_outlives_a_failure(bucket, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.02)
    with lease.exclusive(TEAM):
        bucket.failures += [(402, "Unheard")] * 3
        wait_for(lambda: not bucket.failures)
        before = bucket.objects[f"team/{lease.LEASE}"]
        wait_for(lambda: bucket.objects[f"team/{lease.LEASE}"] != before)


def test_names_join_before_a_signature():
    folder = Location.of("https://host/sets/a/?sig=x/y")
    file = folder / "dataset.json"
    assert file.url == "https://host/sets/a/dataset.json?sig=x/y"
    assert (file.name, file.parent, folder.name) == ("dataset.json", folder, "a")


def test_a_windows_path_has_its_parent_and_name(monkeypatch):
    monkeypatch.setattr(urls, "paths", ntpath)
    table = Location.of(r"C:\data\dmos.csv")
    assert (table.parent.url, table.name, table.parent.parent.url) == (
        r"C:\data",
        "dmos.csv",
        "C:\\",
    )
    assert (table.parent / "a.png").parent == table.parent
