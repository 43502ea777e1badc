"""A catalog on a disk or in a bucket, with the commands that write it and a reader that follows its links."""

import json
import posixpath

import shapely

from support.planted import END, START

COLLECTION = "composite-sentinel-2"


class Agency:
    def __init__(self, world, cli, place):
        self.world, self.cli, (self.fs, self.root, self.url) = world, cli, place

    def file(self, *records, name="fires.geojson"):
        """Each record is an outline and its properties. The planted dates are the default."""
        features = [
            {
                "type": "Feature",
                "geometry": shapely.geometry.mapping(shape),
                "properties": {"start": str(START), "end": str(END)} | about,
            }
            for shape, about in records
        ]
        path = self.world.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    def map(self, *options, fires=None, catalog=None):
        catalog = catalog or self.world.catalog()
        return self.cli("map", fires or self.world.fires(), "--catalog", catalog, "--out", self.url, *options)

    def do(self, verb, *arguments):
        run = self.cli(verb, self.url, *arguments)
        assert run.status == 0, run.err
        return run

    def classify(self, *options, fire="planted"):
        name = f"{fire}_initial_nbr"
        run = self.cli("classify", f"{self.url}/{COLLECTION}/{name}/{name}.json", *options)
        assert run.status == 0, run.err
        return run

    def hectares(self, fire="planted"):
        """The whole hectares in each class of the map that `summarize` takes for a fire."""
        options = "--fire", fire, "--only", COLLECTION, "--zones", "none", "--slope", "none", "--json"
        (row,) = json.loads(self.do("summarize", *options).out)
        return {name: round(hectares) for name, hectares in row["area_ha"].items() if round(hectares)}

    def versions(self, fire="planted"):
        return json.loads(self.do("status", "--fire", fire, "--json").out)[0]["versions"]

    def states(self, key="state"):
        return {row["fire_id"]: row[key] for row in json.loads(self.do("status", "--json").out)}

    def items(self):
        """Every Item that the catalog's links lead to. A dead link raises."""

        def follow(path):
            document = json.loads(self.fs.cat(path))
            here = posixpath.dirname(path)
            if document["type"] == "Feature":
                hrefs = (asset["href"] for key, asset in document["assets"].items() if key != "zarr")
                assert all(self.fs.exists(posixpath.normpath(f"{here}/{href}")) for href in hrefs)
                yield document
            for link in document["links"]:
                if link["rel"] in ("child", "item"):
                    yield from follow(posixpath.normpath(f"{here}/{link['href']}"))

        top = f"{self.root}/catalog.json"
        return {item["id"]: item for item in follow(top)} if self.fs.exists(top) else {}

    def fires(self, key="total_ha"):
        """One property of each public fire, by its id."""
        own = [item["properties"] for item in self.items().values() if item["collection"] == COLLECTION]
        return {each["burnsev:fire_id"]: each[f"burnsev:{key}"] for each in own}

    def files(self, pattern):
        return self.fs.glob(f"{self.root}/{pattern}")
