"""Starts or resumes a training run."""

from typing import Any

from factory import cluster, preflight
from factory.documents import read_document, serialise
from factory.errors import FactoryError
from factory.lease import exclusive
from factory.progress import SILENT, Progress
from factory.storage import Location
from models.catalogue import ARCHITECTURES
from models.training.checkpoint import Checkpoint, Position
from models.training.data import Source, open_splits
from models.training.launch import launch
from models.training.loop import Job
from models.training.placement import place
from models.training.run_folder import Results, RunFolder, RunSettings
from models.training.steps import epoch_shape


def train(
    source: Source,
    root: Location,
    model_name: str,
    changes: dict[str, Any],
    workers: int | None = None,
    progress: Progress = SILENT,
) -> Results:
    """`changes` are to the settings of the model's paper."""
    architecture, folder = ARCHITECTURES[model_name], RunFolder(root)
    settings = architecture.settings(changes)
    run = RunSettings(
        architecture=model_name, settings=settings.model_dump(mode="json"), data=source.identity()
    )
    folder.check_compatible(run)
    if folder.model.exists() and (results := read_document(Results, folder.results)):
        progress.note(f"{root}: this run has already finished")
        return results
    size, steps_an_epoch = epoch_shape(settings, len(open_splits(source, settings).train))

    with exclusive(root, progress) as lease, cluster.connected():
        placement = place(workers, size)
        preflight.check_nodes(source.location, lease)
        folder.settings.write(serialise(run))
        model = architecture.create(settings)
        if state := Checkpoint.read(folder.checkpoint):
            progress.note(f"resuming after epoch {state.position.epochs_done}")
        else:
            state = Checkpoint(Position(), model.state_dict())
            state.write(folder.checkpoint)
        epochs = sum(phase.epochs for phase in model.phases())
        steps = range(state.position.epochs_done * steps_an_epoch, epochs * steps_an_epoch)
        launch(Job(source, folder, run, lease), placement, steps, progress)
    if results := read_document(Results, folder.results):
        return results
    raise FactoryError(f"{root}: the workers stopped without finishing")
