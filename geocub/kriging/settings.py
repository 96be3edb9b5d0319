"""The parameters that a user may fix.

``smoothness`` is the ν of the Matérn covariance. ``range`` is its distance scale along the
direction ``angle``, in degrees clockwise from north, and is ``anisotropy`` times shorter across it.
The *partial sill* is the variance of the field, and the *nugget* that of the noise.
"""

from dataclasses import dataclass
from typing import Any

from geocub.kriging.covariance import SMOOTHNESSES
from geocub.support.options import real_number

TRENDS = ("constant", "linear")
# The least and the most that each number may be.
LIMITS = {
    "smoothness": (0.5, 2.5),
    "range": (1e-6, 1e9),
    "signal": (1e-100, 1e100),
    "noise": (0.0, 1e100),
    "anisotropy": (1.0, 100.0),
    "angle": (-360.0, 360.0),
}


@dataclass(frozen=True)
class FixedParameters:
    """The options of ``krige`` that describe the variogram and the trend.

    None leaves a parameter to the data. ``range`` is in km. ``signal`` and ``noise`` are the
    square roots of the partial sill and of the nugget.
    """

    smoothness: float | None = None
    range: float | None = None
    signal: float | None = None
    noise: float | None = None
    anisotropy: float | None = None
    angle: float | None = None
    trend: str | None = None

    @property
    def fixes_variogram(self) -> bool:
        """Whether the range, the sill and the nugget are all given."""
        return None not in (self.range, self.signal, self.noise)

    @classmethod
    def checked(cls, **given: Any) -> "FixedParameters":
        """Check the options as a user gave them, with ``"auto"`` for None."""
        fixed = {
            name: value
            for name, value in given.items()
            if not (value is None or (isinstance(value, str) and value == "auto"))
        }
        if (trend := fixed.pop("trend", None)) not in (None, *TRENDS):
            raise ValueError(f"trend={trend!r} is not an option. Use 'auto', or one of {TRENDS}.")
        if fixed.get("smoothness", 0.5) not in SMOOTHNESSES:
            raise ValueError(
                f"smoothness={fixed['smoothness']!r} is not an option. Use 'auto', or one of "
                f"{SMOOTHNESSES}."
            )
        numbers = {name: real_number(value, name, *LIMITS[name]) for name, value in fixed.items()}
        if numbers.get("noise", 1.0) < LIMITS["signal"][0]:  # Its square would underflow.
            numbers["noise"] = 0.0
        return cls(trend=trend, **numbers)
