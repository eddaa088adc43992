"""A table of equal columns, each a numpy array. Cases and results are made of these."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field, field, fields
from datetime import datetime
from functools import cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from tieline.files.arguments import checked_arguments, suggestion
from tieline.files.errors import InputError, require_extra
from tieline.grid.assignment import is_same_array, new_column
from tieline.grid.display import html_table
from tieline.grid.labelled_array import labelled

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]
DTYPES: dict[object, Any] = {Integers: np.int64, Floats: np.float64, Texts: object, Mask: bool}


def optional_column(fill: str | float | bool | None) -> Any:
    """A column that may be left out, and then holds `fill`. It is not hashed into a run's fingerprint."""
    return field(default=None, compare=False, metadata={"fill": fill})


def extension_column(fill: str | float | bool) -> Any:
    """A column of a case that MATPOWER's table lacks. With `fill` in it, a row means what it does there."""
    return field(default=None, metadata={"fill": fill})


def ids_from(columns: list[NDArray[Any]]) -> NDArray[Any]:
    """One array of ids. Those that are made of several columns come out of it as tuples."""
    return columns[0] if len(columns) == 1 else np.asarray(np.rec.fromarrays(columns))


def _times_as_ids(times: NDArray[Any]) -> NDArray[Any]:
    """Turn the text of a column `time` into timestamps, or into the periods' numbers."""
    texts, positions = np.unique(times, return_inverse=True)
    ids = [
        int(time) if time.removeprefix("-").isdecimal() else datetime.fromisoformat(time) for time in texts
    ]
    return np.array(ids, dtype=object)[positions]


class Tabular:
    """What a user can do with any table, whether it is stored by column or by row."""

    IDS: ClassVar[tuple[str, ...]] = ("index",)  # the columns that identify a row
    DERIVED: ClassVar[tuple[str, ...]] = ()  # the properties that are shown as columns

    def _names(self) -> list[str]:
        raise NotImplementedError

    def _values(self, name: str) -> NDArray[Any]:
        raise NotImplementedError

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {name: self._values(name) for name in self._names()}

    def _column(self, name: object) -> NDArray[Any]:
        if not isinstance(name, str) or name not in self._names():
            advice = suggestion(name, self._names(), "columns")
            raise InputError(f"{type(self).__name__} has no column {name!r}. {advice}")
        return self._values(name)

    def _ids(self) -> NDArray[Any]:
        """Each row's id, as in the index of `to_pandas()`."""
        if "time" not in self.IDS:
            return ids_from([self._values(name) for name in self.IDS])
        if "_timed_ids" not in vars(self):  # they are slow to make, and a result's rows never change
            times, *others = map(self._values, self.IDS)
            vars(self)["_timed_ids"] = ids_from([_times_as_ids(times), *others])
        return np.asarray(vars(self)["_timed_ids"])

    def for_user(self) -> Self:
        return self

    def identified(self) -> Self:
        """Add the area to the ids, if areas have the same numbers for different rows."""
        if "area" in self._names() and "area" not in self.IDS:
            ids = list(zip(*(self._values(name).tolist() for name in self.IDS), strict=True))
            areas = np.nan_to_num(self._values("area")).tolist()
            if len(set(ids)) < len(set(zip(ids, areas, strict=True))):
                vars(self)["IDS"] = ("area", *self.IDS)
        return self

    @classmethod
    def _ids_over_time(cls, periods: Iterable[Self]) -> tuple[str, ...]:
        """The area is among the ids if any period needs it."""
        return ("time", *max((each.identified().IDS for each in periods), key=len, default=cls.IDS))

    def _labelled(self, name: str, values: NDArray[Any]) -> Any:
        return labelled(values, self._ids(), f"{type(self).__name__}.{name}")

    @checked_arguments()
    def to_pandas(self) -> Any:
        """A copy of the table as a DataFrame, indexed by the user's ids."""
        pandas = require_extra("pandas", "pandas", "to_pandas()")
        columns = {
            name: values.tolist() if values.ndim > 1 else values for name, values in self._columns().items()
        }
        if "time" in self.IDS:
            columns["time"] = _times_as_ids(columns["time"]).tolist()
            if offsets := {time.utcoffset() for time in columns["time"] if isinstance(time, datetime)}:
                # An index has one UTC offset, so a series with a clock change goes into UTC.
                columns["time"] = pandas.to_datetime(columns["time"], utc=len(offsets) > 1)
        return pandas.DataFrame(columns, copy=True).set_index(list(self.IDS))

    def _title(self) -> str:
        rows = len(self._values(self.IDS[0]))
        return f"{type(self).__name__}: {rows} {'row' if rows == 1 else 'rows'}"

    def _is_shown(self, name: str) -> bool:
        return True

    def __repr__(self) -> str:
        return f"<{self._title()} of {', '.join(filter(self._is_shown, self._names()))}>"

    def _repr_html_(self) -> str:
        return html_table(
            self._title(), {name: each for name, each in self._columns().items() if self._is_shown(name)}
        )


