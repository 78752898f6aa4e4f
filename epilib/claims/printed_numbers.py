"""A number as a paper prints it, whose digits say how precise it claims to be."""

import re
from decimal import Decimal

_FORM = r"[-+]?(\d{1,3}(,\d{3})+|\d+)(\.\d+)?([eE][-+]?\d{1,3})?"
_SOUND_DIGITS = 14  # of a float; the later ones are noise from arithmetic
_MOST_PLACES = 12  # beyond this many decimal places, a number is shown with an exponent


class PrintedNumber:
    """The value of text such as "0.87" or "49,181", and its number of decimal places."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or not re.fullmatch(_FORM, text):
            raise ValueError(f"Type the published number as text, like '0.87', not {text!r}.")
        self.exact = Decimal(text.replace(",", ""))
        self.value = float(self.exact)
        self.places = -int(self.exact.as_tuple().exponent)

    def matches(self, computed: float, tolerance: float | None) -> bool:
        """Whether `computed` rounds or truncates to this, or is within a relative `tolerance`."""
        if tolerance is not None:
            return abs(computed - self.value) <= tolerance * abs(self.value)
        # In units of the last printed digit.
        gap = (Decimal(f"{computed:.{_SOUND_DIGITS}g}") - self.exact).scaleb(self.places)
        if self.exact == 0:
            return abs(gap) < 1
        away_from_zero = gap if self.exact > 0 else -gap
        # Rounding allows half a unit either way, and truncation up to a whole unit away from zero.
        return bool(-0.5 <= away_from_zero < 1)

    def show(self, computed: float) -> str:
        """`computed` with one more decimal place than this has."""
        if self.places >= _MOST_PLACES:
            return f"{computed:.4g}"
        return f"{computed:,.{max(self.places, 0) + 1}f}"

    def deviation(self, computed: float) -> str:
        """How far `computed` is from this: in percent, unless this is zero."""
        if self.exact == 0:
            return f"{computed:+.2g}"
        percent = f"{computed / self.value - 1:+.2%}"
        return "under 0.01%" if percent in ("+0.00%", "-0.00%") else percent
