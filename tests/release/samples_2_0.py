"""The samples that hold 2.0's optional keys. `python -m tests.release.samples_2_0` writes those that are missing.

Write them with the release itself on PYTHONPATH. The files that they name are the cases' inputs.
"""

import contextlib
import shutil
import tempfile
from pathlib import Path

from tests.release import cases, cases_2_0
from tests.release.running import run

FOLDER = Path(__file__).parents[1] / "samples"
_POLARISED = f"{cases_2_0.PAIR} --diff-width 1% --diff-ellipticity 2%@20deg --pixel 8arcmin --lmax 30"
_ERRORS = "n0.fits --baseline rows --jitter 40arcsec --jitter-error 5arcsec --epsilon 1% --cross by_hand.toml --lmax 30"
STUDIES = {
    "study-1-stack.toml": f"export n0.fits n1.fits --stack --baseline rows --wing 22,38arcmin {cases_2_0.SMEARED} "
    "--exclude 20,-15,6arcmin --jitter-error 5arcsec --disc-error 10arcsec --time-constant-error 2ms --errors "
    "--scan deck.ecsv --site -23deg --boresight-sign minus --lmax 600",
    "study-1-reading.toml": "export negative.fits --invert --weight-hdu HITS --axes up,right --reference windows.csv "
    "--reference-column b2=narrow --reference-column ell=L --lmax 600",
    "study-1-columns.toml": "export named.csv --beam-column radius=R:arcsec --beam-column value=G "
    "--scan satellite:40deg,55deg,30min,190min --duration 1day --cell healpix:4 --map-weight healpix.fits --lmax 200",
    "study-1-multipoles.toml": "export blm.fits --polarised --hwp --normalisation healpy --pol-angles 30 --lmax 200",
    "study-1-polarised.toml": "export --focal-plane plane.csv --places 8 --beam-frame polarisation --polarised "
    "--diff-gain 0.1% --diff-width 1% --diff-ellipticity 1%@30deg --diff-pointing 5arcsec@10deg --angle-error 0.5deg "
    "--spectrum sky.txt --r-range 30-150 --r-target 0.01 --map-weight uniform --cross other_pol.toml "
    "--scan field.fits --pixel 10arcmin --lmax 200",
    "study-1-observation.toml": "export --scan toast.h5 --pixel 30arcmin --lmax 200",
}
SUMMARIES = {"summary-1-plane.fits": "reduce toast.h5 --cell 60arcmin --mmax 6"}
EXPORTS = {
    **{f"export-1-polarised.{form}": f"export {_POLARISED}" for form in ("fits", "ecsv", "csv")},
    **{f"export-1-errors.{form}": f"export {_ERRORS}" for form in ("fits", "txt", "ecsv", "csv")},
    "export-1-wl.fits": f"export {_POLARISED} --format wl",
    "export-1-blm.fits": f"export {_POLARISED} --format blm",
    "export-1-t2e.txt": f"export {_POLARISED} --format leakage",
}
WRITTEN_BY = STUDIES | SUMMARIES | EXPORTS

COMMANDS = {
    **{f"sample: {name}": [f"export {name} -o out.csv"] for name in STUDIES},
    "sample: summary-1-plane.fits": [
        "info summary-1-plane.fits --json",
        "export --scan summary-1-plane.fits --polarised --lmax 200 -o out.ecsv",
    ],
    "sample: exports": [f"info {name} --json" for name in EXPORTS],
    "sample: export-1-blm.fits": ["export export-1-blm.fits --polarised --angles 0,60,120 --lmax 20 -o out.txt"],
}


def copy_here():
    for name in WRITTEN_BY:
        shutil.copyfile(FOLDER / name, name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        cases.write_inputs()
        cases_2_0.write_inputs()
        for name in [name for name in WRITTEN_BY if not (FOLDER / name).exists()]:
            ran = run(f"{WRITTEN_BY[name]} -o {name}")
            assert ran.status == 0, ran.err
            shutil.copyfile(name, FOLDER / name)
