"""The numbers that define `twoscale`, shared by its torch and OpenCV code and its graph."""

import numpy as np

# The detail planes. Pixel values are on 0–255.
RGB_TO_OPPONENT = np.array([(0.299, 0.587, 0.114), (-0.169, -0.331, 0.5), (0.5, -0.419, -0.081)])
LEAST_CONTRAST = 0.4  # rounding to 8 bits alone gives about 0.25
LUMA_KNEE = 4.0  # detail above a knee is compressed
CHROMA_KNEE = 2.0
LUMA_UNIT = 64.0
LUMA_CENTRE = 2.0  # in that unit
CHROMA_UNIT = 32.0
LOG_CONTRAST_CENTRE = 1.0

# The network.
STRIDES = (2, 1)  # of each stage's two convolutions
NORM_EPSILON = 1e-5
LEAST_SQUARE = 1e-4  # keeps the gradient of a root mean square finite
MIDDLE_SCORE = 0.5  # what a head that has learnt nothing gives
