import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from factory.dataset.duplicates import near_duplicates, thumbnail
from factory.distortions.catalogue import DISTORTIONS
from factory.images import content
from tests.support import photograph

ORIGINALS = [photograph(number, 340, 270) for number in range(6)]
margins = st.lists(st.floats(0, 0.08), min_size=4, max_size=4)


@given(st.integers(0, 5), margins, st.floats(0.5, 2), st.integers(20, 95))
def test_a_cropped_resized_and_recompressed_copy_is_found_alone(number, cut, scale, quality):
    box = 340 * cut[0], 270 * cut[1], 340 * (1 - cut[2]), 270 * (1 - cut[3])
    copy = Image.fromarray(ORIGINALS[number]).resize((int(340 * scale), int(270 * scale)), box=box)
    file = io.BytesIO()
    copy.save(file, "JPEG", quality=quality)
    pictures = {str(n): image for n, image in enumerate(ORIGINALS)}
    pictures["copy"] = np.array(Image.open(file))
    found = near_duplicates({name: thumbnail(image) for name, image in pictures.items()})
    assert found == [(str(number), "copy")]


@pytest.mark.slow
def test_a_crowd_of_copies_is_linked_without_listing_all_its_pairs():
    pairs = near_duplicates({f"{n:03}": thumbnail(ORIGINALS[0]) for n in range(600)})
    assert len({name for pair in pairs for name in pair}) == 600
    assert len(pairs) < 600 * 65


@pytest.mark.parametrize("colour", [(0, 0, 0), (255, 255, 255), (20, 90, 200)])
def test_one_colour_is_blank_even_with_faint_noise_but_not_with_a_small_subject(colour):
    image = np.full((400, 400, 3), colour, np.uint8)
    assert content.is_blank(image)
    assert content.is_blank(DISTORTIONS["noise"].apply(image, 2, 0))
    image[100:130, 100:130] = photograph(0, 30, 30)
    assert not content.is_blank(image)
