"""Finding the anchors' poses from a recording alone. `procedure.survey` joins the steps.

`synchronisation.py`, `layouts.py` and `resection.py` each make a draft from one kind of data,
and `drafts.py` chooses among those. `growth.py` builds a wide site from ranges ring by ring. The
fit that polishes a draft is that of calibration; `precision.py` and `folds.py` judge the result.
Classical MDS and trilateration are shared with networks of tags, in `mds/` and `solver/`.
"""
