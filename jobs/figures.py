"""`evaluate`'s records as tables."""

from itertools import groupby
from typing import Any

from jobs.console import say, say_table

Record = dict[str, Any]


def show_agreement(records: list[Record]) -> None:
    first = records[0]
    of_listed = f" of {first['listed']}" if "listed" in first else ""
    say(f"{first['database']}: {first['n']}{of_listed} images")
    columns = ["subset", "method", "n", "srcc", "plcc", "krcc", "rmse"]
    say_table(
        [*columns, "srcc 95%", "plcc 95%", ""],
        [
            [
                *(record[column] for column in columns),
                *(_interval(record.get(name)) for name in ("srcc_interval", "plcc_interval")),
                "fitted a line" if record.get("mapping") == "line" else "",
            ]
            for record in records
        ],
    )
    tested = [record for record in records if record.get("f_test")]
    for subset, own in groupby(tested, lambda record: record["subset"]):
        _show_f_tests(subset, list(own))
    if "d_test" in first:
        _show_label_free(records)
    say("")


def _show_f_tests(subset: str, records: list[Record]) -> None:
    say("")
    test = "F-test" if subset == "all" else f"F-test on {subset},"
    say(f"{test} at 5%: the row is better (1) or worse (0) than the column, or neither (-)")
    say_table(
        ["", *(record["method"] for record in records), "kurtosis", ""],
        [
            [
                row["method"],
                *(row["f_test"].get(column["method"], "") for column in records),
                row["kurtosis"],
                "" if row["gaussian"] else "not Gaussian: read with care",
            ]
            for row in records
        ],
    )


def _show_label_free(records: list[Record]) -> None:
    say("")
    say("The figures above are against the labels, which are computed. Those below need none.")
    keys = ["method", "d_test", "l_test", "p_test", "pairs", "wrong_pairs", "median_pristine"]
    header = ["method", "D", "L", "P", "clear pairs", "wrong", "median pristine"]
    say_table(header, [[record[key] for key in keys] for record in records])


def _interval(ends: tuple[float, float] | None) -> str:
    return f"{ends[0]:.3f} to {ends[1]:.3f}" if ends else ""
