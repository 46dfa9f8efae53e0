"""The two stages in which a build's workers make its images, and then score them further."""

from collections import deque
from collections.abc import Sequence

from factory.basics.errors import FactoryError
from factory.basics.progress import Progress
from factory.building import staging
from factory.building.plan import BuildPlan
from factory.building.reference_builder import Assignment, Built, ReferenceBuilder
from factory.building.reference_scores import ReferenceScorer
from factory.building.rescore import add_scores, missing_scores
from factory.cluster.outcomes import Failure
from factory.cluster.pool import Pool
from factory.dataset import layout, parts
from factory.dataset.manifest import Reference, Skipped
from factory.dataset.verify import fault_in
from factory.metrics.catalogue import METRICS
from factory.recipes.variants import variants


class Stages:
    """Carries out a plan, and keeps what came of it."""

    def __init__(
        self, pool: Pool, unit: ReferenceBuilder, plan: BuildPlan, progress: Progress
    ) -> None:
        self.whole = set(plan.done)  # the references that can be committed
        self.changed: set[str] = set()  # those of them that differ from the manifest
        self.broken: set[str] = set()  # references for which some work has failed
        self.failed: list[Skipped] = []
        self._pool = pool
        self._unit = unit
        self._root = unit.root
        self._plan = plan
        self._progress = progress

    def run(self, later_metrics: Sequence[str], use_gpus: bool) -> None:
        if self._plan.to_render or self._plan.extensions:
            # This also fails now, and not after the rendering, if a metric's plugin is missing.
            gains = [METRICS[name].gains_from_gpu for name in later_metrics]
            if use_gpus and any(gains):
                self._pool.warm_up_gpus()
        self._remove_old_scores()
        self._render()
        self._score(later_metrics, use_gpus)

    def score_references(
        self, scorer: ReferenceScorer, metrics: Sequence[str], use_gpus: bool
    ) -> None:
        missing = scorer.missing(self.whole, metrics)
        stored = {r.id for r in self._plan.previous.references} if self._plan.previous else set()
        for name, failure in scorer.add_scores(
            self._pool, missing, metrics, use_gpus, self._progress
        ):
            if name in stored:  # a dataset never loses a reference
                raise failure.as_error(self._plan.references[name].source)
            self._fail(self._plan.references[name], failure)
            self.changed.discard(name)
            self.whole.remove(name)

    def _remove_old_scores(self) -> None:
        """Deletes the files of scores for references that are about to be rendered again."""
        again = {photograph.reference.id for photograph in self._plan.to_render}
        for metric in self._unit.later_metrics if again else ():
            for reference in again & parts.stems(self._root / layout.SCORES / metric):
                (self._root / layout.scores_path(metric, reference)).remove()

    def _render(self) -> None:
        plan = self._plan
        self._pool.seconds.clear()  # leave out the time spent on planning
        if plan.done and plan.to_render:
            counts = f"{len(plan.done):,} done, {len(plan.to_render):,} to render"
            self._progress.note(f"resuming: {counts}")
        each = len(variants(self._unit.recipe, ""))
        # The largest go first, so that no worker is left with one at the end.
        queue = sorted(plan.to_render, key=lambda p: -p.reference.width * p.reference.height)
        with staging.staged(self._pool, queue, self._root, self._progress) as queue:
            todo = deque([*map(plan.assignment, queue), *plan.extensions])
            total = sum(assignment.images(each) for assignment in todo)
            with self._progress.stage("Rendering", total, "images") as advance:
                for assignment, outcome in self._pool.work_through(self._unit, todo):
                    if isinstance(outcome, Failure):
                        self._fail(assignment.photograph.reference, outcome)
                    elif self._pool.last_was_doubled and self._is_mixed(assignment, outcome):
                        todo.append(assignment)
                        continue
                    else:
                        self._add(assignment, outcome)
                    advance(assignment.images(each))
        staging.clear(self._root)

    def _is_mixed(self, assignment: Assignment, built: Built) -> bool:
        """Whether two workers that round differently have each written some of its files."""
        if assignment.is_extension or not built.images:
            return False
        facts, _, _ = parts.read_part(self._root, assignment.photograph.reference.id, columns=[])
        return any(fault_in(self._root / path, file) for path, file in facts.files.items())

    def _add(self, assignment: Assignment, built: Built) -> None:
        reference = assignment.photograph.reference
        if built.images:
            self.whole.add(reference.id)
            if not assignment.is_extension or built.images != reference.images:
                self.changed.add(reference.id)
        self.failed += built.failed
        for entry in built.failed:
            self._progress.note(f"failed {entry.source}: {entry.cause}")

    def _fail(self, reference: Reference, failure: Failure) -> None:
        self.broken.add(reference.id)
        self.failed.append(Skipped(source=reference.source, cause=failure.cause))
        self._progress.note(f"failed {reference.source}: {failure}")

    def _score(self, metrics: Sequence[str], use_gpus: bool) -> None:
        def failures(references: set[str]) -> dict[str, Failure]:
            missing = missing_scores(self._root, sorted(references), metrics)
            recipe = self._unit.recipe
            return dict(
                add_scores(self._pool, self._root, recipe, missing, use_gpus, self._progress)
            )

        plan = self._plan
        files = plan.previous.files if plan.previous else {}
        rolled_back = set()
        for name, failure in failures(self.whole).items():
            self._fail(plan.references[name], failure)
            self.changed.discard(name)
            shard = files.get(layout.shard_path(name))
            if shard and name in plan.done:  # one of its new outputs may be at fault
                self._unit.roll_back(plan.references[name], shard)
                rolled_back.add(name)
            else:
                self.whole.remove(name)
        for name, failure in failures(rolled_back).items() if rolled_back else ():
            raise FactoryError(f"{plan.references[name].source}: {failure}")
