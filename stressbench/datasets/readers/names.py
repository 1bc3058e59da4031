"""What the name of a column or channel says of it, and the units that names carry."""

import re

MILLIVOLTS = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "nv": 1e-6}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "ticks": 1e-7}

_UNIT_WORDS = {"volt": "v", "millivolt": "mv", "microvolt": "uv", "count": "counts"}
_UNIT_WORDS |= {"sec": "s", "second": "s", "msec": "ms", "millisecond": "ms", "milli": "ms"}
_UNIT_WORDS |= {"usec": "us", "microsecond": "us", "nanosecond": "ns", "tick": "ticks"}
_UNIT_WORDS |= {"min": "min", "minute": "min", "hour": "h", "adu": "counts", "sample": "samples"}
_LEAD = re.compile(r"(lead|ml|einthoven)?[ _]?(i{1,3}|av[rlf]|v[1-6])", re.IGNORECASE)
_OTHER = (
    r"\b(eda|gsr|scl|emg|eeg|eog|spo2|temp|temperature|acc[xyz]?|accel\w*|gyro\w*|trigger|marker)\b"
)
_PULSE = r"\b(ppg\w*|bvp|(photo)?pleth\w*|pulse|oximet\w*|(a|ni)?bp|pressure)\b"


def _words(name: str) -> str:
    """Split ``RRData`` and ``rr_ms`` into lower-case words."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).lower().strip()


def unit_key(text: str | None) -> str | None:
    """Return the short form of a unit of voltage or time, or None if it is neither."""
    key = re.sub("[\u00b5\u03bc\u039c]", "u", (text or "").strip()).lower()
    key = _UNIT_WORDS.get(key.removesuffix("s"), key)
    return key if key in (*MILLIVOLTS, *SECONDS, "counts", "samples") else None


def unit_in(name: str) -> str | None:
    """Find a unit at the end of a name: ``ecg [uV]``, ``rr_ms``, ``timeMs``."""
    match = re.search(r"[\[(_ /]\s*([^\W\d_]+)\s*[\])]?\s*$", name)
    match = match or re.search(r"(?<=[a-z])(Ms|Ns|Sec|Seconds|Min|Minutes)$", name)
    return unit_key(match[1]) if match else None


def is_ecg(name: str) -> bool:
    """Tell whether a name says ECG."""
    derived = re.search(r"status|quality|peak|rate\b|timestamp|[ _]hr$", name, re.IGNORECASE)
    said = re.search(r"ecg|ekg|electrocardio", name, re.IGNORECASE)
    return not derived and bool(said or _LEAD.fullmatch(name.strip()))


def is_interval(name: str) -> bool:
    """Tell whether a name says intervals between beats."""
    pattern = r"\b(r ?r|r ?to ?r|r2r|nn|ibi|pp)(i|s|is|data|list|values?)?(ms)?\d*\b|interval"
    return any(re.search(pattern, form) for form in (_words(name), _words(name.lower())))


def is_heart(name: str) -> bool:
    """Tell whether a name says an ECG or intervals."""
    return is_ecg(name) or is_interval(name)


def is_running_sum(name: str) -> bool:
    """Tell whether a name says that values are added up."""
    return bool(re.search(r"\b(cum\w*|sum|total)\b", _words(name)))


def is_derived(name: str) -> bool:
    """Tell whether a name says that values were worked out from another column."""
    stems = "mean|av[eg]|median|min|max|prev|next|last|lag|smooth|filt|corr|clean|interp|roll|mov"
    return bool(re.search(rf"\b({stems})", _words(name)))


def is_peak(name: str) -> bool:
    """Tell whether a name says the places of beats."""
    return bool(re.search(r"\b(r ?)?(peaks?|beats?|qrs)\b(?! per)", _words(name)))


def is_time(name: str) -> bool:
    """Tell whether a name says time."""
    pattern = r"time|zeit|\b(clock|epoch|utc|unix|elapsed|ts|temps|tiempo)\b|^t\b"
    words = _words(name)
    said = re.search(pattern, words) or unit_key(words) in SECONDS
    return bool(said or re.match(r"(sec(ond)?s?|ms)\b", words)) and not is_interval(name)


def is_index(name: str) -> bool:
    """Tell whether a name may say that rows are counted."""
    pattern = r"(index|idx|samples?|n|n ?seq|no|nr|row|count(er)?|id|unnamed.*|)( no| nr| number)?"
    return bool(re.fullmatch(pattern, _words(name)))


def is_respiration(name: str) -> bool:
    """Tell whether a name says breathing."""
    return bool(re.search(r"(?<![a-z])(resp(?!ons)|rsp|breath)(?!.*rate)", name, re.IGNORECASE))


def is_pulse(name: str) -> bool:
    """Tell whether a name says a pulse wave, of light or of pressure."""
    return bool(re.search(_PULSE, _words(name))) and not is_ecg(name)


def is_heart_rate(name: str) -> bool:
    """Tell whether a name says beats per minute."""
    return bool(re.search(r"\b(hr|bpm)\b|(heart|beating|pulse) ?rate(?! var)", _words(name)))


def is_other(name: str) -> bool:
    """Tell whether a name says a signal from which beats are not taken."""
    rate = is_heart_rate(name)
    other = rate or re.search(_OTHER, _words(name)) or is_pulse(name) or is_respiration(name)
    return bool(other) and not (is_interval(name) or is_peak(name) or (is_ecg(name) and not rate))
