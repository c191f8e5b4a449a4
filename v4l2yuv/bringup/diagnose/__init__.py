"""Finds the format, size and strides of a raw dump from its bytes alone.

1. strides.py measures likely strides by autocorrelation.
2. candidates.py reads the first plane in every known way at those strides, keeps the ways that compress best,
   and completes each to whole layouts.
3. features.py and image_scores.py describe each candidate layout by about 80 numbers.
4. classifier.py, a small neural network, turns those into log-odds.
5. diagnosis.py adds what a file's name says, picks the order of the colours, and logs any anomalies.
"""
