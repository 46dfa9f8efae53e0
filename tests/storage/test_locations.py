import json
import threading
import time

import pytest

from factory.basics.errors import FactoryError, StorageError
from factory.storage import Location, lease, prefetched, redact


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    file = Location.of(tmp_path / "a [1]::b*.bin")
    file.write(b"old")
    with pytest.raises(KeyError), file.writing() as stream:
        stream.write(b"new")
        raise KeyError
    assert file.read() == b"old"
    assert [entry.name for entry in file.parent.entries()] == [file.name]


def test_messages_hold_no_password_or_signature():
    assert str(Location.of("https://ann:p@ss@host/a.png?token=1")) == "https://host/a.png"
    assert redact("cannot read 's3://key:secret@bucket/x?y'") == "cannot read 's3://bucket/x?y'"
    assert redact("retries exceeded with url: /a?Signature=b (why)").endswith("url: /a (why)")


def test_prefetching_keeps_order_and_a_bounded_lead():
    started = []
    for taken, value in enumerate(prefetched(lambda n: started.append(n) or n, range(99), 2, 5)):
        assert value == taken
        assert len(started) <= taken + 6


@pytest.fixture
def held_elsewhere(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.1)
    monkeypatch.setattr(lease, "EXPIRY", 1.0)
    root = Location.of(tmp_path)

    def beat(number):
        holder = {"token": "theirs", "host": "far", "pid": 7, "processes": "far", "beat": number}
        (root / lease.LEASE).write(json.dumps(holder).encode())

    beat(0)
    return root, beat


def test_a_live_holder_on_another_machine_is_respected(held_elsewhere, monkeypatch):
    root, beat = held_elsewhere
    monkeypatch.setattr(lease, "EXPIRY", 60.0)
    stop = threading.Event()

    def live():
        while not stop.wait(0.05):
            beat(time.monotonic())

    threading.Thread(target=live, daemon=True).start()
    with pytest.raises(FactoryError, match="process 7 on far"), lease.exclusive(root):
        pass
    stop.set()


def test_a_silent_holder_is_replaced_and_a_replaced_one_stops(held_elsewhere, monkeypatch):
    root, beat = held_elsewhere
    monkeypatch.setattr(lease, "HEARTBEAT", 1.0)
    with lease.exclusive(root) as mine:
        mine.check()
        beat(1)
        with pytest.raises(StorageError, match="another job has taken over"):
            mine.check()
    assert (root / lease.LEASE).exists()


def test_a_holder_whose_successor_has_ended_blames_that_and_not_its_storage(tmp_path, monkeypatch):
    with lease.exclusive(Location.of(tmp_path)) as mine:
        mine.file.remove()
        with pytest.raises(StorageError, match="stops; another job has taken over and ended"):
            mine.check()
        monkeypatch.setattr("socket.gethostname", lambda: "a worker")
        with pytest.raises(StorageError, match="stops; this node does not share that storage"):
            mine.check()


def test_keys_in_an_s3_url_are_refused_unseen():
    with pytest.raises(FactoryError, match="cannot hold keys") as refusal:
        Location.of("s3://id:se/cret@bucket/photos")
    assert "cret" not in str(refusal.value)
