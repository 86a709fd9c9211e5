"""Fitting anchors to a walk. `procedure.calibrate` joins the steps, and surveying shares `fit`."""
