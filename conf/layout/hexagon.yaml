# The paper's hexagon of radius 1 km, which the keys' defaults describe.
