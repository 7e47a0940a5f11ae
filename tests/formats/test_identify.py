"""Finding the scans in a folder, and naming files of the field that no option takes."""

import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from beamstudio.core.errors import InputError
from beamstudio.formats.identify import identify, scans_in, search_for_scans
from beamstudio.formats.spectrum import read_spectrum
from beamstudio.formats.unsupported import UnsupportedFile
from beamstudio.formats.windows.published import read_reference

NU = np.linspace(70, 110, 41)
RESPONSE = np.exp(-(((NU - 90) / 12) ** 4))
BL = np.exp(-((np.arange(100) / 60) ** 2))


def write_log(path, names=("ra", "dec", "psi")):
    path.parent.mkdir(parents=True, exist_ok=True)
    Table(np.random.default_rng(0).uniform(10, 50, (30, 3)), names=names).write(path)
    return str(path)


def test_observations_are_found_in_session_folders_once_each(data, tmp_path):
    volume, expected = tmp_path / "volume", []
    for folder in ("a", "b/deeper", ".trash", "../elsewhere"):
        (volume / folder).mkdir(parents=True)
        expected.append(str(shutil.copy(data / "generated/toast_ground_v2.h5", volume / folder)))
    shutil.copy(data / "generated/toast_focalplane.h5", volume / "a")
    (volume / "index.sqlite").write_bytes(b"SQLite format 3" + bytes(100))
    (volume / "a/notes.txt").write_text("cloudy")
    for name, target in (("loop", volume), ("up", tmp_path), ("twin", volume / "a"), ("self", volume / "b/self")):
        (volume / "b" / name).symlink_to(target)
    assert search_for_scans(str(volume)) == (expected[:2], [])
    (volume / "c").symlink_to(tmp_path / "elsewhere")
    assert len(scans_in(str(volume))) == 3


def test_files_that_may_be_scans_do_not_vanish(tmp_path):
    first = write_log(tmp_path / "night1.csv")
    (tmp_path / "README").write_text("Three nights.")
    assert search_for_scans(str(tmp_path)) == ([first], [])
    write_log(tmp_path / "night2.csv", ("Rektaszension", "Deklination", "Winkel"))
    (tmp_path / "night3.csv").touch()
    write_log(tmp_path / "old/night0.csv")
    paths, notes = search_for_scans(str(tmp_path))
    assert paths == [first] and len(notes) == 3
    assert all(name in str(note) for name, note in zip(("night2", "night3", "night0"), notes, strict=True))


def test_nested_logs_are_named_with_a_pattern_that_finds_them(tmp_path):
    log = write_log(tmp_path / "june/night1.csv")
    with pytest.raises(InputError, match=r"night1\.csv") as raised:
        scans_in(str(tmp_path))
    assert scans_in(str(raised.value).split("'")[1]) == [log]


def write_sacc(path, beam):
    table = Table({"ell": np.arange(100), "beam": beam}, meta={"SACCTYPE": "tracer"})
    fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(table)]).writeto(path)


UNSUPPORTED = {
    "named.txt": ("passband", lambda path: np.savetxt(path, np.c_[NU, RESPONSE], header="freq[GHz] transmission")),
    "bandpass_90.txt": ("passband", lambda path: np.savetxt(path, np.c_[NU, RESPONSE])),
    "chromatic.fits": ("SACC", lambda path: write_sacc(path, np.c_[BL, BL**2])),
    "modes.npz": ("error modes", lambda path: np.savez(path, ell=np.arange(100), modes=np.ones((300, 4)))),
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_a_file_that_no_option_takes_is_named_for_what_it_is(tmp_path, name):
    words, write = UNSUPPORTED[name]
    write(tmp_path / name)
    log = write_log(tmp_path / "log.csv")
    for reader in (identify, read_reference, read_spectrum):
        if reader is identify and words == "passband":
            assert identify(tmp_path / name) == "passband"
            continue
        with pytest.raises(UnsupportedFile, match=words):
            reader(tmp_path / name)
    assert search_for_scans(str(tmp_path)) == ([log], [])


def test_their_lookalikes_are_still_read(tmp_path):
    write_sacc(tmp_path / "plain.fits", BL)
    np.testing.assert_allclose(read_reference(tmp_path / "plain.fits").b2, BL**2)
    np.savetxt(tmp_path / "profile_over_passband.txt", np.c_[0.05 + np.arange(100) / 10, BL])
    assert identify(tmp_path / "profile_over_passband.txt") == "beam"


def test_a_beam_that_comes_with_its_passband_is_a_beam(tmp_path):
    image, passband = np.outer(*[np.hanning(64)] * 2), {"nu": NU, "passband": RESPONSE}
    fits.HDUList([fits.PrimaryHDU(image), fits.table_to_hdu(Table(passband))]).writeto(tmp_path / "b.fits")
    np.savez(tmp_path / "b.npz", beam=image, **passband)
    assert identify(tmp_path / "b.fits") == identify(tmp_path / "b.npz") == "beam"


def test_the_commands_tell_of_files_that_were_left_out(cli, tmp_path):
    write_log(tmp_path / "logs/night1.csv")
    write_log(tmp_path / "logs/night2.csv", ("Rektaszension", "Deklination", "Winkel"))
    reading = "--scan-unit", "deg", "--convention", "iau"
    for output in ("w.fits", "s.toml"):
        assert "night2.csv" in cli("export", "gauss:5deg", "--scan", "logs", *reading, "-o", output).err
    assert "night2.csv" in cli("reduce", "logs", *reading, "-o", "summary.fits").err
