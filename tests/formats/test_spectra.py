"""Sky spectra and masks: the form, order and unit that are read, and what is said of the rest of the file."""

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st

from beamstudio.core.errors import InputError
from beamstudio.core.resources import resource
from beamstudio.formats.mask import mask_notes, mask_reading
from beamstudio.formats.spectrum import read_spectrum

ELL, *_COLUMNS = np.loadtxt(resource("spectrum.txt"))[:600].T
DL = dict(zip(("TT", "EE", "BB", "TE"), _COLUMNS, strict=False))
CL = {kind: 2 * np.pi * dl / (ELL * (ELL + 1)) for kind, dl in DL.items()}


def read(tmp_path, header, *columns):
    np.savetxt(tmp_path / "sky.txt", np.column_stack([ELL, *columns]), header=header, encoding="utf-8")
    return read_spectrum(tmp_path / "sky.txt")


def told(spectra, polarised=True):
    return " ".join(map(str, (*spectra.notes, *spectra.reading.warnings(polarised=polarised))))


def is_the_sky(spectra, expected=CL):
    return all(np.allclose(spectra.power.get(kind.lower(), 0), cl, 1e-9, 0) for kind, cl in expected.items())


@pytest.mark.parametrize("unit", [1, 1e-12])
@pytest.mark.parametrize("values", [CL, DL], ids=["C", "D"])
@pytest.mark.parametrize("header", ["", "L TT EE BB TE"])
def test_the_cmbs_shape_tells_cl_from_dl(tmp_path, header, values, unit):
    spectra = read(tmp_path, header, *(unit * column for column in values.values()))
    assert is_the_sky(spectra) and not told(spectra) and "like the CMB's" in " ".join(spectra.reading.assumed)


def test_a_flat_dl_stored_as_cl_is_recognised(tmp_path):
    cl = 2 * np.pi * 2000 / (ELL * (ELL + 1))
    assert is_the_sky(read(tmp_path, "", cl, cl / 5e3, cl / 1e6, -cl / 200), {"TT": cl, "TE": -cl / 200})


@pytest.mark.parametrize("name", ["C_{}", "Cl_{}", "C_ell_{}", "cl{}", "{}_Cl", "C_ℓ^{}", "D_ell_{}", "Dl{}", "D_{}"])
def test_names_settle_the_form_and_order_of_any_sky(tmp_path, name):
    white = {"TT": 3.0, "TE": 0.5, "EE": 2.0, "BB": 1.0}
    spectra = read(tmp_path, " ".join(["ell", *map(name.format, white)]), *(0 * ELL + v for v in white.values()))
    factor = 2 * np.pi / (ELL * (ELL + 1)) if name.startswith("D") else 1
    assert is_the_sky(spectra, {kind: value * factor for kind, value in white.items()}) and not told(spectra)


def test_the_acoustic_peaks_outweigh_a_wrong_name(tmp_path):
    spectra = read(tmp_path, "ell C_TT C_EE C_BB C_TE", *DL.values())
    assert is_the_sky(spectra) and "is read as D_ℓ" in told(spectra)


def test_a_form_that_nothing_settles_is_read_as_camb_writes_it_with_a_warning(tmp_path):
    spectra = read(tmp_path, "", 1e-3 + 0 * ELL)
    assert spectra.at("tt", np.array([100]))[0] == pytest.approx(1e-3 * 2 * np.pi / 10100)
    assert "It is read as D_ℓ" in told(spectra) and "Cl_TT" in told(spectra)


def test_plancks_order_and_a_bare_matrix_are_read(tmp_path):
    assert is_the_sky(read(tmp_path, "", *(DL[kind] for kind in ("TT", "TE", "EE", "BB"))))
    np.save(tmp_path / "sky.npy", np.column_stack([ELL, *DL.values()]))
    assert is_the_sky(read_spectrum(tmp_path / "sky.npy"))


def test_millikelvin_are_converted(tmp_path):
    assert is_the_sky(read(tmp_path, "in mK^2\nL TT EE BB TE", *(1e-6 * dl for dl in DL.values())))


