"""Likelihood fits to Musa's series beside pysrat, for the two models that both have."""

import warnings
from functools import partial

import numpy as np
from harness import Row, best, versus
from pysrat.data.nhpp import NHPPData
from pysrat.nhpp.models import ExponentialNHPP, LogExtremeValueMinNHPP

from relbench import software

PEERS = {"goel_okumoto": ExponentialNHPP, "weibull": LogExtremeValueMinNHPP}


def peer_data(series):
    given = {"counts": series.counts} if series.grouped else {"te": series.end - series.times[-1]}
    return NHPPData.from_intervals(intervals=np.diff(series.times, prepend=0), **given)


def our_fit(series, model):
    """From plain arrays to the log-likelihood, as for the peer."""
    if series.grouped:
        return software.fit(software.FailureSeries.from_counts(series.counts), model).log_likelihood
    return software.fit(series.times, model, end=series.end).log_likelihood


def peer_fit(series, model):
    return PEERS[model]().fit(peer_data(series)).llf_


def rows():
    margins = []
    for model in PEERS:
        for daily, form in enumerate(("failure times", "daily counts")):
            seconds = []
            for series in software.musa_series(daily=bool(daily)).values():
                if not software.compare(series, model).fits:
                    continue  # no finite estimate exists, so there is no answer to time
                pair = partial(our_fit, series, model), partial(peer_fit, series, model)
                with warnings.catch_warnings(action="ignore"):
                    margins.append(pair[0]() - pair[1]())
                    seconds.append(best(*pair, repeat=2 if model == "weibull" else 30))
            ours, theirs = np.transpose(seconds)
            detail = (
                f"{versus(ours.sum(), theirs.sum())} for {len(seconds)} series; "
                f"at worst {(ours / theirs).max():.2g} on one"
            )
            what = f"{model} on {form}: time over pysrat's"
            yield Row(what, ours.sum() / theirs.sum(), detail, at_most=1)
    reached = np.mean(np.array(margins) > -1e-8)
    detail = f"{len(margins)} fits; ours is higher by {min(margins):.1g} to {max(margins):.1g}"
    yield Row("Software: share of fits that reach pysrat's likelihood", reached, detail, at_least=1)
