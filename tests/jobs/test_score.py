import functools
import http.server
import subprocess
import sys
import threading

import pytest

import models
from tests.support import photograph, refusal, run, run_json, write_photographs


def test_folders_are_walked_and_a_bad_file_is_named(trained, tmp_path):
    write_photographs(tmp_path / "a b", [0, 1], width=70)
    (tmp_path / "a b/cut.jpg").write_bytes(b"\xff\xd8\xff\xe0")
    (tmp_path / "notes.txt").write_text("not a picture")
    arguments = "score", tmp_path, tmp_path / "absent.png", "--model", trained
    model = models.load(trained / "model.safetensors")
    assert run_json(*arguments, status=1) == [
        {"image": f"{tmp_path}/a b/photo {n}.png", "score": model.score(photograph(n, 70))}
        for n in (0, 1)
    ]
    cut, absent, summary = run(*arguments, status=1).stderr.splitlines()
    assert "cut.jpg: unreadable JPEG" in cut
    assert "absent.png: no such file" in absent
    assert summary == "passed over 1 .txt file"


def test_a_url_is_scored_and_its_signature_is_not_shown(trained, photos):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=photos)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/photo%200.png"
        (record,) = run_json("score", f"{url}?signature=secret", "--model", trained)
        server.shutdown()
    assert record == {
        "image": url,
        "score": pytest.approx(models.load(trained).score(photograph())),
    }


def test_a_damaged_or_newer_model_is_named(trained, photos, tmp_path):
    content = (trained / "model.safetensors").read_bytes()
    (tmp_path / "cut.safetensors").write_bytes(content[:-9])
    (tmp_path / "new.safetensors").write_bytes(content.replace(b'version\\":1', b'version\\":7'))
    assert "damaged" in refusal("score", photos, "--model", tmp_path / "cut.safetensors")
    assert "version 7 is newer" in refusal("score", photos, "--model", tmp_path / "new.safetensors")


def test_it_imports_no_ray(trained, photos):
    code = (
        f"import sys, jobs.cli; jobs.cli.main(['score', '{photos}', '--model', '{trained}'],"
        "standalone_mode=False); sys.exit('ray' in sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert len(output.splitlines()) == 6


def test_maps_of_images_with_one_name_are_all_kept(trained, tmp_path):
    for folder in "ab":
        write_photographs(tmp_path / "in" / folder, [0], width=300)
    run("score", tmp_path / "in", "--model", trained, "--map", tmp_path / "maps")
    names = sorted(file.name for file in (tmp_path / "maps").iterdir())
    assert names == ["photo_0-2-map.png", "photo_0-map.png"]
