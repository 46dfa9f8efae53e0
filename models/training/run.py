"""Starts or resumes a training run."""

from typing import Any

from factory.basics.errors import FactoryError
from factory.basics.progress import SILENT, Progress
from factory.basics.text import counted
from factory.cluster import connection, demand, preflight
from factory.cluster.pools import open_pool
from factory.storage import Location
from factory.storage.documents import read_document, serialise
from factory.storage.lease import exclusive

from .. import presets
from ..data.combined import members_of
from ..data.feature_cache import FeatureCache
from ..data.sources import TrainingData, require_references
from ..data.splits import DataSplits
from ..networks.base import Network
from ..settings import PatchSettings
from . import steps
from .checkpoint import Checkpoint, Position
from .job import TrainingJob
from .launch import launch
from .placement import Placement, batch_warning, place
from .resolver import SettingsResolver, TrainOptions
from .run_folder import Results, RunFolder

_CACHE_TAG = b"Signature: 8a477f597d28d172789f06886806bc55\n"  # makes backup tools skip the folder


def train_once(
    source: TrainingData, root: Location, request: TrainOptions, progress: Progress = SILENT
) -> Results:
    """Trains one model in `root`. It resumes an unfinished run, and skips a finished one."""
    folder = RunFolder(root)
    resolver = SettingsResolver(source, folder, request)
    architecture = resolver.architecture
    images = len(resolver.splits.train)
    folder.check_compatible(resolver.resolve(gpus=0)[1])  # before anything is started or written
    results = read_document(Results, folder.results) if folder.model.exists() else None
    if results:
        progress.note(f"{root}: this run has already finished")
        return results
    if architecture.needs_reference:
        for member in members_of(source):
            require_references(member, f"to train {architecture.name}")

    with exclusive(root, progress) as lease, connection.connected():
        use_gpu = request.use_gpus and demand.has_usable_gpu(progress)
        gpus = (request.workers or demand.room_for({"GPU": 1})) if use_gpu else 0
        settings, run = resolver.resolve(gpus)
        model = architecture.create(settings)
        batch_size = steps.batch_size(settings, resolver.splits.train)
        placement = _place(model, request, batch_size, use_gpu, progress)
        for member in members_of(source):
            preflight.check_nodes(member.location, progress, lease)
        if request.cache:
            (request.cache / "CACHEDIR.TAG").write(_CACHE_TAG)  # something for every node to find
            preflight.check_nodes(request.cache, progress)
        folder.settings.write(serialise(run))
        if state := Checkpoint.read(folder.checkpoint):
            progress.note(f"resuming {state.place}")
            _restore(model, state, folder)
        elif resolver.initial_model:
            resolver.initial_model.load_into(model, progress)
        splits = _prepare(model, source, resolver.splits, folder, request, progress)
        if not state:
            state = Checkpoint(Position(), model.state_dict())
            state.write(folder.checkpoint)
            hint = presets.hint(settings, images, architecture.least_for_paper)
            if hint and not request.preset:
                progress.note(hint)
        epoch_steps = steps.epoch_steps(model, splits.train)
        epochs = sum(phase.epochs for phase in model.phases())
        done = state.position.epochs_done * epoch_steps + len(state.losses)
        progress.note(
            f"the run has {counted(epochs * epoch_steps, 'step')}, "
            f"in {counted(epochs, 'epoch')} on {counted(images, 'image')}"
        )
        job = TrainingJob(source, splits, folder, run, settings, lease)
        launch(job, placement, range(done, epochs * epoch_steps), progress)
    if results := read_document(Results, folder.results):
        return results
    raise FactoryError(f"{root}: the workers stopped without finishing")


def _restore(model: Network[Any], state: Checkpoint, folder: RunFolder) -> None:
    try:
        model.load_state_dict(state.weights)
    except RuntimeError:
        cause = "the network has changed since the run began. Use a new folder"
        raise FactoryError(f"{folder.checkpoint}: its weights do not fit; {cause}") from None


def _place(
    model: Network[Any], request: TrainOptions, batch_size: int, use_gpu: bool, progress: Progress
) -> Placement:
    readers = 0 if model.cached_input else request.readers  # features need no decoding
    placement = place(request.workers, readers, batch_size, use_gpu, progress)
    patches = model.settings.patches if isinstance(model.settings, PatchSettings) else 1
    if warning := batch_warning(placement, batch_size, patches):
        progress.note(warning)
    return placement


def _prepare(
    model: Network[Any],
    source: TrainingData,
    splits: DataSplits,
    run: RunFolder,
    request: TrainOptions,
    progress: Progress,
) -> DataSplits:
    """Caches the features that the model needs, and returns the splits with them attached."""
    with open_pool(progress=progress, job=run.root) as pool:
        folder = request.cache or run.cache
        cache = FeatureCache(source, splits, model.settings, folder, pool, progress)
        model.prepare(cache)
        if isinstance(model.settings, PatchSettings) and model.settings.decode_once:
            cache.decode()
    return cache.splits
