"""Functions of NumPy and SciPy, restated in a few others, for numbers that are not floats.

The libraries' own forms turn their arguments into floats, or branch where no branch is needed.
Traced arrays and exact ones both use these.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_LARGEST = float(np.finfo(float).max)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **named: Any) -> Any:
    low = named.get("min", a_min)
    high = named.get("max", a_max)
    clipped = a * 1 if low is None else np.maximum(a, low)
    clipped = clipped if high is None else np.minimum(clipped, high)
    if out is None:
        return clipped
    out[...] = clipped
    return out


def _mean(a: Any, axis: Any = None, dtype: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(a * 1.0, axis, keepdims=keepdims) / _terms(a, axis)


def _terms(a: Any, axis: Any) -> int:
    shape = np.shape(a)
    return math.prod(shape if axis is None else [shape[each] for each in np.atleast_1d(axis)])


def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    if weights is None:
        return _mean(a, axis, keepdims=keepdims)
    if np.shape(weights) != np.shape(a):
        weights = np.reshape(weights, (-1,) + (1,) * (np.ndim(a) - 1 - axis % np.ndim(a)))
    total = np.sum(0 * a + weights, axis, keepdims=keepdims)
    return np.sum(a * weights, axis, keepdims=keepdims) / total


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = (a - _mean(a, axis, keepdims=True)) ** 2
    return np.sum(squares, axis, keepdims=keepdims) / (_terms(a, axis) - ddof)


def _quantile(a: Any, q: Any, axis: int | None = None, *, keepdims: bool = False) -> Any:
    if np.ndim(q):
        return np.stack([_quantile(a, each, axis, keepdims=keepdims) for each in q])
    ordered = np.moveaxis(np.sort(a, axis), axis or 0, 0)
    place = q * (len(ordered) - 1)
    below = math.floor(place)
    quantile = ordered[below]
    if place != below:
        quantile = quantile + (place - below) * (ordered[below + 1] - quantile)
    if not keepdims:
        return quantile
    return np.expand_dims(quantile, tuple(range(np.ndim(a))) if axis is None else axis)


def _round(a: Any, decimals: int = 0) -> Any:
    if decimals < 0:
        return np.rint(a / 10**-decimals) * 10**-decimals
    return np.rint(a * 10**decimals) / 10**decimals


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and axis is None and np.ndim(x) > 1:
        raise TypeError("only the norm of a vector can be followed")
    if ord == np.inf:
        return np.max(abs(x), axis, keepdims=keepdims)
    if ord is None or ord == 2:
        return np.sqrt(np.sum(x**2, axis, keepdims=keepdims))
    return np.sum(abs(x) ** ord, axis, keepdims=keepdims) ** (1 / ord)


def _isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | np.isinf(a) & (a == b)


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    x = np.where(x == np.inf, _LARGEST if posinf is None else posinf, x)
    x = np.where(x == -np.inf, -_LARGEST if neginf is None else neginf, x)
    return np.where(np.isnan(x), nan, x)


def _without_nan(reduction: Callable[..., Any], neutral: float) -> Callable[..., Any]:
    return lambda a, *args, **options: reduction(
        np.where(np.isnan(a), neutral, a), *args, **options
    )


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    result = 0 * x + fp[0]
    for k in range(len(xp) - 1):
        covered = _clip(x, xp[k], xp[k + 1]) - xp[k]
        result = result + covered * (fp[k + 1] - fp[k]) / (xp[k + 1] - xp[k])
    return result


def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    bins = np.arange(max(int(np.max(x, initial=-1)) + 1, minlength))
    return np.sum((bins[:, None] == x) * (1 if weights is None else weights), -1)


def _logaddexp(a: Any, b: Any) -> Any:
    top = np.maximum(a, b)
    return np.where(np.isinf(top), top, top + np.log(np.exp(a - top) + np.exp(b - top)))


def _logsumexp(a: Any, axis: Any = None, b: Any = 1, keepdims: bool = False) -> Any:
    top = np.max(a, axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    total = np.sum(b * np.exp(a - top), axis, keepdims=keepdims)
    return np.log(total) + (top if keepdims else np.sum(top, axis))


def _softmax(x: Any, axis: Any = None) -> Any:
    claims = np.exp(x - np.max(x, axis, keepdims=True))
    return claims / np.sum(claims, axis, keepdims=True)


def _rankdata(a: Any, method: str = "average") -> Any:
    if method == "ordinal":
        return np.argsort(np.argsort(a, stable=True), stable=True) + 1
    lowest = np.sum(a < a[:, None], -1) + 1
    highest = np.sum(a <= a[:, None], -1)
    return {"min": lowest, "max": highest, "average": (lowest + highest) / 2}[method]


# By NumPy's function or ufunc.
NUMPY_FORMULAS: dict[Any, Callable[..., Any]] = {
    np.allclose: lambda *args, **options: np.all(_isclose(*args, **options)),
    np.around: _round,
    np.average: _average,
    np.bincount: _bincount,
    np.cbrt: lambda x: np.sign(x) * abs(x) ** (1 / 3),
    np.clip: _clip,
    np.cosh: lambda x: (np.exp(x) + np.exp(-x)) / 2,
    np.exp2: lambda x: 2.0**x,
    np.fabs: lambda x: abs(x * 1.0),
    np.float_power: lambda x, y: (x * 1.0) ** y,
    np.fmax: lambda x, y: np.where(np.isnan(x), y, np.where(np.isnan(y), x, np.maximum(x, y))),
    np.fmin: lambda x, y: np.where(np.isnan(x), y, np.where(np.isnan(y), x, np.minimum(x, y))),
    np.heaviside: lambda x, at_zero: np.where(x == 0, at_zero, (x > 0) * 1.0),
    np.hypot: lambda x, y: np.sqrt(x**2 + y**2),
    np.interp: _interp,
    np.isclose: _isclose,
    np.linalg.norm: _norm,
    np.logaddexp: _logaddexp,
    np.mean: _mean,
    np.median: lambda a, axis=None, **options: _quantile(a, 0.5, axis, **options),
    np.nan_to_num: _nan_to_num,
    np.nanargmax: _without_nan(np.argmax, -np.inf),
    np.nanargmin: _without_nan(np.argmin, np.inf),
    np.nanmax: _without_nan(np.max, -np.inf),
    np.nanmin: _without_nan(np.min, np.inf),
    np.nansum: _without_nan(np.sum, 0),
    np.percentile: lambda a, q, *args, **options: _quantile(a, np.divide(q, 100), *args, **options),
    np.ptp: lambda a, *args, **options: np.max(a, *args, **options) - np.min(a, *args, **options),
    np.quantile: _quantile,
    np.reciprocal: lambda x: 1 / x,
    np.round: _round,
    np.select: _select,
    np.sign: lambda x: (x > 0) * 1.0 - (x < 0),
    np.sinh: lambda x: (np.exp(x) - np.exp(-x)) / 2,
    np.square: lambda x: x**2,
    np.std: lambda *args, **options: np.sqrt(_variance(*args, **options)),
    np.var: _variance,
}

_SPECIAL: dict[str, Callable[..., Any]] = {
    "entr": lambda x: np.where(x == 0, 0.0, -x * np.log(x)),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "log_expit": lambda x: -_logaddexp(0 * x, -x),
    "log_softmax": lambda x, axis=None: x - _logsumexp(x, axis, keepdims=True),
    "logit": lambda x: np.log(x / (1 - x)),
    "logsumexp": _logsumexp,
    "softmax": _softmax,
    "softplus": lambda x: _logaddexp(0 * x, x),
    "xlogy": lambda x, y: np.where(x == 0, 0.0, x * np.log(y)),
}
_STATISTICS: dict[str, Callable[..., Any]] = {
    "gmean": lambda a, axis=0, weights=None: np.exp(_average(np.log(a), axis, weights)),
    "rankdata": _rankdata,
}
# By module and name, since SciPy is slow to import.
SCIPY_FORMULAS = {"scipy.special": _SPECIAL, "scipy.stats": _STATISTICS}
