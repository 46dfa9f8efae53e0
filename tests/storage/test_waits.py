"""Each wait for storage ends, and each failure names what is really at fault."""

import asyncio
import io
import logging
import re
import socket
import subprocess
import sys
import tempfile
import threading
from types import SimpleNamespace

import fsspec
import pytest
from filelock import FileLock
from gcsfs.core import GCSFileSystem

from factory.basics import background, heartbeat
from factory.basics.errors import MissingFile, StorageError
from factory.basics.locks import in_turn
from factory.storage import Location, failures, hub_client, lease, prefetched, s3_clients, temporary
from tests.support import Notes, refusal, run, tar, use_clock, wait_for


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(failures, "SILENCE", 0.3)
    monkeypatch.setattr(failures, "RETRY_SECONDS", 0)


@pytest.fixture
def silent_at(hub, impatient):
    """Makes the Hub never answer one kind of request, after so many answers."""
    over = threading.Event()

    def silence(kind, answers=0):
        hub.is_busy = lambda name: (
            name == kind and hub.requests.count(kind) > answers and over.wait()
        )

    yield silence
    over.set()


@pytest.mark.parametrize("answers", [0, 1], ids=["first page", "second page"])
def test_a_listing_of_a_silent_hub_ends(hub, silent_at, tmp_path, answers):
    for number in range(99):
        (tmp_path / f"{number}.txt").touch()
    silent_at("tree", answers)
    with pytest.raises(StorageError, match=r"hf://datasets/a/b: .*timed out"):
        Location.of(hub.hold(tmp_path, "a/b")).entries()
    assert hub.requests.count("tree") == answers + 1


@pytest.mark.parametrize("kind", ["create", "preupload", "batch", "upload", "commit"])
def test_publishing_to_a_silent_hub_ends(built, silent_at, kind):
    silent_at(kind)
    line = run("publish", built, "hf://datasets/a/b", status=1).stderr.splitlines()[-1]
    assert line.startswith("error: hf://datasets/a/b: ")


def test_the_users_own_hub_client_is_kept_with_its_timeouts(hub, monkeypatch):
    library = hub_client.huggingface_hub
    usual = library.utils._http.default_client_factory
    timeouts = []

    def own():
        client = usual()
        client.event_hooks["response"].append(
            lambda answer: timeouts.append(answer.request.extensions["timeout"]["read"])
        )
        return client

    library.set_client_factory(own)
    try:
        with hub_client.api():
            library.close_session()  # as the library does after some errors
            library.get_session().get(hub.url)
        library.get_session().get(hub.url)
    finally:
        library.set_client_factory(usual)
    assert timeouts == [failures.SILENCE, None]


@pytest.fixture
def frozen(impatient, monkeypatch):
    """A server, also for `gs://`, whose system accepts connections that nobody ever reads."""

    def google(url, **options):
        return GCSFileSystem(token="anon", endpoint_url=address, **options), "bucket/a"

    # Google's client has retries of its own, with half a minute of pauses.
    hasty = SimpleNamespace(**vars(asyncio) | {"sleep": lambda _: asyncio.sleep(0)})
    monkeypatch.setattr("gcsfs.retry.asyncio", hasty)
    monkeypatch.setattr(fsspec, "url_to_fs", google)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"http://127.0.0.1:{silent.getsockname()[1]}"
        yield address


@pytest.mark.parametrize("scheme", ["http", "gs"])
def test_a_read_from_a_frozen_server_ends(frozen, scheme):
    with pytest.raises(StorageError, match=r"(?i)timeout"):
        Location.of(f"{frozen}/a" if scheme == "http" else "gs://bucket/a").read(0, 1)


@pytest.mark.parametrize("size", [1, 20 << 20], ids=["small", "more than the buffers hold"])
@pytest.mark.parametrize("scheme", ["s3", "gs"])
def test_an_upload_to_a_frozen_server_ends(bucket, frozen, monkeypatch, scheme, size):
    monkeypatch.setenv("AWS_ENDPOINT_URL", frozen)
    monkeypatch.setattr("factory.storage.remote._SLOWEST_UPLOAD", 1e9)
    file = Location.of(f"{scheme}://bucket/team/a")
    with pytest.raises(StorageError, match=r"(?i)time(d )?out"):
        file.write(bytes(size))
    with pytest.raises(StorageError, match=r"(?i)time(d )?out"), file.writing() as stream:
        stream.write(bytes(size))


