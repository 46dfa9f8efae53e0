import imagecodecs
import numpy as np
from skimage.metrics import peak_signal_noise_ratio as psnr

from factory.distortions.jpeg2000 import JP2K
from tests.support import photograph


def test_each_cut_is_a_whole_file_as_good_as_its_own_encode():
    image = photograph(0, 301, 243)
    ratios = [4.0, 10.0, 25.0, 60.0, 150.0]
    cuts = JP2K.prepare(image, ratios, 0)
    for ratio in ratios:
        cut = cuts(ratio)
        alone = JP2K.prepare(image, [ratio], 0)(ratio)
        assert abs(psnr(image, cut.pixels) - psnr(image, alone.pixels)) < 0.2
        assert abs(len(cut.content) * ratio / image.size - 1) < 0.1
        assert np.abs(imagecodecs.jpeg2k_decode(cut.content).astype(int) - cut.pixels).max() <= 1
