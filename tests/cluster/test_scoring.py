import psutil
import pytest

from factory.distortions.encodings import pillow_encode
from infra.local_cluster import BUCKET
from tests.gate import MID_SHARD
from tests.support import finish, photograph, run, tar, wait_for

pytestmark = pytest.mark.slow

SHARDS = 8


def find(site, words):
    for process in (process for node in site.cluster.nodes for process in node.processes()):
        try:
            command = " ".join(process.cmdline())
        except psutil.Error:
            continue
        if command.startswith(words):
            return process
    return None


def test_submitted_scoring_outlives_an_actor_and_then_the_driver(site, tmp_path, gate_at):
    for number in range(SHARDS):
        pictures = {f"{number}-{n}.jpg": photograph(number + n, 300, 250) for n in range(12)}
        content = tar({name: pillow_encode(image, "JPEG") for name, image in pictures.items()})
        (tmp_path / f"{number:02}.tar").write_bytes(content)
        site.store.files.pipe(f"{BUCKET}/shards/{number:02}.tar", content)
    run("score", tmp_path, "--out", tmp_path / "undisturbed.csv")
    shards = f"s3://{BUCKET}/shards"
    table = f"{site.new_url()}/scores.csv"

    def done():
        return site.store.files.glob(f"{table}.state/parts/*/*.done")

    gate = gate_at(MID_SHARD, passes=4)
    job = site.submit("score", shards, "--out", table, options=gate.for_job("jobs/score.py"))
    first = wait_for(lambda: done() and gate.holding(2), job)
    first[0].kill()
    wait_for(lambda: set(gate.holding(2)) - set(first), job)  # its replacement
    find(site, "python jobs/score.py").kill()
    finish(job, status=1)
    assert len(done()) < SHARDS

    assert "resuming" in finish(site.submit("score", shards, "--out", table))
    expected = (tmp_path / "undisturbed.csv").read_text().replace(str(tmp_path), shards)
    assert site.store.files.cat(table).decode() == expected
