"""The base of the dataclasses whose JSON form is their fields, and some of their properties."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class ToDict:
    """Gives a dataclass its `to_dict`, in which the `_derived` properties follow the fields."""

    _derived: ClassVar[tuple[str, ...]] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, and the figures made of them, as plain JSON values.

        Returns
        -------
        dict
            Plain JSON values. A figure that is undefined is ``None``.
        """
        return asdict(self) | {name: getattr(self, name) for name in self._derived}