class Table(Tabular):
    """Columns of equal length. A subclass is a dataclass with `eq=False` and `repr=False`."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]

    def __init_subclass__(cls) -> None:
        # A dataclass keeps an __init__ of its own. The one it would make calls __setattr__ for each column.
        type.__setattr__(cls, "__init__", Table._set_columns)

    def _set_columns(self, *first: Any, **columns: Any) -> None:
        names, own = self._dtypes(), vars(self)
        columns.update(zip(names, first, strict=False))
        for name in names:
            values = columns.pop(name, None)
            if values is None:
                fill = self.__dataclass_fields__[name].metadata["fill"]
                values = np.full(len(self), fill, object if fill == "" else None)
            own[name] = values if type(values) is np.ndarray else np.asarray(values)
        if columns:
            raise TypeError(f"{type(self).__name__} has no column {next(iter(columns))!r}")

    @classmethod
    @cache
    def _dtypes(cls) -> dict[str, Any]:
        return {column.name: DTYPES[column.type] for column in fields(cls)}

    @classmethod
    @cache
    def extensions(cls) -> dict[str, Any]:
        """The fill of each extension column, by name."""
        added = (column for column in fields(cls) if column.compare and "fill" in column.metadata)
        return {column.name: column.metadata["fill"] for column in added}

    def is_extended(self, *names: str) -> Mask:
        """Which rows have another value than the fill, in these extension columns or in any."""
        found = np.zeros(len(self), bool)
        for name in names or self.extensions():
            values, fill = vars(self)[name], self.extensions()[name]
            found |= ~np.isnan(values) if isinstance(fill, float) and np.isnan(fill) else values != fill
        return found

    def _is_shown(self, name: str) -> bool:
        return name not in self.extensions() or bool(self.is_extended(name).any())

    @classmethod
    def empty(cls) -> Self:
        return cls(**{name: np.empty(0, dtype) for name, dtype in cls._dtypes().items()})

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any]) -> Self:
        return cls(**{name: np.array(values, cls._dtypes()[name]) for name, values in columns.items()})

    @classmethod
    def over_time(cls, by_time: Mapping[str, Self]) -> Self:
        """One table for users, with the rows of all these periods and a column `time`."""
        parts = list(by_time.values()) or [cls.empty()]
        table = cls(**{name: np.concatenate([vars(each)[name] for each in parts]) for name in cls._dtypes()})
        times = np.repeat(np.array(list(by_time), object), list(map(len, by_time.values())))
        vars(table).update(time=times, IDS=cls._ids_over_time(parts))
        return table.for_user()

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __iter__(self) -> Iterator[str]:
        """The columns' names, as for a DataFrame."""
        return iter(self._names())

    def __getitem__(self, name: str) -> NDArray[Any]:
        return vars(self)[name] if isinstance(name, str) and name in self._dtypes() else self._column(name)

    def __setitem__(self, name: str, values: Any) -> None:
        old, title = self._column(name), f"{type(self).__name__}.{name}"
        if name not in vars(self):
            raise InputError(f"{title} follows from other columns, and cannot be set.")
        if not is_same_array(values, old):  # after `*=` and the like, numpy has already changed the column
            vars(self)[name] = new_column(old, values, self._ids().tolist(), title)

    def __setattr__(self, name: str, values: object) -> None:
        self[name] = values

    def _names(self) -> list[str]:
        names = [*self._dtypes(), *self.DERIVED]
        return ["time", *names] if "time" in self.IDS else names

    def _values(self, name: str) -> NDArray[Any]:
        return np.asarray(getattr(self, name) if name in self.DERIVED else vars(self)[name])

    def for_user(self) -> Self:
        """The same arrays in a table whose columns match a Series or a dict to their rows by id."""
        kind: type = type(self)
        table: Self = object.__new__(_class_for_user(kind))
        vars(table).update(vars(self))
        return table

    def take(self, rows: Integers | Mask) -> Self:
        own = vars(self)
        if np.asarray(rows).dtype == bool:  # numpy would scan a mask again for each column
            rows = np.arange(len(self))[rows]
        return type(self)(**{name: own[name][rows] for name in self._dtypes()})

    def copy(self) -> Self:
        return self.take(np.arange(len(self)))


class _ForUser:
    """Gives a table's columns as labelled arrays. The package's own tables are spared the cost of that."""

    _PLAIN: ClassVar[type[Table]]

    def __new__(cls, **columns: Any) -> Any:
        """A table that is made from this one, as by `take` or `replace`, is plain."""
        return cls._PLAIN(**columns)

    def __getattribute__(self: Any, name: str) -> Any:
        value = object.__getattribute__(self, name)
        return self._labelled(name, value) if type(value) is np.ndarray else value

    def __getitem__(self: Any, name: str) -> Any:
        return self._labelled(name, self._column(name))

    def __reduce__(self) -> Any:
        """pickle finds a class by its name, which is that of the plain one."""
        plain = object.__new__(self._PLAIN)
        vars(plain).update(vars(self))
        return Table.for_user, (plain,)


@cache
def _class_for_user(kind: type) -> Any:
    if issubclass(kind, _ForUser):
        return kind
    return type(kind.__name__, (_ForUser, kind), {"_PLAIN": kind, "__doc__": kind.__doc__})
