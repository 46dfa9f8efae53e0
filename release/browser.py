"""Takes screenshots with Debian's Chromium, of pages that Debian's packages hold."""

import html
import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from factory import images
from factory.images.pixels import Pixels

_FLAGS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--hide-scrollbars"),
    *("--allow-file-access-from-files", "--virtual-time-budget=4000"),
    "--host-resolver-rules=MAP * ~NOTFOUND",  # some pages name fonts and scripts on the web
)


class Window(NamedTuple):
    page: str  # HTML
    width: int  # in CSS pixels
    height: int


def screenshots(windows: Sequence[Window], zoom: float) -> list[Pixels]:
    """One browser shows them all, each in a frame, since its start is what takes the time."""
    frames = "".join(
        f'<iframe style="display:block;border:0;background:white" width={width} height={height} '
        f'srcdoc="{html.escape(page)}"></iframe>'
        for page, width, height in windows
    )
    size = max(w.width for w in windows), sum(w.height for w in windows) + 200
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "frames.html")
        page.write_text(f'<!doctype html><meta charset=utf-8><body style="margin:0">{frames}')
        options = [
            f"--user-data-dir={folder}/profile",
            f"--window-size={size[0]},{size[1]}",
            f"--force-device-scale-factor={zoom}",
            f"--screenshot={folder}/all.png",
        ]
        command = ["chromium", *_FLAGS, *options, page.as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=300)
        whole = images.load(Path(folder, "all.png"))
    shots = []
    top = 0
    for _, width, height in windows:
        rows = slice(round(top * zoom) + 1, round((top + height) * zoom) - 1)
        shots.append(whole[rows, : int(width * zoom)])
        top += height
    return shots


@cache
def files_of(package: str, suffix: str) -> list[Path]:
    listed = subprocess.run(["dpkg", "--listfiles", package], capture_output=True, text=True)
    if listed.returncode:
        raise SystemExit(f"error: Debian's package {package} is not installed; see the model card")
    paths = map(Path, sorted(listed.stdout.splitlines()))
    return [path for path in paths if path.suffix == suffix and path.is_file()]


def scrolled(path: Path, share: float, style: str = "") -> str:
    """A stored page, moved down by this share of its length."""
    distance = f"{share} * Math.max(document.documentElement.scrollHeight - innerHeight, 0)"
    scroll = f"scrollTo({{top: {distance}, behavior: 'instant'}})"
    return (
        f'<base href="{path.as_uri()}">{path.read_text(errors="replace")}<style>{style}</style>'
        f"<script>addEventListener('load', () => {scroll})</script>"
    )
