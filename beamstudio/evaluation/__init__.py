"""From a Study to its curves. Start reading at `evaluate.py`, which calls the rest in order.

- `inputs/` reads the beams and scans;
- `window/` pairs two channels and forms their temperature window, with its error bars;
- `polarised/` adds the beam matrix, the leakage spectra, Δr and the requirements;
- `budget/` lists every systematic error, and finds the accuracy limit;
- `forecast/` turns the window's errors into shifts of the cosmological parameters;
- `verify/` tests a result against a simulation.

Each step is a cached stage (`cache.py`), so the app recomputes only what a slider changes.
"""
