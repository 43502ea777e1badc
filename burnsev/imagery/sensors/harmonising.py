"""Making Landsat 4, 5 and 7 look like Landsat 8."""

from dataclasses import replace

from burnsev.imagery.scene import HAZE, Scene

# Slope and intercept from ETM+ to OLI surface reflectance, by least squares (Roy et al. 2016, Table 2).
_TO_OLI = {
    "blue": (0.8474, 0.0003),
    HAZE: (0.8474, 0.0003),
    "green": (0.8483, 0.0088),
    "red": (0.9047, 0.0061),
    "nir": (0.8462, 0.0412),
    "swir1": (0.8937, 0.0254),
    "swir2": (0.9071, 0.0172),
}


def harmonised(scene: Scene) -> Scene:
    """Give a Landsat 4, 5 or 7 scene the calibration that matches Landsat 8. Others are left as they are."""
    if scene.instrument != "tm":
        return scene
    bands = dict(scene.bands)
    for name, (slope, intercept) in _TO_OLI.items():
        if band := bands.get(name):
            bands[name] = replace(band, scale=slope * band.scale, offset=slope * band.offset + intercept)
    calibration = "; ".join(filter(None, (scene.calibration, "harmonised to Landsat 8")))
    return replace(scene, bands=bands, calibration=calibration, is_harmonised=True)