@pytest.mark.parametrize("header", ["", "L TT EE BB TE"])
def test_rounding_errors_below_zero_are_zero(tmp_path, header):
    ee, bb = np.append(DL["EE"][:-1], -3e-21), -1e-22 * np.cos(ELL)
    spectra = read(tmp_path, header, DL["TT"], ee, np.maximum(bb, 0) if not header else bb, DL["TE"])
    assert spectra.power["ee"][-1] == 0 == spectra.power["bb"].min() and not told(spectra)
    assert is_the_sky(spectra, {kind: CL[kind] for kind in ("TT", "TE")})
    with pytest.raises(InputError, match="EE is negative"):
        read(tmp_path, "L TT EE", DL["TT"], DL["TE"])


@pytest.mark.parametrize("header", ["", "L TT EE TE\n"])
def test_a_column_that_is_not_numbers_is_reported(tmp_path, header):
    rows = zip(ELL, DL["TT"], DL["EE"], DL["TE"], strict=True)
    (tmp_path / "sky.txt").write_text(header + "".join("{} {} {} {}uK\n".format(*row) for row in rows))
    with pytest.raises(InputError, match="is not a number"):
        read_spectrum(tmp_path / "sky.txt")


def test_ee_is_not_taken_for_tt(tmp_path):
    with pytest.raises(InputError, match="no column of TT"):
        read(tmp_path, "L EE BB", DL["EE"], DL["BB"])


def test_other_spectra_are_named_where_they_matter(tmp_path):
    assert not told(read(tmp_path, "L TT EE BB TE PP TP EP", *DL.values(), *[1e-7 + 0 * ELL] * 3))
    rotated = read(tmp_path, "L TT EE BB TE EB", *DL.values(), 0.01 * DL["EE"])
    assert "'EB'" in told(rotated) and not told(rotated, polarised=False)
    tables = [fits.BinTableHDU(Table({"ell": ELL, **DL}), name=name) for name in ("UNLENSED", "LENSED")]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "two.fits")
    assert "HDU LENSED" in told(read_spectrum(tmp_path / "two.fits"))


@given(
    order=st.permutations(list(DL)),
    changed=st.sampled_from(list(DL)),
    change=st.sampled_from(["none", "rename", "drop", "repeat"]),
)
def test_a_changed_table_gives_the_same_sky_or_names_the_change(tmp_path, order, changed, change):
    columns = {"quux" if (kind, change) == (changed, "rename") else kind: DL[kind] for kind in order}
    if change == "drop":
        del columns[changed]
    elif change == "repeat":
        columns[f"unlensed_{changed}"] = 0.9 * DL[changed]
    try:
        spectra = read(tmp_path, " ".join(["ell", *columns]), *columns.values())
    except InputError as error:
        assert changed == "TT" and "no column of TT" in str(error)
        return
    assert is_the_sky(spectra, {kind: CL[kind] for kind in DL if kind in columns})
    assert is_the_sky(spectra) or "quux" in told(spectra) or (change == "drop" and changed.lower() not in spectra.power)
    assert ("unlensed" in told(spectra)) == (change == "repeat")


def unused_masks(path):
    return " ".join(map(str, mask_reading(path).warnings(polarised=False)))


@given(
    names=st.lists(st.sampled_from(["GAL020", "GAL040", "DAY", "I_STOKES"]), min_size=1, unique=True), cut=st.booleans()
)
def test_every_further_healpix_mask_is_named(tmp_path, names, cut):
    maps = np.ones((len(names), 192))
    hp.write_map(tmp_path / "m.fits", maps, column_names=names, partial=cut, coord="G", dtype=float, overwrite=True)
    assert [name for name in names if name in unused_masks(tmp_path / "m.fits")] == names[1:]
    assert bool(unused_masks(tmp_path / "m.fits")) == (len(names) > 1) and not mask_notes(tmp_path / "m.fits", "G")


def test_further_planes_and_images_of_a_mask_are_named(tmp_path):
    header = fits.Header({"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR", "CDELT1": -1.0, "CDELT2": 1.0})
    fits.writeto(tmp_path / "one.fits", np.ones((9, 9)), header)
    assert not unused_masks(tmp_path / "one.fits")
    fits.writeto(tmp_path / "many.fits", np.ones((3, 9, 9)), header)
    fits.append(tmp_path / "many.fits", np.ones((9, 9)), fits.Header({**header, "EXTNAME": "POL"}))
    assert "planes 2 to 3" in unused_masks(tmp_path / "many.fits") and "POL" in unused_masks(tmp_path / "many.fits")
