"""Whatever a file says of its colours. Each file is drawn here from a known sRGB picture."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import skimage.color
import tifffile
from PIL import PngImagePlugin

from factory import images
from factory.basics.errors import BadImage
from factory.distortions.encodings import pillow_encode
from factory.distortions.light import from_light, to_light
from factory.images import profiles
from tests.support import photograph

X = photograph(2, 64, 48)
LIGHT = to_light(X)
DEEP_LIGHT = np.rint(LIGHT * 65535).astype(np.uint16)
# ITU-R BT.2087's matrix from BT.709 to BT.2020.
TO_2020 = np.array([(0.6274, 0.3293, 0.0433), (0.0691, 0.9195, 0.0114), (0.0164, 0.088, 0.8956)])
WIDE = from_light(LIGHT @ TO_2020.T)
POINTS_2020 = (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046)
LINEAR = profiles.build_icc_profile(profiles.SRGB, 1.0, "RGB")


def png(samples, **chunks):
    notes = PngImagePlugin.PngInfo()
    for kind, body in chunks.items():
        notes.add(kind.encode(), body)
    shallow = pillow_encode(X, "PNG", pnginfo=notes)
    plain = bytes(imagecodecs.png_encode(samples))
    return plain[:33] + shallow[33 : shallow.index(b"IDAT") - 4] + plain[33:]


def tiff(samples, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, samples, **options)
    return stream.getvalue()


def bmp_with_profile(samples, profile):
    pixels = samples[::-1, :, ::-1].tobytes()
    header = struct.pack("<IiiHHII32x", 124, 64, 48, 1, 24, 0, len(pixels)) + b"DEBM" + bytes(52)
    header += struct.pack("<III", 124 + len(pixels), len(profile), 0)
    return b"BM" + struct.pack("<III", 0, 0, 138) + header + pixels + profile


def lab_under_d65(kind):
    lab = skimage.color.rgb2lab(X)
    if kind != "f4":
        lab = np.rint(lab * (655.35, 256, 256)).astype(int)
    white = 318, "2I", 2, (3127, 10_000, 3290, 10_000)
    return tiff(lab.astype(kind), photometric="cielab", extratags=[white])


def avif(samples, **options):
    return imagecodecs.avif_encode(samples, level=100, **options)


FILES = {
    "png gAMA": (png(DEEP_LIGHT, gAMA=(100_000).to_bytes(4)), 0.05),
    "png cHRM": (png(WIDE, cHRM=struct.pack(">8I", *(round(v * 1e5) for v in POINTS_2020))), 0.7),
    "png cICP": (png(WIDE, cICP=bytes([9, 13, 0, 1]), gAMA=(100_000).to_bytes(4)), 0.7),
    "png narrow": (png(np.rint(X * (219 / 255) + 16).astype("u1"), cICP=bytes([1, 13, 0, 0])), 0.3),
    "png that means sRGB": (png(X, gAMA=(45_455).to_bytes(4)), 0),
    "png sRGB before gAMA": (png(X, sRGB=b"\0", gAMA=(100_000).to_bytes(4)), 0),
    "tiff 16 linear": (tiff(DEEP_LIGHT, iccprofile=LINEAR), 0.05),
    "tiff float linear": (tiff(LIGHT, photometric="rgb", iccprofile=LINEAR), 0.05),
    "tiff lab": (lab_under_d65("u2"), 0.1),
    "tiff lab marked as signed, as by libvips": (lab_under_d65("i2"), 0.1),
    "tiff lab of floats": (lab_under_d65("f4"), 0.1),
    "bmp": (bmp_with_profile(WIDE, profiles.build_icc_profile(POINTS_2020, None, "RGB")), 0.7),
    "avif nclx": (avif(WIDE, primaries=9, transfer=13), 1),
    "avif 12 linear": (avif(np.rint(LIGHT * 4095).astype("u2"), bitspersample=12, transfer=8), 0.3),
    "jxl lossy linear": (imagecodecs.jpegxl_encode(LIGHT, distance=0.2), 2),
}


@pytest.mark.parametrize("name", FILES)
def test_the_picture_comes_back(name):
    content, tolerance = FILES[name]
    assert np.abs(images.decode(bytes(content)) - X.astype(int)).mean() <= tolerance


def test_deep_shadows_keep_every_level_in_grey_too():
    ramp = np.arange(256, dtype=np.uint8)[None].repeat(2, 0)
    content = png(np.rint(to_light(ramp) * 65535).astype("u2"), gAMA=(100_000).to_bytes(4))
    assert np.array_equal(images.decode(content)[..., 1], ramp)


@pytest.mark.parametrize(("transfer", "name"), [(16, "PQ"), (18, "HLG")])
def test_hdr_is_refused_by_name(transfer, name):
    tagged = LINEAR[:128] + struct.pack(">I4sII4s4x", 1, b"cicp", 144, 12, b"cicp")
    tagged += bytes([9, transfer, 0, 1])
    for content in (
        png(X, cICP=bytes([9, transfer, 0, 1])),
        avif(X, primaries=9, transfer=transfer),
        pillow_encode(X, "JPEG", icc_profile=tagged),
    ):
        with pytest.raises(BadImage, match=f"HDR picture \\({name}\\)"):
            images.decode(bytes(content))
