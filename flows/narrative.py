"""One object's results in words."""

from piazzi.flows.store.encoding import Document
from piazzi.pipeline.display import format_dec, format_ra, format_size, format_value
from piazzi.pipeline.layout import format_table

_ELEMENTS = ("a_au", "q_au", "e", "i_deg", "node_deg", "peri_deg", "tp_jd_tdb")


def orbit_lines(fit: Document, weights: Document | None) -> list[str]:
    name = f"({fit['object']})" if fit["object"].isdigit() else fit["object"]
    lines = [f"Object {name}: {fit['outcome']}. {fit['message']}".rstrip()]
    root = next((root for root in fit["preliminary_roots"] if root["state"]), None)
    if root and root["sun_distance_au"] is not None:
        lines.append(
            f"Preliminary orbit ({root['method']}): {root['sun_distance_au']:.3f} au from the Sun."
        )
    if fit["elements"]:
        lines.append(
            f"Differential correction: {_arc(fit)}, reduced χ² {format_size(fit['reduced_chi2'])}."
        )
        lines.append(f"Heliocentric, ecliptic J2000, at JD {fit['state']['epoch_jd_tdb']} TDB:")
        lines.append(_element_table(fit, (weights or {}).get("weights")))
    return [*lines, *fit["notes"]]


def weights_line(weights: Document) -> str:
    if "error" in weights:
        return f"No weights: {weights['error']}"
    ratio = f", mean r/Δ K = {weights['k']:.2f}" if weights.get("k") else ""
    return (
        f"The weights rest on M = {weights['equations']:,} equations "
        f"over T = {weights['arc_days']:,.0f} days{ratio}."
    )


def hindcast_lines(hindcast: Document) -> list[str]:
    if "error" in hindcast:
        return [f"No hindcast: {hindcast['error']}."]
    early = hindcast["fit"]
    lines = [f"Hindcast from the early arc alone: {_arc(early)} ({early['outcome']})."]
    for place in hindcast["places"]:
        ellipse = " × ".join(_angle(place[f"sigma_{axis}_arcsec"]) for axis in ("major", "minor"))
        lines += [
            f"On {place['time_utc'][:16].replace('T', ' at ')}, from site {place['station']}:",
            f"  predicted  {_place(place['ra_deg'], place['dec_deg'])}   1σ ellipse {ellipse} "
            f"(half-axes), position angle {place['position_angle_deg']:.0f}°",
            f"  seen       {_place(place['observed_ra_deg'], place['observed_dec_deg'])}   "
            f"{_angle(place['miss_arcsec'])} away: {place['miss_along_sigmas']:.1f}σ along the "
            f"ellipse, {_angle(place['miss_across_arcsec'])} across it",
        ]
    return lines


def _arc(fit: Document) -> str:
    counts, arc = fit["observations"], fit["arc"]
    return (
        f"{counts['used']:,} of {counts['read']:,} observations, {arc['first_utc'][:10]} to "
        f"{arc['last_utc'][:10]}, RMS {format_size(fit['rms_arcsec'])}″"
    )


def _element_table(fit: Document, weights: Document | None) -> str:
    elements = fit["elements"]
    sigmas = elements.get("sigmas") or {}
    values = {key: format_value(elements[key], sigmas.get(key)) for key in _ELEMENTS}
    values |= {key: format_value(p["value"], p["sigma"]) for key, p in fit["parameters"].items()}
    if not weights:
        return format_table(("element", "value ± 1σ"), values.items())
    rows = [
        (key, values.get(key), None if weights.get(key) is None else f"{weights[key]:.3g}")
        for key in values | weights
    ]
    return format_table(("element", "value ± 1σ", "weight 1/σ²"), rows)


def _place(ra_deg: float, dec_deg: float) -> str:
    return f"{format_ra(ra_deg)[:10]} {format_dec(dec_deg)[:9]}"


def _angle(arcsec: float) -> str:
    if arcsec >= 3600:
        return f"{arcsec / 3600:.2f}°"
    return f"{arcsec / 60:.1f}′" if arcsec >= 120 else f"{format_size(arcsec)}″"
