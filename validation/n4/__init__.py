"""The membrane-bound count N₄: its study, scans, and rates from measurements."""
