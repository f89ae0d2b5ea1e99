"""Pages and figures. Each `plot_` function returns a Matplotlib figure."""

from nashgym.report.floor_figure import plot_floor
from nashgym.report.instance_figures import plot_instance, plot_over_time
from nashgym.report.latex import latex_table
from nashgym.report.pages import write_report
from nashgym.report.policy_figure import plot_policy
from nashgym.report.run_figures import (
    plot_growth,
    plot_learning,
    plot_stress,
    plot_sweep,
    plot_training,
)
from nashgym.report.style import save_figure

__all__ = [
    "latex_table",
    "plot_floor",
    "plot_growth",
    "plot_instance",
    "plot_learning",
    "plot_over_time",
    "plot_policy",
    "plot_stress",
    "plot_sweep",
    "plot_training",
    "save_figure",
    "write_report",
]
