import pytest

from hybridc.units import parse_unit
from hybridlang.data.series import from_file


@pytest.fixture
def read(tmp_path):
    """Save text or bytes, and read a column back as lists: seconds, and values in `into`."""

    def read(content, column="load", into="kW", held=True, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        unit = parse_unit(into or "")
        samples = from_file(path, column, unit, has_units=into is not None, held=held, **options)
        return samples.times.tolist(), ((samples.values - unit.offset) / unit.scale).round(9).tolist()

    return read
