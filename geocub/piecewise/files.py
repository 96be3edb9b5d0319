"""A piecewise fit as a netCDF file. ``docs/files.md`` describes the format.

The fit blends *tiles*: discs on the sphere, each with a polynomial whose coefficients have shape
(slices, terms). A *slice* is one set of values, such as a time step, and a *layout* holds the
slices' labels. A *mosaic* is the set of tiles that covers all the regions, or one of them, for
slices that have data at the same places.

Mosaics differ in size, so their arrays are flattened and laid end to end. Their counts of tiles and
of slices say where to cut them apart again.
"""

import numpy as np
import xarray as xr

from geocub.fields.saved import SavedField, summary_arrays
from geocub.io.paths import PathLike
from geocub.io.saved import SavedFormat, save_dataset
from geocub.piecewise.model import Mosaic, PiecewiseModel
from geocub.piecewise.tiles import Tiles
from geocub.piecewise.zernike import term_count
from geocub.support.arrays import Array


def _joined(arrays: list[Array], dtype: type = float) -> Array:
    return np.concatenate([np.empty(0, dtype), *(array.ravel() for array in arrays)])


def _divided(joined: Array, sizes: Array) -> list[Array]:
    return np.split(joined, np.cumsum(sizes))[:-1]


def save_model(model: PiecewiseModel, path: PathLike) -> None:
    """Write the file whole, or not at all."""
    mosaics, tiles = model.mosaics, [mosaic.tiles for mosaic in model.mosaics]
    arrays = {
        "mosaic_rows": np.array([mosaic.row for mosaic in mosaics], int),
        "mosaic_tile_counts": np.array([len(group) for group in tiles], int),
        "mosaic_slice_counts": np.array([len(mosaic.slices) for mosaic in mosaics], int),
        "mosaic_slices": _joined([mosaic.slices for mosaic in mosaics], int),
        "tile_centres": _joined([group.centres for group in tiles]),
        "tile_radii": _joined([group.radii for group in tiles]),
        "tile_fit_radii": _joined([group.fit_radii for group in tiles]),
        "tile_counts": _joined([group.counts for group in tiles], int),
        "tile_errors": _joined([group.errors for group in tiles]),
        "coefficients": _joined([group.coefficients for group in tiles]),
        "points": model.points,
        "scores": model.scores,
    } | summary_arrays(model.summary)
    attrs = {"method": model.method, "units": model.units, "degree": model.degree}
    saved = SavedField(model.regions, model.layout, arrays, attrs)
    save_dataset(saved.dataset(), path, FORMAT)


def _mosaics(arrays: dict[str, Array], terms: int) -> list[Mosaic]:
    """Rebuild the mosaics from a file's flat arrays, which are keyed by variable name.

    Each array holds all the mosaics end to end. ``terms`` is the number of coefficients that a tile
    has for one slice.
    """
    tile_counts, slice_counts = arrays["mosaic_tile_counts"], arrays["mosaic_slice_counts"]
    centres = _divided(arrays["tile_centres"].reshape(-1, 2), tile_counts)
    radii, fit_radii, counts, errors = (
        _divided(arrays[f"tile_{name}"], tile_counts)
        for name in ("radii", "fit_radii", "counts", "errors")
    )
    slices = _divided(arrays["mosaic_slices"], slice_counts)
    coefficients = _divided(arrays["coefficients"], tile_counts * slice_counts * terms)
    mosaics = []
    for k, row in enumerate(arrays["mosaic_rows"].tolist()):
        expansions = coefficients[k].reshape(tile_counts[k], slice_counts[k], terms)
        tiles = Tiles(centres[k], radii[k], fit_radii[k], expansions, counts[k], errors[k])
        mosaics.append(Mosaic(row, slices[k], tiles))
    return mosaics


def _read(dataset: xr.Dataset) -> PiecewiseModel:
    saved = SavedField.read(dataset)
    arrays, attrs, degree = saved.arrays, saved.attrs, int(saved.attrs["degree"])
    return PiecewiseModel(
        regions=saved.regions,
        mosaics=_mosaics(arrays, term_count(degree)),
        summary=saved.summary(),
        scores=arrays["scores"],
        degree=degree,
        method=attrs["method"],
        units=attrs["units"],
        layout=saved.layout,
        points=saved.points(),
    )


FORMAT = SavedFormat("piecewise fit", 1, _read)
