"""The real S3 client before a server that is busy, public or odd. The server does the counting."""

import json
import sys
from collections import Counter
from itertools import count

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from factory import Dataset
from factory.basics.errors import StorageError
from factory.collection.walking import find_all
from factory.distortions.encodings import pillow_encode
from factory.storage import Location, failures, s3
from tests.s3_server import CREDENTIALS
from tests.support import digests, options, photograph, run, use_clock, write_photographs

TEAM = Location.of("s3://bucket/team")
CONTENT = bytes(range(256)) * 40


@pytest.fixture
def pauses(monkeypatch):
    """Retries do not wait, but their clock moves as if they did."""
    slept = []
    use_clock(monkeypatch, sleep=slept.append, monotonic=lambda: 1 + sum(slept), time=lambda: 0)
    return slept


@pytest.fixture
def without_keys(bucket, tmp_path, monkeypatch):
    for name in CREDENTIALS:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / name))
    return tmp_path / "AWS_CONFIG_FILE"


def test_a_whole_file_costs_one_request(bucket):
    bucket.objects["team/a"] = CONTENT
    assert (TEAM / "a").read() == CONTENT
    assert bucket.requests == [("GET", "team/a")]


@pytest.mark.parametrize("busy", [1, 4, 12])  # as it begins, in a part, and as it ends
def test_one_503_repeats_one_request_of_an_upload(bucket, pauses, monkeypatch, busy):
    monkeypatch.setattr(s3, "PART", 1024)
    bucket.is_busy = lambda number: number == busy
    with (TEAM / "a").writing() as stream:
        stream.write(CONTENT)
    assert bucket.objects == {"team/a": CONTENT}
    assert len(bucket.requests) == 1 + 10 + 1 + 1


def test_an_upload_that_is_given_up_leaves_no_parts(bucket, pauses, monkeypatch):
    monkeypatch.setattr(s3, "PART", 6000)
    monkeypatch.setattr(failures, "RETRY_SECONDS", 0)
    bucket.is_busy = lambda number: number == 4
    with pytest.raises(StorageError, match="s3://bucket/team/a: SlowDown"):
        (TEAM / "a").write(CONTENT)
    assert not bucket.objects
    assert not bucket.uploads


@pytest.mark.parametrize("scheme", ["s3", "http"])
def test_one_503_repeats_one_request_of_a_read(bucket, pauses, tmp_path, scheme):
    (tmp_path / "a").write_bytes(CONTENT)
    file = Location.of(bucket.hold(tmp_path)[scheme]) / "a"
    bucket.is_busy = lambda number: number == 8
    pieces = file.read_with(lambda stream: list(iter(lambda: stream.read(300), b"")), block=1024)
    assert b"".join(pieces) == CONTENT
    assert Counter(method for method, _ in bucket.requests)["GET"] == 10 + 1


def test_one_503_repeats_one_page_of_a_listing(bucket, pauses):
    bucket.objects = {f"team/{number:02}": b"x" for number in range(30)}
    bucket.is_busy = lambda number: number == 9
    assert len(TEAM.entries()) == 30
    assert len(bucket.requests) == 10 + 1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(
    st.sampled_from([0, 700, 20_000]),
    st.lists(st.tuples(st.integers(0, 11_000), st.integers(-1, 3000)), max_size=6),
)
def test_a_stream_reads_like_a_file(bucket, block, reads):
    bucket.objects["team/a"] = CONTENT

    def read(stream):
        return [(stream.seek(offset), stream.read(size))[1] for offset, size in reads]

    expected = [CONTENT[offset:][: None if size < 0 else size] for offset, size in reads]
    assert (TEAM / "a").read_with(read, block) == expected


def test_a_file_that_is_replaced_under_its_reader_is_not_mixed(bucket):
    bucket.objects["team/a"] = CONTENT

    def read(stream):
        stream.read(1024)
        bucket.objects["team/a"] = CONTENT[::-1]
        return stream.read()

    with pytest.raises(StorageError, match="changed while it was being read"):
        (TEAM / "a").read_with(read, block=1024)


def test_retries_are_spread_out(bucket, pauses):
    for _ in range(5):
        bucket.failures += [(503, "Busy")]
        (TEAM / "a").write(b"")
    assert len(set(pauses)) == 5


