"""The closed form on fixed data, which takes the quickest way that suits each panel."""

from functools import cached_property, partial

from growthmix._typing import FloatArray
from growthmix.core.densities.closed_form import ClosedComponents, ClosedForm, Solve
from growthmix.core.densities.common import multiply
from growthmix.core.densities.narrow import NarrowComponents, NarrowPrecision, reach
from growthmix.core.densities.panel import Panel
from growthmix.core.densities.quadratic import Digest, QuadraticComponents, digest
from growthmix.core.setting import Setting
from growthmix.core.spec import Rule


class FixedForm(ClosedForm):
    """The density of `NarrowComponents`, or as a draft of `QuadraticComponents`, if it can."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._reaches = {batch: reach(batch, setting.layout) for batch in self.batches}

    @cached_property
    def _digests(self) -> dict[Panel, Digest | None]:
        return {batch: digest(batch, self.setting.layout) for batch in self.batches}

    def at(self, batch: Panel, rows: FloatArray, rule: Rule) -> ClosedComponents:
        """Evaluate the classes."""
        layout = self.setting.layout
        if narrow := self._reaches[batch]:
            return NarrowComponents(batch, narrow, layout, self.law, rows)
        if self.drafted and (own := self._digests[batch]):
            return QuadraticComponents(batch, own, layout, self.law, rows)
        return super().at(batch, rows, rule)

    def solver(self, seen: Panel, rows: FloatArray) -> Solve:
        """Invert S directly where the panel is narrow, or as a draft has a digest."""
        if narrow := self._reaches[seen]:
            return NarrowPrecision(seen, narrow, self.setting.layout, rows).solve
        digested = self._digests[seen] if self.drafted else None
        if digested and (inverted := digested.inverted(self.setting.layout, rows)):
            return partial(multiply, inverted[0])
        return super().solver(seen, rows)
