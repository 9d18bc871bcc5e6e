"""Every verdict on a report, and every weight: the buddy check, calibration, station history."""
