// A fire's map at the desk: its spread, or else its classes.
import { facts, trouble } from "./base.js";
import { ask, byId } from "./page.js";
import { draw, layerOf, legendRows, openProduct } from "./product.js";

const map = await openProduct();
if (map) {
  draw(map, "pixels", layerOf(facts, facts.layer));
  const found = await ask(`${facts.home}/legend/${facts.layer}`).catch((error) => trouble(error.message));
  byId("legend").replaceChildren(...(found ? legendRows(found, facts.title) : []));
  byId("legend").hidden = !found;
}
