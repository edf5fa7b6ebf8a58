"""The shipped Monte Carlo studies, by family.

``dgps`` has the simulated populations (data-generating processes), and ``analyses`` what a study
records of one sample. The files in ``conf/`` name these functions.
"""
