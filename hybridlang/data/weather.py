"""What the formats of weather files leave unsaid: names, units and codes for missing values."""

from dataclasses import replace

from hybridlang.data.grid import Grid
from hybridlang.data.headers import Header, folded

EPW_HEADERS = (
    *map(Header, ("year", "month", "day", "hour", "minute", "flags")),
    Header("temp_air", "degC", ("Dry-bulb", "Dry bulb temperature", "temperature", "T2m"), 99.9),
    Header("temp_dew", "degC", ("Dew-point", "Dew point temperature"), 99.9),
    Header("relative_humidity", "%", ("RH", "RHum"), 999),
    Header("pressure", "Pa", ("atmospheric_pressure", "Atmospheric station pressure"), 999_999),
    Header("ETR", "W/m^2", ("Extraterrestrial horizontal radiation",), 9999),
    Header("ETRN", "W/m^2", ("Extraterrestrial direct normal radiation",), 9999),
    Header("ghi_infrared", "W/m^2", ("IR", "Horizontal infrared radiation intensity"), 9999),
    Header("GHI", "W/m^2", ("Global horizontal radiation",), 9999),
    Header("DNI", "W/m^2", ("Direct normal radiation",), 9999),
    Header("DHI", "W/m^2", ("Diffuse horizontal radiation",), 9999),
    Header("global_hor_illum", "lx", (), 999_900),
    Header("direct_normal_illum", "lx", (), 999_900),
    Header("diffuse_horizontal_illum", "lx", (), 999_900),
    Header("zenith_luminance", "cd/m^2", (), 9999),
    Header("wind_direction", "deg", ("Wdir",), 999),
    Header("wind_speed", "m/s", ("Wspd", "wind", "WS10m"), 999),
    Header("total_sky_cover", "tenths", ("TotCld",), 99),
    Header("opaque_sky_cover", "tenths", ("OpqCld",), 99),
    Header("visibility", "km", (), 9999),
    Header("ceiling_height", "m", (), 99_999),
    Header("present_weather_observation", ""),
    Header("present_weather_codes", ""),
    Header("precipitable_water", "mm", (), 999),
    Header("aerosol_optical_depth", "1", ("AOD",), 0.999),
    Header("snow_depth", "cm", (), 999),
    Header("days_since_last_snowfall", "d", (), 99),
    Header("albedo", "1", (), 999),
    Header("liquid_precipitation_depth", "mm", (), 999),
    Header("liquid_precipitation_quantity", "h", (), 99),
)
_PVGIS = {
    folded(header.text): header
    for header in (
        Header("G(h)", "W/m^2", ("GHI",)),
        Header("Gb(n)", "W/m^2", ("DNI",)),
        Header("Gd(h)", "W/m^2", ("DHI",)),
        *(Header(name, "W/m^2") for name in ("G(i)", "Gb(i)", "Gd(i)", "Gr(i)", "IR(h)")),
        Header("P", "W"),
        Header("H_sun", "deg"),
        Header("T2m", "degC", ("temp_air",)),
        Header("RH", "%"),
        Header("WS10m", "m/s", ("wind_speed",)),
        Header("WD10m", "deg", ("wind_direction",)),
        Header("SP", "Pa"),
    )
}
_TMY3_ALIASES = {"dry-bulb (c)": "temp_air", "dew-point (c)": "temp_dew", "wspd (m/s)": "wind_speed"}


def epw_start(grid: Grid) -> int | None:
    """The first row of data, if this is an EnergyPlus weather file."""
    keys = [grid.row(index)[0].upper() for index in range(min(len(grid), 12))]
    return keys.index("DATA PERIODS") + 1 if "LOCATION" in keys and "DATA PERIODS" in keys else None


def is_typical_year(headers: list[Header]) -> bool:
    names = {header.text.lower() for header in headers}
    return {"etrn (w/m^2)", "ghi source"} <= names or {"time(utc)", "g(h)"} <= names


def with_known_units(headers: list[Header]) -> list[Header]:
    """PVGIS states its units only in prose, and `G(h)` is not in hours."""
    known = {folded(header.text) for header in headers} & _PVGIS.keys()
    if len(known) > 1 and known & set(map(folded, ("H_sun", "G(h)", "G(i)", "Gb(i)"))):
        return [replace(_PVGIS.get(folded(header.text), header), text=header.text) for header in headers]
    return [replace(h, aliases=(alias,)) if (alias := _TMY3_ALIASES.get(h.text.lower())) else h for h in headers]
