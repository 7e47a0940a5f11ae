"""The error budget, which opens from the accuracy summary: one curve for each source, against the tolerance."""

from ...present import budget_views
from ...present.window_views import accuracy_mark, size_error_plot
from ..controls.widgets import column, label, row
from ..help import ERROR_BUDGET, SIZE_ERROR, without_flags
from ..plots.multipole_plot import MultipolePlot
from ..state.document import Document
from ..theme import to_html
from .page import Page

_EARLY_LIMIT = 0.05
"""A limit within this fraction of ℓ_max would lie against the edge of a linear axis, so ℓ is then logarithmic."""


class BudgetView(Page):
    """The budget, what would reduce its largest error, and the signed effect of ε if there is one."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.budget = MultipolePlot(document, ERROR_BUDGET)
        self.size_error = MultipolePlot(document, SIZE_ERROR)
        self.explanation = label("", wrap=True)
        self.setLayout(column((row((self.budget, 2), (self.size_error, 1)), 1), self.explanation))

    def draw(self) -> None:
        if (frame := self.document.frame) is None:
            return
        evaluation = frame.evaluation
        budget, mark = evaluation.budget, accuracy_mark(evaluation)
        is_early = budget.accurate_to < _EARLY_LIMIT * evaluation.result.lmax
        shown, ell = budget_views.resolved_budget(budget)
        self.budget.draw_curves(shown, mark, ell, log_x=is_early)
        self.size_error.setVisible(bool(evaluation.result.epsilon))
        self.size_error.draw_curves(size_error_plot(evaluation), (mark[0], "") if mark else None)
        self.explanation.setText(to_html(without_flags(budget_views.explanation(budget))))
