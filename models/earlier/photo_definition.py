"""The numbers that define the `photo` model, shared by its torch code and its graph."""

from typing import NamedTuple

VIEWING_SIDE = 768

# Its features: the channels of twoscale's first stages, of some of Lite0's blocks, and of RGB.
STAGES = 2
BLOCKS = (2, 4, 10, 14)
STAGE_CHANNELS = 48 + 80
EARLY_CHANNELS = 24 + 40
DEEP_CHANNELS = 112 + 192
FINE_CHANNELS = STAGE_CHANNELS + EARLY_CHANNELS
# Each channel gives two features: its mean and its root mean square.
FINE = 2 * FINE_CHANNELS
FEATURES = 2 * (FINE_CHANNELS + DEEP_CHANNELS)
ROOT_KNEE = 0.001  # the fine features are square-rooted, but for their smallest values
MOST_DEVIATIONS = 6.0  # standardised features are clipped to this
MID_GREY = 128.0  # the moments of RGB are taken about it

# Scores are in units of the whole scale.
TYPICAL = 0.6
LINEAR_UNIT = 0.02  # of the linear heads' weights, so that one learning rate suits all heads
DETAIL_HEADS = 4  # their mean depends less on the seed than one does
TWOSCALE_SHARE = 0.4  # of the score for digital damage
TWOSCALE_ERROR = 0.2  # where it is too low by more, as on pages, the detail heads make up for it
PLAIN_BLUR = 0.38  # a severity that a blurred ground seldom reaches
BLUR_COST = 1.0  # of its severity, which the linear head underrates
GATE_WIDTH = 0.12  # the digital damage by which a photograph's score has faded to 1/e
BLANK_DEVIATION = 4.0  # in 8-bit levels; a picture that varies less shows nothing


class Blend(NamedTuple):
    """How the heads make the score of a picture without digital damage."""

    base: float
    scene: float
    digital: float
    colour_cost: float  # of its severity


# By the setting `blend`. `photo-1`, and the runs that started from it, use the first.
BLENDS = {1: Blend(0.5, 0.52, 0.33, 0.1), 2: Blend(0.7 * TYPICAL, 0.7, 0.3, 0.0)}
