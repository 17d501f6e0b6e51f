"""The Explorer's report: findings, the journal checklist, a methods paragraph and figures."""

from mdwidgets.plots.report.page import Section, report_html

__all__ = ["Section", "report_html"]
