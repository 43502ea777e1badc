"""Routes for adding and deleting products and files. A browser gets pages, and a program JSON."""

from collections.abc import Sequence

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from burnsev.portal.auth.access import Visit
from burnsev.portal.library import uploads
from burnsev.portal.library.naming import ProductName
from burnsev.portal.pages import go_to, path, tell, wants_page
from burnsev.portal.refusal import Refusal
from burnsev.portal.routes.catalogue import find_product

router = APIRouter()


def _problems_json(problems: Sequence[tuple[str, Refusal]]) -> list[dict[str, str]]:
    return [{"file": file, "problem": str(refusal)} for file, refusal in problems]


@router.post("/products")
def create_product(visitor: Visit) -> Response:
    """Make an empty product from the form's `name`, or from the parts of a name."""
    parts = (visitor.form_text(field).strip() for field in ProductName._fields)
    product = ProductName.parse(visitor.form_text("name").strip() or "-".join(parts))
    uploads.create(visitor.portal.root, product)
    visitor.portal.index.follow_product(str(product))
    if wants_page(visitor.request):
        return go_to(path("products", product))
    return JSONResponse({"name": str(product)}, 201)


@router.post("/products/{product}/files")
def upload(visitor: Visit, product: str) -> Response:
    """Add the posted files to a product.

    The files of one stem are taken together or not at all. With `replace`, they take a stored set's place.
    """
    portal, name = visitor.portal, find_product(visitor.portal, product)
    if not (sent := [(str(file.filename), file.file) for file in visitor.form_files("files")]):
        raise Refusal(400, "Choose files to upload.")
    added, refused = uploads.add(portal.root, name, sent, bool(visitor.form_text("replace")))
    portal.index.follow_product(product)
    if wants_page(visitor.request):
        if refused:
            counts = {"count": len(added), "refused": len(refused)}
            raise Refusal(422, "Files added: {count}. Not added: {refused}.", **counts).of_files(refused)
        return tell(
            visitor, path("products", product), visitor.words("Files added: {count}.", count=len(added))
        )
    outcome = {
        "added": added,
        "refused": _problems_json(refused),
        "problems": _problems_json(uploads.problems(portal.root, name)),
    }
    return JSONResponse(outcome, 422 if refused else 201)


@router.get("/products/{product}/problems")
def problems(visitor: Visit, product: str) -> list[dict[str, str]]:
    """List a product's wrongly named files and incomplete sets."""
    return _problems_json(uploads.problems(visitor.portal.root, find_product(visitor.portal, product)))


@router.post("/products/{product}/delete")
def delete(visitor: Visit, product: str) -> Response:
    """Delete an uploaded `file` with its companions, or with none named the product, if it is empty."""
    portal, name = visitor.portal, find_product(visitor.portal, product)
    folder = portal.root / uploads.FOLDER / product
    if file := visitor.form_text("file"):
        uploads.remove(portal.root, name, file)
    elif folder.listing().keys() - {uploads.MARKER}:
        raise Refusal(409, "Delete the product's files first.")
    else:
        folder.delete(uploads.MARKER)
        folder.prune()
    if file and not folder.listing():  # An export has no marker.
        uploads.create(portal.root, name)
    portal.index.follow_product(product)
    onward = path("products", product) if file else "/products"
    if not wants_page(visitor.request):
        return Response(status_code=204)
    return tell(visitor, onward, visitor.words("{name} is deleted.", name=file or product))
