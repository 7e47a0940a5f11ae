"""An ECSV export has the bytes that astropy would write."""

from dataclasses import replace

import numpy as np

from beamstudio.formats.windows.text import astropy_table, write_ecsv
from beamstudio.present.export import as_export
from tests.support import evaluated


def test_ecsv_is_what_astropy_writes(tmp_path):
    export = as_export(evaluated("gauss:11x9arcmin", lmax=500))
    awkward = np.random.default_rng(0).normal(size=502) * np.logspace(-30, 30, 502)
    awkward[:12] = np.nan, np.inf, -np.inf, -0.0, 5e-324, 1e-4, 9.999e-5, 1e-5, 1e15, 1e16, 1e22, 1 / 3
    others = {"awkward": awkward, "single": awkward.astype(np.float32), "flag": awkward > 0}
    export = replace(export, columns=export.columns | others)
    write_ecsv(tmp_path / "ours.ecsv", export)
    with open(tmp_path / "astropy.ecsv", "w", encoding="utf-8", newline="") as file:
        astropy_table(export).write(file, format="ascii.ecsv")
    assert (tmp_path / "ours.ecsv").read_bytes() == (tmp_path / "astropy.ecsv").read_bytes()
