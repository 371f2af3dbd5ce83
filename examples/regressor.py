"""A scikit-learn regressor, here a pipeline, as a model trained across locations.

epiarena compare examples/outbreak.csv --target deaths --models examples/regressor.py:neighbours
"""

from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

neighbours = make_pipeline(StandardScaler(), KNeighborsRegressor(n_neighbors=20))
