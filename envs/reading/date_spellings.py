"""The ways in which one cell may spell a date and time. `dates.py` reads whole columns with them.

A cell that cannot be read raises a ValueError that says why.
"""

import datetime as dt
import re
import unicodedata

from furnace_gym.envs.reading.names import name_in

EPOCH = dt.datetime(1970, 1, 1)

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
# Hours ahead of UTC. Only abbreviations that have one meaning are here: CST, IST and BST have several.
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "kst": 9,
    "sgt": 8,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_AM_AND_PM = {"上午": "am", "下午": "pm", "午前": "am", "午後": "pm", "오전": "am", "오후": "pm"}
_JAPANESE_AM_AND_PM = ("午前", "午後")  # after which the hours run from 0 to 11
_YEAR_MARKS = "年년"  # these follow a year, which therefore comes first
_LEFT_TO_RIGHT_MARK = "\u200e"
_EARLIEST_YEAR = 1753  # an earlier one is taken for a year of another calendar
_CENTURY_TURN = 70  # a year of two digits is in the 2000s if it is below this

_ISO = re.compile(
    r"""
    \d{4}-\d\d-\d\d
    (?: [T ] \d\d:\d\d
        (?: :\d\d (?:\.\d+)? )?        # seconds
        (?: Z | [+-]\d\d:?\d\d )?      # zone
    )?
    """,
    re.VERBOSE,
)
# The patterns below are for text in lower case. Which of a date's three parts is which is settled later.
_DATE_AND_TIME = re.compile(
    r"""
    (?: (?:mon|tue|wed|thu|fri|sat|sun) [a-z]* \.? ,? [ ] )?
    (?P<left> \d{1,4} | [a-z]{3,9} ) (?:st|nd|rd|th)? (?P<separator> [-/. 年년] ) [ ]?
    (?P<middle> \d{1,2} | [a-z]{3,9} ) (?:st|nd|rd|th)? [-/. ,月월]{1,2}
    (?P<right> \d{1,4} ) [日일.]?
    (?:                                                                  # the time of day, if there is one
        (?: t | ,?[ ](?:at[ ]|-[ ])? | [-:_] | (?<=日) | (?=[ap]m) )      # what parts it from the date
        (?: (?P<am_pm_before>[ap]) m [ ]? )?
        (?P<hour> \d{1,2} )
        (?: [:.時时시h] [ ]? (?P<minute> \d\d | \d(?=[分분]) ) [分분]?
            (?: (?: [:.] | (?<=[分분])[ ]? ) (?P<second> \d\d | \d(?=[秒초]) ) [秒초]?
                (?: (?: [.,] | :(?=\d{3}) ) (?P<fraction> \d+ ) )?
            )?
          | (?= [ ]?[ap]\.?m )                                           # an hour alone needs AM or PM
        )
        [ ]? (?: (?P<am_pm_after>[ap]) \.? [ ]? m \.? )?
        [ ]? (?P<zone> [a-z]{1,4} )?
        [ ]? (?: (?P<sign>[+-]) (?P<zone_hours>\d{1,2}) :? (?P<zone_minutes>\d\d)? )?
    )?
    """,
    re.VERBOSE,
)
_COMPACT = re.compile(  # 20240331140500
    r"""
    (?P<year> 19[7-9]\d | 20\d\d ) (?P<month> 0[1-9] | 1[0-2] ) (?P<day> [0-3]\d )
    [ t_-]?
    (?P<hour> [0-2]\d ) :? (?P<minute> [0-5]\d )
    (?: :? (?P<second> [0-5]\d ) \.? (?P<fraction> \d{2,6} )? )?
    (?P<zone> z | [+-][\d:]+ )?
    """,
    re.VERBOSE,
)
_YEAR_AFTER_TIME = re.compile(  # sun mar 31 14:05:00 2024
    r"(?P<day>(?:[a-z]+ ){1,2}\d\d?) (?P<time>\d\d?:\d\d.*) (?P<year>\d{4})"
)
_RUN_TOGETHER = re.compile(  # 02mar2026:06:10
    r"^(?P<day>\d\d?)(?P<month>[a-z]{3})(?P<year>\d{4}|\d\d)(?=$|[: ])"
)
_ELAPSED = re.compile(r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?")

DateParts = re.Match[str]  # the groups of _DATE_AND_TIME


def elapsed_seconds(cell: object) -> float | None:
    """The seconds in a cell such as 26:30:00, or None if it is anything else."""
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(EPOCH, cell) - EPOCH
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    parts = _ELAPSED.fullmatch(str(cell).strip())
    if parts is None:
        return None
    seconds = (parts["seconds"] or "0").replace(",", ".")
    return 3600 * int(parts["hours"]) + 60 * int(parts["minutes"]) + float(seconds)


def is_compact_date(cell: object) -> bool:
    """Whether a cell that looks like a number is a date and time without separators, such as 20240331140500."""
    return _COMPACT.fullmatch(_tidy(cell)) is not None


def standard_date(cell: object) -> dt.datetime | None:
    """A workbook's own date, or one in ISO 8601. None for any other cell."""
    if isinstance(cell, dt.datetime):
        return _to_the_millisecond(cell)  # workbooks store fractions of days, which blurs the microseconds
    try:
        text = str(cell)
        if _ISO.fullmatch(text):  # Python alone would accept more, and take 06.10 for 6.1 seconds
            return dt.datetime.fromisoformat(text)
    except ValueError:
        pass
    return None


def _to_the_millisecond(stamp: dt.datetime) -> dt.datetime:
    if hasattr(stamp, "to_pydatetime"):  # a pandas Timestamp
        stamp = stamp.to_pydatetime(warn=False)
    if stamp.tzinfo:  # adding to a zoned time would forget in which pass of a repeated hour it is
        stamp = stamp.astimezone(dt.UTC)
    correction = round(stamp.microsecond, -3) - stamp.microsecond
    return stamp + dt.timedelta(microseconds=correction)


def formatted_date(cell: object, time_format: str) -> dt.datetime:
    """A cell that is written in a format of `strptime`."""
    text = name_in(cell)
    if isinstance(cell, int | float):  # a spreadsheet drops leading zeros
        full_width = len(EPOCH.strftime(time_format))
        text = text.zfill(full_width)
    stamp = dt.datetime.strptime(text, time_format)
    if text.isdigit() and "%f" not in time_format and stamp.strftime(time_format) != text:
        raise ValueError(f"it has too few digits for {time_format}")
    return stamp


def split_date(cell: object) -> DateParts:
    """The parts of a cell in any usual spelling. The date's three are named `left`, `middle` and `right`."""
    text = _in_usual_form(_tidy(cell))
    parts = _DATE_AND_TIME.fullmatch(text)
    if parts is None:
        raise ValueError("write every time as a number, or every one like 2024-03-31 14:05, or give --time-format")
    return parts


def _tidy(cell: object) -> str:
    """The cell's text in lower case, with single spaces, and with AM and PM in Latin letters."""
    words = name_in(cell).lower().split()
    text = " ".join(words).lstrip("'")
    if text.isascii():
        return text
    text = unicodedata.normalize("NFKC", text).replace(_LEFT_TO_RIGHT_MARK, "")
    for word in _JAPANESE_AM_AND_PM:
        text = text.replace(f"{word} 0:", f"{word} 12:").replace(f"{word}0:", f"{word}12:")
    for word, latin in _AM_AND_PM.items():
        text = text.replace(word, latin)
    return text


def _in_usual_form(text: str) -> str:
    """Rewrite the spellings that do not begin with a date in three separate parts."""
    compact = _COMPACT.fullmatch(text)
    if compact:
        fields = compact.groupdict(default="00")
        zone = compact["zone"] or ""
        return "{year}-{month}-{day} {hour}:{minute}:{second}.{fraction}".format_map(fields) + zone
    year_last = _YEAR_AFTER_TIME.fullmatch(text)
    if year_last:
        return "{day} {year} {time}".format_map(year_last.groupdict())
    return _RUN_TOGETHER.sub(r"\g<day> \g<month> \g<year>", text)


def needs_order(parts: DateParts) -> bool:
    """Whether the spelling leaves open which part is the day and which the month, as that of 01/02/2024 does."""
    left = parts["left"]
    return left.isdigit() and len(left) <= 2 and parts["middle"].isdigit() and parts["separator"] not in _YEAR_MARKS


def join_date(parts: DateParts, order: str | None) -> dt.datetime:
    """The moment that the parts spell. `order` is "dmy", "mdy" or "ymd", for spellings that leave it open."""
    year, month, day = _year_month_day(parts, order)
    hour = _hour(parts)
    minute = int(parts["minute"] or 0)
    second = int(parts["second"] or 0)
    fraction = parts["fraction"] or ""
    microsecond = int(fraction.ljust(6, "0")[:6])
    zone = _zone(parts)
    if hour == 24 and minute == second == microsecond == 0:  # the midnight that ends the day
        return dt.datetime(year, month, day, tzinfo=zone) + dt.timedelta(days=1)
    return dt.datetime(year, month, day, hour, minute, second, microsecond, zone)


def _year_month_day(parts: DateParts, order: str | None) -> tuple[int, int, int]:
    left = parts["left"]
    right_is_long = len(parts["right"]) > 2
    shows_year_first = len(left) > 2 or parts["separator"] in _YEAR_MARKS
    told_year_first = order == "ymd" and not right_is_long
    if left.isdigit() and (shows_year_first or told_year_first):
        year, month, day = parts.group("left", "middle", "right")
    elif left.isalpha() or (parts["middle"].isdigit() and order == "mdy"):
        month, day, year = parts.group("left", "middle", "right")
    else:
        day, month, year = parts.group("left", "middle", "right")

    full_year = _full_year(year)
    if order == "ymd" and right_is_long and needs_order(parts):
        raise ValueError("the dates are read as ymd, and this one ends in its year")
    month_number = int(month) if month.isdigit() else _month_named(month)
    if month_number is None or not day.isdigit():
        raise ValueError("the month is not a number or an English name")
    if month_number > 12 and needs_order(parts):
        raise ValueError(f"the dates are read as {order}, and this one has no such month; write all in one order")
    return full_year, month_number, int(day)


def _full_year(text: str) -> int:
    if not text.isdigit() or len(text) in (1, 3) or 100 <= int(text) < _EARLIEST_YEAR:
        raise ValueError("the year must have two or four digits, in the Western calendar")
    year = int(text)
    if len(text) > 2:
        return year
    century = 2000 if year < _CENTURY_TURN else 1900
    return century + year


def _month_named(abbreviation: str) -> int | None:
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(abbreviation):
            return number
    return None


def _hour(parts: DateParts) -> int:
    """The hour on a 24-hour clock."""
    hour = int(parts["hour"] or 0)
    am_or_pm = parts["am_pm_after"] or parts["am_pm_before"]
    if not am_or_pm:
        return hour
    if not 1 <= hour <= 12:
        raise ValueError("an hour with AM or PM runs from 1 to 12")
    if am_or_pm == "p":
        return hour % 12 + 12
    return hour % 12


def _zone(parts: DateParts) -> dt.timezone | None:
    if parts["sign"]:
        offset = dt.timedelta(hours=int(parts["zone_hours"]), minutes=int(parts["zone_minutes"] or 0))
        return dt.timezone(offset if parts["sign"] == "+" else -offset)
    name = parts["zone"]
    if name is None:
        return None
    if name not in _ZONE_HOURS:
        raise ValueError(f"the zone {name.upper()} is unknown or ambiguous; write its offset, such as +08:00")
    return dt.timezone(dt.timedelta(hours=_ZONE_HOURS[name]))
