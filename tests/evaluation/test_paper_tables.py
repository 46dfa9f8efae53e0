"""Subsets, the tables that `evaluate --out` writes, and SQB's own table."""

import csv
import shutil
import subprocess

import numpy as np
import pyarrow.parquet as pq
import pytest
from markdown_it import MarkdownIt
from scipy.stats import spearmanr

import iqa_factory as iqa
from factory.report.tables import Cell, Row, Table, writer_for
from factory.storage import Location
from tests.support import digests, refusal, run_json

NAMES = [
    *("ms_ssim", "_a_ *b* `c`", "a|b\\", "=1+1", "<b>&amp;", "[a](b)", "$x^2$ 5% #1 {~}"),
    *("a--b", "\\input{x}", "Zoë β 画像", "www.a.b http://a.b"),
]
pytestmark = pytest.mark.usefixtures("few_resamples")


@pytest.fixture
def two(rated):
    """The second database is the first one's images with noise."""
    header, *lines = rated.read_text().splitlines()
    second = rated.with_name("noisy.csv")
    second.write_text("\n".join([header, *(line for line in lines if "noise" in line)]))
    return rated, second


def written(suffix):
    rows = [Row("SRCC", name, [Cell("-0.5000", True)] * len(NAMES)) for name in NAMES]
    return writer_for(Location(f"/t.{suffix}"))([Table("all", NAMES[6], NAMES, rows)])


def test_a_subset_has_the_figures_of_a_database_with_only_its_images(two):
    methods = "--method", "psnr", "--method", "gmsd"
    records = run_json("evaluate", *two, *methods, "--subset", "grain=Noise")

    def figures(database, subset):
        own = (r for r in records if (r["database"], r["subset"]) == (str(database), subset))
        return [{k: r[k] for k in r if k not in ("database", "subset", "listed")} for r in own]

    assert figures(two[0], "grain") == figures(two[1], "all")
    assert figures(two[0], "grain")[0]["f_test"].keys() == {"gmsd"}
    average = figures("weighted average", "grain")[0]
    assert (average["n"], average["srcc"]) == (32, figures(two[1], "all")[0]["srcc"])


def test_a_subset_pools_distortions_and_whole_databases(two):
    subsets = {"noise": ["$blur$", "noise"], "mixed": ["$blur$", two[1]], "soft": "$blur$"}
    records = iqa.evaluate(two, method="psnr", subset=subsets).records
    sizes = [(r["subset"], r["n"]) for r in records if r["database"] == "weighted average"]
    assert sizes == [("all", 48), ("noise", 48), ("mixed", 32)]
    assert "noise (type)" in {record["subset"] for record in records}
    line = refusal("evaluate", *two, "--method", "psnr", "--subset", "a=noise,jpeg", status=2)
    assert "no database has images of 'jpeg'; their distortions are $blur$, noise" in line


def test_a_member_may_name_its_database_and_that_its_direction(two):
    subsets = {"own": [f"{two[0]}:$blur$", f"{two[1]}:noise"], "whole": f"{two[1]}:lower"}
    records = iqa.evaluate(two, method="psnr", subset=subsets).records
    sizes = [(r["database"], r["subset"], r["n"]) for r in records if r["subset"] in subsets]
    first, second = map(str, two)
    assert sizes[:3] == [(first, "own", 16), (second, "own", 16), (second, "whole", 16)]


def test_the_tables_hold_the_records(two, tmp_path):
    def is_blurred(image):
        return -np.diff(image.astype(float), axis=0).std()

    def table(name):
        options = {"subset": {"soft": "$blur$"}, "out": tmp_path / name}
        return iqa.evaluate(two, method=["psnr", is_blurred], **options).records

    records = [r for r in table("t.csv") if r["subset"] == "all"]
    header, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert header[2:] == ["method", "scores.csv", "noisy.csv", "weighted average"]
    assert rows[3] == ["all", "SRCC", "is_blurred", *(f"{r['srcc']:.4f}" for r in records[1::2])]
    tests = [record["f_test"]["is_blurred"] for record in records[:4:2]]
    assert rows[4] == ["all", "F-test", "is_blurred", *tests, ""]
    assert [row[0] for row in rows] == ["all"] * 5 + ["soft"] * 5
    assert rows[5][4:] == ["", ""]
    table("t.md")
    best = max(record["srcc"] for record in records[:2])
    worst = min(record["srcc"] for record in records[:2])
    assert f"| **{best:.4f}** |" in (tmp_path / "t.md").read_text()
    assert f"| {worst:.4f} |" in (tmp_path / "t.md").read_text()


def test_an_average_that_lacks_a_database_is_left_blank(two, tmp_path):
    blind = two[0].with_name("blind.csv")
    blind.write_text(two[0].read_text().replace("reference", "unused"))
    methods = {"psnr": "psnr", "mean": np.mean}
    with pytest.raises(iqa.Incomplete):
        iqa.evaluate([*two, blind], method=methods, out=tmp_path / "t.csv")
    _, psnr, mean, *_ = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert psnr[-2:] == ["", ""]
    assert all(mean)


def test_a_wrong_file_for_the_tables_is_refused_before_the_work(rated):
    arguments = "evaluate", rated, "--method", "psnr", "--out"
    assert "must end in .csv, .md or .tex" in refusal(*arguments, "t.html", status=2)
    assert "is one of the inputs" in refusal(*arguments, rated, status=2)


def test_names_stay_text_in_csv_and_markdown():
    header, *rows = csv.reader(written("csv").splitlines())
    safe = [name.replace("=1", "'=1") for name in NAMES]
    assert header[3:] == [row[2] for row in rows] == safe
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(written("md"))
    cells = [token.children for token in tokens if token.type == "inline"]
    plain = [cell[0].content for cell in cells if [part.type for part in cell] == ["text"]]
    assert [text for text in plain if text in NAMES] == NAMES * 2


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(tmp_path):
    (tmp_path / "t.tex").write_text(written("tex"))
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout


def test_latex_gets_no_command_from_a_name():
    text = written("tex")
    assert r"SRCC & \textbackslash{}input\{x\} & \textbf{$-$0.5000} &" in text
    assert r"\$x\textasciicircum{}2\$ 5\% \#1 \{\textasciitilde{}\}" in text


def test_a_datasets_anchors_give_the_sqb_that_was_ranked_with_it(built, dataset, rated):
    arguments = "evaluate", rated, "--method", f"SQB={dataset}"
    assert "run `fuse --anchor` first" in refusal(*arguments)
    found = []
    for k in (1e-3, 1e6):
        scale = iqa.fuse(dataset, anchor=rated, k=k).manifest.label_scale
        anchors = pq.read_table(dataset / "anchors.parquet")
        record = run_json(*arguments)[0]
        assert scale.k == pytest.approx(k * (len(iqa.Dataset(built)) + 32))
        assert record["srcc"] == pytest.approx(spearmanr(anchors["sqb"], anchors["opinion"])[0])
        assert record["plcc"] > scale.anchors[0].plcc  # which has no logistic of its own
        found.append(record["srcc"])
    assert found[0] != found[1]
    assert digests(dataset, "shards/*") == digests(built, "shards/*")


@pytest.mark.parametrize("wrong", [("--k", 0), ("--k", "nan"), ("--k", 1, "--rule", "bliss")])
def test_a_k_that_cannot_apply_is_refused(dataset, wrong):
    assert "k " in refusal("fuse", dataset, *wrong, status=2)
