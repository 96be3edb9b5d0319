"""Spherical harmonics of regions, exact integrals of harmonic fields, and Slepian functions.

`legendre` gives the associated Legendre functions, and `transforms` sums harmonics at scattered
points with them. `indicator` turns sums round a region's outline into the integrals of all
harmonics over it, and `slepian` builds the concentration operator from those. `conventions` reads
and labels users' coefficients, and `results` gives what the public calls return.

Words of this folder:

- *Coefficients* are real arrays (..., 2, lmax + 1, lmax + 1): cosine or sine (``kind``), degree l,
  and order m. They are 4π-normalised, without the Condon-Shortley phase, as in geodesy.
- P_lm is the associated Legendre function at z = sin(latitude), and λ is the longitude.
- A region's *indicator* is the function that is 1 on it and 0 elsewhere, and its *cover* is that
  function after blurring.
"""
