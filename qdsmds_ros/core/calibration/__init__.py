"""Calibrating anchors from a walk. `procedure.calibrate` joins the steps."""
