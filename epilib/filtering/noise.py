"""The filter's random numbers, and the check of the standard deviations that scale them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from epilib.checks import finite, require_known, respelled

BLOCK = 60_000  # numbers drawn or summarised at once: few calls, yet little memory
_BITS = 24  # in the digits of a float32


def standard_deviations(
    given: Mapping[str, float] | None, names: Iterable[str], argument: str
) -> np.ndarray:
    """The `argument`'s value for each of the `names`, or 0 where it gives none."""
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise ValueError(f"{argument} must be a dictionary of standard deviations by name.")
    names = list(names)
    given = respelled(given, names)
    require_known(given, names, f"name in {argument}:")
    for name, sd in given.items():
        if finite(sd, f"{argument} of {name}") < 0:
            raise ValueError(
                f"A standard deviation cannot be negative: {argument} of {name} is {sd}."
            )
    return np.array([given.get(name, 0) for name in names], dtype=float)


def normal_draws(
    random: np.random.Generator, shape: tuple[int, ...], sd: Any = 1.0
) -> Iterator[np.ndarray]:
    """An endless supply of arrays of normal draws, by the Box-Muller transform.

    If U and V are uniform, a point at radius sqrt(-2 log U) and angle 2 pi V has two independent
    normal coordinates. In single precision this is several times faster than NumPy's own sampler,
    which would otherwise be the slowest part of the filter.
    """
    arrays = max(1, BLOCK // (2 * math.prod(shape)))
    while True:
        u, v = _random_integers(random, (arrays, *shape))
        radius = np.sqrt(-2 * np.log((u + 1) * np.float32(2**-_BITS)))  # + 1 avoids log(0)
        angle = v * np.float32(2 * np.pi * 2**-_BITS)
        for coordinate in (np.cos, np.sin):
            draws = (radius * coordinate(angle)).astype(float)
            draws *= sd
            yield from draws


def _random_integers(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Two arrays of uniform whole numbers below 2^24, held as float32."""
    halves = random.bit_generator.random_raw(math.prod(shape)).view(np.uint32)  # of 64 bits each
    integers = (halves >> (32 - _BITS)).view(np.int32)  # a signed integer converts faster
    return np.asarray(integers.astype(np.float32).reshape(2, *shape))
