"""Fit two seas that nearly meet, with and without barriers."""

import cartopy.crs as ccrs
import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import shapely

import geocub

water = shapely.box(-92, 4, -74, 16) - geocub.datasets.countries().union_all()
seas = gpd.GeoSeries([water], crs=4326)

# Made-up readings: a salty Caribbean, and a Pacific that is fresh towards Colombia.
random = np.random.default_rng(0)
lon, lat = random.uniform((-92, 4), (-74, 16), (400, 2)).T
points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(lon, lat), crs=4326)
pacific = points.within(min(water.geoms, key=lambda part: part.centroid.y))
fresh = 34 - 4 * np.exp(-((lon + 77) ** 2 + (lat - 6) ** 2) / 50)
points["salinity"] = np.where(pacific, fresh, 35 + (lat - 8) / 6) + random.normal(0, 0.05, 400)
points = points[points.within(water)]

view = {"projection": ccrs.PlateCarree()}
figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), subplot_kw=view, layout="compressed")
for ax, barriers in zip(axes, [False, True], strict=True):
    fit = seas.sphcub.hyperinterpolate(points, barriers=barriers, edges="planar")
    fit.plot(ax=ax, levels=np.arange(30, 36.6, 0.5), label="salinity")
    ax.set_title(f"barriers={barriers}")
    ax.scatter(points.geometry.x, points.geometry.y, 2, "k", zorder=3)
figure.savefig("barriers.png", dpi=100)
