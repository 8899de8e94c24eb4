"""What one reading y = clip(z, -r, r) + v, with v ~ N(0, R), tells of z ~ N(m, s).

Each rule gives (alpha, beta): z then has the mean m + s alpha and the variance s - s^2 beta.
"""

import math

from gridloop.blocks.estimators.saturating.mills import mills

_NEGLIGIBLE = 80.0  # -2 log of a share of the weight that is lost in rounding
_WILDEST = 1e8  # deviations beyond the limit; a reading further out tells no more


def unclipped(m: float, s: float, y: float, R: float) -> tuple[float, float]:
    beta = 1 / (s + R)
    return (y - m) * beta, beta


def censored(m: float, s: float, y: float, R: float, r: float) -> tuple[float, float]:
    """The exact moments. Most readings are far from the limits, on one side or the other."""
    if abs(y) > r + _WILDEST * math.sqrt(R):
        y = math.copysign(r + _WILDEST * math.sqrt(R), y)
    alpha, beta = unclipped(m, s, y, R)
    mu = m + s * alpha
    inside, beyond = max(r - abs(mu), 0.0), max(abs(m) - r, 0.0)
    if inside * inside > (_NEGLIGIBLE * s + beyond * beyond) * R * beta:
        return alpha, beta
    if m * mu > 0 and (beyond * beyond - _NEGLIGIBLE * s) * R * beta > inside * inside:
        return 0.0, 0.0
    side = 1.0 if mu >= 0 else -1.0
    alpha, beta = _mixture(side * m, s, side * y, R, r)
    return side * alpha, beta


def _mixture(m: float, s: float, y: float, R: float, r: float) -> tuple[float, float]:
    """alpha and -beta are the first two derivatives in m of the log likelihood of y.

    Between the limits z is N(mu, sigma^2), with mu >= 0, and has the share w of the weight.
    p_high and p_low are the posterior's densities at r and -r. Each weight is one of these times
    Mills' ratio. The largest power of e, `top`, is taken out of them all, so nothing overflows.
    """
    e, precision = unclipped(m, s, y, R)
    information = 1 / s + 1 / R
    mu, deviation, sigma = m + s * e, math.sqrt(s), math.sqrt(s * R * precision)
    above, above_power = mills((r - m) / deviation)
    within, within_power = mills((mu - r) * math.sqrt(information))
    top, low = max(above_power, within_power), -2 * r * mu * information  # log(p_low / p_high)
    p_low = below = cut = 0.0
    if 2 * low * s + min(r + m, 0.0) ** 2 > -_NEGLIGIBLE * s:
        below, below_power = mills((r + m) / deviation)
        top = max(top, low + below_power)
        p_low = math.exp(low - top)
        below *= math.exp(low + below_power - top) if below_power else p_low
        cut = p_low * mills((r + mu) / sigma)[0]
    p_high = 1.0
    if top:
        p_high = math.exp(-top)
        above *= math.exp(above_power - top)
        within *= math.exp(within_power - top)
    w = sigma * (within - cut)
    scale = 1 / (w + deviation * (above + below))
    w, p_high, p_low = w * scale, p_high * scale, p_low * scale
    alpha = w * e + s * precision * (p_high - p_low)
    edges = p_high * (r - m - e * R) + p_low * (r + m + e * R)
    return alpha, min(alpha * alpha - w * e * e + (w - edges) * precision, 1 / s)
