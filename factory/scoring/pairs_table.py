"""Full-reference scores as a table."""

import pyarrow as pa

from factory.basics.text import storable
from factory.scoring.output import check_table_name, table_writer
from factory.scoring.pairs import PairScores
from factory.storage import Location, Where


def table_location(out: Where) -> Location:
    """Returns the output's location, after checking its suffix and that it is reachable."""
    table = Location.of(out)
    check_table_name(table)
    table.check_reachable()
    return table


def write_table(file: Location, results: list[PairScores], methods: list[str]) -> None:
    columns = {
        "image": [storable(each.pair.image[0]) for each in results],
        "reference": [storable(each.pair.reference[0]) for each in results],
        **{m: pa.array([each.scores.get(m) for each in results], pa.float64()) for m in methods},
        "error": pa.array([each.error and storable(each.error) for each in results], pa.string()),
    }
    table = pa.table(columns)
    with table_writer(file, table.schema) as write:
        write(table)
