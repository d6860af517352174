"""Laguerre deconvolution averaged over scales, lengths and delays; see docs/method/bayes.md."""
