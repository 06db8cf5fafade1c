"""Readers of measured vesicles."""
