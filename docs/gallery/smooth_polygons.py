"""Turn the means of countries into a smooth field that keeps each of them."""

import cartopy.crs as ccrs
import matplotlib.pyplot as plt

import geocub

world = geocub.datasets.countries()
africa = world[world["continent"] == "Africa"]
africa = africa.assign(height=africa.sphcub.mean(geocub.datasets.geoid()).values)
field = africa.sphcub.krige(column="height")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(9.5, 6), layout="constrained", subplot_kw={"projection": ccrs.EqualEarth(17)}
)
look = {"cmap": "RdBu_r", "vmin": -50, "vmax": 50, "label": "geoid height (m)"}
africa.sphcub.plot(values="height", ax=left, **look)
field.plot(ax=right, **look)
left.set_title("The mean of each country")
right.set_title("Kriged from those means alone")
figure.savefig("smooth_polygons.png", dpi=100)
