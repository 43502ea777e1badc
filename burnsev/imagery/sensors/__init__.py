"""What each sensor is: its bands, their calibration, and the meaning of its QA values."""
