"""Runs in QGIS's own Python. It opens a layer as a user would, draws it, and prints its legend."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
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
if source.endswith(".tif"):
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
print(json.dumps(legend), flush=True)
