"""The images of `[maps]` and `[filaments]`: reading them, placing them, and keeping them."""

import gc
import re
import warnings

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile

from vesicula import agent, continuum, coupling, formats, sweeps
from vesicula.coupling.verdict.findings import verdict_of
from vesicula.formats.cells.pictures import with_images
from vesicula.formats.cells.pixel_size import PixelGrid
from vesicula.formats.config import load_model_and_cell_source
from vesicula.model import InputError, Model, model_of, results
from vesicula.model.keys import by_section
from vesicula.model.results import images_of, new_result

ROW, COLUMN = np.mgrid[:60, :80]
MASK = (255 * (np.hypot(ROW - 25, COLUMN - 45) < 20)).astype(np.uint8)
RAMP = (COLUMN + 2 * ROW).astype(np.uint8)  # 95 at the mask's centre
SCHEME = """
[states]
free = { diffusion = "0.001 * er" }
[start]
shares = { free = 1 }
"""
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*has ImageJ's origin")


def imagej(path, pixels, size=(0.25, 0.25), **metadata):
    resolution = 1 / size[0], 1 / size[1]
    metadata = {"unit": "um", **metadata}
    tifffile.imwrite(path, pixels, imagej=True, resolution=resolution, metadata=metadata)


@pytest.fixture
def folder(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", MASK)
    tifffile.imwrite(tmp_path / "er.tif", RAMP)
    return tmp_path


def config(folder, cell="pixel_size = 0.25", entry='image = "er.tif"'):
    cell = cell if "shape" in cell else f'file = "mask.tif"\nno_nucleus = true\n{cell}'
    (folder / "model.toml").write_text(f"[cell]\n{cell}\n[maps]\ner = {{ {entry} }}\n{SCHEME}")
    return str(folder / "model.toml")


def at_the_centre(model):
    return float(model.maps["er"].pixels.at(*np.array(model.cell.cytosol.centroid.coords[0])))


def test_an_image_lies_on_its_mask_and_says_so(folder, capsys):
    model = formats.load_model(config(folder))
    assert at_the_centre(model) == pytest.approx(95, abs=0.05)
    assert model.settings()["maps"] == {"er": {"image": "er.tif"}}
    assert (
        "Read er.tif: an image of 80 × 60 pixels, for maps.er; one pixel is 0.25 µm, as the "
        "cell's; x from 0 to 20 µm and y from 0 to 15 µm; brightness from 0 to 197"
    ) in capsys.readouterr().err


@pytest.mark.parametrize(
    "record",
    [{}, {"size": (0.2, 0.33)}, {"xorigin": 7, "yorigin": 3}, {"inverty": "true"}],
    ids=str,
)
def test_it_follows_the_masks_own_record(folder, record):
    imagej(folder / "mask.tif", MASK, **record)
    path = config(folder, "")
    model = formats.load_model(path)
    assert at_the_centre(model) == pytest.approx(95, abs=0.05)
    assert load_model_and_cell_source(path, {})[0].maps == model.maps


def test_it_lies_on_outlines_in_pixels(folder):
    (folder / "cell.csv").write_text("x,y\n30.5,10.5\n60.5,10.5\n60.5,40.5\n30.5,40.5\n")
    model = formats.load_model(config(folder), {"cell.file": str(folder / "cell.csv")})
    assert at_the_centre(model) == pytest.approx(95)


def test_it_follows_an_overridden_pixel_size(folder):
    model = formats.load_model(config(folder), {"cell.pixel_size": 0.5})
    assert model.maps["er"].pixels.pitch == 0.5
    assert at_the_centre(model) == pytest.approx(95, abs=0.05)


def test_a_cropped_and_binned_image_gives_its_own_place(folder):
    tifffile.imwrite(folder / "er.tif", RAMP[4:, 8:].reshape(28, 2, 36, 2).mean(axis=(1, 3)))
    path = config(folder, entry='image = "er.tif", pixel_size = 0.5, origin = [2, 1]')
    assert at_the_centre(formats.load_model(path)) == pytest.approx(95, abs=0.05)


def test_a_built_in_cell_needs_a_pixel_size_and_an_origin(folder):
    path = config(folder, 'shape = "round"\nradius = 7\nnucleus_radius = 2')
    with pytest.raises(InputError, match=r"give the µm in one as maps\.er\.pixel_size"):
        formats.load_model(path)
    imagej(folder / "er.tif", RAMP)
    with pytest.raises(InputError, match=r"covers 2\d% of cell round.*\[-10, -7.5\] would centre"):
        formats.load_model(path)
    pixels = formats.load_model(path, {"maps.er.origin": [-10, -7.5]}).maps["er"].pixels
    assert pixels.at(np.array(0.125), np.array(0.125)) == 40 + 2 * 30
    with pytest.warns(UserWarning, match=r"covers 8\d% of cell round"):
        formats.load_model(path, {"maps.er.origin": [-10, -4]})


def test_records_that_disagree(folder):
    imagej(folder / "er.tif", RAMP, (0.1, 0.1))
    with pytest.warns(UserWarning, match=r"records 0\.1 µm a pixel, but 0\.25 µm is used"):
        formats.load_model(config(folder))
    imagej(folder / "er.tif", RAMP[::2, ::2], (0.5, 0.5))
    with pytest.raises(InputError, match=r"40 × 30 pixels, and the cell's mask 80 × 60"):
        formats.load_model(config(folder))
    tifffile.imwrite(folder / "er.tif", RAMP[:, :70])
    with pytest.warns(UserWarning, match="cropped or binned"):
        formats.load_model(config(folder))


DEEP, DARK = RAMP.astype(np.uint16) * 300 + 1, 0 * RAMP


def png(path, pixels):
    path.write_bytes(imagecodecs.png_encode(pixels))


def shuffled_palette(path):
    order = np.r_[0, 255:0:-1].astype(np.uint8)
    image = PIL.Image.fromarray(order[RAMP])
    image.putpalette(np.repeat(order, 3).tobytes())
    image.save(path, "PNG")


KINDS = {
    "16 bits": (lambda p: tifffile.imwrite(p, DEEP, compression="lzw", byteorder=">"), DEEP),
    "fractions": (lambda p: tifffile.imwrite(p, RAMP / 7 - 1), RAMP / 7 - 1),
    "one slice": (lambda p: tifffile.imwrite(p, RAMP[None, None]), RAMP),
    "colour table": (
        lambda p: tifffile.imwrite(p, RAMP, colormap=np.tile(np.arange(256, dtype="u2"), (3, 1))),
        RAMP,
    ),
    "green": (lambda p: tifffile.imwrite(p, np.dstack([DARK, RAMP, DARK])), RAMP),
    "orange PNG": (lambda p: png(p, np.dstack([RAMP, RAMP // 2, DARK, DARK + 255])), RAMP),
    "16-bit PNG": (lambda p: png(p, DEEP), DEEP),
    "16-bit colour PNG": (lambda p: png(p, np.dstack([DEEP] * 3)), DEEP),
    "palette PNG": (shuffled_palette, RAMP),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_map_has_the_files_own_values(folder, kind):
    write, right = KINDS[kind]
    write(folder / "er.tif")
    assert np.array_equal(formats.load_model(config(folder)).maps["er"].pixels.values, right)


FAULTS = {
    "2 channels": lambda p: imagej(p, np.stack([RAMP] * 2), axes="CYX"),
    "3 channels": lambda p: imagej(p, np.stack([RAMP] * 3), axes="CYX"),
    "4 frames and 2 slices": lambda p: imagej(p, np.tile(RAMP, (4, 2, 1, 1)), axes="TZYX"),
    "several colours": lambda p: png(p, np.dstack([RAMP, MASK, DARK])),
    "column 3 of row 0": lambda p: tifffile.imwrite(p, np.where(RAMP == 3, np.nan, RAMP)),
    "blank: every pixel is 7": lambda p: png(p, DARK + 7),
    "the limit is 50,000,000": lambda p: tifffile.imwrite(p, shape=(8000, 8000), dtype="u1"),
    "a JPEG": lambda p: PIL.Image.fromarray(RAMP).save(p, "JPEG"),
    "damaged": lambda p: p.write_bytes(imagecodecs.png_encode(DEEP)[:100]),
    "cannot read": lambda p: p.unlink(),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_refusal_names_the_entry_and_the_cause(folder, words):
    FAULTS[words](folder / "er.tif")
    with pytest.raises(InputError, match=rf"^maps\.er: .*{re.escape(words)}"):
        formats.load_model(config(folder))


@pytest.mark.parametrize("write", [imagej, png])
def test_a_damaged_image_is_read_or_refused(folder, write):
    write(path := folder / "er.tif", DEEP)
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    entry = {"maps.er": {"image": str(path), "origin": [-10, -7.5], "pixel_size": 0.25}}
    for _ in range(150):
        data = bytearray(whole)
        data[rng.integers(300)] = rng.integers(256)
        path.write_bytes(data)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                with_images(Model(), by_section(entry), PixelGrid())
        except InputError:
            refused += 1
    assert refused > 10


def test_a_result_reruns_without_the_files(folder):
    path = config(folder)
    filaments = {"image": str(folder / "er.tif"), "origin": [-1, 0]}
    with pytest.warns(UserWarning, match="never used"):
        model = formats.load_model(path, {"filaments.actin": filaments})
    formats.save(new_result(model, "agents", (1.0, 2.0)).isel(time=[1]), folder / "agents.nc")
    (folder / "er.tif").unlink()
    results._IMAGES_IN_USE.clear()
    gc.collect()
    with pytest.warns(UserWarning, match="never used"):
        again = formats.load_model(folder / "agents.nc", {"filaments.actin.smooth": 2})
    assert again == model.with_settings({"filaments.actin.smooth": 2})
    assert images_of(again)["maps.er"] is not images_of(model)["maps.er"]
    assert model_of(formats.load(folder / "agents.nc")) == model


def test_a_results_image_is_replaced_but_never_moved_unread(folder):
    model = formats.load_model(config(folder))
    formats.save(new_result(model, "agents", (1.0,)), saved := folder / "agents.nc")
    cell = {"file": str(folder / "mask.tif"), "no_nucleus": True, "pixel_size": 0.2}
    for change in ({"maps.er.pixel_size": 0.3}, {"cell": cell}):
        with pytest.raises(InputError, match=r"name its file again as maps\.er\.image"):
            formats.load_model(saved, change)
    tifffile.imwrite(folder / "er.tif", RAMP + 1)
    other = formats.load_model(saved, {"maps.er.image": str(folder / "er.tif")})
    assert at_the_centre(other) == pytest.approx(96, abs=0.05)
    assert other.settings() == model.settings()
    assert other != model


def test_a_replacement_that_lies_elsewhere_is_pointed_out(folder):
    imagej(folder / "mask.tif", MASK, xorigin=7, yorigin=3)
    model = formats.load_model(config(folder))
    formats.save(new_result(model, "agents", (1.0,)), folder / "agents.nc")
    with pytest.warns(UserWarning, match=r"now spans x = 0 to 20 .* replaces x = -1\.75 to"):
        formats.load_model(folder / "agents.nc", {"maps.er.image": str(folder / "er.tif")})


def test_an_override_changes_the_kind_of_filaments(folder):
    cell = '[cell]\nfile = "mask.tif"\nno_nucleus = true\npixel_size = 0.25\n'
    (path := folder / "a.toml").write_text(f"{cell}[filaments.microtubules]\ndirection = [1, 0]")
    model = formats.load_model(path, {"filaments.microtubules.image": str(folder / "er.tif")})
    assert model.settings()["filaments"] == {"microtubules": {"image": "er.tif"}}


@pytest.mark.slow
def test_a_run_repeats_from_its_file_and_is_told_from_another_images(folder):
    quick = {"run": {"times": 5, "replicates": 2, "seed": 1}, "solver.tolerance": 1, "mesh.size": 2}
    agents = agent.simulate(formats.load_model(config(folder), quick))
    formats.save(agents, folder / "agents.nc")
    tifffile.imwrite(folder / "er.tif", RAMP + 1)
    assert agent.simulate(formats.load_model(folder / "agents.nc")).equals(agents)
    comparison = coupling.compare(
        agents, continuum.solve(formats.load_model(config(folder), quick))
    )
    assert [text.partition(":")[0] for text in verdict_of(comparison).differences] == ["images"]


def test_a_sweep_does_not_go_on_with_another_image(folder):
    model = formats.load_model(config(folder), {"run.seed": 1})
    tifffile.imwrite(folder / "er.tif", RAMP + 1)
    other = formats.load_model(config(folder), {"run.seed": 1})
    store = sweeps.checkpoints.Checkpoints(folder / "parts")
    store.open(model, [{}], {"a": model.cell}, restart=False)
    with pytest.raises(InputError, match=r"other settings \(the pixels of maps\.er\)"):
        store.open(other, [{}], {"a": model.cell}, restart=False)
