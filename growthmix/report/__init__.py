"""Self-contained HTML reports. Users reach them through the `report` methods."""

from growthmix.report.write import write_report, write_selection_report

__all__ = ["write_report", "write_selection_report"]
