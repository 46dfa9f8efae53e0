import http.server
import json
import shutil
import threading

import pytest

import factory
from tests.support import digests, refusal, run, use_clock


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        file = self.server.root / self.path.lstrip("/")
        if not file.is_file():
            self.send_error(404)
            return
        content = file.read_bytes()
        asked = self.headers.get("Range")
        start = int(asked[6:].partition("-")[0]) if asked and server.honours_ranges else 0
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(content) - start))
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        self.end_headers()
        drops = file.suffix == ".tar" and server.drops(self.path, asked)
        sent = content[start:][: 200_000 if drops else None]
        server.sent += len(sent)
        self.wfile.write(sent)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(published, tmp_path):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.root = shutil.copytree(published["webdataset"], tmp_path / "served")
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.honours_ranges = True
        server.drops = lambda path, asked: False
        server.sent = 0
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_dropped_connections_are_resumed_not_restarted(server, tmp_path):
    server.drops = lambda path, asked: True
    run("download", server.url, tmp_path / "here")
    assert digests(tmp_path / "here") == digests(server.root)
    assert server.sent < 1.2 * sum(path.stat().st_size for path in server.root.rglob("*.*"))


def test_a_server_that_ignores_ranges_gives_whole_files(server, tmp_path):
    server.honours_ranges = False
    server.drops = lambda path, asked: not asked
    run("download", server.url, tmp_path / "here")
    assert digests(tmp_path / "here") == digests(server.root)


def test_a_corrupted_shard_is_named_and_only_it_is_fetched_later(server, published, tmp_path):
    shard = next(server.root.glob("data/train-00001*"))
    here = tmp_path / "here"
    whole = shard.read_bytes()
    shard.write_bytes(whole[:900] + b"?" + whole[901:])
    log = run("download", server.url, here, status=1).stderr
    assert f"{shard.name}: damaged: its SHA-256 differs" in log
    assert not (here / "data" / shard.name).exists()
    assert not (here / "dataset.json").exists()

    shard.write_bytes(whole)
    server.sent = 0
    run("download", server.url, here)
    assert server.sent == len(whole) + (server.root / "dataset.json").stat().st_size
    assert digests(here) == digests(server.root)


@pytest.mark.parametrize("form", ["webdataset", "parquet"])
def test_splits_come_one_at_a_time_and_each_state_is_whole(published, tmp_path, form):
    for split, images in (("test", 28), ("train", 140), ("validation", 168)):
        run("download", published[form], tmp_path, "--split", split)
        run("verify", tmp_path)
        dataset = factory.Dataset(tmp_path)
        assert len(dataset) == len(dataset.labels()) == images
    assert digests(tmp_path) == digests(published[form])


@pytest.mark.parametrize(
    "path", ["../outside", "/tmp/outside", "data/../../outside", "..\\outside", "C:outside"]
)
def test_a_manifest_cannot_lead_out_of_the_target(server, tmp_path, path):
    manifest = json.loads((server.root / "dataset.json").read_text())
    manifest["files"][path] = manifest["files"]["README.md"]
    (server.root / "dataset.json").write_text(json.dumps(manifest))
    assert "not a plain path" in refusal("download", server.url, tmp_path / "here")
    assert [entry.name for entry in tmp_path.iterdir()] == ["served"]


def test_a_link_in_the_target_or_a_strangers_folder_is_refused(published, tmp_path):
    source = published["parquet"]
    here = tmp_path / "here"
    elsewhere = tmp_path / "elsewhere"
    run("download", source, here, "--split", "test")
    (here / "data").rename(elsewhere)
    (here / "data").symlink_to(elsewhere)
    before = digests(elsewhere)
    assert "leads out of" in refusal("download", source, here)
    assert "is not empty" in refusal("download", source, elsewhere)
    assert digests(elsewhere) == before


@pytest.mark.parametrize("is_dead", [True, False])
def test_a_dead_or_dropping_server_is_waited_for_for_two_minutes(
    server, tmp_path, monkeypatch, is_dead
):
    slept = []
    use_clock(monkeypatch, sleep=slept.append, monotonic=lambda: 1 + sum(slept))
    server.honours_ranges = False
    server.drops = lambda path, asked: "train-00001" in path
    url = "http://127.0.0.1:9/data" if is_dead else server.url
    log = run("download", url, tmp_path / "here", status=1).stderr
    assert ("cannot connect" if is_dead else "1 file failed") in log
    assert 110 < sum(slept) <= 120


def test_streaming_without_ranges_is_named(server):
    server.honours_ranges = False
    with pytest.raises(factory.FactoryError, match="`download` the dataset first"):
        next(factory.Dataset(server.url).samples())


@pytest.mark.parametrize("header", ["200", "Thu, 01 Jan 1970 00:03:20 GMT", None])
def test_a_busy_server_is_waited_for_as_long_as_it_asks(server, tmp_path, monkeypatch, header):
    slept = []
    answer = Handler.do_GET
    use_clock(monkeypatch, sleep=slept.append, monotonic=lambda: 1 + sum(slept), time=lambda: 0)

    def refuse_at_first(handler):
        if ".tar" not in handler.path or sum(slept) >= (400 if header else 60):
            return answer(handler)
        handler.send_response(429)
        if header:
            handler.send_header("Retry-After", header)
        return handler.end_headers()

    monkeypatch.setattr(Handler, "do_GET", refuse_at_first)
    run("download", server.url, tmp_path / "here", "--workers", 1)
    assert digests(tmp_path / "here") == digests(server.root)
    if header:
        assert [round(pause, -1) for pause in slept] == [200, 200]
    else:
        assert len(slept) > 10
