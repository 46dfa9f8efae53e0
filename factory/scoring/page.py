"""One self-contained HTML page about a scored collection."""

from factory.report import plots
from factory.report.figures import styled
from factory.report.templates import rendered
from factory.scoring.examples import SIDE
from factory.scoring.run import ScoringResult

_THRESHOLDS = range(10, 100, 10)


def collection_page(scored: ScoringResult, name: str, model: str) -> bytes:
    counts = scored.summary.histogram.reshape(100, -1).sum(1)
    kept = counts[::-1].cumsum()[::-1]
    with styled():
        histogram = plots.histogram(counts, "Score")
        shares = plots.shares_kept(kept)
    return rendered(
        "collection.html.jinja",
        name=name,
        model=model,
        scored=scored,
        summary=scored.summary,
        histogram=histogram,
        shares=shares,
        kept={threshold: int(kept[threshold]) for threshold in _THRESHOLDS},
        side=SIDE,
    )
