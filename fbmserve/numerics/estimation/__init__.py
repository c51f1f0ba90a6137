"""Estimate the Hurst index H from measured series.

docs/estimating.md describes the method for users, and docs/mathematics.md derives it under "Estimates".

An estimate passes through these modules, in this order:

estimate      The entry point, which runs the stages below.
series        The data, the user's assumptions, and the `Design`, which has the scaled steps.
models/       fBm, the Ornstein-Uhlenbeck process and ARFIMA: their covariances and spectra.
fitting       Chooses a route, which is one of the likelihoods/ and one of the searches.
searches      Find the best fit and the interval of H, with `profile`, `newton` and `pooling`.
diagnostics/  Look for reasons not to believe the fit, and for their remedies.

The other modules serve those:

spectra       Periodograms and their frequencies.
filled        Recognises values that were filled into gaps.
fluctuation   Detrended fluctuation analysis, which is reported beside the estimate.
curves        The curves of an estimate's picture.
cost          The memory and the time that an estimate will take.

These words are used throughout:

step   The change of a path from one value to the next, or one value of a series of increments.
row    One of several series that have the same times, and that are estimated side by side.
pool   Several series that give one estimate together. Each of them is a *track*.
plain  Having the default assumptions: fBm with an unknown drift, and nothing else.
point  A vector of a model's parameters, which begins with H.
"""
