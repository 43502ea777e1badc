"""Runs in QGIS's own Python. It opens a layer as a user would, draws it, and prints its legend."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsAuthMethodConfig,
    QgsCoordinateReferenceSystem,
    QgsDataSourceUri,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsRasterLayer,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize

source, picture, (crs, bounds, shape) = sys.argv[1], sys.argv[2], json.loads(sys.argv[3])
application = QgsApplication([], False)
application.initQgis()
if "{z}" in source:  # Add XYZ Layer.
    uri = QgsDataSourceUri()
    for name, value in {"type": "xyz", "url": source, "zmin": "0", "zmax": "18"}.items():
        uri.setParam(name, value)
    layer, legend = QgsRasterLayer(bytes(uri.encodedUri()).decode(), "layer", "wms"), []
elif source.endswith(".tif"):
    if source.startswith("http"):  # Add Raster Layer, by protocol.
        source = f"/vsicurl/{source}"
    if login := sys.argv[4:]:
        manager, config = application.authManager(), QgsAuthMethodConfig("Basic")
        manager.setMasterPassword("of the test", True)
        config.setName("portal")
        config.setConfigMap(dict(zip(("username", "password"), login, strict=True)))
        manager.storeAuthenticationConfig(config)
        source += f" authcfg='{config.id()}'"
    layer = QgsRasterLayer(source, "layer")
    legend = [name for name, _ in layer.legendSymbologyItems()]
else:
    layer = QgsVectorLayer(source, "layer")
    legend = [item.label() for item in layer.renderer().legendSymbolItems()]
settings = QgsMapSettings()
settings.setLayers([layer])
settings.setDestinationCrs(QgsCoordinateReferenceSystem(crs))
settings.setOutputSize(QSize(shape[1], shape[0]))
settings.setExtent(QgsRectangle(*bounds))
job = QgsMapRendererSequentialJob(settings)
job.start()
job.waitForFinished()
job.renderedImage().save(picture)
print(json.dumps(legend if layer.isValid() else None), flush=True)
