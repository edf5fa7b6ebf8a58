"""Independence in separable models (Brown, Deb and Wegkamp 2007).

x and w are independent if f(x) and g(w) are uncorrelated for all f and g in a rich *family* of
functions. The process D_n holds those sample covariances, and M_n is its integrated square.
"""
