"""A call of an accessor method, to be made on each partition."""

from dataclasses import dataclass, field
from typing import Any
from uuid import uuid4

from geocub.accessor import SphericalCubature


@dataclass(frozen=True, eq=False)
class Call:
    """Dask does not look inside, so a lazy grid stays lazy until a partition needs a part of it."""

    method: str
    arguments: tuple[Any, ...]
    options: dict[str, Any]
    token: str = field(default_factory=lambda: uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def on(self, partition: Any) -> Any:
        return getattr(SphericalCubature(partition), self.method)(*self.arguments, **self.options)
