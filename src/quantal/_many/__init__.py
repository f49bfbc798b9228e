"""Many fits in one call: one for each outcome, group or candidate column.

A `Plan` is what they share. A `Batch` is some of them, which `Fitter` turns into `Lines`: whole
in the core where it can, and by the ordinary solver where it cannot.
"""