def test_a_slow_upload_may_last_many_times_the_limit_on_silence(bucket, impatient, monkeypatch):
    """The clock runs on by most of that limit for each piece that the server takes."""
    pieces = []
    usual = s3_clients._Body.read

    def read(body, size=-1):
        pieces.append(size)
        return usual(body, size)

    clock = SimpleNamespace(monotonic=lambda: 0.9 * failures.SILENCE * len(pieces))
    monkeypatch.setattr(s3_clients._Body, "read", read)
    monkeypatch.setattr(s3_clients, "time", clock)
    file = Location.of("s3://bucket/team/a")
    file.write(bytes(8 << 20))
    assert file.read() == bytes(8 << 20)
    assert len(pieces) > 32  # so the client does read as it sends


def test_a_long_run_of_retries_is_mentioned_once(bucket, monkeypatch, caplog):
    slept = []
    use_clock(monkeypatch, sleep=slept.append, monotonic=lambda: 1 + sum(slept), time=lambda: 0)
    file = Location.of("s3://bucket/team/a")
    for busy, notes in ((2, 0), (12, 1)):
        bucket.failures = [(503, "SlowDown")] * busy
        file.write(b"")
        assert len(caplog.messages) == notes
    assert re.fullmatch(
        r"s3://bucket/team/a: .*; trying again for up to 1\d\d s", caplog.messages[0]
    )


def test_a_lease_that_is_a_dangling_link_is_named(tmp_path, photos):
    (tmp_path / "state").mkdir()
    (tmp_path / lease.LEASE).symlink_to(tmp_path / "nowhere")
    assert "lease.json: cannot be created" in refusal("build", photos, tmp_path)


@pytest.mark.parametrize("content", [b"", b'{"tok', b"[]", b"{}", b"\xff"])
def test_a_damaged_lease_is_not_blamed_on_another_job(tmp_path, monkeypatch, content):
    root = Location.of(tmp_path)
    with lease.exclusive(root) as held:
        held.file.write(content)
        with pytest.raises(StorageError, match=r"lease\.json: is empty or damaged"):
            held.check()
    monkeypatch.setattr(lease, "EXPIRY", 0)
    with lease.exclusive(root, notes := Notes()) as held:
        held.check()
    assert "is empty or damaged; waiting" in notes[0]


def test_a_missing_temporary_folder_is_named_and_not_the_remote_file(bucket, tmp_path, monkeypatch):
    (tmp_path / "a.tar").write_bytes(tar({"large": bytes(9 << 20)}))
    member = Location.of(bucket.hold(tmp_path)["s3"]) / "a.tar"
    folder = tmp_path / "temporary"
    monkeypatch.setattr(tempfile, "tempdir", str(folder))

    def deleted_while_writing():
        with (member.parent / "new").writing():
            next(folder.iterdir()).unlink()
            folder.rmdir()

    for action in (
        lambda: (member.as_folder() / "large").read_with(io.BufferedReader.tell),
        temporary.folder().__enter__,
        deleted_while_writing,
    ):
        with pytest.raises(StorageError, match=f"^the temporary folder {folder} on ") as caught:
            action()
        assert not isinstance(caught.value, MissingFile)


def test_prefetching_stops_retrying_once_its_reader_has_failed():
    tries = []
    ended = threading.Event()

    def refused():
        tries.append(1)
        raise ConnectionError

    def fetch(number):
        if number == 0:
            wait_for(lambda: tries)
            raise KeyError
        try:
            failures.retried(refused, "a server", 3600)
        finally:
            ended.set()

    with pytest.raises(KeyError):
        list(prefetched(fetch, range(2)))
    assert ended.wait(60)


def test_a_thread_that_is_still_waiting_does_not_hold_up_the_exit():
    code = """
import time
from factory.storage import prefetched
left_open = prefetched(time.sleep, [0, 3600])
next(left_open)
raise SystemExit(7)
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 7


def test_a_lock_that_is_never_released_is_waited_for_once_and_said_so(tmp_path, caplog):
    done = []
    with FileLock(tmp_path / "lock"), caplog.at_level(logging.WARNING):
        for _ in range(2):
            with in_turn(tmp_path / "lock", "compile", seconds=0.2):
                done.append(True)
    assert len(done) == 2
    (message,) = caplog.messages
    assert f"for another process to compile; it holds {tmp_path}/lock" in message


def test_a_remote_request_counts_as_progress_for_as_long_as_it_lasts():
    """It has timeouts of its own. So a slow upload is never taken for a stuck item."""
    work = background.Background()

    def quiet_in_a_request(retry_seconds):
        return failures.retried(lambda: work.heartbeat.quiet_seconds, "", retry_seconds)

    def on_further_threads():
        return list(prefetched(quiet_in_a_request, [None, 0], threads=1))

    remote, local = work.submit(on_further_threads).result()
    work.abandon()
    assert remote == 0 < local
    heartbeat.current().stop_if_abandoned()
