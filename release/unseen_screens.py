"""Screenshots from sites and programs that the default model has not learnt from."""

import numpy as np

from factory import images
from factory.images.content import is_blank
from factory.images.pixels import Pixels
from release.browser import Window, files_of, screenshots, scrolled

_SITES = (
    *("cmake-doc", "debian-policy", "debian-reference-en"),
    *("libjs-jquery-ui-docs", "octave-doc", "python-flask-doc"),
)
_DISPLAYS = ((1920, 1080, 1), (1366, 768, 1), (1440, 900, 2), (390, 844, 3), (800, 600, 1))
_PROGRAMS = "debian-handbook"  # its figures are screenshots of the installer and of desktops


def unseen_screens() -> dict[str, list[Pixels]]:
    rng = np.random.default_rng(0)
    pages = []
    for width, height, zoom in _DISPLAYS:
        for site in _SITES:
            files = files_of(site, ".html")
            page = scrolled(files[rng.integers(len(files))], 0)
            pages += screenshots([Window(page, width, height)], zoom)
    pages = [page for page in pages if not is_blank(page)]  # some only redirect
    figures = [path for path in files_of(_PROGRAMS, ".png") if "en-US" in path.parts]
    programs = [each for each in map(images.load, figures) if min(each.shape[:2]) >= 300]
    return {"web pages": pages, "screenshots of programs": programs}
