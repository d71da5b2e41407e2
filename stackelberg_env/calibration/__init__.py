"""From meter data to a scenario. Importing this loads pandas."""

from stackelberg_env.calibration.pipeline import Calibration, calibrate

__all__ = ["Calibration", "calibrate"]
