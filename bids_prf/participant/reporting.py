"""The way to a participant's report. Its libraries are slow to import, so they load only when they are needed."""

from bids_prf.settings import Settings


def write_report(settings: Settings, subject: str) -> None:
    """Write a participant's report."""
    from bids_prf.participant.report import write_participant_report

    write_participant_report(settings.output_dir, subject, settings.desc, settings.bids_dir)


def load_report_tools() -> None:
    """Import those libraries, and let them load their fonts and templates."""
    from bids_prf.participant.report import rehearse

    rehearse()
