"""A worked study of one fire in Python, on the demo's simulated scenes.

Run `burnsev demo` first, and then this file from the same folder. It needs burnsev's extra `plot`.
Each `# %%` begins a cell, so Jupytext, VS Code and Spyder open it as a notebook.
"""

# %% Choose a fire.
from matplotlib import pyplot

import burnsev

CATALOG = "burnsev-demo/simulated/catalog.json"
fires = burnsev.read_fires("burnsev-demo/simulated/fires.geojson")
fire = max(fires, key=lambda fire: fire.area_ha)

# %% Map it, and draw the map. Nothing is read until a value is needed.
result = burnsev.severity(fire, catalog=CATALOG, other_fires=fires).compute()
figure, ((classes, index), (course, edit)) = pyplot.subplots(2, 2, figsize=(14, 10), layout="constrained")
burnsev.plot(result, ax=classes)

# %% Map an index of your own.
moisture = burnsev.severity(fire, catalog=CATALOG, index="wet=sqrt(nir / swir2)")
burnsev.plot(moisture, "dwet", ax=index)

# %% Follow the severely burned ground through the scenes.
scenes = burnsev.stack(fire, catalog=CATALOG, bands=["nir", "swir2"])
nir, swir2 = scenes.sel(band="nir"), scenes.sel(band="swir2")
high = result.severity.flag_values[result.severity.flag_meanings.split().index("high")]
nbr = ((nir - swir2) / (nir + swir2)).where(result.severity == high).mean(("y", "x"))
nbr.assign_attrs(long_name="NBR").plot(ax=course, marker="o")
course.set_title("Mean NBR of the ground that burned severely")

# %% Publish it, and open it again as a colleague would.
item = burnsev.publish(result, "study")
product = burnsev.open_product(item)

# %% Keep the eastern half, add a layer, and publish that beside the true product.
east = product.where(product.x > product.x.mean(), drop=True)
east["reseed"] = (east.severity == high).assign_attrs(long_name="To be reseeded")
edited = burnsev.publish(east, "study")
burnsev.plot(edited, ax=edit)
figure.savefig("study.png")
for each in (item, edited):
    print(f"{each.id}: {each.properties['burnsev:area_ha']['high']:,.0f} ha of high severity")