@pytest.mark.parametrize("action", ["read", "write"])
def test_a_failed_lookup_of_credentials_is_tried_again(bucket, without_keys, pauses, action):
    keys = json.dumps({"Version": 1, "AccessKeyId": "a", "SecretAccessKey": "b"})
    program = without_keys.with_name("lookup.py")
    program.write_text(
        "import sys\n"
        "with open(sys.argv[0] + '.calls', 'a') as calls:\n"
        "    calls.write('x')\n"
        f"    print({keys!r}) if calls.tell() > 2 else sys.exit('throttled')\n"
    )
    without_keys.write_text(f"[default]\ncredential_process = {sys.executable} {program}\n")
    bucket.objects["team/a"] = b"content"
    for _ in range(2):
        assert (TEAM / "a").read() if action == "read" else (TEAM / "a").write(b"content")
    assert program.with_name("lookup.py.calls").read_text() == "xxx"


def test_a_client_that_found_no_credentials_is_not_kept(bucket, without_keys, monkeypatch):
    """As when an instance's service for them is busy, and botocore gives up on it."""
    bucket.objects["team/a"] = b"content"
    with pytest.raises(StorageError, match="no AWS credentials were found, and it is not public"):
        (TEAM / "a").read(retry_seconds=0)
    for name in CREDENTIALS:
        monkeypatch.setenv(name, "found")
    assert (TEAM / "a").read(retry_seconds=0) == b"content"


def test_a_public_bucket_is_read_without_keys_but_not_written(bucket, without_keys, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.jpg").write_bytes(pillow_encode(photograph(), "JPEG"))
    url = bucket.hold(tmp_path / "in")["s3"]
    assert f"{url}/a.jpg" in run("score", url).stdout
    assert not (TEAM / "absent").exists()
    with pytest.raises(StorageError, match="no AWS credentials were found"):
        (TEAM / "b").write(b"", retry_seconds=0)


ODD_KEYS = ["b/1.jpg", "b//2.jpg", "b///3.jpg", "b//c/4.jpg", "b/c//5.jpg", "b/c/6.jpg"]


def test_an_empty_namesake_hides_no_folder_and_two_slashes_no_image(bucket):
    bucket.objects = dict.fromkeys((f"team/{key}" for key in ODD_KEYS), b"image")
    bucket.objects |= dict.fromkeys(["team/b", "team/b/", "team/b//", "team/b/c"], b"")
    for root in ("s3://bucket/team", "s3://bucket/team/b"):
        found = {name: file.read() for name, file in find_all(root)}
        assert found == {f"{TEAM}/{key}": b"image" for key in ODD_KEYS}


def test_both_jobs_find_the_images_behind_two_slashes(bucket, recipe, tmp_path):
    for number, key in enumerate(ODD_KEYS):
        bucket.objects[f"team/{key}"] = pillow_encode(photograph(number), "JPEG")
    bucket.objects["team/b"] = b""
    assert "6 images" in run("score", TEAM / "b", "--out", tmp_path / "scores.csv").stdout
    run("build", TEAM / "b", tmp_path / "set", "--recipe", recipe, "--sample", 1)
    sources = {reference.source for reference in Dataset(tmp_path / "set").manifest.references}
    assert sources == {key.removeprefix("b/") for key in ODD_KEYS}


@pytest.mark.slow
@pytest.mark.usefixtures("ray_cluster")
def test_every_job_gives_the_same_while_one_request_in_fifty_fails(bucket, tmp_path):
    # So many that no one request is a tenth of a job's bytes.
    photos = write_photographs(tmp_path / "photos", range(24))
    source = bucket.hold(photos, "team/photos")["s3"]
    moved = {}
    results = {}
    bucket.page = 1000
    for weather in ("calm", "storm"):
        dataset, release, trained, table = (TEAM / name for name in ("a", "b", "c", "d.csv"))
        jobs = [
            ("build", source, dataset, "--recipe", "camera", "--sample", 4),
            ("publish", dataset, release, "--shard-size", "100kB"),
            ("download", release, tmp_path / weather),
            ("train", release, trained, "--workers", 1, *options(epochs=1, batch_size=4)),
            ("score", release, source, "--model", trained, "--out", table),
        ]
        for job, first in zip(jobs, count(5), strict=False):
            bucket.forget_counts()
            bucket.is_busy = lambda n, w=weather, first=first: w == "storm" and n % 50 == first
            run(*job)
            assert len(bucket.requests) >= first
            moved[weather, job[0]] = bucket.moved
        made = [key for key in bucket.objects if not key.startswith("team/photos/")]
        files = {key: bucket.objects.pop(key) for key in made}
        results[weather] = {k: v for k, v in files.items() if "/tensorboard/" not in k}
    assert results["storm"] == results["calm"]
    assert digests(tmp_path / "storm") == digests(tmp_path / "calm")
    for job, *_ in jobs:
        assert moved["storm", job] <= 1.1 * moved["calm", job], job
