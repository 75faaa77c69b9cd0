"""Assessments: stored days, changed and solved again."""
