"""When a finished run's figures should not be taken at face value. Each notice is one line."""

from pcmc.results.rows import attacker_bound
from pcmc.results.summary import Summary

_RARE_FAILURES_SHOW_BY = 10_000
_USEFUL_BOUND = 0.1


def cautions(finished: list[Summary]) -> list[str]:
    return _about_intervals(finished) + _about_bounds(finished)


def _names(summaries: list[Summary]) -> str:
    return ", ".join(dict.fromkeys(each.simulation.name for each in summaries))


def _about_intervals(finished: list[Summary]) -> list[str]:
    notices = []
    if unsettled := [each for each in finished if each.means["nmse"].is_unsettled()]:
        several = unsettled[0].simulation.scene.layout.count > 1
        units = "layouts; raise layout.count and" if several else "blocks; raise"
        notices.append(
            f"warning: the NMSE interval of {_names(unsettled)} cannot be trusted, since it rests "
            f"on few or very unequal {units} realizations"
        )
    if erratic := [
        each
        for each in finished
        if each.simulation.method.fails_rarely and each.count < _RARE_FAILURES_SHOW_BY
    ]:
        notices.append(
            f"warning: the pooled NMSE interval of {_names(erratic)} cannot be trusted, since rare "
            "failures at the strongest link carry that mean; compare the per-AP NMSE"
        )
    return notices


def _about_bounds(finished: list[Summary]) -> list[str]:
    notices = []
    for summary in finished:
        bound, simulation = attacker_bound(summary), summary.simulation
        if bound is not None and bound > _USEFUL_BOUND:
            cause = (
                "errors are too common"
                if summary.watched_errors.mean > _USEFUL_BOUND / 10
                else "too few blocks or layouts were run"
            )
            notices.append(
                f"warning: {simulation.label}: {cause} for the bound on an attacker's advantage "
                f"({bound:.2g}) to mean much"
            )
    return notices
