"""Tables of ratings as Parquet and JSON Lines, and with splits of their own."""

import json
import threading

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import iqa_factory as iqa
from models.training import request
from tests.support import DATA, needs_data, options, refusal, run, run_json

BRIEF = options(epochs=1, epoch_steps=1, batch_size=2)


def test_parquet_and_json_lines_are_read_as_csv_is(rated):
    table = pyarrow.csv.read_csv(rated)
    pq.write_table(table, rated.with_suffix(".parquet"))
    lines = rated.with_suffix(".jsonl")
    lines.write_text("\r\n".join(map(json.dumps, table.to_pylist())) + "\r\n\r\n", "utf-8-sig")
    figures = [
        [(r["subset"], r["srcc"]) for r in run_json("evaluate", file, "--method", "psnr")]
        for file in (rated, rated.with_suffix(".parquet"), lines)
    ]
    assert figures[0] == figures[1] == figures[2]
    lines.write_text('{"image": "a.png", "mos": 1}\n{"image": ')
    assert "line 2 is not one JSON object" in refusal("evaluate", lines, "--method", "psnr")


@needs_data
@pytest.mark.parametrize("name", ["split.csv", "metadata.jsonl", "ratings.parquet"])
def test_the_public_tables(name):
    assert (
        run_json("evaluate", DATA / "collections/ratings" / name, "--method", "default")[0]["n"]
        == 20
    )


def with_splits(rated, split_of_line):
    header, *lines = rated.read_text().splitlines()
    marked = [f"{line},{split_of_line(n)}" for n, line in enumerate(lines)]
    rated.write_text("\n".join([f"{header},Split", *marked]))


def test_a_tables_own_test_rows_are_never_learnt_from(rated, tmp_path, monkeypatch):
    def train_once(source, *arguments, real=request.train_once):
        for name in ("train", "validation", "test"):
            numbers[name] = source.split(name).labels["number"].to_pylist()
        return real(source, *arguments)

    numbers = {}
    monkeypatch.setattr(request, "train_once", train_once)
    with_splits(rated, lambda n: "Test" if n >= 26 else "train" if n else "unsure")
    log = run("train", rated, tmp_path / "run", *BRIEF).stderr
    assert numbers["test"] == list(range(26, 32))
    assert sorted(numbers["train"] + numbers["validation"]) == list(range(1, 26))
    assert "left out 1 image whose `split` is not" in log
    assert "two splits share 1 reference, such as" in log
    assert "already finished" in run("train", rated, tmp_path / "run", *BRIEF).stderr


def test_a_run_that_began_with_random_splits_keeps_them(rated, tmp_path):
    run("train", rated, tmp_path / "run", *BRIEF)
    with_splits(rated, lambda n: "test" if n >= 24 else "train")
    assert "already finished" in run("train", rated, tmp_path / "run", *BRIEF).stderr


def test_a_plugins_metric_is_called_from_one_thread(rated, monkeypatch):
    def mine(reference, image):
        threads.add(threading.get_ident())
        return float(image.std())

    threads = set()
    iqa.register_metric("mine", mine, higher_is_better=True)
    iqa.evaluate(rated, method="mine")
    assert len(threads) == 1
