"""Tables whose columns have types: pandas objects, Parquet files and R's data frames."""

import io
import warnings
from collections.abc import Mapping

import numpy as np

from epijax.data.numbers import as_cell, as_text
from epijax.data.table import Column, Table, check_shape, choose_part, tidy
from epijax.data.text import check_size
from epijax.support.errors import DataError


def from_pandas(source: object, name: str = "The data frame") -> Table:
    import pandas as pd

    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a path, or a pandas DataFrame or Series. "
            "Bare values need their times: pd.Series(values, index=times)."
        )
    if source.empty:
        raise DataError(f"{name} is empty. Check the steps that made it.")
    parts = list(source.items())
    index = source.index
    # Unnamed whole numbers only count the rows, unless there is nothing else to serve as time.
    if any(index.names) or index.dtype.kind not in "iu" or len(parts) == 1:
        levels = [(key or "time", index.get_level_values(i)) for i, key in enumerate(index.names)]
        parts = [level for level in levels if level[0] not in list(source.columns)] + parts
    columns = []
    for heading, values in parts:
        if values.dtype.kind == "M":
            values = pd.DatetimeIndex(values).tz_localize(None).normalize()
        try:
            codes, distinct = pd.factorize(values)
        except TypeError:
            # Lists and tables within cells can only be labels.
            codes, distinct = pd.factorize(values.map(str))
        cells = ["", *(tidy(as_cell(value)) for value in distinct)]
        columns.append(Column(as_text(tidy(as_cell(heading))), cells, np.asarray(codes) + 1))
    return Table(name, columns)


def from_parquet(raw: bytes, name: str) -> Table:
    import pyarrow
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(pyarrow.BufferReader(raw))
        check_shape(about.num_rows, about.num_columns, name)
        groups = map(about.row_group, range(about.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), f"{name}, unpacked,")
        # Each distinct text is then kept once, however many rows repeat it.
        file = parquet.ParquetFile(pyarrow.BufferReader(raw), read_dictionary=about.schema.names)
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"Cannot open {name} as Parquet ({error}). Download it again.") from None
    return from_pandas(frame, name)


def from_r(raw: bytes, name: str, wanted: str | None) -> Table:
    """The data frame in an .rds or .RData file. The file is parsed as data, and nothing is run."""
    import pandas as pd

    try:
        import rdata
    except ImportError:
        raise DataError(
            f"{name} is a file of R's (.rds or .RData). To read it, run `pip install rdata`. "
            "Or save it from R with write.csv()."
        ) from None

    def days(numbers: np.ndarray, _: object) -> object:
        return pd.to_datetime(np.ma.filled(np.ma.asarray(numbers, float), np.nan), unit="D")

    def moments(seconds: np.ndarray, attributes: Mapping[str, np.ndarray]) -> object:
        zone = str(next(iter(attributes.get("tzone", ())), ""))
        times = pd.to_datetime(
            np.ma.filled(np.ma.asarray(seconds, float), np.nan), unit="s", utc=True
        )
        return times.tz_convert(zone or "UTC")

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": moments}
    try:
        with warnings.catch_warnings():
            # It warns of each class that it passes over, such as a tibble's.
            warnings.simplefilter("ignore")
            suffix = ".rda" if raw.startswith(b"RD") else ".rds"
            parsed = rdata.parser.parse_file(io.BytesIO(raw), extension=suffix)
            found = rdata.conversion.convert(parsed, classes)
    except Exception as error:  # The library has no class of its own for a damaged file.
        raise DataError(
            f"Cannot open {name} as a file of R's ({error!r}). Save it from R with write.csv()."
        ) from None
    frames = {str(key): value for key, value in _objects(found) if isinstance(value, pd.DataFrame)}
    if not frames:
        raise DataError(f"{name} holds no data frame. Save one from R with write.csv().")
    key = choose_part(list(frames), wanted, name, "data frame")
    place = f"{name}, data frame {key!r}" if key else name
    check_shape(len(frames[key]), len(frames[key].columns), place)
    return from_pandas(frames[key], place)


def _objects(found: object, path: str = "") -> list[tuple[str, object]]:
    """Everything in nested named lists, each under its name in R: `measles$London`."""
    if not isinstance(found, dict):
        return [(path, found)]
    inner = (_objects(value, f"{path}${key}" if path else key) for key, value in found.items())
    return [entry for entries in inner for entry in entries]
