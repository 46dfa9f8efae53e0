"""Tables of ratings as Parquet and JSON Lines, and with splits of their own."""

import json
import threading

import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import iqa_factory as iqa
from factory.rated.databases import open_database
from models.training import request
from tests.support import options, public_data, refusal, run, run_json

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


@pytest.mark.parametrize("name", ["split.csv", "metadata.jsonl", "ratings.parquet"])
def test_the_public_tables(name):
    table = public_data(f"collections/ratings/{name}")
    assert run_json("evaluate", table, "--method", "default")[0]["n"] == 20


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


@pytest.mark.parametrize(
    ("shares", "sizes", "model"),
    [
        ("50,25,25", (8, 8), ()),
        ("75,0,25", (None, 8), ()),
        ("100,0,0", (None, None), ("--init", "photo-2")),  # it learns from cached features
    ],
)
def test_shares_may_leave_out_the_validation_and_the_test(rated, tmp_path, shares, sizes, model):
    with_splits(rated, lambda n: "test")
    brief = options(epochs=2, epoch_steps=1, batch_size=2)
    arguments = "train", rated, tmp_path / "run", *model, *brief
    assert "ignores `split`" in run(*arguments, "--shares", shares).stderr
    results = json.loads((tmp_path / "run/results.json").read_text())
    assert tuple((results[name] or {}).get("n") for name in ("validation", "test")) == sizes
    assert sizes[0] or results["best_epoch"] == 2
    assert 0 <= iqa.score(rated.with_name("0-blur-1.png"), model=tmp_path / "run") <= 100
    assert "already finished" in run(*arguments, "--shares", shares).stderr
    assert "shares" in run(*arguments, "--shares", "25,50,25", status=1).stderr


@pytest.mark.parametrize(
    "wrong", ["80,20", "80,10,20", "0,50,50", "110,-10,0", "80,nan,20", "80,20,0 --splits 2"]
)
def test_shares_that_cannot_be_meant_are_refused(rated, tmp_path, wrong):
    assert "share" in refusal(
        "train", rated, tmp_path / "run", "--shares", *wrong.split(), status=2
    )


def test_a_dataset_keeps_its_own_splits(built, tmp_path):
    line = refusal("train", built, tmp_path / "run", "--shares", "80,0,20", status=2)
    assert line.endswith("has its own splits; --shares is for rated databases")


@pytest.mark.parametrize("stray", [47, -99, None])
def test_a_json_array_is_read_and_a_stray_rating_is_named(rated, capsys, stray):
    names = sorted(file.name for file in rated.parent.glob("*.png"))[:12]
    opinions = [1.2 + number / 3 for number in range(11)] + [stray or 5]
    table = rated.with_name("ratings.jsonl")
    rows = [{"image": name, "mos": mos} for name, mos in zip(names, opinions, strict=True)]
    table.write_text(json.dumps(rows, indent=2))
    assert [image.opinion for image in open_database(str(table)).images] == opinions
    log = capsys.readouterr().err
    assert f"but {names[-1]} has {stray};" in log if stray else not log
