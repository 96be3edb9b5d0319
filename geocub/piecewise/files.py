"""A piecewise fit as a netCDF file. ``docs/files.md`` describes the format.

Mosaics differ in size, so their arrays are flattened and laid end to end. Their counts of tiles and
of slices say where to cut them apart again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from geocub.fields.saved import SavedField, patch_arrays, patches_from, summary_arrays
from geocub.geometry.patches import Patches
from geocub.io.labels import labels_from_json, labels_to_json
from geocub.io.paths import PathLike
from geocub.io.saved import SavedFormat, save_dataset
from geocub.piecewise.barriers import Barred, Parcels
from geocub.piecewise.model import EVERY_ROW, OUTLIER_COLUMNS, Mosaic, PiecewiseModel
from geocub.piecewise.tiles import Tiles
from geocub.piecewise.zernike import term_count
from geocub.support.arrays import Array


def _joined(arrays: list[Array], dtype: type = float) -> Array:
    return np.concatenate([np.empty(0, dtype), *(array.ravel() for array in arrays)], dtype=dtype)


def _divided(joined: Array, sizes: Array) -> list[Array]:
    return np.split(joined, np.cumsum(sizes))[:-1]


def _barrier_arrays(mosaics: Sequence[Mosaic]) -> dict[str, Array]:
    """The arrays that only a fit with barriers has. The mosaics of one row share their parcels."""
    barred = [(mosaic.row, mosaic.tiles.barred) for mosaic in mosaics if mosaic.tiles.barred]
    if not barred:
        return {}
    parcels = Patches.chain([one.parcels.patches for one in dict(barred).values()])
    return patch_arrays(parcels, "parcel_") | {
        "barred_counts": _joined([one.counts for _, one in barred], int),
        "barred_parcels": _joined([np.concatenate(one.lists) for _, one in barred], int),
    }


def _with_barriers(mosaics: list[Mosaic], arrays: dict[str, Array]) -> Iterator[Mosaic]:
    patches = patches_from(arrays, "parcel_")
    parcels = {
        row: Parcels(patches if row == EVERY_ROW else patches[patches.feature == row])
        for row in {mosaic.row for mosaic in mosaics}
    }
    lists = iter(_divided(arrays["barred_parcels"], arrays["barred_counts"]))
    for mosaic in mosaics:
        barred = Barred(parcels[mosaic.row], list(islice(lists, len(mosaic.tiles))))
        yield replace(mosaic, tiles=replace(mosaic.tiles, barred=barred))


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
        "log_variances": _joined([group.log_variances for group in tiles], np.float32),
        "tile_noise": _joined([group.noise for group in tiles]),
        "bounds": np.array(model.bounds),
        "points": model.points,
        "scores": model.scores,
    } | summary_arrays(model.summary)
    arrays |= _barrier_arrays(mosaics)
    attrs = {"method": model.method, "units": model.units, "degree": model.degree}
    if model.outliers is not None:
        arrays |= {f"outlier_{name}": column.to_numpy() for name, column in model.outliers.items()}
        attrs["outlier_labels"] = labels_to_json(model.outliers.index)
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
    columns, mosaics = tile_counts * slice_counts, []
    log_variances = arrays.get("log_variances", np.empty(0))
    error_terms = len(log_variances) // max(columns.sum(), 1)
    variances = _divided(log_variances, columns * error_terms)
    noise = _divided(arrays.get("tile_noise", np.full(columns.sum(), np.nan)), columns)
    for k, row in enumerate(arrays["mosaic_rows"].tolist()):
        shape = tile_counts[k], slice_counts[k]
        fitted = coefficients[k].reshape(*shape, terms), counts[k], errors[k]
        unsure = variances[k].reshape(*shape, error_terms), noise[k].reshape(shape)
        tiles = Tiles(centres[k], radii[k], fit_radii[k], *fitted, *unsure)
        mosaics.append(Mosaic(row, slices[k], tiles))
    return list(_with_barriers(mosaics, arrays)) if "barred_counts" in arrays else mosaics


def _read(dataset: xr.Dataset) -> PiecewiseModel:
    saved = SavedField.read(dataset)
    arrays, attrs, degree = saved.arrays, saved.attrs, int(saved.attrs["degree"])
    outliers, (lowest, highest) = None, arrays.get("bounds", (-np.inf, np.inf))
    if "outlier_labels" in attrs:
        columns = {name: arrays[f"outlier_{name}"] for name in OUTLIER_COLUMNS}
        outliers = pd.DataFrame(columns, labels_from_json(attrs["outlier_labels"]))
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
        bounds=(lowest, highest),
        outliers=outliers,
    )


FORMAT = SavedFormat("piecewise fit", 2, _read)
