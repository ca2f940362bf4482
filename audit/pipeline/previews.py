"""Shows the helper that draws what a single experiment has found so far."""

from collections.abc import Sequence
from dataclasses import replace

from audit.checks.check import Measurements
from audit.pipeline.assembly import assemble_result
from audit.pipeline.drawing import Helpers
from audit.planning.experiment import Experiment
from audit.planning.plan import Plan
from reports.results import Report

_DRAWN = frozenset({"leakage", "sensitivity", "epsilon", "accuracy"})


class Previews:
    """Sends a partial report whenever there is something new to draw."""

    def __init__(self, plan: Plan, helpers: Helpers) -> None:
        self._plan, self._helpers, self._sent = plan, helpers, 0

    def offer(self, experiment: Experiment, parts: Sequence[Measurements]) -> None:
        """To be called after each unit of work."""
        known = sum(name in _DRAWN for part in parts for name in (*part.fields, *part.foreseen))
        if known > self._sent:
            self._sent = known
            whole = [replace(part, fields=part.foreseen | part.fields) for part in parts]
            results = [assemble_result(experiment, whole)]
            self._helpers.draw_ahead(
                Report.model_construct(network=self._plan.network, results=results)
            )
