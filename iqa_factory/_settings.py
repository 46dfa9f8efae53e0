"""The settings of all the architectures, for type checkers. A test holds them to the real ones."""

from typing import Literal, TypedDict


class TrainingSettings(TypedDict, total=False):
    epochs: int
    batch_size: int
    optimiser: Literal["adam", "adamw", "sgd", "muon"]
    learning_rate: float
    weight_decay: float
    decay_biases: bool
    schedule: Literal["constant", "step", "one-cycle"]
    step_epochs: int
    select_by: Literal["srcc", "plcc"]
    calibration: Literal["labels", "quantiles"]
    precision: Literal["float32", "bfloat16"]
    seed: int
    checkpoint_minutes: float
    fraction: float
    epoch_steps: int | None
    training_images: int | None
    validation_images: int | None
    epoch_validation_images: int | None
    test_images: int | None
    patches: int
    flips: bool
    decode_once: bool
    loss: Literal["plcc", "mse", "l1"]
    crop: int
    high_pass: bool
    diagonal_gdn: bool
    max_side: int
    trim_borders: bool
    undamaged_share: float | None
    learns_faults: bool | None
    train_body: bool | None
    blend: Literal[1, 2]
    penalty: float | None
    from_chains: bool | None
    side: int
    widths: tuple[int, int, int]
    ranking: float
    balance: float
    pretraining_epochs: int
    pretraining_rate: float
    classes: tuple[str, ...]
    words: int
    anchor: str | None
    fusion: Literal["difference", "concatenation", "both"] | Literal["median", "mean"]
    components: int | None
    every_patch: bool
    tolerance: float | None
    backbone: str | None
    weights: str | None
    refining_epochs: int
    backbones: tuple[str, ...]
