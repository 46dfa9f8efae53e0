"""The full-reference metrics by name. Their code is imported only when it is used."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

from factory.basics.progress import Progress
from factory.basics.registry import Registry
from factory.storage.pretrained import RESNET18, Pretrained


@dataclass(frozen=True)
class _Deferred:
    """A callable that imports its target only when it is called."""

    path: str

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return resolve_name(self.path)(*arguments, **options)


@dataclass(frozen=True)
class MetricSpec:
    """Describes a metric. `kernel` and `batched` take a reference and return a scoring function."""

    name: str
    higher_is_better: bool
    least_side: int
    kernel: Callable[..., Any] | None  # on `Picture`s, for a CPU
    batched: Callable[..., Any] | None  # on tensors, for any device
    perfect: float | None = None  # the score of identical images, if it can serve as a loss
    sees_only_grey: bool = False
    title: str = ""  # the metric's full name
    is_learnt: bool = False  # it runs a network
    pretrained: Pretrained | None = None

    @property
    def sign(self) -> int:
        """1 or -1: a score multiplied by this rises with quality."""
        return 1 if self.higher_is_better else -1

    @property
    def gains_from_gpu(self) -> bool:
        """A kernel is so fast that sending it to a GPU would win nothing."""
        return self.is_learnt or self.kernel is None

    def on_cpu(self, reference: Any, **options: Any) -> Callable[[Any], float]:
        """The function that scores a `Picture` against that one."""
        if self.kernel:
            return self.kernel(reference, **options)
        return _Deferred("factory.metrics.batched:one_at_a_time")(self, reference)


def learnt(
    name: str, make_module: Callable[[], Any], higher_is_better: bool, least_side: int, **facts: Any
) -> MetricSpec:
    """The metric of a torch module that maps (images, references) on 0–1 to their scores."""
    batched = partial(_Deferred("factory.metrics.learnt:LearntMetric"), name, make_module)
    return MetricSpec(name, higher_is_better, least_side, None, batched, is_learnt=True, **facts)


def _built_in(
    name: str,
    title: str,
    *,
    least_side: int,
    higher_is_better: bool = True,
    has_kernel: bool = True,
    module: str | None = None,
    **facts: Any,
) -> MetricSpec:
    path = f"{module or name}:{name.title().replace('_', '')}"
    kernel = _Deferred(f"factory.metrics.kernels.{path}") if has_kernel else None
    batched = _Deferred(f"factory.metrics.{path}")
    return MetricSpec(name, higher_is_better, least_side, kernel, batched, title=title, **facts)


METRICS = Registry(
    "metric",
    [
        _built_in(
            "iw_ssim", "Information-weighted SSIM", least_side=176, perfect=1, sees_only_grey=True
        ),
        _built_in("dss", "DCT subband similarity", least_side=32, perfect=1, sees_only_grey=True),
        _built_in(
            "cid_ms",
            "Multi-scale colour image difference",
            least_side=161,
            higher_is_better=False,
            perfect=0,
        ),
        _built_in(
            "vif_dwt",
            "Visual information fidelity, on wavelets",
            least_side=18,
            sees_only_grey=True,
        ),
        _built_in("ms_ssim", "Multi-scale SSIM", least_side=176, perfect=1, sees_only_grey=True),
        _built_in("psnr", "Peak signal-to-noise ratio", least_side=1, perfect=100),
        _built_in("ssim", "Structural similarity", least_side=11, perfect=1, sees_only_grey=True),
        _built_in(
            "gmsd",
            "Gradient magnitude similarity deviation",
            least_side=4,
            higher_is_better=False,
            perfect=0,
            sees_only_grey=True,
        ),
        _built_in("vif", "Visual information fidelity", least_side=65, sees_only_grey=True),
        _built_in("fsimc", "Feature similarity, in colour", least_side=8, has_kernel=False),
        _built_in("vsi", "Visual saliency-induced index", least_side=8, has_kernel=False),
    ],
    replaceable=[
        _built_in("haarpsi", "Haar wavelet perceptual similarity", least_side=16, perfect=1),
        _built_in(
            "mdsi",
            "Mean deviation similarity index",
            least_side=4,
            higher_is_better=False,
            perfect=0,
        ),
        _built_in(
            "ms_gmsdc",
            "Multi-scale GMSD, in colour",
            least_side=17,
            higher_is_better=False,
            perfect=0,
        ),
        _built_in("consensus", "Four colour metrics, on 0–100", least_side=161, perfect=100),
        learnt(
            "resnet_dc",
            _Deferred("factory.metrics.resnet_dc:ResnetDc"),
            higher_is_better=False,
            least_side=1,
            title="Distance correlation of ResNet-18's features",
            perfect=0,
            pretrained=RESNET18,
        ),
        _built_in(
            "perceptual",
            "The mean of `consensus` and `resnet_dc`, on 0–100",
            least_side=161,
            module="consensus",
            perfect=100,
            is_learnt=True,
            pretrained=RESNET18,
        ),
    ],
)
SQB_METRICS = ("iw_ssim", "dss", "cid_ms", "vif_dwt")
DEFAULT_METRICS = (*SQB_METRICS, "ms_ssim")

# A metric's name is its column in the labels, so it cannot be one of these.
LEADING_COLUMNS = ("key", "reference", "source", "split", "distortions", "levels", "parameters")
TRAILING_COLUMNS = ("sqb", "shard", "offset", "size", "checksum")
OTHER_COLUMNS = (*LEADING_COLUMNS, *TRAILING_COLUMNS, "image")


def sign_of(method: str) -> int:
    """A metric's `sign`, or 1 for a model or SQB, where higher is always better."""
    return METRICS[method].sign if method in METRICS else 1


def are_built_in(names: Iterable[str]) -> bool:
    """Whether all these metrics are built in. Only those are known to be thread-safe."""
    return not METRICS.added.keys() & set(names)


def fetch_weights(names: Iterable[str], progress: Progress) -> None:
    """Makes sure of the metrics' pretrained weights, so that long work cannot fail over them."""
    for name in names:
        if name in METRICS and (pretrained := METRICS[name].pretrained):
            pretrained.locate(progress)
