"""TIFF as microscopes, ImageJ and tifffile write it."""
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

CELLS = np.random.default_rng(0).integers(0, 60000, (5, 6, 2, 19, 18), "u2")  # TZCYX
STACK = CELLS[0, :, 0]
BYTES = (STACK[0] % 256).astype("u1")
GREY = dict(photometric="minisblack")


@pytest.mark.parametrize("axes, options", [
    ("TZCYX", dict(imagej=True)), ("TZCYX", dict(imagej=True, truncate=True, byteorder=">")),
    ("CTZYX", dict(ome=True, **GREY)), ("ZCTYX", GREY), ("TZCYX", dict(truncate=True, **GREY)),
    ("TZYXC", dict(planarconfig="contig", tile=(16, 16), **GREY)),
    ("TZCYX", dict(planarconfig="separate", compression="zlib", **GREY)),
])
def test_a_hyperstack_gives_one_channel_of_one_frame(abpg, axes, options):
    stored = CELLS.transpose(["TZCYX".index(axis) for axis in axes])
    tifffile.imwrite("cells.tif", stored, metadata={"axes": axes}, **options)
    abpg.refuses("convert", "cells.tif", "y.npy", saying=["2 channels", "-channel"])
    assert np.array_equal(abpg.read("cells.tif", "-channel", 1, "-frame", 3, ranks=2),
                          CELLS[3, :, 1])


def test_choices_are_asked_for_and_checked(abpg):
    tifffile.imwrite("cells.tif", CELLS, imagej=True, metadata={"axes": "TZCYX"})
    tifffile.imwrite("film.tif", STACK, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("unnamed.tif", CELLS[0], **GREY)
    tifffile.imwrite("last.tif", CELLS[0, 0].T, metadata={"axes": "XYC"}, **GREY)
    assert "2 channels" in abpg.run("info", "cells.tif").stdout
    assert np.array_equal(abpg.read("film.tif"), STACK)
    for words, saying in [(["cells.tif", "-channel", 0], "5 frames"),
                          (["cells.tif", "-channel", 2], "no channel 2"),
                          (["film.tif", "-channel", 1], "more than one channel"),
                          (["unnamed.tif"], "more than 3 dimensions"),
                          (["last.tif"], "channels")]:
        abpg.refuses("convert", *words, "-o", "y.npy", saying=saying)
    assert not Path("y.npy").exists()


def test_each_input_has_its_channel(abpg):
    tifffile.imwrite("b.tif", np.moveaxis(STACK[:3], 0, -1), photometric="rgb")
    tifffile.imwrite("psf.tif", np.array([[[2, 0, 0]], [[0, 1, 0]]], "f4"), imagej=True)
    got = abpg.solve(psf="psf.tif", b="b.tif", channel=1, b_channel=2, abpg_rtol=1e-12)
    assert np.allclose(got.x, STACK[2])
    abpg.refuses("solve", "-psf", np.ones((1, 1)), "-b", "b.tif", "-channel", 1, "-psf_channel", 1,
                 saying="only one channel")


@pytest.mark.parametrize("options", [
    dict(imagej=True, truncate=True, metadata={"axes": "ZYX"}),
    dict(volumetric=True, rowsperstrip=4, metadata=None),
    dict(volumetric=True, tile=(4, 16, 16), compression="zlib"),
])
def test_a_stack_in_one_directory(abpg, options):
    tifffile.imwrite("stack.tif", STACK, **options)
    assert np.array_equal(abpg.read("stack.tif", ranks=3), STACK)
    Path("stack.tif").write_bytes(Path("stack.tif").read_bytes()[:-800])
    abpg.refuses("convert", "stack.tif", "y.npy", saying="truncated", ranks=2)


def test_a_page_that_kept_its_stacks_description(abpg):
    tifffile.imwrite("page.tif", STACK[0], description="ImageJ=1.53\nimages=12\nchannels=2\n"
                     "slices=6\n", metadata=None)
    assert np.array_equal(abpg.read("page.tif"), STACK[0])


def test_thumbnails_are_skipped(abpg):
    with tifffile.TiffWriter("camera.tif") as file:
        for image in STACK[:2]:
            file.write(np.zeros((4, 4, 3), "u1"), subfiletype=1)
            file.write(image)
        file.write(STACK[0, ::4, ::4], subfiletype=1)
    assert np.array_equal(abpg.read("camera.tif", ranks=2), STACK[:2])


def test_palettes(abpg):
    green = np.outer([0, 257, 0], np.arange(256)).astype("u2")
    tifffile.imwrite("green.tif", BYTES, photometric="palette", colormap=green)
    assert np.array_equal(abpg.read("green.tif"), BYTES)
    image, order = Image.fromarray(BYTES), np.random.default_rng(1).permutation(256)
    image.putpalette(np.repeat(order, 3).tolist())
    image.save("shuffled.tif")
    assert np.array_equal(abpg.read("shuffled.tif"), order[BYTES])
    image.putpalette(np.tile(order, 3).tolist())
    image.save("photo.tif")
    abpg.refuses("convert", "photo.tif", "y.npy", saying="colours")


def test_a_compression_that_libtiff_lacks_is_named(abpg):
    tifffile.imwrite("slide.tif", BYTES)
    with tifffile.TiffFile("slide.tif", mode="r+b") as file:
        file.pages[0].tags["Compression"].overwrite(33005)
    abpg.refuses("convert", "slide.tif", "y.npy", saying="JPEG 2000")


def write_ome(planes, elsewhere):
    """Each list has the slice and the channel of a file's pages: this one's, and another's."""
    elements = "".join(
        f'<TiffData IFD="{k}" FirstZ="{z}" FirstC="{c}"><UUID FileName="f">urn:{file}</UUID>'
        "</TiffData>" for file, group in [("own", planes), ("other", elsewhere)]
        for k, (z, c) in enumerate(group))
    tifffile.imwrite("cells.tif", np.array([CELLS[0, z, c] for z, c in planes]), metadata=None,
                     description='<OME UUID="urn:own"><Image><Pixels DimensionOrder="XYZCT" '
                     f'SizeZ="4" SizeC="2" SizeT="1">{elements}</Pixels></Image></OME>', **GREY)


def test_ome_pages_in_any_order(abpg):
    planes = [(z, c) for z in (2, 0, 3, 1) for c in (1, 0)]
    write_ome(planes, [])
    assert np.array_equal(abpg.read("cells.tif", "-channel", 1, ranks=3), CELLS[0, :4, 1])
    write_ome(planes[::2], planes[1::2])
    assert np.array_equal(abpg.read("cells.tif"), CELLS[0, :4, 1])
    write_ome(planes[:4], planes[4:])
    abpg.refuses("convert", "cells.tif", "y.npy", saying="several channels")
