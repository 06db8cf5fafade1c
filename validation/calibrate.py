"""Calibrate the paper's presets: `python -m vesicula.validation.calibrate`."""

from .paper.calibration import READINGS, Score, calibrate, choose, main, score

__all__ = ["READINGS", "Score", "calibrate", "choose", "main", "score"]

if __name__ == "__main__":
    main()
