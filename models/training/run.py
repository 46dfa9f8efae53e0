"""Starts or resumes a training run."""

from typing import Any

from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.cluster import connection, preflight
from factory.cluster.pool import Pool
from factory.storage import Location
from factory.storage.documents import read_document, serialise
from factory.storage.lease import exclusive

from ..catalogue import ARCHITECTURES
from ..data.sources import Source, open_splits, require_references
from ..data.workshop import Workshop
from ..settings import PatchSettings
from .checkpoint import Checkpoint, Position
from .launch import launch
from .loop import Job
from .origin import Origin
from .placement import place
from .run_folder import Results, RunFolder, RunSettings
from .steps import epoch_shape

_CACHE_TAG = b"Signature: 8a477f597d28d172789f06886806bc55\n"  # backup tools pass over such folders


def train(
    source: Source,
    root: Location,
    model_name: str | None,
    changes: dict[str, Any],
    workers: int | None = None,
    progress: Progress = SILENT,
    *,
    init: str | None = None,
    cache: Location | None = None,
    use_gpus: bool = True,
) -> Results:
    """`changes` are to the settings of the model's paper. `init` is a model to start from."""
    origin = Origin(init) if init else None
    model_name = model_name or (origin.architecture if origin else "eonss")
    architecture, folder = ARCHITECTURES[model_name], RunFolder(root)
    settings = architecture.settings(
        origin.structure(architecture) | changes if origin else changes
    )
    splits = open_splits(source, settings)
    settings = folder.as_begun(settings, settings.fitted_to(splits.train))
    run = RunSettings(
        architecture=model_name,
        settings=settings.model_dump(mode="json"),
        data=source.identity(),
        init=origin.identity if origin else None,
    )
    folder.check_compatible(run)
    if folder.model.exists() and (results := read_document(Results, folder.results)):
        progress.note(f"{root}: this run has already finished")
        return results
    model = architecture.create(settings)
    if model.needs_reference:
        require_references(source, f"to train {model_name}")
    size, steps_an_epoch = epoch_shape(settings, len(splits.train))

    with exclusive(root, progress) as lease, connection.connected():
        placement = place(workers, size, use_gpus, progress)
        preflight.check_nodes(source.location, lease)
        if cache:
            (cache / "CACHEDIR.TAG").write(_CACHE_TAG)  # something for every node to find
            preflight.check_nodes(cache)
        folder.settings.write(serialise(run))
        if state := Checkpoint.read(folder.checkpoint):
            progress.note(f"resuming after epoch {state.position.epochs_done}")
            model.load_state_dict(state.weights)
        elif origin:
            origin.give_to(model, progress)
        with Pool(progress=progress) as pool:
            workshop = Workshop(source, splits, settings, cache or folder.cache, pool, progress)
            model.prepare(workshop)
            if isinstance(settings, PatchSettings) and settings.decode_once:
                workshop.decode()
        if not state:
            state = Checkpoint(Position(), model.state_dict())
            state.write(folder.checkpoint)
        epochs = sum(phase.epochs for phase in model.phases())
        steps = range(state.position.epochs_done * steps_an_epoch, epochs * steps_an_epoch)
        job = Job(source, folder, run, lease, workshop.splits.derived)
        launch(job, placement, steps, progress)
    if results := read_document(Results, folder.results):
        return results
    raise FactoryError(f"{root}: the workers stopped without finishing")
