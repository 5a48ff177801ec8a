"""subbin measures every signal in an SDR's band, with an honest error bar.

The public API is in `subbin.estimator`, `subbin.receiver` and `subbin.gui`.
"""
